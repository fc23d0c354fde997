"""Each main JAX kernel alone, against the machine's bandwidth and matrix products: `python -m benchmarks.kernels`."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from benchmarks.table import BERYLLIUM, CASES, WORKLOADS
from tdgasci.cli.process import restart_with_huge_pages
from tdgasci.config.reader import read_config
from tdgasci.paper.engine import arithmetic
from tdgasci.planning.plan import make_plan
from tdgasci.runtime.devices import computing_on
from tdgasci.sigma.hamiltonian import sigma
from tdgasci.sigma.kernels import contributions
from tdgasci.sigma.projector import project
from tdgasci.sigma.states import random_state

JOBS = {
    "hydrogen_800nm": (CASES / "hydrogen_800nm.toml", {}),
    "neon_cis_800nm": (WORKLOADS / "neon_cis_800nm.toml", {}),
    "helium_double_42ev": (WORKLOADS / "helium_double_42ev.toml", {}),
    "be_cisd_r150": (BERYLLIUM, {"basis.radius": 150}),
}
_SHOWN = 4


def _seconds(function: Callable[..., Any], *arguments: Any) -> float:
    jax.block_until_ready(function(*arguments))
    times: list[float] = []
    while len(times) < 5 or sum(times) < 0.2:
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def _alone(key: Any, table: Any, v: Any) -> Any:
    return next(contributions({key: table}, v)).values


def main() -> None:
    x, matrix = jnp.ones(2**24), jnp.ones((1500, 1500))
    bandwidth = 2 * x.nbytes / _seconds(jax.jit(jnp.negative), x)
    rate = 2 * len(matrix) ** 3 / _seconds(jax.jit(jnp.matmul), matrix, matrix)
    print(f"The bandwidth is {bandwidth / 1e9:.0f} GB/s, and matrix products reach {rate / 1e9:.0f} GFLOP/s.\n")
    print(
        "| Job | Kernel | Time (ms) | Least bytes (MB) | Operations (millions) | Time over the limit |\n"
        + "|---" * 6
        + "|"
    )
    for job, (config, settings) in JOBS.items():
        plan = make_plan(read_config(config, settings))
        layout = plan.recipe.layout
        operators = plan.system.operators(
            layout, plan.system.cutoff_block(plan.recipe.energy_cutoff), plan.recipe.coupling
        )
        hamiltonian, v = operators.hamiltonian(0.0, native=False), random_state(layout, 2 if plan.schedule else 1)
        kernels = {"All of σ": (sigma, hamiltonian), "Projector": (project, hamiltonian.projector)}
        for key, table in hamiltonian.static.items():
            if key[1] == max(v):
                kernels[key[0].name.capitalize().replace("_", " ")] = jax.jit(partial(_alone, key)), table
        rows = []
        for name, (kernel, table) in kernels.items():
            seconds, operations = _seconds(kernel, table, v), arithmetic(jax.make_jaxpr(kernel)(table, v).jaxpr)
            result, tables = (sum(leaf.nbytes for leaf in jax.tree.leaves(tree)) for tree in (kernel(table, v), table))
            moved = 2 * result + tables
            ratio = seconds / max(moved / bandwidth, operations / rate)
            rows.append(
                (seconds, f"{name} | {1e3 * seconds:.3g} | {moved / 1e6:.3g} | {operations / 1e6:,.1f} | {ratio:.1f}")
            )
        for number, (_, cells) in enumerate(sorted(rows, reverse=True)[:_SHOWN]):
            print(f"| {'' if number else f'`{job}`'} | {cells} |", flush=True)


if __name__ == "__main__":
    restart_with_huge_pages()
    with computing_on("cpu"):
        main()
