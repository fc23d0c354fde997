"""The numbers by which runs are compared."""

import numpy as np

from tdgasci.io.results import Result
from tdgasci.observables.catalogue import OBSERVABLES

_OF_THE_SUMMARY = [name for kind in OBSERVABLES for name in kind.numbers]
_CURVES = {name: axis for kind in OBSERVABLES for name, axis in kind.curves.items()}
_LOWEST_HARMONIC = 2  # The fundamental would outweigh all the others.


def numbers(result: Result) -> dict[str, float]:
    """`depletion` is what has left the ground state."""
    summary = result.summary
    found = {"ground_state_energy": summary["ground_state_energy"]}
    found |= {f"state_{k}_energy": state["energy"] for k, state in enumerate(summary.get("states", []))}
    if "propagation" in summary:
        found |= {"ionization": summary["ionization"], "depletion": float(1 - result["ground_state_population"][-1])}
    return found | {name: summary[name] for name in _OF_THE_SUMMARY if name in summary}


def curves(result: Result) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each with its axis."""
    return {
        name: (result[axis], result[name]) for name, axis in _CURVES.items() if len(result.arrays.get(name, ())) > 1
    }


def changes(base: Result, other: Result) -> dict[str, float]:
    """Of an energy in hartree, of any other number as a fraction of it, and of a curve as ∫|Δ| over its own ∫|·|."""
    found, theirs, their_curves = {}, numbers(other), curves(other)
    for name, value in numbers(base).items():
        if name in theirs:
            found[name] = abs(theirs[name] - value) / (1 if name.endswith("energy") else max(abs(value), 1e-300))
    for name, (x, y) in curves(base).items():
        kept = x >= (_LOWEST_HARMONIC if name.startswith("harmonics") else -np.inf)
        their_x, their_y = their_curves[name]
        moved = np.column_stack([np.interp(x, their_x, column) for column in np.atleast_2d(their_y.T)]).reshape(y.shape)
        found[name] = float(np.abs(moved - y)[kept].sum() / max(np.abs(y[kept]).sum(), 1e-300))
    return found
