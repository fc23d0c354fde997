"""A gas that is not aligned: the mean of a run for each M_L. Probabilities add, and so do the dipoles that radiate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tdgasci.basis.elements import hund_l
from tdgasci.io.results import Result
from tdgasci.observables.catalogue import OBSERVABLES
from tdgasci.planning.plan import Plan, make_plan
from tdgasci.planning.reference import subshells_of

_OF_ONE_STATE = ("ground_state/", "states/")


def aligned_plans(plan: Plan) -> dict[int, tuple[Plan, int]]:
    """For each M_L, its plan and how many states it stands for. In a field along z, M_L and -M_L are alike."""
    l, axial = hund_l(subshells_of(plan.config.system)), not plan.schedule or plan.schedule.laser.axes == (2,)
    return {
        m: (make_plan(plan.given.with_values("system", m_l=m), choices=plan.automatic), 1 + bool(axial and m))
        for m in range(0 if axial else -l, l + 1)
    }


def mean_result(plan: Plan, results: Sequence[Result], counts: Sequence[int]) -> Result:
    def mean(values: list[Any]) -> Any:
        same = all(np.array_equal(value, values[0]) for value in values)
        return values[0] if same else np.average(values, axis=0, weights=counts)

    first = results[0]
    arrays = {
        name: array if name.startswith(_OF_ONE_STATE) else mean([own[name] for own in results])
        for name, array in first.arrays.items()
    }
    for observable in plan.observables if plan.schedule else ():
        assert plan.schedule
        arrays |= observable.of_the_mean(arrays, plan.schedule, plan.system)
    names = {"ionization", *(name for kind in OBSERVABLES for name in kind.numbers)} & first.summary.keys()
    summary = first.summary | {name: float(mean([own.summary[name] for own in results])) for name in names}
    summary |= {"m_l": "average", "warnings": list({text: None for own in results for text in own.summary["warnings"]})}
    config = first.config | {"system": plan.config.as_dict()["system"]}
    return replace(first, config=config, summary=summary, arrays=arrays, ground_state=None, states=(), final_state=None)
