"""The mixed gauge: its state is exp(-iχ) times the length gauge's, with χ = Σ g(r) A·r̂ over the electrons."""

from typing import NamedTuple

import numpy as np


class Transition(NamedTuple):
    """The profile g(r) of the mixed gauge, which is 0 up to `start` and r from `end` on.

    Between them its slope is constant, but for a smooth `ramp` at either end. All three are in bohr.
    """

    start: float
    end: float
    ramp: float

    def profile(self, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return g(r) and its derivative g'(r)."""
        slope = (self.end - self.ramp / 2) / (self.end - self.start - self.ramp)

        def smooth_step(at: float) -> np.ndarray:
            """Return the integral of a step that rises from `at` over one ramp, and the step itself."""
            beyond = (np.asarray(r) - at) / self.ramp
            u = np.clip(beyond, 0, 1)
            return np.array([self.ramp * (u**3 - u**4 / 2 + np.maximum(beyond - 1, 0)), u**2 * (3 - 2 * u)])

        g, rise = slope * smooth_step(self.start) + (1 - slope) * smooth_step(self.end - self.ramp)
        return np.where(r < self.end, g, r), np.where(r < self.end, rise, 1.0)
