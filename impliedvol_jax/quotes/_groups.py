"""Numbering groups of rows and taking medians, in NumPy and without loops over groups."""

from collections.abc import Sequence

import numpy as np


def group_numbers(keys: Sequence[np.ndarray]) -> np.ndarray:
    """0, 1, 2... for the distinct rows of these columns."""

    def changes(columns: Sequence[np.ndarray]) -> np.ndarray:
        changed = np.ones(len(columns[0]), bool)
        changed[1:] = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
        return changed

    # Quote files come in long runs, so only the first row of each run is sorted.
    starts = np.flatnonzero(changes(keys))
    firsts = [key[starts] for key in keys]
    order = np.lexsort(firsts[::-1])
    numbers = np.empty(len(starts), np.intp)
    numbers[order] = np.cumsum(changes([first[order] for first in firsts])) - 1
    return np.repeat(numbers, np.diff(starts, append=len(keys[0])))


def weighted_median(
    values: np.ndarray, weights: np.ndarray, groups: np.ndarray, count: int
) -> np.ndarray:
    """The weighted median of each group, NaN for one without weight."""
    keep = (weights > 0) & np.isfinite(values + weights)
    values, weights, groups = values[keep], weights[keep], groups[keep]
    totals = np.bincount(groups, weights, count)
    if len(values) == 0:
        return np.full(count, np.nan)
    order = np.argsort(values)
    # NumPy sorts 16-bit integers by radix, in linear time.
    order = order[np.argsort(groups[order].astype(np.min_scalar_type(count)), kind="stable")]
    shares = np.cumsum((weights / totals[groups])[order])
    middle = np.searchsorted(shares, np.cumsum(totals > 0) - 0.5 - 1e-7)
    return np.where(totals > 0, values[order[np.minimum(middle, len(order) - 1)]], np.nan)


def typical(values: np.ndarray) -> float:
    """The median of a sample of the finite values, NaN if there are none."""
    values = values[np.isfinite(values)]
    values = np.sort(values[:: len(values) // 1000 + 1])
    return float(values[len(values) // 2]) if len(values) else np.nan
