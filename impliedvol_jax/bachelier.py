"""Bachelier's model: the forward is normal, so it and the strike may be negative."""

import jax.numpy as jnp
from jax import Array

from ._core.arrays import ArrayLike, broadcast_option, is_positive, shield
from ._core.elementwise import elementwise
from ._kernels.bachelier import invert_time_value, time_value
from ._pricing.bounds import Verdict, can_price, judge, payoff_of
from ._pricing.greeks import Greeks, derivatives_of

__all__ = ["breakeven", "greeks", "implied_vol", "price", "status"]


def _verdict(is_call: Array, price: Array, expiry: Array, *market: Array) -> Verdict:
    payoff = payoff_of(is_call, *market)
    return judge(price, expiry, payoff, payoff.valid)


@elementwise()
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
    is_call, *args = broadcast_option(is_call, vol, expiry, forward, strike, discount)
    valid = can_price(*args[:2]) & payoff_of(is_call, *args[2:]).valid
    vol, expiry, *market = shield(valid, *args)
    payoff = payoff_of(is_call, *market)
    # Beyond 100 standard deviations, as for zero vol, no time value is left even to differentiate.
    live = payoff.distance < 100 * vol * jnp.sqrt(expiry)
    vol, expiry, distance, discount = shield(live, vol, expiry, payoff.distance, payoff.discount)
    extra = jnp.where(live, discount * time_value(vol * jnp.sqrt(expiry), distance), 0)
    return jnp.where(valid, payoff.intrinsic + extra, jnp.nan)


@elementwise()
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
    is_call, *args = broadcast_option(is_call, price, expiry, forward, strike, discount)
    checks = _verdict(is_call, *args)
    price, expiry, *market = shield(checks.ok, *args)
    payoff = payoff_of(is_call, *market)
    V = invert_time_value(price - payoff.intrinsic, payoff.discount * payoff.distance)
    return checks.mask(V / (payoff.discount * jnp.sqrt(expiry)))


@elementwise()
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
    return _verdict(*broadcast_option(is_call, price, expiry, forward, strike, discount)).status()


@elementwise()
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
    _, *args = broadcast_option(is_call, vol, forward, expiry, strike, discount)

    def pricer(vol: Array, forward: Array, expiry: Array) -> Array:
        return price(vol, forward, strike, expiry, is_call, discount=discount)

    return Greeks(*derivatives_of(pricer, *args[:3]))


@elementwise()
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
    is_call, vol, horizon, expiry, *market = broadcast_option(
        is_call, vol, horizon, expiry, forward, strike, discount
    )
    valid = payoff_of(is_call, *market).valid & can_price(vol, horizon) & is_positive(expiry)
    vol, horizon = shield(valid, vol, horizon)
    return jnp.where(valid, vol * jnp.sqrt(horizon), jnp.nan)
