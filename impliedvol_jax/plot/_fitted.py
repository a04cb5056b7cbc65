"""A fitted surface on grids that widen with its standard deviation, ready to be drawn."""

from typing import Any, NamedTuple

import numpy as np

from .._core.precision import in_float64
from ..surface import Surface
from ._chain import QuotedSmile

_SMILE_DEVIATIONS = np.linspace(-3, 3, 121)


class Cone(NamedTuple):
    """Strikes with one row per expiry and one column per number of deviations from the forward.

    The other fields are columns that broadcast against them.
    """

    expiry: np.ndarray
    forward: np.ndarray
    deviation: np.ndarray
    """The vol at the forward times the square root of the expiry."""
    strike: np.ndarray


def evaluate(method: Any, *arguments: Any) -> np.ndarray:
    """A method of a surface in float64, whatever JAX's setting."""
    with in_float64():
        return np.asarray(method(*arguments))


def cone(surface: Surface, expiries: np.ndarray, deviations: np.ndarray) -> Cone:
    expiry = expiries[:, None]
    forward = evaluate(surface.forward, expiry)
    deviation = evaluate(surface.vol, forward, expiry) * np.sqrt(expiry)
    return Cone(expiry, forward, deviation, forward * np.exp(deviation * deviations[None]))


def smiles_of(surface: Surface, expiries: np.ndarray, normal: bool) -> list[QuotedSmile]:
    """The surface's smiles, as if they were quoted without spreads."""
    expiry, forward, _, strike = cone(surface, expiries, _SMILE_DEVIATIONS)
    vol = evaluate(surface.normal_vol if normal else surface.implied_vol, forward, strike, expiry)
    moneyness = strike - forward if normal else strike / forward
    absent = np.full(len(_SMILE_DEVIATIONS), np.nan)
    return [
        QuotedSmile(
            years,
            np.full_like(absent, forward[i, 0]),
            strike[i],
            moneyness[i],
            vol[i],
            absent,
            absent,
        )
        for i, years in enumerate(expiries)
    ]


def times_across(surface: Surface, count: int) -> np.ndarray:
    """Times from the first expiry to the last, or up to the last if they are close together."""
    first, last = surface.expiries[[0, -1]]
    return np.geomspace(min(first, last / 4), last, count)
