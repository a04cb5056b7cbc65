"""Exact conversion between lognormal and normal volatility."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .._core.arrays import ArrayLike
from .._core.decorator import array_function
from .._core.masking import detach_invalid, is_non_negative, is_positive, only_where
from .._kernels import conversion
from .._numerics.elementary import divide, square_root
from .markets import ForwardMarket


def _undiscounted(forward: Array, strike: Array, expiry: Array, shift: Array) -> ForwardMarket:
    one = jnp.ones_like(forward)
    return ForwardMarket(forward, strike, expiry, one > 0, one, shift)


def _convert(
    kernel: Callable[..., Array], matched: Array | bool, vol: Array, market: ForwardMarket
) -> Array:
    valid = market.option().valid & is_non_negative(vol) & is_positive(market.expiry) & matched
    vol, market = detach_invalid(valid & (vol > 0), vol, market)
    option, root = market.option(), square_root(market.expiry)
    converted = divide(kernel(vol * root, option.low, option.payoff.distance, option.k), root)
    return only_where(valid, jnp.where(vol > 0, converted, 0))


@array_function(masks_itself=True)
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
    return _convert(conversion.to_normal, True, vol, _undiscounted(forward, strike, expiry, shift))


@array_function(masks_itself=True)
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
    market = _undiscounted(forward, strike, expiry, shift)
    option = market.option()
    share = conversion.share_of_maximum(
        vol * square_root(expiry), option.low, option.payoff.distance
    )
    return _convert(conversion.to_lognormal, (share < 1) | (vol == 0), vol, market)
