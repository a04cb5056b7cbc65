"""American options under Black-Scholes-Merton: prices, implied vols, greeks and boundaries."""

from typing import Annotated, Any, TypeAlias

from jax import Array

from .._core.arrays import ArrayLike
from .._core.decorator import array_function
from .._pricing.greeks import SpotGreeks
from .._pricing.markets import SpotMarket
from . import _routing
from ._dividends import read_schedule
from ._region import ExerciseBoundary

__all__ = ["ExerciseBoundary", "exercise_boundary", "greeks", "implied_vol", "price", "status"]

_CashDividends: TypeAlias = Annotated[Any, read_schedule]


@array_function(composite=True)
def price(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    cash_dividends: _CashDividends = None,
) -> Array:
    """The price of an option that may be exercised at any time until its expiry.

    Where early exercise never pays, and no cash dividend falls due, this is
    :func:`impliedvol_jax.bsm.price`. For an option on a future, pass the future's price as the
    spot, and the rate as the dividend too.

    Args:
        vol: Lognormal volatility of the spot, as a decimal.
        spot: Price of the underlying today.
        strike: Strike price.
        expiry: Years to expiry.
        is_call: True for a call, False for a put.
        rate: Interest rate, continuously compounded, as a decimal. It may be negative.
        dividend: Dividend yield or cost of borrowing, in the same terms.
        cash_dividends: A pair ``(times, amounts)`` of ex-dates in years and cash per share, which
            all the options share. At each the spot drops by the amount, but not below zero, and the
            holder may exercise just before. An option sees those with ``0 < time <= expiry``.
            A mapping from times to amounts will do too.

    Returns:
        The price, with the arguments' broadcast shape. It is NaN where an argument is out of range,
        or where the option sees a dividend that is negative or not finite.

    Example:
        >>> print(f"{iv.american.price(0.2, 100.0, 100.0, 1.0, False, rate=0.05):.4f}")
        6.0904
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return _routing.evaluate(_routing.PRICE, vol, market, cash_dividends)


@array_function(composite=True)
def implied_vol(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    cash_dividends: _CashDividends = None,
) -> Array:
    """The lognormal volatility that gives an American option this price.

    The other arguments are those of :func:`price`.

    Returns:
        The vol. It is NaN for a price that no vol gives, and for the payoff of exercising today,
        which many vols give; :func:`status` says which. It is 0 for any other price that has no
        time value.

    Example:
        >>> print(f"{iv.american.implied_vol(6.0904, 100.0, 100.0, 1.0, False, rate=0.05):.4f}")
        0.2000
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return _routing.evaluate(_routing.IMPLIED_VOL, price, market, cash_dividends)


@array_function(composite=True)
def status(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    cash_dividends: _CashDividends = None,
) -> Array:
    """The :class:`~impliedvol_jax.Status` code of each quote that :func:`implied_vol` is given.

    Example:
        >>> iv.Status(iv.american.status(30.0, 100.0, 130.0, 1.0, False, rate=0.05)).name
        'EARLY_EXERCISE'
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return _routing.status(price, market, cash_dividends)


@array_function(composite=True)
def greeks(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    cash_dividends: _CashDividends = None,
) -> SpotGreeks:
    """Derivatives of :func:`price`, with the spot, rate and dividends held fixed.

    For theta and charm, the ex-dates of cash dividends draw nearer along with the expiry.

    Returns:
        A :class:`~impliedvol_jax.bsm.SpotGreeks`, which is NaN wherever the price is.

    Example:
        >>> print(f"{iv.american.greeks(0.2, 100.0, 100.0, 1.0, False, rate=0.05).delta:.4f}")
        -0.4111
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return _routing.evaluate(_routing.GREEKS, vol, market, cash_dividends)


@array_function(composite=True)
def exercise_boundary(
    vol: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> ExerciseBoundary:
    """The spots between which it is best to exercise today.

    The arguments are those of :func:`price`. For the boundary on later days, shorten the expiry.

    Returns:
        The pair ``(lower, upper)``. A put usually has only ``upper`` and a call only ``lower``; the
        other is NaN. Both are NaN if no spot makes exercise best, or an argument is out of range.

    Example:
        >>> print(f"{iv.american.exercise_boundary(0.2, 100.0, 1.0, False, rate=0.05).upper:.2f}")
        80.88
    """
    market = SpotMarket(strike, strike, expiry, is_call, rate, dividend)
    return _routing.evaluate(_routing.BOUNDARY, vol, market, None)
