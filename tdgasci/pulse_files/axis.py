"""The axis of a pulse's table: rows that repeat, times that were rounded, and the grid of a Fourier transform."""

import numpy as np

_EMPTY = 1e-3  # A row at a frequency of zero or below may hold no more than this share of the largest value.
_LEAST_ROWS = 16  # With fewer rows, uneven times could lie near a straight line by chance.
_NOTICEABLE = 1e-3  # Rounding by less than this share of a step is left as it is.


def is_even(x: np.ndarray, within: float = 0.02) -> bool:
    """Return whether x is evenly spaced, `within` this share of its step."""
    even, step = np.linspace(x[0], x[-1], len(x), retstep=True)
    return bool(np.abs(x - even).max() < within * abs(step))


def usable_rows(values: np.ndarray, axis: int, main: int, role: str) -> np.ndarray:
    """Return the rows of a table in an order in which its axis only rises or only falls.

    Column `axis` has this `role`, and column `main` holds the field or the intensity. Raises ValueError with the fault
    and its remedy.
    """
    if role == "time":
        values = values.copy()
        values[:, axis] = _unrounded(values[:, axis])
    else:
        values = _at_positive_frequencies(values, axis, main, role)
    values = values[np.append(True, (values[1:] != values[:-1]).any(axis=1))]  # A row that is given twice counts once.
    if len(values) < 4:
        raise ValueError(f"it has fewer than four rows with a usable {role}. Give more.")
    x = values[:, axis]
    steps = np.diff(x) * np.sign(np.median(np.diff(x)) or x[-1] - x[0])
    if len(wrong := np.flatnonzero(steps <= 0)) == 1 and (x[0] - x[-1]) * np.median(np.diff(x)) > 0:
        return np.roll(values, -1 - wrong[0], axis=0)  # The two halves of a transform that was not shifted.
    if len(wrong):
        raise ValueError(f"the {role} turns back after {x[wrong[0]]:g}. Sort the rows, and give each once.")
    return values


def _at_positive_frequencies(values: np.ndarray, axis: int, main: int, role: str) -> np.ndarray:
    """Return the rows at positive frequencies.

    A Fourier transform's grid may pass zero, where wavelengths are infinite and then negative.
    """
    x, size = values[:, axis], np.abs(values[:, main])
    dropped = (x < 0) | np.isinf(x) | ((x == 0) & (role == "wavelength"))
    if size[dropped].max(initial=0) > _EMPTY * size.max():
        raise ValueError(f"the {role} is not positive and finite. Give its own values, not those from the carrier.")
    return values[~dropped]


def _unrounded(times: np.ndarray) -> np.ndarray:
    """Return even times in place of these, if these are what even times become when they are
    written with few digits.
    """
    if len(times) < _LEAST_ROWS or is_even(times, _NOTICEABLE) or not np.ptp(times):
        return times
    rows, last_digit = np.arange(len(times)), _last_digit(times)
    even = np.polyval(np.polyfit(rows, times, 1, w=1 / np.maximum(last_digit, 0.01 * last_digit.max())), rows)
    # Rounding moves a time by half of its last digit at most. The rest allows for the error of the fit.
    return even if (np.abs(times - even) <= 0.55 * last_digit + 0.02 * last_digit.max()).all() else times


def _last_digit(x: np.ndarray) -> np.ndarray:
    """Return the value of the last digit of each number, whether the numbers have fixed decimals or fixed significant
    digits.
    """
    decade = 10 ** np.floor(np.log10(np.maximum(np.abs(x), 1e-12 * np.abs(x).max())))

    def coarsest(first_digit: np.ndarray) -> np.ndarray:
        units = [first_digit / 10.0**digits for digits in range(9)]
        return next((unit for unit in units if np.allclose(x / unit, np.round(x / unit), 0, 1e-5)), units[-1])

    return np.maximum(coarsest(decade), coarsest(np.full(len(x), decade.max())))
