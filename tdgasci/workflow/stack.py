"""The spectra of a scan's points as one result, which scan.h5 holds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tdgasci.io.results import Result
from tdgasci.observables.catalogue import OBSERVABLES

_CURVES = {name: axis for kind in OBSERVABLES for name, axis in kind.curves.items() if name != "dipole"}
_CURVES |= {"photoelectrons/channel_spectrum": "photoelectrons/energy"}
_KEPT = ("photoelectrons/channel_angular", "photoelectrons/theta", "photoelectrons/phi", "photoelectrons/solid_angle")


def spectra_of(result: Result, *, with_angles: bool) -> Result:
    """Return a result with only the datasets that a scan gathers."""
    names = {*_CURVES, *_CURVES.values(), "ion/energy", "ion/label", *(_KEPT if with_angles else ())}
    return replace(result, arrays={name: array for name, array in result.arrays.items() if name in names})


def stacked(rows: Sequence[Mapping[str, Any]], results: Sequence[Result]) -> Result:
    """Return one result whose spectra have a first axis over the points.

    They lie on the axis of the point that reaches furthest.
    """
    arrays = {"scan/index": np.array([row["index"] for row in rows])}
    for name, axis in _CURVES.items():
        if all(name in result.arrays and result[name].shape[:-1] == results[0][name].shape[:-1] for result in results):
            arrays[axis] = x = max((result[axis] for result in results), key=lambda values: values[-1])
            arrays[name] = np.array(
                [np.apply_along_axis(_moved, -1, result[name], result[axis], x) for result in results]
            )
    return replace(results[0], arrays=arrays, summary={"points": list(rows)})


def _moved(values: np.ndarray, axis: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return a spectrum interpolated from its `axis` to x, with NaN beyond its ends."""
    return np.interp(x, axis, values, left=np.nan, right=np.nan)
