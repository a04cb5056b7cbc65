"""Sorting quotes into the groups that share a path of a Fourier integral."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.arrays import namespace
from ._targets import Targets

WIDTH = 16
"""Quotes in a group. More would share more work, but one path would suit them all less well."""


class Groups(NamedTuple):
    """Runs of neighbouring strikes, each at one expiry and on one side of the forward."""

    members: Any
    """A row of indices for each group, nearest the money first. A short row repeats its last."""
    places: Any
    """Where each quote is in the flattened rows."""


def most_groups(quotes: int, expiries: int) -> int:
    return 2 * expiries + quotes // WIDTH


def find_groups(quotes: Targets, count: int | None = None) -> Groups:
    """The groups of 1-D quotes. Traced ones need a ``count``, which `most_groups` gives."""
    xp, moneyness = namespace(quotes.strike), quotes.strike / quotes.forward
    is_put, index = moneyness < 1, xp.arange(len(moneyness))
    order = xp.lexsort((xp.where(is_put, -moneyness, moneyness), is_put, quotes.expiry))
    expiry, is_put = quotes.expiry[order], is_put[order]
    starts_wing = (expiry != xp.roll(expiry, 1)) | (is_put != xp.roll(is_put, 1))
    running_max: Any = np.maximum.accumulate if xp is np else jax.lax.cummax
    slot = (index - running_max(xp.where(starts_wing, index, 0))) % WIDTH
    group = xp.cumsum((slot == 0).astype(index.dtype)) - 1
    labels = xp.arange(group[-1] + 1 if count is None else count)
    first, end = (xp.searchsorted(group, labels, side=side)[:, None] for side in ("left", "right"))
    members = order[xp.minimum(first + np.arange(WIDTH, dtype=first.dtype)[None], end - 1)]
    return Groups(members, (WIDTH * group + slot)[xp.argsort(order)])


def in_rows(quotes: Targets, groups: Groups) -> Targets:
    return jax.tree.map(lambda array: array[groups.members], quotes)


def find_paths(model: Any, rows: Targets) -> Any:
    return model._fitting_paths(rows.forward, rows.strike, rows.expiry)


def errors_on_paths(model: Any, paths: Any, rows: Targets) -> Any:
    return rows.errors_of_vol(model._fitting_vol(paths))
