"""Black's model: the forward, plus any shift, is lognormal."""

import math

import jax.numpy as jnp
from jax import Array

from ._core.arrays import ArrayLike
from ._core.decorator import array_function
from ._core.masking import detach_invalid, is_positive
from ._kernels import black_inverse, black_price
from ._numerics.elementary import smallest_normal
from ._pricing import lognormal
from ._pricing.greeks import Greeks, HigherGreeks, forward_greeks, higher_derivatives
from ._pricing.markets import ForwardMarket

__all__ = [
    "Greeks",
    "HigherGreeks",
    "breakeven",
    "greeks",
    "higher_greeks",
    "implied_vol",
    "neg_log_price",
    "price",
    "status",
    "total_vol",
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
    shift: ArrayLike = 0.0,
) -> Array:
    """The price of a European option, with relative accuracy however far out of the money.

    A call is worth ``discount * (F N(d1) - K N(d2))``, where ``d1, d2 = log(F / K) / V ± V / 2``,
    ``V = vol * sqrt(expiry)``, and F and K include the shift.

    Args:
        vol: Lognormal volatility, as a decimal.
        forward: Forward price of the underlying.
        strike: Strike price.
        expiry: Years to expiry.
        is_call: True for a call, False for a put.
        discount: Discount factor to the payment date.
        shift: Added to forward and strike, which must then be positive.

    Returns:
        The price. Zero vol or expiry gives the intrinsic value, and an invalid element NaN.

    Example:
        >>> print(f"{iv.black.price(0.2, 100.0, 110.0, 0.5):.6f}")
        2.211246
    """
    market = ForwardMarket(forward, strike, expiry, is_call, discount, shift)
    return lognormal.price(vol, market)


@array_function(masks_itself=True)
def implied_vol(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
    shift: ArrayLike = 0.0,
) -> Array:
    """The lognormal volatility that gives a price, to within rounding.

    The other arguments are those of :func:`price`.

    Returns:
        The vol. It is 0 for a price with no time value, and NaN for one that no vol gives;
        :func:`status` says why.

    Example:
        >>> iv.black.implied_vol([2.211246, 0.0, 101.0], 100.0, 110.0, 0.5).round(6)
        Array([0.2, 0. , nan], dtype=float64)
    """
    market = ForwardMarket(forward, strike, expiry, is_call, discount, shift)
    return lognormal.implied_vol(price, market)


@array_function(masks_itself=True)
def status(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
    shift: ArrayLike = 0.0,
) -> Array:
    """The :class:`~impliedvol_jax.Status` code of each quote that :func:`implied_vol` is given.

    Example:
        >>> codes = iv.black.status([2.211246, 0.0, 101.0], 100.0, 110.0, 0.5)
        >>> [iv.Status(code).name for code in codes]
        ['OK', 'NO_TIME_VALUE', 'ABOVE_MAXIMUM']
    """
    market = ForwardMarket(forward, strike, expiry, is_call, discount, shift)
    return lognormal.status(price, market)


@array_function(masks_itself=True)
def greeks(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
    shift: ArrayLike = 0.0,
) -> Greeks:
    """Derivatives of :func:`price`, with the forward and discount held fixed.

    Example:
        >>> print(f"{iv.black.greeks(0.2, 100.0, 100.0, 1.0).gamma:.6f}")
        0.019848
    """
    market = ForwardMarket(forward, strike, expiry, is_call, discount, shift)
    return forward_greeks(lognormal, vol, market)


@array_function(masks_itself=True)
def higher_greeks(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
    shift: ArrayLike = 0.0,
) -> HigherGreeks:
    """Speed, zomma, color, veta and ultima, with the forward and discount held fixed.

    The arguments are those of :func:`price`.

    Returns:
        Derivatives of gamma and vega, in plain units. Color and veta are changes as time passes,
        like theta. They are NaN where the price is.

    Example:
        >>> print(f"{iv.black.higher_greeks(0.2, 100.0, 100.0, 1.0).zomma:.6f}")
        -0.100231
    """
    market = ForwardMarket(forward, strike, expiry, is_call, discount, shift)
    return higher_derivatives(lognormal, vol, market, "forward")


@array_function(masks_itself=True)
def breakeven(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    discount: ArrayLike = 1.0,
    shift: ArrayLike = 0.0,
    horizon: ArrayLike = 1 / 252,
) -> Array:
    """The move in the forward at which a delta hedge's gamma pays for its theta.

    This is ``sqrt(-2 * theta * horizon / gamma)``. The density cancels from that ratio and leaves
    ``vol * (forward + shift) * sqrt(horizon)``, which holds also where both greeks underflow.
    ``horizon`` is the life of the hedge in years, one trading day by default.
    """
    market = ForwardMarket(forward, strike, expiry, is_call, discount, shift)
    return lognormal.breakeven(vol, forward + shift, horizon, market)


@array_function(masks_itself=True)
def total_vol(k: ArrayLike, L: ArrayLike, *, covered: bool = False) -> Array:
    """``V = vol * sqrt(expiry)`` from the log of a price, exact also where the price underflows.

    Args:
        k: ``log(strike / forward)``. Only its size matters.
        L: ``-log(out-of-the-money price / min(forward, strike))``, undiscounted.
        covered: L is minus the log of one minus that ratio, which suits a very large V.

    Returns:
        V. No time value (``L = inf``, or ``L = 0`` if covered) gives 0. A price at or above the
        maximum gives NaN.

    Example:
        >>> print(f"{iv.black.total_vol(2.0, 5000.0):.10f}")  # a price of exp(-5000)
        0.0200261266
    """
    valid = jnp.isfinite(k) & is_positive(L)
    worthless = jnp.isfinite(k) & ((0 if covered else jnp.inf) == L)
    # At the money V is about exp(-L), so there it underflows with the price.
    k, L = detach_invalid(valid & ((k != 0) | (-math.log(smallest_normal(L)) > L)), k, L)
    V = black_inverse.invert_neg_log_price(
        black_price.magnitude(k), L, jnp.full_like(k, covered, bool)
    )
    return jnp.where(valid, V, jnp.where(worthless, 0, jnp.full_like(V, jnp.nan)))


@array_function(masks_itself=True)
def neg_log_price(k: ArrayLike, V: ArrayLike, *, covered: bool = False) -> Array:
    """L for a total volatility V: the inverse of :func:`total_vol`.

    Example:
        >>> print(f"{iv.black.neg_log_price(2.0, 0.02):.4f}")
        5013.0417
    """
    valid, worthless = jnp.isfinite(k) & is_positive(V), jnp.isfinite(k) & (V == 0)
    k, V = detach_invalid(valid, k, V)
    L = black_price.neg_log_price(black_price.magnitude(k), V, jnp.full_like(k, covered, bool))
    limit = jnp.where(worthless, 0 if covered else jnp.inf, jnp.full_like(L, jnp.nan))
    return jnp.where(valid, L, limit)
