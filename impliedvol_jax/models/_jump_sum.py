"""Merton's price as a Poisson mixture of Black prices, summed in logarithms."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from .._core.arrays import guard
from .._kernels.black_price import neg_log_price

_MOST_JUMPS = 128


def sum_over_jumps(*arrays: Array) -> tuple[Array, Array]:
    """``L`` of the out-of-the-money option, and whether the terms left out are negligible.

    The arguments are 1-D: ``k``, the expiry, and the four parameters of the model.
    """
    k, expiry, sigma, intensity, mean, std = (array[:, None] for array in arrays)
    count = jnp.arange(_MOST_JUMPS, dtype=k.dtype)
    log_factorial = jnp.asarray([math.lgamma(n + 1) for n in range(_MOST_JUMPS)], k.dtype)
    expected, growth = jnp.maximum(intensity * expiry, jnp.finfo(k.dtype).tiny), mean + std**2 / 2
    log_weight = count * jnp.log(expected) - expected - log_factorial
    log_forward = count * growth - expected * jnp.expm1(growth)

    # Each Black price is taken over its upper limit: its forward for a call, the strike for a put.
    distance = jnp.where(k < 0, log_forward - k, k - log_forward)
    in_the_money, variance = distance <= 0, sigma**2 * expiry + count * std**2
    distance, random = jnp.where(in_the_money, -distance, distance), variance > 0
    total_vol = jnp.sqrt(*guard(random, variance))
    L = jnp.where(random, neg_log_price(distance, total_vol, jnp.zeros_like(random)), jnp.inf)
    (ratio,) = guard(in_the_money, jnp.exp(-distance - L) - jnp.expm1(-distance))
    terms = (
        log_weight + jnp.where(k < 0, 0, log_forward) + jnp.where(in_the_money, jnp.log(ratio), -L)
    )

    total = logsumexp(terms, axis=1)
    last, before = terms[:, -1], terms[:, -2]
    return -total, (last <= before) & (last < total - 40)
