"""σ's time and memory against the box and l_max, and setup at ten times the size: `python -m benchmarks.scaling`."""

import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

from benchmarks.table import BERYLLIUM, WORKLOADS
from tdgasci.cli.process import restart_with_huge_pages
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.runtime.devices import computing_on
from tdgasci.sigma.hamiltonian import sigma
from tdgasci.sigma.states import random_state
from tdgasci.workflow.bench import time_sigma

HELIUM = WORKLOADS / "helium_cas_400nm.toml"
_ONE = {"absorber.start": 6, "basis.inner_radius": 4, "basis.element_size": 2, "ci.virtuals": "hf"}
SERIES = {  # By what is varied, and by the job.
    "basis.radius": {
        "One grid electron: He CAS*(2,5)": (HELIUM, _ONE, [10, 30, 70, 150, 330, 700, 1500]),
        "Two grid electrons: Be CISD": (BERYLLIUM, {}, [10, 20, 40, 70, 100, 150]),
    },
    "basis.l_max": {
        "One grid electron: He CAS*(2,5)": (HELIUM, {"ci.virtuals": "hf"}, [5, 10, 20, 40, 80]),
        "Two grid electrons: Be CISD": (BERYLLIUM, {"basis.radius": 20}, [1, 2, 3, 5, 8]),
    },
}


def measure(config: Path, settings: dict[str, Any]) -> tuple[float, int, float]:
    """σ's seconds; the bytes of its tables, input, scratch space and result; and the seconds of the setup."""
    start = time.perf_counter()
    plan = make_plan(read_config(config, settings))
    layout = plan.recipe.layout
    operators = plan.system.operators(layout, plan.system.cutoff_block(plan.recipe.energy_cutoff), plan.recipe.coupling)
    hamiltonian = operators.hamiltonian(0.0)
    setup, v = time.perf_counter() - start, random_state(layout, parts=2 if plan.schedule else 1)
    seconds = time_sigma(hamiltonian, v, 0.1, seconds=0.3)[1]
    sizes = sigma.lower(hamiltonian, v, 0.1).compile().memory_analysis()
    jax.clear_caches()
    return seconds, sizes.argument_size_in_bytes + sizes.temp_size_in_bytes + sizes.output_size_in_bytes, setup


def draw() -> Figure:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for column, (key, jobs) in zip(figure.subplots(2, 2).T, SERIES.items(), strict=True):
        for name, (config, settings, values) in jobs.items():
            seconds, memory, _ = np.array([measure(config, settings | {key: value}) for value in values]).T
            x = np.array(values) + (key == "basis.l_max")
            for axes, y, label in zip(column, (1e3 * seconds, memory / 1e6), ("σ (ms)", "Memory (MB)"), strict=True):
                slope, offset = np.polyfit(np.log(x[-4:]), np.log(y[-4:]), 1)
                (points,) = axes.loglog(x, y, "o", label=f"{name}, exponent {slope:.2f}")
                axes.loglog(x[-4:], np.exp(offset) * x[-4:] ** slope, color=points.get_color())
                axes.set(xlabel="l_max + 1" if key == "basis.l_max" else "Box (bohr)", ylabel=label)
                axes.tick_params(which="minor", labelbottom=False)
                axes.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return figure


def ten_times() -> None:
    print("| Job | Setup | σ's memory |\n|---|---|---|")
    usual = measure(HELIUM, {})
    for name, settings in (("the box", {"basis.radius": 680}), ("the pulse", {"pulse.0.cycles": 40})):
        _, memory, setup = measure(HELIUM, settings)
        print(f"| Ten times {name} | {setup / usual[2]:.1f} | {memory / usual[1]:.1f} |")


if __name__ == "__main__":
    restart_with_huge_pages()
    with computing_on("cpu"):
        draw().savefig(Path(__file__).parents[1] / "docs" / "scaling.png", dpi=90)
        ten_times()
