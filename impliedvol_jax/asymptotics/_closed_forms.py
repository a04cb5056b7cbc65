"""Explicit low-order formulas for the total vol: Gao-Lee, sections 6 and 7, and their forerunners.

All take ``k`` and ``L`` as ``gao_lee`` does and return ``V``. Where the paper expands ``V**2``,
this is the square root. ``total_vol_error`` says how good any of them is at a given point.
"""

import math

import jax.numpy as jnp
from jax import Array

from .._core.arrays import ArrayLike
from .._core.decorator import array_function
from .._core.masking import non_negative, only_where, positive
from .._core.options import check_count
from .._numerics.elementary import log, polynomial, square_root
from ._coefficients import scaled_etas
from ._domain import log_ratio, reduced
from ._exponent import vol_from_exponent
from ._gao_lee import correction

_LOG_PI = math.log(math.pi)
_LOG_16_PI = math.log(16 * math.pi)


@array_function()
def out_of_the_money(k: ArrayLike, L: ArrayLike, *, refined: bool = True) -> Array:
    """Total vol from a small out-of-the-money price, however ``k`` and ``L`` grow.

    Gao-Lee, Corollary 6.1: ``G(k, L - log(L) / 2)`` with error ``O(L**-0.5)`` (6.1), or refined,
    ``G(k, L + log(R_1 / sqrt(4 pi L)))`` with error ``O(log(L) / L**1.5)`` (6.2).

    Args:
        k: Log-moneyness, not zero.
        L: Minus the log of the out-of-the-money price over ``min(forward, strike)``.
        refined: Use (6.2), not (6.1).
    """
    k, L = reduced(k, L, covered=False)
    u = L + correction(k, L, terms=1 if refined else 0, covered=False)
    return vol_from_exponent(k, u, covered=False)


@array_function()
def covered_call(k: ArrayLike, L: ArrayLike, *, refined: bool = True) -> Array:
    """Total vol from a small covered-call price, however ``k`` and ``L`` grow.

    Gao-Lee, Corollary 6.3: ``G(k, L - log(pi L) / 2)`` with error
    ``O((log(L) + min(k, L)) / L**1.5)`` (6.5). The refinement adds ``log(L) / (4 L)`` to the second
    argument, which removes the ``log(L)`` from the error (6.6). The squares are (6.3) and (6.4).

    Args:
        k: Log-moneyness.
        L: Minus the log of the covered call over ``min(forward, strike)``.
        refined: Use (6.6), not (6.5).
    """
    k, L = reduced(k, L, covered=True)
    u = L - (log(L) + _LOG_PI) / 2
    return vol_from_exponent(k, u + log(L) / (4 * L) if refined else u, covered=True)


@array_function()
def short_expiry(k: ArrayLike, L: ArrayLike, *, refined: bool = True) -> Array:
    """Total vol when ``k / L`` tends to zero: at short expiry, or in the wing of a thin tail.

    Gao-Lee, Corollary 7.1: ``G(k, L - 1.5 log(L) + log(k / sqrt(16 pi)))`` with relative error
    ``O((log(L) + |log(k)| + k) / L**2)`` (7.4). The refinement adds ``9 log(L) / (4 L)``, which
    removes the ``log(L)`` from the error (7.5). The squares are (7.2) and (7.3).

    Args:
        k: Log-moneyness, not zero.
        L: Minus the log of the out-of-the-money price over ``min(forward, strike)``.
        refined: Use (7.5), not (7.4).
    """
    k, L = reduced(k, L, covered=False)
    u = L - 1.5 * log(L) + log(k) - _LOG_16_PI / 2
    return vol_from_exponent(k, u + 2.25 * log(L) / L if refined else u, covered=False)


@array_function()
def short_expiry_expanded(k: ArrayLike, L: ArrayLike) -> Array:
    """``short_expiry`` multiplied out in powers of ``1 / L`` and ``log(L)``.

    Gao-Lee, Corollary 7.2: the square root of ``W`` in (7.6), with relative error
    ``O((k**2 + log(k)**2) / L**2)``. It converges slowly: at ``k = 0.1`` it is 13% low at
    ``L = 10``.

    Args:
        k: Log-moneyness, not zero.
        L: Minus the log of the out-of-the-money price over ``min(forward, strike)``.
    """
    k, L = reduced(k, L, covered=False)
    drift, shift = 1.5 * log(L), k + 2 * log(k) - _LOG_16_PI
    factor = 1 + (drift - shift / 2 + drift * (drift - 1.5 - shift) / L) / L
    return k * jnp.sqrt(positive(factor) / (2 * L))


