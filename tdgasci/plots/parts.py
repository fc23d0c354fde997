"""What several figures share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import NonUniformImage

from tdgasci.io.results import Result
from tdgasci.units import HARTREE_EV

MOST_CURVES = 8
_MOST_MESH_ROWS = 400  # A momentum map has fewer pixels than this from its centre to its edge.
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
    """Draw values[y, x] on a logarithmic colour scale of so many decades.

    The axes x and y either ascend, or have the shape of the values and give the place of each.
    """
    top = max(values.max(), 1e-100)
    norm, values = LogNorm(top / 10**decades, top), np.maximum(values, top / 10**decades)
    drawn: Any
    if x.ndim == 1 and min(values.shape) > 1:  # An image is drawn far more quickly than a mesh.
        limits = x[0], x[-1], y[0], y[-1]
        drawn = NonUniformImage(axes, interpolation="bilinear", norm=norm, cmap="magma", extent=limits)
        drawn.set_data(x, y, values)
        axes.add_image(drawn)
        axes.set(xlim=limits[:2], ylim=limits[2:])
    else:
        rows = slice(None, None, -(-len(values) // _MOST_MESH_ROWS) if x.ndim == 2 else 1)
        drawn = axes.pcolormesh(x[rows], y[rows], values[rows], norm=norm, shading="gouraud", cmap="magma")
    axes.figure.colorbar(drawn, ax=axes, label=label)
