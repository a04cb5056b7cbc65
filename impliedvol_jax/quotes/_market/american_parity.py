"""The yield or the spot at which a chain's American calls and puts have the same vols.

American prices do not obey put-call parity, but Black's prices at their vols should. So each step
takes a trial forward, finds the American vols of the pairs near the money, and measures how far
parity between those European prices is from the trial. Every chain of a batch steps at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import black
from ..._core.dispatch import on_all_devices
from ..._core.precision import in_float64
from .._cells.groups import SortedGroups, row_of_each, weighted_median
from .american_options import AmericanOptions
from .carry import Carry
from .parity import TUKEY_CUTOFF, Pairs, Parity
from .quotes import Grouping, QuoteBatch

_MOST_PAIRS = 10  # in a chain: enough to outvote stale quotes, and each costs two vols a step
_LEAST_NEARNESS = 0.02  # about 1.75 standard deviations from the money
_LEAST_TIME_VALUE = 0.2  # of the option in the money, as a share of the other's price
_MOST_STEPS = 16
_TOLERANCE = 3e-7  # of a step, in the logarithm of the forward
_LARGEST_STEP = 0.1
_LARGEST_LAST_STEP = 1e-3  # a chain that still moves more than this has no answer
# Early exercise shortens an option's life, so the yield moves its price less than Black's.
_SLOPE_RANGE = (0.1, 2.0)

_CarryFor = Callable[[Carry, np.ndarray, np.ndarray], Carry]
"""Changes a market's spot or yield so that it gives some forwards at some expiries."""


class _Secant(NamedTuple):
    """The last trial of each chain that gave a mismatch."""

    log_forward: np.ndarray
    mismatch: np.ndarray


def implied_yields(quotes: QuoteBatch, parity: Parity, carry: Carry) -> np.ndarray:
    """Each chain's yield, NaN for one with no usable pair. The yields in ``carry`` are ignored."""
    pairs = _usable_pairs(quotes, parity, np.where(np.isfinite(carry.rate), carry.spot, np.nan))
    fitted = _fit(quotes, parity, pairs, carry, Carry.with_yield_for)
    return _median_of_chains(fitted.dividend, pairs, len(parity.forward))


def front_spots(quotes: QuoteBatch, parity: Parity, carry: Carry, grouping: Grouping) -> np.ndarray:
    """Each market's spot, from its first expiry that implies one, or else NaN.

    The spots in ``carry`` are ignored.
    """
    assert quotes.expiry is not None
    rough = carry.with_spot_for(parity.forward[grouping.chain], quotes.expiry)
    pairs = _usable_pairs(quotes, parity, rough.spot)
    market = grouping.market[row_of_each(grouping.chain)]
    spots = np.full(market.max(initial=-1) + 1, np.nan)
    while len(pairs.chain):
        chains = np.unique(pairs.chain)
        chains = chains[np.argsort(parity.expiry[chains], kind="stable")]
        fronts = chains[np.unique(market[chains], return_index=True)[1]]
        is_front = np.isin(pairs.chain, fronts)
        front = pairs.where(is_front)
        fitted = _fit(quotes, parity, front, carry, Carry.with_spot_for)
        spots[market[fronts]] = _median_of_chains(fitted.spot, front, len(market))[fronts]
        pairs = pairs.where(~is_front & np.isnan(spots[market[pairs.chain]]))
    return spots


def _median_of_chains(values: np.ndarray, pairs: Pairs, count: int) -> np.ndarray:
    return weighted_median(values, np.ones(len(values)), pairs.chain, count)


def _usable_pairs(quotes: QuoteBatch, parity: Parity, spot: np.ndarray) -> Pairs:
    """Each live chain's pairs nearest its forward. Rows whose spot is NaN are left out."""
    assert quotes.price is not None and quotes.strike is not None
    pairs = parity.pairs
    # An option that is about to be exercised is quoted at its payoff, whatever its vol.
    time_value = quotes.price - np.maximum(quotes.side * (spot - quotes.strike), 0)
    has_time_value = [
        (time_value[row] == quotes.price[row])
        | (time_value[row] > _LEAST_TIME_VALUE * quotes.price[partner])
        for row, partner in ((pairs.one, pairs.other), (pairs.other, pairs.one))
    ]
    pairs = pairs.where(
        (pairs.nearness > _LEAST_NEARNESS)
        & np.all(has_time_value, axis=0)
        & ((parity.expiry > 0) & (parity.forward > 0))[pairs.chain]
    )
    order = np.lexsort((np.abs(pairs.strike - parity.forward[pairs.chain]), pairs.chain))
    rank = np.arange(len(order)) - np.searchsorted(pairs.chain, pairs.chain)
    return pairs.where(np.sort(order[rank < _MOST_PAIRS]))