@array_function()
def proportional_strike(
    k: ArrayLike, L: ArrayLike, limit: ArrayLike, *, refined: bool = True, covered: bool = False
) -> Array:
    """Total vol when ``k / L`` tends to a limit: in a fat tail, or as strike and expiry both grow.

    Gao-Lee, Corollary 7.7. With ``d = |k / L - limit|``, the error in ``V**2`` is
    ``O(d + log(L) / L)`` (7.10), or refined, ``O(d / L + log(L)**2 / L**2)`` (7.11).

    Args:
        k: Log-moneyness.
        L: Minus the log price, as for ``gao_lee``.
        limit: The limit of ``|k| / L``; zero is allowed only if ``covered``. For a single option
            pass that ratio itself.
        refined: Use (7.11), not (7.10).
        covered: If true, ``L`` is that of the covered call (the paper's Case (+)).
    """
    k, L = reduced(k, L, covered)

    def log_factor(x: Array) -> Array:
        ratio = 1 / square_root(1 + x)
        r_1 = 1 + ratio if covered else x * ratio * ratio / (1 + ratio)
        return log_ratio(r_1, jnp.sqrt(4 * math.pi * L))

    first = log_factor(non_negative(limit))
    if not refined:
        return vol_from_exponent(k, L + first, covered)
    ratio = 1 / square_root(1 + limit)
    r_2_over_r_1 = 1 + ratio * (ratio - 1 if covered else ratio + 1)
    u = L + log_factor(k / positive(L + first)) - (first + r_2_over_r_1) / (2 * L)
    return vol_from_exponent(k, u, covered)


@array_function()
def long_expiry(k: ArrayLike, L: ArrayLike, *, refined: bool = True) -> Array:
    """Total vol from the covered call when ``k / L`` tends to zero, as at long expiry.

    Gao-Lee, Corollary 7.8: ``V**2 = 8 L - 4 log(pi L) + 4 k`` with error ``O(log(L) / L)`` for
    bounded ``k`` (7.12). The refinement adds ``(4 log(pi L) - k**2 - 4 k - 8) / (2 L)`` and leaves
    ``O(log(L)**2 / L**2)`` (7.13).

    Args:
        k: Log-moneyness.
        L: Minus the log of the covered call over ``min(forward, strike)``.
        refined: Use (7.13), not (7.12).
    """
    k, L = reduced(k, L, covered=True)
    shift = 4 * (k - log(L) - _LOG_PI)
    if refined:
        shift -= (k * k + 8 + shift) / (2 * L)
    return jnp.sqrt(positive(8 * L + shift))


@array_function()
def at_the_money(price: ArrayLike, *, terms: int) -> Array:
    """Total vol at the money, as a power series in the price.

    ``V = sqrt(2 pi) (c + pi c**3 / 12 + 7 pi**2 c**5 / 480 + ...)``, the series of
    ``sqrt(8) erfinv(c)``: Gao-Lee, Proposition 7.5, and Grunspan (lognormal), Proposition 6.
    It converges for every price below 1, with relative error ``O(c**(2 terms))``.

    Args:
        price: The undiscounted call or put over the forward, ``c``.
        terms: The number of odd powers.
    """
    # Times (pi / 4)**n they stay below 1, where eta_n itself would overflow.
    scaled = scaled_etas(check_count("terms", terms, least=1), math.pi / 4)
    coefficients = [math.sqrt(2 * math.pi) * eta / (2 * n + 1) for n, eta in enumerate(scaled)]
    return only_where((price >= 0) & (price < 1), price * polynomial(coefficients, price * price))


@array_function()
def roper_rutkowski(k: ArrayLike, L: ArrayLike) -> Array:
    """The short-expiry limit ``V = |k| / sqrt(2 L)``, with relative error ``O(log(L) / L)``.

    Roper and Rutkowski (2009); Gao-Lee (1.1). ``short_expiry_expanded`` sharpens it.

    Args:
        k: Log-moneyness, not zero.
        L: Minus the log of the out-of-the-money price over ``min(forward, strike)``.
    """
    k, L = reduced(k, L, covered=False)
    return k / square_root(2 * L)


@array_function(composite=True)
def tehranchi(k: ArrayLike, L: ArrayLike) -> Array:
    """The long-expiry formula ``V**2 = 8 L - 4 log(pi L) + 4 |k|``, with error ``O(log(L) / L)``.

    Tehranchi (2009); Gao-Lee (1.2). It is ``long_expiry`` without the refinement.

    Args:
        k: Log-moneyness.
        L: Minus the log of the covered call over ``min(forward, strike)``.
    """
    return long_expiry(k, L, refined=False)


@array_function(composite=True)
def gulisashvili(k: ArrayLike, L: ArrayLike) -> Array:
    """The large-strike formula ``V = G(k, L - log(L) / 2)``, with error ``O(L**-0.5)``.

    Gulisashvili (2010); Gao-Lee (1.3). It is ``out_of_the_money`` without the refinement.

    Args:
        k: Log-moneyness, not zero.
        L: Minus the log of the out-of-the-money price over ``min(forward, strike)``.
    """
    return out_of_the_money(k, L, refined=False)
