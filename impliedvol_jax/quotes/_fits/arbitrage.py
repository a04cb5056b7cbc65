"""Counting the quotes at which the fitted smiles hold arbitrage.

A smile is checked from its lowest quoted strike to its highest. Beyond them it is an extrapolation,
of which the quotes say nothing.
"""

import collections
import itertools
from typing import Any, NamedTuple

import numpy as np

from .catalogue import ModelSpec
from .fitting import FitResult

# Points between the quotes, so that arbitrage between sparse strikes is found too.
_GRID_POINTS = 101
# In standard deviations. Where the density is normal, such a butterfly costs a millionth of its
# middle leg or more, which is far above the tolerance for rounding.
_WING_WIDTH, _PRICE_TOLERANCE = 1e-3, 1e-10
# Total variances that differ by less than this share are equal, as far as a fit can tell.
_VARIANCE_TOLERANCE = 1e-7


class ArbitrageCounts(NamedTuple):
    """Of one fit's quotes, how many lie at or beside each kind. None if it was not checked."""

    butterfly: int | None
    calendar: int | None


class _Smile(NamedTuple):
    """A fitted model at one expiry."""

    fit: int
    """The position of its fit among all."""
    model: Any
    forward: float
    expiry: float
    quoted: np.ndarray
    """The moneyness of each quote, in order: ``log(strike / forward)``, or for normal vols
    ``strike - forward``."""


def _smiles(number: int, result: FitResult, spec: ModelSpec) -> list[_Smile]:
    quotes, smiles = result.quotes, []
    for expiry in np.unique(quotes.expiry):
        rows = quotes.expiry == expiry
        forward, strike = quotes.forward[rows], quotes.strike[rows]
        moneyness = strike - forward if spec.is_normal else np.log(strike / forward)
        level = float(np.median(forward))
        smiles.append(_Smile(number, result.model, level, float(expiry), np.sort(moneyness)))
    return smiles


def _strikes(smile: _Smile, moneyness: np.ndarray, spec: ModelSpec) -> np.ndarray:
    return smile.forward + moneyness if spec.is_normal else smile.forward * np.exp(moneyness)


def _grid(smile: _Smile, low: float, high: float) -> np.ndarray:
    quoted = smile.quoted[(smile.quoted >= low) & (smile.quoted <= high)]
    return np.concatenate([quoted, np.linspace(low, high, _GRID_POINTS)])


def _quotes_beside(smile: _Smile, points: np.ndarray) -> int:
    """The number of quoted strikes that are the nearest to one of these points."""
    quoted = np.unique(smile.quoted)
    return len(np.unique(np.searchsorted((quoted[1:] + quoted[:-1]) / 2, points)))


def _butterflies(smile: _Smile, spec: ModelSpec) -> int:
    """The quotes at which a narrow butterfly has a negative price.

    ``models.arbitrage`` finds the same by derivatives, but for an expansion they take longer to
    compile than the fit does. This needs only the vols.
    """
    from ... import bachelier, black

    grid = _grid(smile, smile.quoted[0], smile.quoted[-1])
    centre = _strikes(smile, grid, spec)
    deviation = np.sqrt(_total_variance(smile, grid, spec)) * (1 if spec.is_normal else centre)
    legs = centre + np.outer([-1, 0, 1], _WING_WIDTH * deviation)
    vol = np.asarray(spec.vols(smile.model, smile.forward, legs, smile.expiry))
    # Options out of the money have no intrinsic value to drown the difference in.
    is_call = np.broadcast_to(centre >= smile.forward, legs.shape)
    price = bachelier.price if spec.is_normal else black.price
    low, middle, high = np.asarray(price(vol, smile.forward, legs, smile.expiry, is_call))
    is_negative = (low + high < 2 * middle * (1 - _PRICE_TOLERANCE)) & (np.minimum(low, high) > 0)
    return _quotes_beside(smile, grid[is_negative])


def _total_variance(smile: _Smile, moneyness: np.ndarray, spec: ModelSpec) -> np.ndarray:
    vol = spec.vols(smile.model, smile.forward, _strikes(smile, moneyness, spec), smile.expiry)
    return np.asarray(vol) ** 2 * smile.expiry


def _crossings(smile: _Smile, later: _Smile, spec: ModelSpec) -> int:
    """The quotes of a smile at which the next has less total variance, where both are quoted."""
    low, high = max(smile.quoted[0], later.quoted[0]), min(smile.quoted[-1], later.quoted[-1])
    if low > high or (spec.is_exact and smile.fit == later.fit):
        return 0
    grid = _grid(smile, low, high)
    least = _total_variance(smile, grid, spec) * (1 - _VARIANCE_TOLERANCE)
    return _quotes_beside(smile, grid[_total_variance(later, grid, spec) < least])


def count_arbitrage(
    results: list[FitResult], spec: ModelSpec, *, compares_expiries: bool
) -> list[ArbitrageCounts]:
    """The counts for each fit. A crossing of two smiles goes to the earlier one."""
    surfaces: dict[tuple[object, ...], list[_Smile]] = collections.defaultdict(list)
    is_checked = [x.model is not None and x.status != "too_few_quotes" for x in results]
    for number, result in enumerate(results):
        if is_checked[number]:
            surfaces[result.quotes.market] += _smiles(number, result, spec)

    butterfly, calendar = [0] * len(results), [0] * len(results)
    for smiles in surfaces.values():
        smiles.sort(key=lambda smile: smile.expiry)
        for smile in [] if spec.is_exact else smiles:
            butterfly[smile.fit] += _butterflies(smile, spec)
        for smile, later in itertools.pairwise(smiles if compares_expiries else []):
            calendar[smile.fit] += _crossings(smile, later, spec)
    return [
        ArbitrageCounts(butterfly[number], calendar[number] if compares_expiries else None)
        if checked
        else ArbitrageCounts(None, None)
        for number, checked in enumerate(is_checked)
    ]
