"""Relational operations on integer arrays, with which the setup avoids Python loops over list entries."""

import numpy as np


def expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs (i, k) with 0 ≤ k < counts[i], as two arrays."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)


def join(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs (i, j) with left[i] == right[j], as two arrays in order of i. `right` must be sorted."""
    first = np.searchsorted(right, left, side="left")
    rows, offsets = expand(np.searchsorted(right, left, side="right") - first)
    return rows, first[rows] + offsets


def find(keys: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return the position of each key in the sorted `table`, or -1 if it is not there."""
    if not len(table):
        return np.full(len(keys), -1)
    position = np.minimum(np.searchsorted(table, keys), len(table) - 1)
    return np.where(table[position] == keys, position, -1)


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of an integer matrix in sorted order, and which of them each row is."""
    if not len(rows):
        return rows, np.zeros(0, dtype=int)
    codes, bound = np.zeros(len(rows), dtype=np.int64), 1
    for column in rows.T:
        lowest = int(column.min())
        span = int(column.max()) - lowest + 1
        if bound * span >= 2**62:
            codes, bound = _ranks(codes, bound)
        codes *= span
        codes += column
        codes -= lowest
        bound *= span
    inverse, count = _ranks(codes, bound)
    example = np.empty(count, dtype=int)
    example[inverse] = np.arange(len(rows))
    return rows[example], inverse


def _ranks(codes: np.ndarray, bound: int) -> tuple[np.ndarray, int]:
    """Return the rank of each code among the distinct codes, and their number. The codes lie from 0 to bound - 1."""
    if bound > 8 * len(codes):
        distinct, inverse = np.unique(codes, return_inverse=True)
        return inverse, len(distinct)
    present = np.zeros(bound, dtype=bool)
    present[codes] = True
    ranks = np.cumsum(present)
    return ranks[codes] - 1, int(ranks[-1])


def rank_within(groups: np.ndarray) -> np.ndarray:
    """Return, for each item, how many earlier items are in the same group."""
    order = np.argsort(groups, kind="stable")
    rank = np.empty(len(groups), dtype=int)
    rank[order] = expand(np.bincount(groups))[1]
    return rank
