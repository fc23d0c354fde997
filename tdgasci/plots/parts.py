"""What several figures share."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from tdgasci.io.results import Result
from tdgasci.units import HARTREE_EV

MOST_CURVES = 8
Drawing = Callable[[Figure, Result], None]
FIGURES: dict[Drawing, str] = {}


def drawn_from(dataset: str) -> Callable[[Drawing], Drawing]:
    """Register a figure, which is named as its function is, and is drawn if a result has this dataset."""

    def register(draw: Drawing) -> Drawing:
        FIGURES[draw] = dataset
        return draw

    return register


def channel_label(result: Result, number: int) -> str:
    """Return a channel's name and threshold for a legend. A result of an earlier version has no names."""
    name = result["ion/label"][number] if "ion/label" in result.arrays else "Ion"
    return f"{name} at {result['ion/energy'][number] * HARTREE_EV:.1f} eV"


def log_map(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str, *, decades: int) -> None:
    """Draw values[y, x] on a logarithmic colour scale of so many decades."""
    top = max(values.max(), 1e-100)
    norm = LogNorm(top / 10**decades, top)
    mesh = axes.pcolormesh(x, y, np.maximum(values, top / 10**decades), norm=norm, shading="gouraud", cmap="magma")
    axes.figure.colorbar(mesh, ax=axes, label=label)
