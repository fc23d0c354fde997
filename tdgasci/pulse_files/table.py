"""A pulse's table after it has been read, in atomic units."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tdgasci.pulse_files.axis import is_even


class PulseTable(NamedTuple):
    """The axis, values and phase of a table, and what is known of their meaning."""

    in_time: bool  # Whether the axis is the time, and not a spectrum's.
    x: Float[np.ndarray, " rows"]  # Rising times or angular frequencies.
    role: str  # What the values are: "field", "potential", "intensity" or "amplitude".
    values: Float[np.ndarray, "rows components"]
    phase: Float[np.ndarray, " rows"]
    absolute: bool  # Whether the unit of the values is known.
    named: bool  # Whether the role was stated, and is no guess.
    axis: str  # What the axis was taken for, in words.
    columns: tuple[str, ...]  # What each column was taken for, in words.
    density: str | None = None  # A spectrum is a density in "wavelength" or in "frequency".
    density_is_a_guess: bool = False
    warnings: tuple[str, ...] = ()  # Each warning starts with one of the pulse's keys.

    @property
    def is_trace(self) -> bool:
        """Whether the table holds the oscillations themselves, and not an envelope or a spectrum."""
        return self.role in ("field", "potential")

    @property
    def is_bell(self) -> bool:
        """Whether the values keep one sign, and rise from nearly nothing and fall again."""
        y = self.values * np.sign(self.values.sum()) / max(np.abs(self.values).max(), 1e-300)
        return bool(y.shape[1] == 1 and y.max() > 0 and y.min() > -0.05 and y[[0, -1]].max() < 0.2)

    @property
    def step(self) -> float | None:
        """The spacing of the rows if they are even but for rounding, and otherwise None."""
        return float(np.ptp(self.x)) / (len(self.x) - 1) if is_even(self.x) else None
