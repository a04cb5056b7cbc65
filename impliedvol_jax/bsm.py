"""Black-Scholes-Merton: Black's model stated in the spot, a rate and a dividend yield."""

import functools

import jax.numpy as jnp
from jax import Array

from ._core.arrays import ArrayLike, broadcast_option, is_positive, shield
from ._core.elementwise import elementwise
from ._core.internals import fused
from ._numerics.elementary import with_value
from ._pricing import lognormal
from ._pricing.bounds import can_price, payoff_of
from ._pricing.greeks import SpotGreeks, derivatives_of

__all__ = ["SpotGreeks", "breakeven", "greeks", "implied_vol", "price", "status"]


def _describe(
    is_call: Array, expiry: Array, spot: Array, strike: Array, rate: Array, dividend: Array
) -> lognormal.Option:
    """The option to exchange two present values, in which each rho is a single term."""
    discount, carry = fused(jnp.exp(-rate * expiry)), (rate - dividend) * expiry
    asset, cash = spot * jnp.exp(-dividend * expiry), strike * discount
    payoff = payoff_of(is_call, asset, cash, jnp.ones_like(spot))
    # Near the money, rounding the present values would spoil their difference.
    gap = jnp.where(
        abs(carry) < 0.1, discount * ((strike - spot) - spot * jnp.expm1(carry)), payoff.gap
    )
    return lognormal.Option(asset, cash, payoff._replace(gap=with_value(payoff.gap, gap)))


@elementwise()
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
    is_call, *args = broadcast_option(is_call, vol, expiry, spot, strike, rate, dividend)
    return lognormal.price(functools.partial(_describe, is_call), *args)


@elementwise()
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
    is_call, *args = broadcast_option(is_call, price, expiry, spot, strike, rate, dividend)
    return lognormal.implied_vol(functools.partial(_describe, is_call), *args)


@elementwise()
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
    is_call, *args = broadcast_option(is_call, price, expiry, spot, strike, rate, dividend)
    return lognormal.status(functools.partial(_describe, is_call), *args)


@elementwise()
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
    _, *args = broadcast_option(is_call, vol, spot, expiry, rate, dividend, strike)

    def pricer(vol: Array, spot: Array, expiry: Array, rate: Array, dividend: Array) -> Array:
        return price(vol, spot, strike, expiry, is_call, rate=rate, dividend=dividend)

    return SpotGreeks(*derivatives_of(pricer, *args[:5]))


@elementwise()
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
    is_call, *args = broadcast_option(is_call, vol, horizon, expiry, spot, strike, rate, dividend)
    valid = _describe(is_call, *args[2:]).valid & can_price(*args[:2]) & is_positive(args[2])
    vol, horizon, _, spot, *_ = shield(valid, *args)
    return jnp.where(valid, vol * spot * jnp.sqrt(horizon), jnp.nan)
