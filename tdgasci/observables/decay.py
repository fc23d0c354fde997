"""The rate at which a static field empties the ground state."""

from typing import Self

import numpy as np

from tdgasci.observables.base import Observable, Record, Scene
from tdgasci.observables.dipole import in_time
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update


class Decay(Observable):
    numbers = ("decay_rate",)

    @classmethod
    def unasked(cls, scene: Scene) -> Self | None:
        return cls() if scene.kinds == ("static",) and scene.gauge != "velocity" else None

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        """Fitted over the later half of the time at full strength."""
        times, laser = record.experiment.schedule.times, record.experiment.schedule.laser
        population = in_time(record.experiment, record.values)["ground_state_population"]
        s, (full, end) = times - laser.centres[0], laser.pulses[0].corners[1:]
        late = ((full + end) / 2 <= s) & (s <= end) & (population > 0)
        if late.sum() < 3:
            return Findings()
        return Findings(summary={"decay_rate": float(-np.polyfit(times[late], np.log(population[late]), 1)[0])})
