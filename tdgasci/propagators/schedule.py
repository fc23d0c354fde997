"""What is done to a prepared system: the field, the state that meets it, the sample times and the time steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float

from tdgasci.pulses.demands import Demands
from tdgasci.pulses.laser import Laser


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The field, the initial state, the sample times and the settings of the time steps, in atomic units.

    Time integrals may need the state more often than it is sampled, so it is recorded `stride` times in each sample.
    `amplitudes` are those of `[states]` in the initial state, or None for the ground state.
    """

    laser: Laser
    demands: Demands
    gauge: str
    amplitudes: Complex[np.ndarray, " states"] | None
    sample_count: int
    stride: int
    snapshot_count: int
    method: str
    tolerance: float
    negligible: float  # The amplitude below which a piece of the state may be left out.
    step: float | None
    single_precision: bool

    @cached_property
    def samples(self) -> Float[np.ndarray, " samples"]:
        """The times that a result holds."""
        return np.linspace(0, self.laser.duration, self.sample_count)

    @cached_property
    def times(self) -> Float[np.ndarray, " records"]:
        """The times at which the state is recorded."""
        return np.linspace(0, self.laser.duration, (self.sample_count - 1) * self.stride + 1)

    @cached_property
    def snapshots(self) -> list[int]:
        """The numbers of those recording times at which the state is analysed on the host."""
        count = min(self.snapshot_count, len(self.times))
        return np.linspace(0, len(self.times) - 1, count).round().astype(int).tolist()

    @cached_property
    def gauge_potential(self) -> Float[np.ndarray, "records 3"]:
        """The A by which the state's momentum differs from the kinetic momentum far from the atom, at each recording
        time.
        """
        return np.zeros((len(self.times), 3)) if self.gauge == "length" else self.laser.potential(self.times)

    @property
    def final_potential(self) -> np.ndarray | None:
        """The A that is left at the end, with which the state returns to the length gauge, or None if it is zero."""
        return self.gauge_potential[-1] if np.linalg.norm(self.gauge_potential[-1]) > 1e-11 else None
