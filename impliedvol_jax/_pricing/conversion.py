"""Exact conversion between lognormal and normal volatility."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .._core.arrays import ArrayLike, broadcast_floats, is_positive, shield
from .._core.elementwise import elementwise
from .._core.internals import fused
from .._kernels import conversion
from .bounds import can_price
from .lognormal import Option, option_on_forward


def _describe(forward: Array, strike: Array, shift: Array) -> Option:
    one = jnp.ones_like(forward)
    return option_on_forward(one > 0, one, forward, strike, one, shift)


def _convert(
    kernel: Callable[..., Array], matched: Array | bool, vol: Array, expiry: Array, *market: Array
) -> Array:
    valid = _describe(*market).valid & can_price(vol, expiry) & is_positive(expiry) & matched
    vol, expiry, *rest = shield(valid & (vol > 0), vol, expiry, *market)
    option, root = _describe(*rest), fused(jnp.sqrt(expiry))
    converted = kernel(vol * root, option.low, option.payoff.distance, option.k) / root
    return jnp.where(valid, jnp.where(vol > 0, converted, 0), jnp.nan)


@elementwise()
def lognormal_to_normal(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    shift: ArrayLike = 0.0,
) -> Array:
    """The normal vol that gives the same price as a lognormal vol, also where the price underflows.

    Args:
        vol: Lognormal volatility, as a decimal.
        forward: Forward price or rate.
        strike: Strike. Calls and puts convert alike.
        expiry: Years to expiry, above zero.
        shift: The shift of the lognormal vol, added to forward and strike.

    Example:
        >>> print(f"{iv.lognormal_to_normal(0.2, 0.01, 0.015, 5.0, shift=0.02):.8f}")
        0.00643351
    """
    return _convert(
        conversion.to_normal, True, *broadcast_floats(vol, expiry, forward, strike, shift)
    )


@elementwise()
def normal_to_lognormal(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    shift: ArrayLike = 0.0,
) -> Array:
    """The inverse of :func:`lognormal_to_normal`.

    A lognormal time value stays below ``min(forward, strike) + shift``, and a normal one has no
    bound. A normal vol that passes it has no match and gives NaN.

    Example:
        >>> iv.normal_to_lognormal([0.006, 0.05], 0.03, 0.03, 10.0).round(4)
        Array([0.2035,    nan], dtype=float64)
    """
    vol, expiry, *market = broadcast_floats(vol, expiry, forward, strike, shift)
    option = _describe(*market)
    share = conversion.share_of_maximum(vol * jnp.sqrt(expiry), option.low, option.payoff.distance)
    return _convert(conversion.to_lognormal, (share < 1) | (vol == 0), vol, expiry, *market)
