"""Bachelier's model: the forward is normal, so it and the strike may be negative."""

from jax import Array

from ._core.arrays import ArrayLike
from ._core.decorator import array_function
from ._pricing import normal
from ._pricing.greeks import Greeks, HigherGreeks, forward_greeks, higher_derivatives
from ._pricing.markets import ForwardMarket

__all__ = [
    "Greeks",
    "HigherGreeks",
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
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
) -> Array:
    """The price of a European option, with relative accuracy however far out of the money.

    A call is worth ``discount * V * (d N(d) + n(d))``, where ``d = (forward - strike) / V`` and
    ``V = vol * sqrt(expiry)``.

    Args:
        vol: Normal volatility, in the forward's units: 80 basis points is 0.008.
        forward: Forward price or rate, of either sign.
        strike: Strike, of either sign.
        expiry: Years to expiry.
        is_call: True for a call, False for a put.
        discount: Discount factor to the payment date.

    Returns:
        The price. Zero vol or expiry gives the intrinsic value, and an invalid element NaN.

    Example:
        >>> print(f"{iv.bachelier.price(0.008, -0.002, 0.001, 2.0):.8f}")
        0.00317127
    """
    return normal.price(vol, ForwardMarket(forward, strike, expiry, is_call, discount))


@array_function(masks_itself=True)
def implied_vol(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
) -> Array:
    """The normal volatility that gives a price, to within rounding.

    The other arguments are those of :func:`price`.

    Returns:
        The vol. It is 0 for a price with no time value, and NaN for one that no vol gives;
        :func:`status` says why.

    Example:
        >>> print(f"{iv.bachelier.implied_vol(0.00317127, -0.002, 0.001, 2.0):.6f}")
        0.008000
    """
    return normal.implied_vol(price, ForwardMarket(forward, strike, expiry, is_call, discount))


@array_function(masks_itself=True)
def status(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
) -> Array:
    """The :class:`~impliedvol_jax.Status` code of each quote that :func:`implied_vol` is given.

    A normal price has no maximum, so ``ABOVE_MAXIMUM`` does not occur.
    """
    return normal.status(price, ForwardMarket(forward, strike, expiry, is_call, discount))


@array_function(masks_itself=True)
def greeks(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
) -> Greeks:
    """Derivatives of :func:`price`, with the forward and discount held fixed."""
    market = ForwardMarket(forward, strike, expiry, is_call, discount)
    return forward_greeks(normal, vol, market)


@array_function(masks_itself=True)
def higher_greeks(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
) -> HigherGreeks:
    """Speed, zomma, color, veta and ultima, with the forward and discount held fixed.

    The arguments are those of :func:`price`.

    Returns:
        Derivatives of gamma and vega, in plain units. Color and veta are changes as time passes,
        like theta. They are NaN where the price is.

    Example:
        >>> print(f"{iv.bachelier.higher_greeks(2.0, 100.0, 100.0, 1.0).zomma:.6f}")
        -0.099736
    """
    market = ForwardMarket(forward, strike, expiry, is_call, discount)
    return higher_derivatives(normal, vol, market, "forward")


@array_function(masks_itself=True)
def breakeven(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
    horizon: ArrayLike = 1 / 252,
) -> Array:
    """The move in the forward at which a delta hedge's gamma pays for its theta.

    This is ``sqrt(-2 * theta * horizon / gamma)``. The density cancels from that ratio and leaves
    ``vol * sqrt(horizon)``, which holds also where both greeks underflow. ``horizon`` is the life
    of the hedge in years, one trading day by default.
    """
    market = ForwardMarket(forward, strike, expiry, is_call, discount)
    return normal.breakeven(vol, horizon, market)
