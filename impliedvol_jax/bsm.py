"""Black-Scholes-Merton: Black's model stated in the spot, a rate and a dividend yield."""

from jax import Array

from ._core.arrays import ArrayLike
from ._core.decorator import array_function
from ._pricing import lognormal
from ._pricing.greeks import HigherGreeks, SpotGreeks, higher_derivatives, spot_greeks
from ._pricing.markets import SpotMarket

__all__ = [
    "HigherGreeks",
    "SpotGreeks",
    "breakeven",
    "greeks",
    "higher_greeks",
    "implied_vol",
    "price",
    "status",
]


@array_function(masks_itself=True)
def price(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> Array:
    """The price of a European option on an asset that pays a continuous yield.

    This is :func:`impliedvol_jax.black.price` with the forward
    ``spot * exp((rate - dividend) * expiry)`` and the discount ``exp(-rate * expiry)``.

    Args:
        vol: Lognormal volatility, as a decimal.
        spot: Price of the underlying today.
        strike: Strike price.
        expiry: Years to expiry.
        is_call: True for a call, False for a put.
        rate: Interest rate, continuously compounded, as a decimal.
        dividend: Dividend yield, or the foreign rate of a currency, in the same terms.

    Example:
        >>> print(f"{iv.bsm.price(0.3, 60.0, 65.0, 0.25, rate=0.08):.4f}")
        2.1334
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return lognormal.price(vol, market)


@array_function(masks_itself=True)
def implied_vol(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> Array:
    """The lognormal volatility that gives a price, to within rounding.

    The other arguments are those of :func:`price`.

    Returns:
        The vol. It is 0 for a price with no time value, and NaN for one that no vol gives;
        :func:`status` says why.

    Example:
        >>> print(f"{iv.bsm.implied_vol(2.1334, 60.0, 65.0, 0.25, rate=0.08):.4f}")
        0.3000
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return lognormal.implied_vol(price, market)


@array_function(masks_itself=True)
def status(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> Array:
    """The :class:`~impliedvol_jax.Status` code of each quote that :func:`implied_vol` is given."""
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return lognormal.status(price, market)


@array_function(masks_itself=True)
def greeks(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> SpotGreeks:
    """Derivatives of :func:`price`, with the spot, rate and dividend held fixed.

    Example:
        >>> print(f"{iv.bsm.greeks(0.19, 72.0, 75.0, 1.0, rate=0.09).rho:.4f}")
        38.7325
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return spot_greeks(lognormal, vol, market)


@array_function(masks_itself=True)
def higher_greeks(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> HigherGreeks:
    """Speed, zomma, color, veta and ultima, with the spot, rate and dividend held fixed.

    The arguments are those of :func:`price`.

    Returns:
        Derivatives of gamma and vega, in plain units. Color and veta are changes as time passes,
        like theta. They are NaN where the price is.

    Example:
        >>> print(f"{iv.bsm.higher_greeks(0.2, 100.0, 100.0, 1.0, rate=0.05).zomma:.6f}")
        -0.088885
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return higher_derivatives(lognormal, vol, market, "spot")


@array_function(masks_itself=True)
def breakeven(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    horizon: ArrayLike = 1 / 252,
) -> Array:
    """The move in the spot at which a delta hedge's gamma pays for its theta.

    This is ``sqrt(-2 * theta * horizon / gamma)``, with theta net of the interest and dividends
    that the hedged position earns. The density cancels from that ratio and leaves
    ``vol * spot * sqrt(horizon)``, which holds also where both greeks underflow. ``horizon`` is
    the life of the hedge in years, one trading day by default.
    """
    market = SpotMarket(spot, strike, expiry, is_call, rate, dividend)
    return lognormal.breakeven(vol, spot, horizon, market)
