"""The Bachelier time value and its inverse.

For total vol V and a distance y = |strike - forward|, with h = y / V, the time value is
V phi(h) I_1(h), where I_1 = 1 - h R(h) is the first Mills moment. The inverse depends on one
variable, so one fitted rational gives it with no iteration.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import coefficients
from .elementary import (
    INVERSE_SQRT_TWO_PI,
    SQRT_TWO_PI,
    by_precision,
    epsilon,
    fused,
    log_quotient,
    polynomial,
)
from .mills import mills_moment, mills_ratio, normal_density, normal_tail


@jax.custom_jvp
def time_value(V: Array, distance: Array) -> Array:
    """The undiscounted price of the out-of-the-money option."""
    h = fused(distance / V)
    root = fused(jnp.exp(-0.25 * h * h))  # half on each factor, so that a large V can offset it
    return (V * root) * (INVERSE_SQRT_TWO_PI * mills_moment(1, h) * root)


@time_value.defjvp
def _time_value_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (V, distance), (dV, ddistance) = primals, tangents
    h = fused(distance / V)
    return time_value(V, distance), normal_density(h) * dV - normal_tail(h) * ddistance


def _in_two_chains(terms: Sequence[float], x: Array) -> Array:
    """Even and odd powers apart: half the latency of Horner's rule, and half its roundings."""
    square = x * x
    return polynomial(terms[::2], square) + x * polynomial(terms[1::2], square)


def _from_log_odds(log_odds: Array, value: Array, distance: Array) -> Array:
    fit: tuple[Sequence[float], ...] = by_precision(
        value, coefficients.BACHELIER_SINGLE, coefficients.BACHELIER_DOUBLE
    )
    top, bottom = (_in_two_chains(terms, log_odds) for terms in fit)
    # At the money distance / log_odds is 0/0, with the time value as its limit.
    apart = log_odds > epsilon(value) / 4
    return jnp.where(apart, distance / log_odds, value) * jnp.sqrt(top / bottom)


def _far_distance(log_odds: Array) -> Array:
    """h beyond the fit's range, from u + 1.5 log u + 1.5 / u - ... = target, with u = h^2 / 2."""
    one, target = jnp.ones_like(log_odds), log_odds - math.log(4 * math.sqrt(math.pi))
    logarithm = 1.5 * log_quotient(target, one, rough=True)
    u = target - logarithm + 1.5 * (logarithm - 1) / target
    inverse = fused(1 / u)
    miss = (u - target) + 1.5 * log_quotient(u, one) + polynomial((0, 1.5, -2.625, 8.625), inverse)
    return jnp.sqrt(2 * (u - miss * polynomial((1, -1.5, 3.75), inverse)))


def solve_scaled(value: Array, distance: Array, exponent: Array) -> Array:
    """The V whose time value is ``value * exp(-exponent)``, which may be far below underflow."""
    # Once the distance dwarfs the time value, the rest of the exponent just adds to the log.
    applied = jnp.minimum(exponent, by_precision(value, 20.0, 45.0))
    value = value * jnp.exp(-applied)
    log_odds = log_quotient(value + distance, value, distance) + (exponent - applied)
    reach = by_precision(value, 180.0, 1450.0)
    fitted = _from_log_odds(log_odds, value, distance)
    return jnp.where(log_odds > reach, distance / _far_distance(log_odds), fitted)


@jax.custom_jvp
def invert_time_value(value: Array, distance: Array) -> Array:
    """The inverse of `time_value`."""
    return _from_log_odds(log_quotient(value + distance, value, distance), value, distance)


@invert_time_value.defjvp
def _invert_time_value_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    (_, distance), (dvalue, ddistance) = primals, tangents
    V = invert_time_value(*primals)
    h = fused(distance / V)
    per_value = jnp.minimum(SQRT_TWO_PI * jnp.exp(0.5 * h * h), np.finfo(V.dtype).max)
    return V, per_value * dvalue + mills_ratio(h) * ddistance
