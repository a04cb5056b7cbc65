"""The short-expiry expansion of the normal smile, to any order (Costeanu and Pirjol, section 3)."""

from typing import Annotated, Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.arrays import ArrayLike
from .._core.batching import COSTLY
from .._core.decorator import array_function
from .._core.functions import CallersFunction, TracedFunction, needs_arguments
from .._core.masking import detach_invalid, guard, only_where, positive
from .._core.options import check_count
from .._numerics.elementary import polynomial
from .._numerics.taylor import (
    derivative,
    product,
    reciprocal,
    sum_of_products,
    taylor_series,
    times_variable,
)
from .._pricing.conversion import normal_to_lognormal
from ._drift import Drift, forward_at
from ._path import fractions, path_integral, path_levels, stays_positive


def _read_local_vol(local_vol: Any, name: str) -> CallersFunction | TracedFunction:
    if isinstance(local_vol, TracedFunction):
        return local_vol
    if callable(local_vol) and needs_arguments(local_vol, 2):
        raise TypeError(
            f"{name} must take one argument here; for a local vol of level and time, use solve"
        )
    return CallersFunction(local_vol, name, arity=1)


# A function of the level. The body of a decorated function receives it traced.
LocalVol: TypeAlias = Annotated[TracedFunction | Any, _read_local_vol]

NODES = 64


@array_function(composite=True)
def coefficients(
    local_vol: LocalVol,
    spot: ArrayLike,
    strike: ArrayLike,
    *,
    order: int = 2,
    drift: Drift = (),
    nodes: int = NODES,
) -> Array:
    r"""The coefficients of the normal implied vol in powers of the expiry, at a fixed strike.

    For :math:`dS = \sigma_D(S)\,dW + (\mu_0 + \mu_1 t + \dots)\,dt`, the smile is
    :math:`\sigma_N(K, T) = \sigma_0(K) + \sigma_1(K)\,T + \sigma_2(K)\,T^2 + \dots`
    (Costeanu and Pirjol, 3.3 and 3.12).

    Args:
        local_vol: The function :math:`\sigma_D` of one scalar, in price units per square root of
            a year: a lognormal vol of 20% is ``lambda s: 0.2 * s``. It needs ``2 * order`` smooth
            derivatives. Gradients reach whatever it closes over.
        spot: Today's level, which is also the forward if there is no drift.
        strike: The strike.
        order: The highest power of the expiry.
        drift: ``(mu_0, mu_1, ...)``, in price units. Each broadcasts against spot and strike.
        nodes: The number of points on the path from spot to strike. Raise it for a local vol with
            features narrower than about a tenth of that path.

    Returns:
        :math:`\sigma_0, \dots, \sigma_{order}` on axis 0. They are NaN for a strike if the local
        vol is not positive all the way from the spot to it.

    Example:
        >>> sigma = iv.localvol.coefficients(lambda s: 0.008 + 0.2 * s, 0.03, 0.04)
        >>> print(*(f"{value:.6e}" for value in sigma))
        1.497775e-02 -2.495921e-05 3.743290e-08
    """
    return expand(local_vol, spot, strike, list(drift), [], order=order, nodes=nodes)


@array_function(composite=True)
def normal_vol(
    local_vol: LocalVol,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    order: int = 2,
    drift: Drift = (),
    nodes: int = NODES,
) -> Array:
    """The normal implied vol of a local vol model, with an error of ``expiry ** (order + 1)``.

    This sums :func:`coefficients`, whose arguments it shares, for an expiry in years. Expiries
    on an axis of their own share one set of coefficients. The vol refers to the forward
    ``spot + mu_0 T + mu_1 T^2 / 2 + ...``. It is NaN where the coefficients are, where the expiry
    is negative, and where the expiry is so long that the sum is not positive.

    Example:
        >>> vol = iv.localvol.normal_vol(lambda s: 0.008 + 0.2 * s, 0.03, 0.04, 10.0)
        >>> print(f"{vol:.6f}")
        0.014732
    """
    sigma = coefficients(local_vol, spot, strike, order=order, drift=drift, nodes=nodes)
    return sum_series(sigma, expiry)


@array_function(composite=True)
def lognormal_vol(
    local_vol: LocalVol,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    order: int = 2,
    drift: Drift = (),
    nodes: int = NODES,
    shift: ArrayLike = 0.0,
) -> Array:
    """The lognormal (Black) vol that gives the same price as :func:`normal_vol`.

    The conversion is exact, and ``shift`` is added to forward and strike. The local vol and the
    drift are in price units here too.

    Example:
        >>> vol = iv.localvol.lognormal_vol(lambda s: 0.008 + 0.2 * s, 0.03, 0.04, 1.0, shift=0.04)
        >>> print(f"{vol:.8f}")
        0.20000000
    """
    vol = normal_vol(local_vol, spot, strike, expiry, order=order, drift=drift, nodes=nodes)
    return _to_lognormal(vol, spot, strike, expiry, shift, list(drift))


