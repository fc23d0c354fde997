"""What several figures share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from tdgasci.io.results import Result
from tdgasci.units import HARTREE_EV

MOST_CURVES = 8


def channel_label(result: Result, number: int) -> str:
    return f"Ion at {result['ion/energy'][number] * HARTREE_EV:.1f} eV"


def log_map(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str, *, decades: int) -> None:
    top = max(values.max(), 1e-100)
    norm = LogNorm(top / 10**decades, top)
    mesh = axes.pcolormesh(x, y, np.maximum(values, top / 10**decades), norm=norm, shading="gouraud", cmap="magma")
    axes.figure.colorbar(mesh, ax=axes, label=label)
