"""The limits of a GAS as a chain of transitions between running electron counts, and which spaces are really one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdgasci.errors import ConfigError


class Limits(NamedTuple):
    """The least and most electrons in a space, and in it and all earlier ones."""

    electrons: tuple[int, int]
    cumulative: tuple[int, int]


def join_spaces(limits: Sequence[Limits], sizes: Sequence[int], total: int, key: str) -> tuple[list[int], list[Limits]]:
    """Return the new number of each space, and the tightest limits of the new spaces, which allow the same
    determinants.

    Neighbours are joined if every way to share their electrons is allowed.
    """
    counts = np.arange(total + 1)
    added = counts - counts[:, None]

    def within(values: np.ndarray, bounds: tuple[int, int]) -> np.ndarray:
        return (bounds[0] <= values) & (values <= bounds[1])

    def fitting(size: int) -> np.ndarray:
        return 1.0 * within(added, (0, 2 * size))

    # steps[i][x, y]: may a determinant have x electrons before space i, and y once it is included?
    steps = [
        fitting(size) * within(added, in_space) * within(counts, running)
        for (in_space, running), size in zip(limits, sizes, strict=True)
    ]
    reached = counts == 0
    for step in steps:
        step *= reached[:, None]
        reached = step.any(axis=0)
    needed = counts == total
    for step in steps[::-1]:
        step *= needed
        needed = step.any(axis=1)
    if not needed.any():
        raise ConfigError(key, f"no determinant of {total} active electrons meets these limits. Widen them.")

    numbers, joined, size = [0], [steps[0]], sizes[0]
    for step, next_size in zip(steps[1:], sizes[1:], strict=True):
        ways = joined[-1] @ step
        if (ways == fitting(size) @ fitting(next_size))[ways > 0].all():
            joined[-1], size = 1.0 * (ways > 0), size + next_size
        else:
            joined.append(step)
            size = next_size
        numbers.append(len(joined) - 1)

    def span(values: np.ndarray) -> tuple[int, int]:
        return int(values.min()), int(values.max())

    return numbers, [Limits(span(added[step > 0]), span(counts[step.any(axis=0)])) for step in joined]
