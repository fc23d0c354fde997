"""The rate at which a static field empties the initial state."""

from typing import Self

import numpy as np

from tdgasci.observables.base import Context, Observable, Record
from tdgasci.observables.dipole import in_time
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update

_ABOVE_THE_NOISE = 5.0  # A rate below this many times its noise gets a warning.


class Decay(Observable):
    """The decay rate of the initial state, which is measured in a lone static field."""

    numbers = ("decay_rate",)

    @classmethod
    def by_default(cls, context: Context) -> Self | None:
        return cls() if context.kinds == ("static",) and context.gauge != "velocity" else None

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        """Fit the slope of -ln(population) over the later half of the time at full strength.

        The ramp excites a little, so the population also oscillates. The noise of the rate is what that oscillation can
        add to a slope, or how far the slopes of the two halves of the fit differ.
        """
        schedule, arrays = record.experiment.schedule, in_time(record.experiment, record.values)
        times, laser, population = schedule.times, schedule.laser, arrays["ground_state_population"]
        if schedule.amplitudes is not None:
            population = arrays["states/population"] @ (schedule.amplitudes != 0)
        s, (full, end) = times - laser.centres[0], laser.pulses[0].corners[1:]
        late = ((full + end) / 2 <= s) & (s <= end) & (population > 0)
        if late.sum() < 3:
            warning = "output.samples: too few fall after the ramp to fit a decay_rate. Raise it, or shorten the ramp."
            return Findings(warnings=(warning,))
        times, loss = times[late], -np.log(population[late])
        line = np.polyfit(times, loss, 1)
        halves = [
            np.polyfit(times[part], loss[part], 1)[0] for part in np.array_split(range(len(times)), 2) if len(part) > 1
        ]
        rate, wobble = float(line[0]), np.ptp(loss - np.polyval(line, times)) + 1e-13
        noise, warnings = float(max(wobble / np.ptp(times), np.ptp(halves) / 2)), []
        if rate < _ABOVE_THE_NOISE * noise and laser.pulses[0].peak_field:
            warnings.append(
                f"pulse.0.ramp: the decay_rate, {rate:.2g}, does not stand above its noise floor of {noise:.2g}, so it "
                "is no result. Lengthen the ramp and foot_to_foot, or raise the field."
            )
        return Findings(summary={"decay_rate": rate, "decay_rate_noise": noise}, warnings=tuple(warnings))
