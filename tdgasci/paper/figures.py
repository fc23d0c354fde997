"""The figures of the study."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Report = dict[str, Any]
_BOX = "Box (bohr)"
_LABELS = {
    "regular": "Regular CI",
    "radial": "Radial sparsity",
    "1e-14": "Screened at 1e-14",
    "1e-6": "Screened at 1e-6",
    "tdgasci": "tdgasci's σ",
}


def _series(report: Report, space: str, quantity: str, name: str) -> np.ndarray:
    rows = [(row["radius"], row[quantity][name]) for row in report["counts"] if row["space"] == space]
    return np.array(rows, dtype=float).T


def _energy(figure: Figure, report: Report) -> None:
    *rows, last = report["ground_states"]
    axes = figure.add_subplot(xlabel=_BOX, ylabel=f"|E - E({last['radius']} bohr)| (hartree)", yscale="log")
    for (name, energy), style in zip(last["energy"].items(), ("o-", "x--", "+:"), strict=True):
        change = np.maximum([abs(row["energy"][name] - energy) for row in rows], 1e-15)
        axes.plot([row["radius"] for row in rows], change, style, label=f"CISD, screened at {name}")
    axes.legend()


def _kept(figure: Figure, report: Report) -> None:
    for axes, quantity in zip(figure.subplots(1, 2), ("integrals", "operations"), strict=True):
        axes.set(xlabel=_BOX, ylabel=f"CISD {quantity}", xscale="log", yscale="log")
        for name, label in _LABELS.items():
            if name in report["counts"][0][quantity]:
                axes.plot(*_series(report, "CISD", quantity, name), ".-", label=label)
    axes.legend()


def _per_element(figure: Figure, report: Report) -> None:
    axes = figure.add_subplot(xlabel=_BOX, ylabel="CISD operations a finite element", yscale="log")
    for name in ("1e-14", "1e-6", "tdgasci"):
        radii, operations = _series(report, "CISD", "operations", name)
        axes.plot(radii, operations / radii, ".-", label=_LABELS[name])  # An element is one bohr wide.
    axes.legend()


def _fits(figure: Figure, report: Report) -> None:
    for axes, (space, fits) in zip(figure.subplots(1, 3), report["fits"].items(), strict=True):
        radii, operations = _series(report, space, "operations", "1e-14")
        fitted = radii <= report["ground_states"][-1]["radius"]
        r, fit = np.linspace(radii[0], radii[fitted][-1]), fits["1e-14"]
        axes.plot(r, fit["c"] * r ** fit["d"] + fit["e"], "-", radii[fitted], operations[fitted], "ko")
        axes.set(xlabel=_BOX, title=f"{space}: d = {fit['d']:.2f} ± {fit['d_error']:.2f}")
    figure.supylabel("Operations, screened at 1e-14", fontsize="medium")


def _orders(figure: Figure, report: Report) -> None:
    axes = figure.add_subplot(xlabel=_BOX, ylabel="Operations", xscale="log", yscale="log")
    for number, space in enumerate(report["fits"]):
        for name, style in (("regular", ":"), ("1e-14", "-"), ("tdgasci", "--")):
            label = f"{space}: {_LABELS[name]}"
            axes.plot(*_series(report, space, "operations", name), f"C{number}.{style}", label=label)
    figure.legend(loc="outside right upper", fontsize="small")


def _coefficients(figure: Figure, report: Report) -> None:
    rows = report["ground_states"]
    radii, edges = [row["radius"] for row in rows], ["0", *(f"{edge:.0e}" for edge in rows[0]["edges"])]
    left, right = figure.subplots(1, 2)
    left.set(xlabel=_BOX, ylabel="CISD coefficients", yscale="log")
    for k, counts in enumerate(np.array([row["histogram"]["1e-14"] for row in rows]).T):
        left.plot(radii, np.where(counts, counts, np.nan), ".-", label=f"{edges[k]} to {edges[k + 1]}")
    figure.legend(loc="outside left upper", fontsize="small")
    right.set(xlabel=_BOX, ylabel="Share below 1e-14")
    for name, style in zip(rows[0]["histogram"], ("o-", "x--", "+:"), strict=True):
        shares = [row["histogram"][name][0] / sum(row["histogram"][name]) for row in rows]
        right.plot(radii, shares, style, label=f"Screened at {name}")
    right.legend(fontsize="small")


_FIGURES: dict[str, Callable[[Figure, Report], None]] = {
    "energy": _energy,
    "kept": _kept,
    "per_element": _per_element,
    "fits": _fits,
    "orders": _orders,
    "coefficients": _coefficients,
}


def draw_study(report: Report, folder: Path) -> None:
    for name, draw in _FIGURES.items():
        figure = Figure(figsize=(9, 4.2), layout="constrained")
        draw(figure, report)
        figure.savefig(folder / f"{name}.png", dpi=110)
