"""What the right to exercise early adds to a `UnitPut`, given its boundary (Kim, 1990)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._numerics.elementary import quick_exp
from ._collocation import Collocation, contract
from ._normal import normal_cdf
from ._unit_put import UnitPut


class Lives(NamedTuple):
    """The shares of a put's life that matter: see `UnitPut.useful_share`."""

    boundary: Array
    price: Array

    @classmethod
    def of(cls, put: UnitPut, log_spot: Array) -> "Lives":
        return cls(put.useful_share(), put.useful_share(log_spot - put.log_limit))


def premium(
    depths: Array, put: UnitPut, log_spot: Array, lives: Lives, tables: Collocation
) -> Array:
    """The interest on the strike less the yield lost, for as long as the spot is in the region.

    It is to be added to the European put whose life is ``lives.price``. The depths are those of
    the put whose life is ``lives.boundary``; with more time left than that, the depth is constant.
    """
    rule, dtype = tables.price_quadrature, depths.dtype
    root_time = rule.root_time[:, None].astype(dtype)
    z = rule.root_time_left[:, None].astype(dtype) * jnp.sqrt(lives.price / lives.boundary)[None]
    distance = (log_spot - put.log_limit)[None] + tables.interpolate(depths, jnp.minimum(z, 1))
    vol, rate, dividend = (each[None] for each in put.shortened(lives.price))
    time, width = root_time * root_time, vol * root_time
    d = (distance + (rate - dividend) * time) * ((1 / vol) * (1 / root_time)) + width / 2
    d = lax.optimization_barrier(d)
    interest = rate * quick_exp(-rate * time) * normal_cdf(width - d)
    lost_yield = dividend * quick_exp(log_spot[None] - dividend * time) * normal_cdf(-d)
    return contract("p,po->o", rule.weights, interest - lost_yield)