@array_function(masks_itself=True)
def _to_lognormal(
    vol: Array, spot: Array, strike: Array, expiry: Array, shift: Array, drift: list[Array]
) -> Array:
    expiry, *drift = guard(jnp.isfinite(vol), expiry, *drift)
    return normal_to_lognormal(vol, forward_at(expiry, spot, drift), strike, expiry, shift=shift)


def sum_series(sigma: Array, expiry: Array) -> Array:
    """The series at an expiry, or NaN where that is not a vol."""
    # Iterating over a sharded array would bring its rows to one device.
    return _sum_terms([sigma[j] for j in range(len(sigma))], expiry)


@array_function()
def _sum_terms(sigma: list[Array], expiry: Array) -> Array:
    return only_where(expiry >= 0, positive(polynomial(sigma, expiry)))


@array_function(masks_itself=True, block=COSTLY)
def expand(
    local_vol: TracedFunction | Any,
    spot: Array,
    strike: Array,
    drift: list[Array],
    parameters: list[Array],
    *,
    order: int,
    nodes: int = NODES,
) -> Array:
    """The coefficients for ``local_vol(level, *parameters)``, where the parameters broadcast."""
    order, nodes = check_count("order", order), check_count("nodes", nodes, least=4)
    frozen, ends, held = lax.stop_gradient((local_vol, (spot, strike), parameters))
    valid = jnp.isfinite(jnp.stack([spot, strike, *drift, *parameters])).all()
    valid &= stays_positive(lambda s: frozen(s, *held), path_levels(*ends, nodes))
    # Prices are measured in this unit, so that high powers of the vol cannot overflow.
    unit = frozen(ends[0], *held)

    local_vol, spot, strike, drift, parameters = detach_invalid(
        valid, local_vol, spot, strike, drift, parameters
    )
    local = jax.vmap(
        lambda level: taylor_series(local_vol, 2 * order, level, unit, *parameters), out_axes=1
    )(path_levels(spot, strike, nodes))
    y = fractions(nodes)[None].astype(spot.dtype) * ((strike - spot) / unit)
    sigma = _recursion(local / unit, y, [mu / unit for mu in drift], order)
    return only_where(valid, unit * jnp.stack([series[0, -1] for series in sigma]))


def _recursion(local: Array, y: Array, drift: list[Array], order: int) -> list[Array]:
    """Every ``sigma_j``, as Taylor series in the strike at the nodes ``y = strike - spot``.

    With ``Y = strike - forward(T)`` and primes for the strike, Dupire's formula (2.21) says::

        d(T sigma^2)/dT + T mu (sigma^2)' = local^2 (bend^2 + T sigma sigma'')
        bend = 1 - Y slope,    slope = sigma' / sigma

    Each list below holds the terms in ``T`` of one of these. Left minus right at ``T^j``, with
    ``sigma_j`` still missing, is ``sigma_0^2 H_j``, and (3.12) integrates it to ``sigma_j``.
    Each order uses up two degrees of the series.
    """
    inverse_local = reciprocal(local)
    inverse = path_integral(inverse_local, 0)
    sigma = [reciprocal(inverse)]
    if order == 0:
        return sigma

    def times_y(series: Array) -> Array:
        return y * series + times_variable(series)

    variance = product(local, local)
    slope = [product(derivative(sigma[0]), inverse)]
    bend = [product(sigma[0], inverse_local)]  # 1 - y slope, without its cancellation
    square = [product(sigma[0], sigma[0])]
    outer, inner = square[0], product(product(inverse, inverse), inverse_local)
    for j in range(1, order + 1):
        length = 2 * (order - j) + 1
        zero = jnp.zeros_like(local[:length])
        middle = range(1, j)
        slope_j = square_j = zero
        if middle:
            known = sum_of_products([(sigma[i], slope[j - i]) for i in middle], length)
            slope_j = -product(known, inverse)
            square_j = sum_of_products([(sigma[i], sigma[j - i]) for i in middle], length)
        bend_j, left = -times_y(slope_j), (j + 1) * square_j
        for k, mu in enumerate(drift[:j]):
            bend_j += mu / (k + 1) * slope[j - 1 - k][:length]
            left += mu * derivative(square[j - 1 - k])[:length]
        pairs = [(2 * bend[0], bend_j), *((bend[i], bend[j - i]) for i in middle)]
        pairs += [(sigma[i], derivative(derivative(sigma[j - 1 - i]))) for i in range(j)]
        mismatch = left - product(variance, sum_of_products(pairs, length))

        # inner = 1 / (local sigma_0^(j + 2)) and outer = sigma_0^(j + 2)
        inner, outer = product(inner[:length], inverse), product(outer[:length], sigma[0])
        sigma.append(-product(outer, path_integral(product(inner, mismatch), j)) / 2)

        if j < order:
            change = derivative(product(sigma[j], inverse))
            slope.append(slope_j[:-1] + change)
            bend.append(bend_j[:-1] - times_y(change))
            square.append(square_j + 2 * product(sigma[0], sigma[j]))
    return sigma