def _fit(
    quotes: QuoteBatch, parity: Parity, pairs: Pairs, carry: Carry, carry_for: _CarryFor
) -> Carry:
    """The market of each pair once its chain's calls and puts agree, with NaN if they cannot."""
    count = len(parity.forward)
    log_forward = np.log(parity.forward)
    last = _Secant(np.full(count, np.nan), np.full(count, np.nan))
    step = np.full(count, np.inf)
    for _ in range(_MOST_STEPS):
        is_moving = np.abs(step) > _TOLERANCE
        moving = pairs.where(is_moving[pairs.chain])
        if not len(moving.chain):
            break
        forward = np.exp(log_forward)[moving.chain]
        mismatches = _mismatches(quotes, moving, forward, carry, carry_for)
        mismatch = _robust_means(mismatches, moving, forward, count)
        # A secant, since a derivative of the American vol would take seconds to compile.
        slope = (last.mismatch - mismatch) / (log_forward - last.log_forward)
        slope = np.clip(np.nan_to_num(slope, nan=1.0), *_SLOPE_RANGE)
        ahead = np.clip(mismatch / slope, -_LARGEST_STEP, _LARGEST_STEP)
        # A trial at which no pair has both vols went too far. If it was the first, this is NaN.
        is_lost = np.isnan(mismatch)
        back = (last.log_forward - log_forward) / 2
        step = np.where(is_moving, np.where(is_lost, back, ahead), 0)
        last = _Secant(
            np.where(is_lost, last.log_forward, log_forward),
            np.where(is_lost, last.mismatch, mismatch),
        )
        log_forward = log_forward + step
    forward = np.where(np.abs(step) < _LARGEST_LAST_STEP, np.exp(log_forward), np.nan)
    return carry_for(carry.at(pairs.one), forward[pairs.chain], parity.expiry[pairs.chain])


def _mismatches(
    quotes: QuoteBatch, pairs: Pairs, forward: np.ndarray, carry: Carry, carry_for: _CarryFor
) -> np.ndarray:
    """How far each pair puts the forward above its trial, as a fraction. NaN if it lacks a vol."""
    assert quotes.price is not None and quotes.expiry is not None
    rows = np.concatenate([pairs.one, pairs.other])
    strike, trial = np.tile(pairs.strike, 2), np.tile(forward, 2)
    expiry, side = quotes.expiry[rows], quotes.side[rows]
    options = AmericanOptions(strike, expiry, side > 0, carry_for(carry.at(rows), trial, expiry))
    with in_float64():
        vol = options.implied_vol(quotes.price[rows])
        # The discount and the shift are spelled out so that the table's prices reuse this code.
        european = on_all_devices(
            black.price, vol, trial, strike, expiry, side > 0, discount=1.0, shift=0.0
        )
    call_minus_put = np.where(vol > 0, side * european, np.nan).reshape(2, -1).sum(axis=0)
    return (pairs.strike + call_minus_put) / forward - 1


def _robust_means(
    mismatches: np.ndarray, pairs: Pairs, forward: np.ndarray, count: int
) -> np.ndarray:
    """Each chain's mismatch, by Tukey's biweight about the median, so stale quotes drop out."""
    is_known = np.isfinite(mismatches)
    mismatches, pairs, forward = mismatches[is_known], pairs.where(is_known), forward[is_known]
    groups = SortedGroups(pairs.chain, count)
    residual = mismatches - groups.on_rows(_median_of_chains(mismatches, pairs, count))
    scatter = groups.on_rows(_median_of_chains(np.abs(residual), pairs, count))
    cutoff = np.maximum(TUKEY_CUTOFF * scatter, pairs.noise / forward) + _TOLERANCE
    usual_noise = groups.on_rows(np.fmax(groups.total(pairs.noise) / groups.sizes, 1e-300))
    weight = pairs.nearness / ((pairs.noise / usual_noise) ** 2 + 0.25)
    weight *= np.maximum(1 - (residual / cutoff) ** 2, 0) ** 2
    return groups.total(weight * mismatches) / groups.total(weight)
