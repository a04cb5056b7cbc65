"""The normal distribution, for integrands that evaluate it hundreds of times for each option."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from .._kernels.mills import mills_ratio, short_mills_ratio
from .._numerics.elementary import INVERSE_SQRT_TWO_PI, quick_exp


def normal_density(x: Array) -> Array:
    return INVERSE_SQRT_TWO_PI * quick_exp(-0.5 * x * x)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def cdf_from_density(x: Array, density: Array, exact: bool = False) -> Array:
    """Phi(x), given phi(x). Unless ``exact`` it has nine digits, also in the lower tail."""
    tail = density * (mills_ratio if exact else short_mills_ratio)(jnp.where(x < 0, -x, x))
    return jnp.where(x < 0, tail, 1 - tail)


@cdf_from_density.defjvp
def _cdf_jvp(exact: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    return cdf_from_density(*primals, exact), primals[1] * tangents[0]


def normal_cdf(x: Array, exact: bool = False) -> Array:
    return cdf_from_density(x, normal_density(x), exact)
