"""How far an expansion is from the truth, element by element, and which order is nearest.

The next term of a divergent series says little once the terms stop falling, which is where an
estimate is needed most. So these price the option at the approximate vol and take the length of
one Newton step towards the given price. That solves no equation, and works for any formula.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .. import black
from .._core.arrays import ArrayLike
from .._core.decorator import array_function
from .._core.masking import guard, mask_undefined, only_where, positive
from .._core.options import check_count
from .._numerics.elementary import SQRT_TWO_PI, epsilon, log
from ._domain import log_ratio, reduced
from ._equivalence import lognormal_to_normal
from ._exponent import vol_from_exponent
from ._gao_lee import correction, gao_lee
from ._grunspan import grunspan
from ._normal import log_time_value

# A longer step in the log of the vol means only "useless", and its exponential could overflow.
_LONGEST_STEP = 20.0
_LARGE_EXPONENT = 1e4


class BestOrder(NamedTuple):
    """The Gao-Lee expansion at the order that suits each element.

    Attributes:
        total_vol: ``V``, or NaN if every order fails.
        terms: The chosen ``N``, run for ``N + 1`` iterations; 0 if every order fails.
        error: The estimated relative error of ``total_vol``.
    """

    total_vol: Array
    terms: Array
    error: Array


@array_function()
def total_vol_error(k: ArrayLike, L: ArrayLike, V: ArrayLike, *, covered: bool = False) -> Array:
    """Estimate ``|V / exact - 1|`` for any approximation ``V`` to the total vol at ``(k, L)``.

    The estimate is exact to first order in the error, and includes the rounding of ``V``. Test it
    as ``error < tolerance``, which is false for NaN: the estimate is NaN where ``V`` is, and where
    ``V`` is so far out that its own ``L`` underflows or overflows.

    Args:
        k: Log-moneyness.
        L: Minus the log price, as for ``gao_lee``.
        V: The approximation.
        covered: Whether ``L`` is that of the covered call.

    Example:
        >>> L = iv.black.neg_log_price(1.0, 0.1)
        >>> V = iv.asymptotics.short_expiry(1.0, L)
        >>> print(f"{iv.asymptotics.total_vol_error(1.0, L, V):.2e} {abs(V / 0.1 - 1):.2e}")
        1.81e-04 1.81e-04
    """
    found, slope = _log_price_and_slope(k, V, covered)
    # In the tails L is nearly a power of V, so a step between logarithms is good even when long.
    return _relative(log_ratio(found, L) * found / slope)


@array_function(masks_itself=True)
def gao_lee_error(
    k: ArrayLike, L: ArrayLike, *, terms: int, iterations: int, covered: bool = False
) -> Array:
    """The ``total_vol_error`` of ``gao_lee``, called with the same arguments."""
    V = gao_lee(k, L, terms=terms, iterations=iterations, covered=covered)
    return total_vol_error(k, L, V, covered=covered)


@array_function(masks_itself=True)
def grunspan_error(k: ArrayLike, L: ArrayLike, *, order: int, covered: bool = False) -> Array:
    """The ``total_vol_error`` of ``grunspan``, called with the same arguments."""
    return total_vol_error(k, L, grunspan(k, L, order=order, covered=covered), covered=covered)


@array_function(masks_itself=True)
def gao_lee_best(
    k: ArrayLike, L: ArrayLike, *, max_terms: int = 12, covered: bool = False
) -> BestOrder:
    """``gao_lee`` at the order with the least estimated error, chosen for each element.

    The series is best cut after about ``(k/V - V/2)**2 / 2`` terms, and near the edge of the regime
    high orders fail outright. This tries ``terms = 1, ..., max_terms``, each with one iteration
    more than it has terms, and so costs as much as all of them together. Derivatives are those of
    the chosen order.

    Args:
        k: Log-moneyness.
        L: Minus the log price, as for ``gao_lee``.
        max_terms: The highest order to try.
        covered: If true, ``L`` is that of the covered call (the paper's Case (+)).

    Example:
        >>> best = iv.asymptotics.gao_lee_best(1.0, [2.0, 8.0, 30.0])
        >>> print(best.terms, np.log10(best.error).round())
        [ 0  4 12] [nan -2. -9.]
    """
    most = check_count("max_terms", max_terms, least=1)
    expand = functools.partial(_at_own_order, most=most, covered=covered)
    fixed = lax.stop_gradient((k, L))

    def consider(terms: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        used = terms.astype(L.dtype)
        error = total_vol_error(*fixed, expand(*fixed, used, terms + 1), covered=covered)
        # Errors below rounding tie, and the lower order stays.
        error = jnp.maximum(error, 4 * jnp.finfo(L.dtype).eps)
        return jnp.where(error < best[1], used, best[0]), jnp.fmin(error, best[1])

    terms, _ = lax.fori_loop(1, most + 1, consider, (jnp.zeros_like(L), jnp.full_like(L, jnp.inf)))
    V = mask_undefined(lambda x, _: expand(x[0], x[1], x[2], most + 1), [k, L, positive(terms)])
    return BestOrder(V, terms.astype(jnp.int32), total_vol_error(k, L, V, covered=covered))


def _at_own_order(
    k: Array, L: Array, terms: Array, iterations: Array | int, most: int, covered: bool
) -> Array:
    k, L = reduced(k, L, covered)

    def step(iteration: Array, u: Array) -> Array:
        done = iteration.astype(L.dtype) > terms
        return jnp.where(done, u, L + correction(k, u, most, covered, used=terms))

    return vol_from_exponent(k, lax.fori_loop(0, iterations, step, L), covered)


@array_function()
def normal_vol_error(
    time_value: ArrayLike, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
) -> Array:
    """Estimate ``|vol / exact - 1|`` for an approximate normal vol, as from ``grunspan_normal``.

    Args:
        time_value: The undiscounted price of the out-of-the-money option.
        forward: Forward price.
        strike: Strike price.
        expiry: Years to expiry.
        vol: The approximation, in units of price.
    """
    found, inverse_slope = log_time_value(strike - forward, vol * jnp.sqrt(expiry))
    return _relative((found - log(positive(time_value))) * inverse_slope)


@array_function()
def equivalence_error(
    lognormal_vol: ArrayLike,
    normal_vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    shift: ArrayLike = 0.0,
) -> Array:
    """Estimate the relative error of a vol converted to the other kind, in either direction.

    It is the larger of the relative changes in one vol or the other that would equate the prices.

    Args:
        lognormal_vol: Lognormal vol, as a decimal.
        normal_vol: Normal vol, in units of price.
        forward: Forward price.
        strike: Strike price.
        expiry: Years to expiry; zero gives the limit.
        shift: Added to the forward and the strike for the lognormal vol.
    """
    # At zero expiry both prices vanish, but the expansion is exact.
    expired = expiry == 0
    zero = jnp.where(expired, expiry, 0)
    expanded = lognormal_to_normal(lognormal_vol, forward, strike, zero, order=1, shift=shift)
    distance, root = strike - forward, jnp.sqrt(*guard(~expired, expiry))
    forward, strike = positive(forward + shift), positive(strike + shift)
    k, lesser = log_ratio(strike, forward, distance), jnp.minimum(forward, strike)
    L, slope = _log_price_and_slope(k, lognormal_vol * root, covered=False)
    found, inverse_slope = log_time_value(distance / lesser, normal_vol * root / lesser)
    # At a huge vol the price stops moving, and the reciprocal of its slope would overflow.
    lognormal_inverse_slope = 1 / jnp.maximum(-slope, epsilon(slope))
    step = (found + L) * jnp.maximum(inverse_slope, lognormal_inverse_slope)
    return _relative(jnp.where(expired, log_ratio(normal_vol, expanded), step))


def _log_price_and_slope(k: Array, V: Array, covered: bool) -> tuple[Array, Array]:
    """``L`` and its derivative in ``log(V)``."""
    L = black.neg_log_price(k, positive(V), covered=covered)
    low, high = jnp.abs(k) / V - V / 2, jnp.abs(k) / V + V / 2
    # The slope is V times vega over price, but their exponents cancel when large. There the
    # leading term of Lemma 3.1 is good to 1 / L, which is ample for an estimate.
    far = L > _LARGE_EXPONENT
    size = jnp.exp(jnp.where(far, 0, L - low * low / 2 + log(V))) / SQRT_TWO_PI
    return L, jnp.where(far, -low * high, size if covered else -size)


def _relative(step: Array) -> Array:
    """The relative change for a step in the log of a vol; NaN if the step has overflowed."""
    return only_where(jnp.isfinite(step), jnp.abs(jnp.expm1(jnp.minimum(step, _LONGEST_STEP))))
