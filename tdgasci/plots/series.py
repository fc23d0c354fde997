"""The figures of a scan and of a check of convergence."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdgasci.io.text import printable
from tdgasci.plots.parts import MOST_CURVES
from tdgasci.units import QUANTITY

_SHOWN = (
    "decay_rate",
    "polarizability",
    "double_ionization",
    "ionization",
    "ground_state_energy",
)  # The first there is.
_AXES = {"harmonics/spectrum": "Harmonic order"}
_FLOOR = 1e-12


def _text(value: Any) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return printable(str(value)).replace("$", r"\$")


def _positions(values: Sequence[Any]) -> tuple[list[Any], str]:
    """Numbers and their unit if all have the same one, and text otherwise."""
    matches = [match for value in values if (match := QUANTITY.fullmatch(str(value).strip()))]
    if len(matches) == len(values) and len(units := {match[2] for match in matches}) == 1:
        return [float(match[1]) for match in matches], units.pop()
    return list(map(_text, values)), ""


def draw_scan(
    rows: Sequence[Mapping[str, Any]],
    keys: Sequence[str],
    spectra: Sequence[Mapping[str, tuple[np.ndarray, np.ndarray]]],
    path: Path,
) -> None:
    """One number against the last key, with a curve for each value of the others; and each point's spectrum."""
    kind = next((name for own in spectra for name in own), None)
    figure = Figure(figsize=(12 if kind else 7.5, 4.4), layout="constrained")
    axes = figure.add_subplot(1, 2 if kind else 1, 1)
    name = next(name for name in _SHOWN if all(name in row for row in rows))
    x, unit = _positions([row[keys[-1]] for row in rows])
    groups = defaultdict(list)
    for position, row in zip(x, rows, strict=True):
        groups[", ".join(f"{key} = {row[key]}" for key in keys[:-1])].append((position, row[name]))
    for label, points in groups.items():
        axes.plot(*zip(*points, strict=True), "o-", label=_text(label))
    values = [row[name] for row in rows]
    axes.set(xlabel=_text(keys[-1] + f" ({unit})" * bool(unit)), ylabel=name)
    axes.set_yscale("log" if 0 < 30 * min(values) < max(values) else "linear")
    if 1 < len(groups) <= MOST_CURVES:
        axes.legend(fontsize="small")
    if kind:
        _draw_spectra(
            figure.add_subplot(1, 2, 2),
            kind,
            {row["index"]: own[kind] for row, own in zip(rows, spectra, strict=True) if kind in own},
        )
    figure.savefig(path, dpi=130)


def _draw_spectra(axes: Axes, kind: str, spectra: Mapping[int, tuple[np.ndarray, np.ndarray]]) -> None:
    for number, (index, (x, y)) in enumerate(spectra.items()):
        label = f"Point {index}" if number % (len(spectra) // MOST_CURVES + 1) == 0 else None
        axes.plot(x, y, color=colormaps["viridis"](number / len(spectra)), linewidth=1, label=label)
    axes.set(xlabel=_AXES.get(kind, "Energy (hartree)"), ylabel=kind)
    if (top := max(y.max() for _, y in spectra.values())) > 0 and not kind.startswith("absorption"):
        axes.set(yscale="log", ylim=(1e-10 * top, 3 * top))
    axes.legend(fontsize="small")


def draw_convergence(changes: Mapping[str, Mapping[str, float]], path: Path) -> None:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="Change: of an energy in hartree, and of the others as a fraction")
    for (name, row), marker in zip(changes.items(), "osD^vPX", strict=False):
        axes.plot(np.maximum(list(row.values()), _FLOOR), list(row), marker, label=name, alpha=0.8)
    axes.grid(alpha=0.3)
    axes.invert_yaxis()
    if changes:
        figure.legend(loc="outside right upper", title="Refined")
    figure.savefig(path, dpi=130)
