"""From a model's expansion of its price to the expansion of its implied vol (Gao-Lee, section 7).

Each map takes the coefficients ``alpha`` of the first and returns those of the second.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._core.arrays import ArrayLike
from .._core.decorator import array_function
from .._core.masking import guard, is_non_negative, non_negative, only_where, positive
from ._domain import reduced


class ShortExpiryTerms(NamedTuple):
    """An annualised implied variance, ``V**2 / T = constant + linear * T + O(T**2)``."""

    constant: Array
    linear: Array


class LongExpiryTerms(NamedTuple):
    """A total variance, ``V**2 = linear * T + constant + inverse / T + O(log(T)**2 / T**2)``."""

    linear: Array
    constant: Array
    inverse: Array


class LargeStrikeTerms(NamedTuple):
    """A total vol, ``V = root * sqrt(k) + constant + (log * log(k) + inverse_root) / sqrt(k)``."""

    root: Array
    constant: Array
    log: Array
    inverse_root: Array


class JointTerms(NamedTuple):
    """A total vol, ``V = root * T**0.5 + inverse_root / T**0.5 + inverse_root_cubed / T**1.5``."""

    root: Array
    inverse_root: Array
    inverse_root_cubed: Array


@array_function()
def short_expiry_terms(
    k: ArrayLike, alpha_minus_1: ArrayLike, alpha_0: ArrayLike
) -> ShortExpiryTerms:
    """Implied variance at short expiry and a fixed strike, from the log price of a diffusion.

    Gao-Lee, Corollary 7.4. If ``L = alpha_minus_1 / T - 1.5 log(T) + alpha_0 + O(T)`` for the
    out-of-the-money option, the error in ``V**2 / T`` is ``O(T**2)``.

    Args:
        k: Log-moneyness, not zero.
        alpha_minus_1: The rate at which the price decays, positive.
        alpha_0: The constant term of ``L``.
    """
    k, rate = reduced(k, alpha_minus_1, covered=False)
    constant = k * k / (2 * rate)
    bracket = k + 2 * jnp.log(k) - math.log(16 * math.pi) + 2 * alpha_0 - 3 * jnp.log(rate)
    return ShortExpiryTerms(constant, -constant * bracket / (2 * rate))


@array_function()
def at_the_money_terms(alpha_half: ArrayLike, alpha_three_halves: ArrayLike) -> ShortExpiryTerms:
    """Implied variance at short expiry at the money, from the price.

    Gao-Lee, Corollary 7.6. If the call over the forward is
    ``alpha_half * T**0.5 + alpha_three_halves * T**1.5 + O(T**2.5)``, the error in ``V**2 / T`` is
    ``O(T**2)``. To that order the vol is ``sqrt(constant) * (1 + linear * T / (2 * constant))``.

    Args:
        alpha_half: The leading coefficient of the price, not negative.
        alpha_three_halves: The next coefficient.
    """
    constant = 2 * math.pi * non_negative(alpha_half) ** 2
    return ShortExpiryTerms(
        constant, constant**2 / 12 + 4 * math.pi * alpha_half * alpha_three_halves
    )


@array_function()
def large_strike_terms(
    alpha_1: ArrayLike, alpha_half: ArrayLike, alpha_log: ArrayLike, alpha_0: ArrayLike
) -> LargeStrikeTerms:
    """Total vol at large strikes and a fixed expiry, from the log price.

    Gao-Lee, Corollary 7.10 and (7.15). If the out-of-the-money option has
    ``L = alpha_1 k + alpha_half sqrt(k) + alpha_log log(k) + alpha_0 + O(k**-r)`` with
    ``0 < r < 1/2``, the error in ``V`` is ``O(k**(-r - 1/2))``. In the left wing read ``|k|``.

    Args:
        alpha_1: The rate at which the price decays, positive.
        alpha_half: The coefficient of ``sqrt(k)``.
        alpha_log: The coefficient of ``log(k)``.
        alpha_0: The constant term.

    Returns:
        The paper's ``beta_{1/2}``, ``beta_0``, ``beta_{l-1/2}`` and ``beta_{-1/2}``.
    """
    root, slope, bend, offset = _along_ray(1.0, alpha_1, covered=False)
    inverse_root = slope * (alpha_0 + offset - bend * alpha_half**2 / 2)
    return LargeStrikeTerms(root, slope * alpha_half, slope * (alpha_log - 0.5), inverse_root)


@array_function()
def long_expiry_terms(
    k: ArrayLike, alpha_1: ArrayLike, alpha_0: ArrayLike, alpha_minus_1: ArrayLike
) -> LongExpiryTerms:
    """Total variance at long expiry and a fixed strike, from the log price of the covered call.

    Gao-Lee, Corollary 7.11, first part. If
    ``L = alpha_1 T + log(T) / 2 + alpha_0 + alpha_minus_1 / T + O(T**-2)``, the error in ``V**2``
    is ``O(log(T)**2 / T**2)``.

    Args:
        k: Log-moneyness.
        alpha_1: The rate at which the covered call decays, positive.
        alpha_0: The constant term of ``L``.
        alpha_minus_1: The coefficient of ``1 / T``.
    """
    k, rate = reduced(k, alpha_1, covered=True)
    constant = 4 * k + 8 * alpha_0 - 4 * jnp.log(math.pi * rate)
    inverse = 8 * alpha_minus_1 - (k * k + 8 + constant) / (2 * rate)
    return LongExpiryTerms(8 * rate, constant, inverse)


@array_function()
def joint_terms(
    strike_rate: ArrayLike,
    alpha_1: ArrayLike,
    alpha_0: ArrayLike,
    alpha_minus_1: ArrayLike,
    *,
    covered: bool = False,
) -> JointTerms:
    """Total vol as strike and expiry grow together, ``k = strike_rate * T``, from the log price.

    Gao-Lee, Corollary 7.11, (7.17) to (7.19). If
    ``L = alpha_1 T + log(T) / 2 + alpha_0 + alpha_minus_1 / T + O(T**-2)``, the error in ``V`` is
    ``O(log(T)**2 / T**2.5)``.

    Args:
        strike_rate: The paper's ``b = k / T``. Its sign is ignored; it may be zero if ``covered``.
        alpha_1: The rate at which the price decays, positive.
        alpha_0: The constant term of ``L``.
        alpha_minus_1: The coefficient of ``1 / T``.
        covered: Whether ``L`` is that of the covered call.

    Returns:
        The paper's ``beta_{1/2}``, ``beta_{-1/2}`` and ``beta_{-3/2}``.

    Example:
        Black's model with vol 0.2, along ``k = 0.1 T``, has ``V = 0.2 sqrt(T)`` and nothing more:

        >>> alphas = 0.08, np.log(1.2 * np.sqrt(2 * np.pi)), 475 / 36
        >>> np.abs(iv.asymptotics.joint_terms(0.1, *alphas)).round(12)
        array([0.2, 0. , 0. ])
    """
    root, slope, bend, offset = _along_ray(*reduced(strike_rate, alpha_1, covered), covered)
    gamma = alpha_0 + offset
    third = slope * (alpha_minus_1 - bend * (1 + gamma + gamma**2 / 2))
    return JointTerms(root, slope * gamma, third)


@array_function(masks_itself=True)
def lee_wing_slope(moment: ArrayLike) -> Array:
    """The limit superior of ``V**2 / |k|`` in a wing, by Lee's moment formula.

    It is ``2 - 4 (sqrt(p**2 + p) - p)``, the square of the leading term of ``large_strike_terms``,
    and comes with no error estimate. Lee (2004), cited in section 1 of Gao-Lee.

    Args:
        moment: The largest ``p`` such that ``E[S**(1 + p)]`` is finite, for the right wing, or
            ``E[S**-p]``, for the left. It is infinite if all such moments are finite.

    Returns:
        The slope, from 2 at ``p = 0`` down to 0 at ``p = inf``. NaN if ``p`` is negative.

    Example:
        >>> print(iv.asymptotics.lee_wing_slope([0.0, 0.125, np.inf]).round(12))
        [2. 1. 0.]
    """
    finite = is_non_negative(moment)
    (p,) = guard(finite, moment)
    slope = jnp.where(finite, 2 / (jnp.sqrt(p + 1) + jnp.sqrt(p)) ** 2, 0)
    return only_where(moment >= 0, slope)


def _along_ray(b: Array | float, rate: Array, covered: bool) -> tuple[Array, Array, Array, Array]:
    """``G``, ``G'``, ``-G''/G'`` and ``log(R_1 / sqrt(4 pi u))`` at ``k = b`` and ``u = rate``.

    All are written as multiples of ``G``, which removes the differences that cancel for small b.
    """
    sign = 1 if covered else -1
    low, high = jnp.sqrt(2 * positive(rate)), jnp.sqrt(2 * (rate + b))
    root = high + low if covered else 2 * b / (high + low)
    ratio = low / high
    bend = (1 - sign * ratio + ratio**2) / (2 * rate)
    scaled = root / (low * high)
    return root, sign * scaled, bend, jnp.log(scaled / math.sqrt(2 * math.pi))
