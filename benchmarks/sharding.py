"""What each device holds and exchanges in beryllium's σ: `python -m benchmarks.sharding [SPACE]...`."""

import argparse
import json
import math
import re
from typing import Any

import jax
import numpy as np

from tdgasci import example
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.runtime.devices import computing_on
from tdgasci.sigma.hamiltonian import sigma
from tdgasci.sigma.states import random_state

_POINTS = {"CISD": 10, "CISDT": 5, "CISDTQ": 3}
_COLLECTIVE = re.compile(r"= (.*?) (all-gather|all-to-all|all-reduce|collective-permute)(?:-start)?\(")


def measure(space: str, devices: int) -> dict[str, Any]:
    """Sizes are fractions of the whole vector. What a device receives is read from the compiled program."""
    settings = {"ci.space": space, "basis.radius": 20, "basis.points": _POINTS[space]}
    plan = make_plan(read_config(example("beryllium_cisd"), settings))
    layout, results, scratch = plan.system.layout(), [], []
    operators = plan.system.operators(layout)
    for count in (1, devices):
        with computing_on("cpu", count):
            hamiltonian, v = operators.hamiltonian(0.0), random_state(layout, parts=1)
            compiled = sigma.lower(hamiltonian, v).compile()
            scratch.append(compiled.memory_analysis().temp_size_in_bytes / 8 / layout.size)
            result = compiled(hamiltonian, v)
            results.append(np.concatenate([np.asarray(x).ravel() for x in result.values()]))
    received = dict.fromkeys(["all-gather", "all-to-all", "all-reduce", "collective-permute"], 0.0)
    for shapes, kind in _COLLECTIVE.findall(compiled.as_text()):
        size = sum(math.prod(map(int, re.findall(r"\d+", shape))) for shape in re.findall(r"f64\[(.*?)\]", shapes))
        received[kind] += size * {"collective-permute": 1, "all-reduce": 2}.get(kind, 1 - 1 / devices) / layout.size
    return {
        "space": space,
        "coefficients": layout.size,
        "difference": float(np.linalg.norm(results[1] - results[0]) / np.linalg.norm(results[0])),
        "held": sum(x.addressable_shards[0].data.size for x in jax.tree.leaves(result)) / layout.size,
        "scratch": scratch[1],
        "scratch_alone": scratch[0],
        "gathered": received["all-gather"],
        "exchanged": sum(received.values()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the table of docs/benchmarks.md.")
    parser.add_argument("spaces", nargs="*", default=list(_POINTS), metavar="SPACE")
    parser.add_argument("--devices", type=int, default=2)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", options.devices)
    rows = [measure(space, options.devices) for space in options.spaces]
    if options.json:
        print(json.dumps(rows))
        return
    print("|", " | ".join(rows[0]), "|\n" + "|---" * len(rows[0]) + "|")
    for row in rows:
        print(
            "|", " | ".join(f"{value:.3g}" if isinstance(value, float) else str(value) for value in row.values()), "|"
        )


if __name__ == "__main__":
    main()
