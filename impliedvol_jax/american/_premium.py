"""What the right to exercise early adds to a `UnitPut`, given its boundary (Kim, 1990)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._numerics.elementary import quick_exp
from ._collocation import Collocation, contract
from ._normal import normal_cdf
from ._unit_put import UnitPut


class Lives(NamedTuple):
    """The shares of a put's life that matter. They have no derivatives."""

    boundary: Array
    price: Array
    """See `UnitPut.useful_share` for these two."""
    idle: Array
    """The share of ``price`` that passes before the spot can have reached the boundary."""

    @classmethod
    def of(cls, put: UnitPut, log_spot: Array) -> "Lives":
        put, distance = lax.stop_gradient((put, jnp.maximum(log_spot - put.log_limit, 0)))
        life = put.useful_share(distance)
        vol, rate, dividend = put.shortened(life)
        fall = dividend - rate + vol * vol / 2
        # Until then, the chance of being there is under 1e-10 of what it is at the end.
        spread = jnp.hypot(7 * vol, jnp.maximum(distance - fall, 0))
        root = 2 * distance / (spread + jnp.sqrt(spread * spread + 4 * abs(fall) * distance))
        return cls(put.useful_share(), life, jnp.where(fall > 0, jnp.minimum(root * root, 1), 0))


def premium(
    depths: Array, put: UnitPut, log_spot: Array, lives: Lives, tables: Collocation
) -> Array:
    """The interest on the strike less the yield lost, for as long as the spot is in the region.

    It is to be added to the European put whose life is ``lives.price``. The depths are those of
    the put whose life is ``lives.boundary``; with more time left than that, the depth is constant.
    """
    rule, dtype = tables.price_quadrature, depths.dtype
    idle, active = lives.idle[None], 1 - lives.idle[None]
    time = idle + active * rule.root_time[:, None].astype(dtype) ** 2
    z = rule.root_time_left[:, None].astype(dtype) * jnp.sqrt(
        active * (lives.price / lives.boundary)[None]
    )
    distance = (log_spot - put.log_limit)[None] + tables.interpolate(depths, jnp.minimum(z, 1))
    vol, rate, dividend = (each[None] for each in put.shortened(lives.price))
    width = vol * jnp.sqrt(time)
    d = (distance + (rate - dividend) * time) / width + width / 2
    d = lax.optimization_barrier(d)
    interest = rate * quick_exp(-rate * time) * normal_cdf(width - d)
    lost_yield = dividend * quick_exp(log_spot[None] - dividend * time) * normal_cdf(-d)
    return active[0] * contract("p,po->o", rule.weights, interest - lost_yield)
