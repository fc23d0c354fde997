"""The last stage: each observable makes its datasets."""

from collections.abc import Sequence
from contextlib import nullcontext

from tdgasci.observables.base import Observable, Record
from tdgasci.runtime.monitor import Findings, Monitor
from tdgasci.stationary.prepared import Prepared


def describe(prepared: Prepared, observables: Sequence[Observable], monitor: Monitor) -> Findings:
    """Return what the observables find in the stationary states alone, without a propagation."""
    found = Findings()
    for observable in observables:
        with monitor.stage(observable.stage) if observable.stage else nullcontext(lambda *_: None) as update:
            found |= observable.describe(prepared, update)
    return found


def analyse(record: Record, observables: Sequence[Observable], monitor: Monitor) -> Findings:
    """Return what the observables find in a finished propagation."""
    found = Findings()
    with monitor.stage("analysis") as update:
        for observable in observables:
            found |= observable.analyse(record, found, update)
    return found
