"""Bachelier's time value and its inverse, expanded (Grunspan, normal, sections 2 and 3)."""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from .._core.arrays import ArrayLike
from .._core.decorator import array_function
from .._core.masking import guard, positive
from .._core.options import check_count
from .._kernels.mills import mills_moment, normal_density
from .._numerics.elementary import SQRT_TWO_PI, log, square_root
from ._domain import log_ratio
from ._grunspan import FOUR_SQRT_PI
from ._prices import PriceSeries, grunspan_terms, partial_sum, zero_where
from ._recurrence import BlackFactor, sums


@array_function()
def normal_time_value(
    vol: ArrayLike, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike
) -> Array:
    """Bachelier's time value as an incomplete gamma function. This is exact.

    Grunspan (normal), Proposition 1: ``|K - F| Gamma(-1/2, z) / (4 sqrt(pi))`` with
    ``z = (K - F)**2 / (2 vol**2 expiry)``. The factor ``1 / sqrt(z)`` is taken out of the gamma
    function, so the same formula gives ``vol sqrt(expiry / (2 pi))`` at the money.

    Args:
        vol: Normal vol, in units of price. At 0 there is no time value.
        forward: Forward price.
        strike: Strike price.
        expiry: Years to expiry. At 0 there is no time value.
    """
    worthless, deviation = _deviation(vol, expiry)
    x = jnp.abs(strike - forward) / deviation
    # sqrt(z) exp(z) Gamma(-1/2, z) / 2 is 1 - x R(x), which this moment gives without cancelling.
    return jnp.where(worthless, 0, deviation * mills_moment(1, x) * normal_density(x))


@array_function()
def normal_time_value_series(
    vol: ArrayLike, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, *, terms: int
) -> PriceSeries:
    """Bachelier's time value at short expiry or a far strike, with a bound on the remainder.

    Grunspan (normal), Corollary 1 as corrected. With ``x = |K - F| / (vol sqrt(expiry))`` it is
    ``|K - F| pdf(x) / x**3 * (1 - 3 / x**2 + 15 / x**4 - ...)``, and the remainder is at most the
    first term left out, ``O(x**(-2 terms))`` of the whole.

    Args:
        vol: Normal vol, in units of price.
        forward: Forward price.
        strike: Strike price, not equal to the forward.
        expiry: Years to expiry.
        terms: The paper's ``p``, at least 1.
    """
    count = check_count("terms", terms, least=1)
    worthless, deviation = _deviation(vol, expiry)
    v = positive(2 * (deviation / guard(~worthless, strike - forward)[0]) ** 2)
    *kept, omitted = grunspan_terms(1.5, v, 0.0, count)
    series = partial_sum(log(deviation / (2 * SQRT_TWO_PI)) + log(v) - 1 / v, kept, omitted)
    return zero_where(worthless, series)


@array_function()
def grunspan_normal(
    time_value: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    order: int,
    unit: Literal["forward", "distance"] = "forward",
) -> Array:
    """Normal vol from a small time value, by Grunspan's expansion to any order.

    Grunspan (normal), Proposition 2. With ``L = -log(time_value / unit)`` and ``lambda = 1 / L``,
    ``vol**2 expiry = ((K - F)**2 / 2) (lambda - 1.5 lambda**2 log(lambda) + ...)``. It holds at
    short expiry or a far strike, with relative error ``O((log(L) / L)**order)``, and diverges in
    ``order``: see ``normal_vol_error``.

    Args:
        time_value: The undiscounted price of the out-of-the-money option.
        forward: Forward price.
        strike: Strike price, not equal to the forward.
        expiry: Years to expiry.
        order: The number of powers of ``lambda``, at least 1. Order 3 is eq. 6.
        unit: What makes the time value a pure number: the size of the ``"forward"``, as in the
            paper, or the ``"distance"`` ``|K - F|``. That also works at a zero forward, and is the
            more accurate near the money.

    Returns:
        The normal vol, in units of price. NaN if ``L`` or the sum is not positive.

    Example:
        >>> price = iv.bachelier.price(20.0, 100.0, 120.0, 0.004)
        >>> print(f"{iv.asymptotics.grunspan_normal(price, 100, 120, 0.004, order=8):.5f}")
        20.00000
    """
    if unit not in ("forward", "distance"):
        raise ValueError(f'unit must be "forward" or "distance", not {unit!r}')
    order = check_count("order", order, least=1)
    distance = positive(jnp.abs(strike - forward))
    scale = jnp.abs(forward) if unit == "forward" else distance
    L = positive(log_ratio(scale, time_value))
    root = 1 / square_root(L)
    small, z = root * root, log_ratio(distance * root, FOUR_SQRT_PI * scale * L)
    w, _ = sums(small, z, 1.5, BlackFactor(0.0), order)
    return distance * root * jnp.sqrt(positive(w) / (2 * positive(expiry)))


def _deviation(vol: Array, expiry: Array) -> tuple[Array, Array]:
    """Where there is no time value, and ``vol * sqrt(expiry)`` with 1 in those places."""
    worthless = jnp.minimum(vol, expiry) == 0
    vol, expiry = guard(~worthless, vol, expiry)
    return worthless, positive(vol * jnp.sqrt(expiry))


def log_time_value(distance: Array, deviation: Array) -> tuple[Array, Array]:
    """The log of the time value, and one over its derivative in the log of the deviation."""
    x = jnp.abs(distance) / positive(deviation)
    gamma = mills_moment(1, x)
    return log(positive(deviation * gamma / SQRT_TWO_PI)) - x * x / 2, gamma
