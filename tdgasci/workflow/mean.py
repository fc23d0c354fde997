"""The mean of several runs.

Probabilities are averaged over all runs. The atoms of one shot radiate together, so their dipoles are averaged before
the spectrum is taken. The spectra of different shots are then averaged.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tdgasci.io.results import Result
from tdgasci.observables.catalogue import OBSERVABLES
from tdgasci.observables.photoionization import peak_cross_section
from tdgasci.planning.ensemble import Member
from tdgasci.planning.plan import Plan
from tdgasci.planning.report import choices, pulse_facts, reference_state
from tdgasci.runtime.monitor import Findings
from tdgasci.workflow.self_checks import self_checks

# The datasets whose names start like this are taken from the first run, and not averaged.
_OF_ONE_STATE: tuple[str, ...] = (
    "ground_state/",
    "states/energy",
    "states/transition",
    "states/spin",
    "states/parity",
    "states/osc",
)
_OF_ONE_STATE += ("ion/label", "holes/ion_label")
# The amplitudes of different runs belong to different initial states, so they have no mean.
_WITHOUT_A_MEAN = ("photoionization/amplitude", "photoionization/wave_")
_LIGHT = ("harmonics/", "time_frequency/")
_WEIGHTS = {name: weight for kind in OBSERVABLES for name, weight in kind.weights.items()}


def mean_result(plan: Plan, members: Sequence[Member], results: Sequence[Result]) -> Result:
    """Return the mean of the members' results. Its field is that at the peak of the focus, with the phase as given."""
    shots = []
    for shot in sorted({member.shot for member in members}):
        of_this_shot = [k for k, member in enumerate(members) if member.shot == shot]
        shots.append(
            _derived(plan, _mean([results[k] for k in of_this_shot], [members[k].weight for k in of_this_shot]))
        )
    added = _mean(shots, [1.0] * len(shots))
    result = _derived(plan, added)
    arrays = result.arrays | {name: array for name, array in added.arrays.items() if name.startswith(_LIGHT)}
    summary = result.summary | reference_state(plan) | choices(plan)
    if plan.schedule:
        laser, times = plan.schedule.laser, plan.samples
        arrays |= {"field": laser.field(times), "vector_potential": laser.potential(times) - laser.kicked(times)}
        summary |= {"pulses": pulse_facts(plan, summary["ionization_potential"])}
    if "photoionization/energy" in arrays:
        summary |= peak_cross_section(arrays)
    mean = replace(result, config=plan.config.as_dict(), summary=summary, arrays=arrays)
    warned = {text.partition(":")[0] for text in summary["warnings"]}
    summary["warnings"] += [text for text in self_checks(mean) if text.partition(":")[0] not in warned]
    return mean


def _derived(plan: Plan, result: Result) -> Result:
    """Return a mean result with the datasets that follow from others made again."""
    found = Findings(result.arrays, result.summary)
    for observable in plan.observables:
        found |= observable.derived(found.arrays, plan.schedule, plan.system) if plan.schedule else Findings()
    return replace(result, arrays=dict(found.arrays), summary=dict(found.summary))


def _mean(results: Sequence[Result], weights: Sequence[float]) -> Result:
    """Return the weighted mean of results, with one warning for each key."""

    def mean(values: list[Any]) -> Any:
        same = all(np.array_equal(value, values[0]) for value in values)
        return values[0] if same else np.average(values, axis=0, weights=weights)

    first = results[0]
    arrays = {
        x: array if x.startswith(_OF_ONE_STATE) else mean([result[x] for result in results])
        for x, array in first.arrays.items()
        if not x.startswith(_WITHOUT_A_MEAN)
    }
    for name in _WEIGHTS.keys() & arrays.keys():
        # A run counts for nothing where its value is NaN, as a delay is in a direction that no electron takes.
        shares = np.array([weight * run[_WEIGHTS[name]] for weight, run in zip(weights, results, strict=True)])
        values = np.ma.masked_invalid([result[name] for result in results])
        arrays[name] = np.ma.filled(np.ma.average(values, axis=0, weights=shares + 1e-300), np.nan)
    names = {
        "ionization",
        "absorbed_bound",
        *(name for kind in OBSERVABLES for name in kind.numbers),
    } & first.summary.keys()
    summary = first.summary | {
        name: float(mean([result.summary.get(name, 0.0) for result in results])) for name in names
    }
    summary["warnings"] = list(
        {text.partition(":")[0]: text for result in results[::-1] for text in result.summary["warnings"]}.values()
    )
    return replace(first, summary=summary, arrays=arrays, ground_state=None, states=(), final_state=None)
