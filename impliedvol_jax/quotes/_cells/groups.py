"""Numbering groups of rows and taking medians, in NumPy and without loops over groups."""

from collections.abc import Sequence

import numpy as np


def run_starts(keys: Sequence[np.ndarray]) -> np.ndarray:
    """The rows that differ from the one before in any of these columns, and the first row."""
    changed = np.zeros(len(keys[0]), bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(changed)


def group_numbers(keys: Sequence[np.ndarray]) -> np.ndarray:
    """0, 1, 2... for the distinct rows of these columns."""
    # Quote files come in long runs, so only the first row of each run is sorted.
    starts = run_starts(keys)
    firsts = [key[starts] for key in keys]
    order = np.lexsort(firsts[::-1])
    sizes = np.diff(run_starts([first[order] for first in firsts]), append=len(starts))
    numbers = np.empty(len(starts), np.intp)
    numbers[order] = np.repeat(np.arange(len(sizes)), sizes)
    return np.repeat(numbers, np.diff(starts, append=len(keys[0])))


def row_of_each(groups: np.ndarray) -> np.ndarray:
    """A row from each group, for groups numbered as by ``group_numbers``."""
    starts = run_starts([groups])
    rows = np.empty(groups[starts].max(initial=-1) + 1, np.intp)
    rows[groups[starts]] = starts
    return rows


class SortedGroups:
    """Sums over groups that follow one another, several times as fast as scattered ones."""

    def __init__(self, groups: np.ndarray, count: int) -> None:
        edges = np.searchsorted(groups, np.arange(count + 1))
        self.starts, self.sizes = edges[:-1], np.diff(edges)
        self._filled = np.flatnonzero(self.sizes)

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each group."""
        totals = np.zeros(len(self.sizes))
        totals[self._filled] = np.add.reduceat(values, self.starts[self._filled], dtype=float)
        return totals

    def on_rows(self, values: np.ndarray) -> np.ndarray:
        """Each group's value on each of its rows."""
        return np.repeat(values, self.sizes)


def weighted_median(
    values: np.ndarray, weights: np.ndarray, groups: np.ndarray, count: int
) -> np.ndarray:
    """The weighted median of each group, NaN for one without weight."""
    keep = (weights > 0) & np.isfinite(values + weights)
    if not keep.all():
        values, weights, groups = values[keep], weights[keep], groups[keep]
    totals = np.bincount(groups, weights, count)
    if len(values) == 0:
        return np.full(count, np.nan)
    order = np.argsort(values)
    # NumPy sorts 16-bit integers by radix, in linear time.
    order = order[np.argsort(groups.astype(np.min_scalar_type(count))[order], kind="stable")]
    shares = np.cumsum((weights / totals[groups])[order])
    middle = np.searchsorted(shares, np.cumsum(totals > 0) - 0.5 - 1e-7)
    return np.where(totals > 0, values[order[np.minimum(middle, len(order) - 1)]], np.nan)


def typical(values: np.ndarray) -> float:
    """The median of a sample of the finite values, NaN if there are none."""
    values = values[np.isfinite(values)]
    values = np.sort(values[:: len(values) // 1000 + 1])
    return float(values[len(values) // 2]) if len(values) else np.nan
