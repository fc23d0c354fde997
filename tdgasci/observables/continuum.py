"""The ionisation probability: what was absorbed, plus what is still in the box above the first threshold."""

import math
from functools import reduce
from itertools import compress
from typing import Self

from tdgasci.observables.base import Observable, Record, Scene
from tdgasci.propagators.spectrum import weight_above
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.vectors import dot, without

_FREE_WORK = 3e7  # σ calls times coefficients: about a second.
_WORTH_COMPILING = 50_000  # Coefficients. With fewer, the kernel that found the spectrum's ends serves, at zero field.
THRESHOLD_BLUR = 0.005  # Hartree. Populations run smoothly across a threshold, so its blur cancels to first order.


class Continuum(Observable):
    """1 minus the population of all eigenstates of the field-free H below the threshold.

    Autoionising states count as ionised.
    """

    @classmethod
    def unasked(cls, scene: Scene) -> Self | None:
        return cls()

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        prepared, hamiltonian = record.experiment.prepared, record.experiment.hamiltonian
        (ground, *states), levels, threshold = prepared.vectors, prepared.levels, prepared.threshold
        below = [state.energy < levels.ground.energy + threshold for state in levels.states]
        excited = reduce(without, [ground, *compress(states, below)], record.final)
        population, share, doubt, calls = float(dot(excited, excited)), 0.0, 0.0, 0
        if population >= 1e-30 and math.isfinite(threshold):
            most = max(record.findings.sigma_calls["propagation"] / 3, _FREE_WORK / prepared.layout.size)
            hermitian = hamiltonian._replace(absorber=None)
            if prepared.layout.size > _WORTH_COMPILING:
                hermitian = hermitian._replace(coupling=None, drive=None)
            share, doubt, calls = weight_above(hermitian, excited, threshold, THRESHOLD_BLUR, most)
        ionization, warnings = max(1 - float(dot(record.final, record.final)) + share * population, 0.0), []
        if doubt * population > 0.01 * ionization:
            warnings.append(
                f"propagation.after: the ionisation is uncertain by {doubt * population / ionization:.0%}, since much "
                "of the state lies near the threshold. Raise it, which also gives the analysis more time."
            )
        summary = {
            "ionization": ionization,
            "ionization_potential": threshold if math.isfinite(threshold) else None,
            "ionization_sigma_calls": calls,
        }
        return Findings(summary=summary, warnings=tuple(warnings))
