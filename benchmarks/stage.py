"""One stage of a Taylor step, on one and on two threads: `python -m benchmarks.stage [JOB]...`.

The state is dense, so nothing is left out. The share is that of the kernel's multiply-adds, as its tables count them,
in what a matrix product on as many threads does in the same time.
"""

import math
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.laboratory import JOBS
from tdgasci.cli.process import restart_with_huge_pages
from tdgasci.config.reader import read_config
from tdgasci.native.library import library_in_use
from tdgasci.planning.plan import make_plan
from tdgasci.propagators.taylor import taylor_steps
from tdgasci.runtime.cores import THREADS
from tdgasci.runtime.devices import computing_on
from tdgasci.setup.fused_tables import EntryList, FusedTables
from tdgasci.sigma.hamiltonian import Hamiltonian
from tdgasci.sigma.states import random_state

_STAGES = 24
_WEIGHTS = np.array([(1 + 0.1j) / math.factorial(k) for k in range(_STAGES + 1)])
_SIDE = 800  # The matrices of the product that the kernel is set against have so many rows.


def _least_seconds(function: Callable[[], Any]) -> float:
    time.sleep(0.5)  # The idle threads of BLAS keep their cores busy for a while.
    times = []
    for _ in range(6):
        start = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return min(times)


def multiply_adds(hamiltonian: Hamiltonian) -> float:
    """Count a stage's real multiply-adds: those of the entries, the bands and the slots, without the step's
    own sums.
    """
    total = 0.0
    for tables in jax.tree.leaves(jax.device_get(hamiltonian), is_leaf=lambda x: isinstance(x, FusedTables)):
        if isinstance(tables, FusedTables):
            rows, tile = tables.shape[1], tables.pool.shape[1]
            banded_rows = np.count_nonzero(np.diff(tables.starts[EntryList.BAND * rows :][: rows + 1]))
            total += 2 * tile * np.sum(tables.entries[:, 3] - tables.entries[:, 2])
            total += 2 * banded_rows * np.count_nonzero(tables.bands[tables.band_of_tile[tables.band_of_tile >= 0]])
            total += 4 * np.sum(tables.pairs[:, 1].astype(float) ** 2)
    return total


def row(job: str) -> list[str]:
    plan = make_plan(read_config(JOBS[job]))
    system, recipe, schedule, matrix = plan.system, plan.recipe, plan.schedule, np.ones((_SIDE, _SIDE))
    operators = system.operators(recipe.layout, system.cutoff_block(recipe.energy_cutoff), recipe.coupling)
    drive = jax.device_put(schedule.laser.drive(schedule.gauge))
    native, twin = (
        operators.hamiltonian(system.basis.reference_energy, native=choice)._replace(drive=drive)
        for choice in (True, False)
    )
    v, size = native.project(random_state(recipe.layout, parts=2)), recipe.layout.size
    count = math.ceil(2e5 / size)

    def steps(hamiltonian: Hamiltonian) -> Callable[[], Any]:
        return lambda: taylor_steps(hamiltonian, v, schedule.laser.duration / 2, 0.01, count, _WEIGHTS, _STAGES)

    cells = [f"`{job}`", f"{size:,}"]
    for threads in (1, 2):
        os.environ[THREADS] = str(threads)
        library_in_use()
        with threadpool_limits(threads, "blas"):
            product = _least_seconds(lambda: matrix @ matrix)
        stage = _least_seconds(steps(native)) / count / _STAGES
        cells += [f"{1e9 * stage / size:.1f}", f"{100 * multiply_adds(native) / stage / (_SIDE**3 / product):.0f} %"]
    return [*cells, f"{1e9 * _least_seconds(steps(twin)) / count / _STAGES / size:.0f}"]


if __name__ == "__main__":
    restart_with_huge_pages()
    print(
        "| Job | Coefficients | One thread (ns) | Share | Two threads (ns) | Share | JAX kernels (ns) |\n"
        + "|---" * 7
        + "|"
    )
    with computing_on("cpu"):
        for name in sys.argv[1:] or ("argon_harmonics", "xenon_1500nm", "neon_bicircular", "argon_attoclock"):
            print("|", " | ".join(row(name)), "|", flush=True)
