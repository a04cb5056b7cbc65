"""Lognormal prices and vols in market terms, shared by `black` and `bsm`.

Each function takes the market as the caller stated it, rather than a finished `LognormalOption`,
so that a bad element can be cut out of the derivatives before it is first used.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from .._core.internals import fused
from .._core.masking import detach_invalid, is_positive, only_where
from .._kernels.black_inverse import solve
from .._kernels.black_price import locate, small_price
from .._kernels.mills import two_sided_mills_ratio
from .._numerics.elementary import SQRT_TWO_PI, epsilon, log_ratio, with_value
from .bounds import can_price, check_price
from .markets import LognormalOption, Market


@jax.jit  # so that the greeks trace it once
def price(vol: Array, market: Market) -> Array:
    valid = market.option().valid & can_price(vol, market.expiry)
    vol, market = detach_invalid(valid, vol, market)
    option, expiry = market.option(), market.expiry
    discount, intrinsic, k = option.payoff.discount, option.payoff.intrinsic, option.k

    # Beyond 100 standard deviations, as for zero vol, no time value is left even to differentiate.
    V = vol * jnp.sqrt(expiry)
    live = k < V * (100 + V)
    vol, expiry, low, high, k = detach_invalid(
        live, vol, expiry, discount * option.low, discount * option.high, k
    )
    V = vol * jnp.sqrt(expiry)
    small, covered = small_price(V, low, high, k), locate(k, V).covered
    value = jnp.where(
        live, jnp.where(covered, option.maximum - small, intrinsic + small), intrinsic
    )
    # No finite vol reaches the maximum, so rounding must not either: the inverter would refuse it.
    bounded = jnp.maximum(jnp.minimum(value, option.maximum * (1 - epsilon(value))), intrinsic)
    return jnp.where(valid, with_value(value, bounded), jnp.nan)


def breakeven(vol: Array, level: Array, horizon: Array, market: Market) -> Array:
    """The breakeven move of an underlying whose lognormal vol applies to ``level``."""
    valid = market.option().valid & can_price(vol, horizon) & is_positive(market.expiry)
    vol, level, horizon = detach_invalid(valid, vol, level, horizon)
    return only_where(valid, vol * level * jnp.sqrt(horizon))


def status(price: Array, market: Market) -> Array:
    option = market.option()
    return check_price(price, market.expiry, option.payoff, option.valid, option.maximum).status()


def implied_vol(price: Array, market: Market) -> Array:
    # The barrier keeps this mask, which only derivatives use, from splitting the solver's loop.
    valid = lax.optimization_barrier(lax.stop_gradient(market)).option().valid
    (market,) = detach_invalid(valid, market)
    return _invert(price, market.expiry, market.option())


@jax.custom_jvp
def _invert(price: Array, expiry: Array, option: LognormalOption) -> Array:
    time_value, covered_call = price - option.payoff.intrinsic, option.maximum - price
    covered, low = covered_call < time_value, option.payoff.discount * option.low
    # Deep in the money, rounding can leave both prices above half of their sum, which is `low`.
    small = jnp.minimum(jnp.where(covered, covered_call, time_value), 0.6 * low)
    vol = solve(option.k, small, low, covered) / jnp.sqrt(expiry)
    return check_price(price, expiry, option.payoff, option.valid, option.maximum).mask(vol)


class _Solved(NamedTuple):
    """A quote and its vol. Each slope is that of the price over minus vega, simplified so that
    nothing underflows in the wings."""

    vol: Array
    price: Array
    expiry: Array
    forward: Array
    strike: Array
    discount: Array
    gap: Array
    sign: Array  # 1 for a call, -1 for a put

    def _d(self, side: int) -> Array:
        """Black's d1 for side 1, and d2 for side -1."""
        V = self.vol * jnp.sqrt(self.expiry)
        return fused(log_ratio(self.forward, self.strike, -self.gap) / V) + side * V / 2

    def per_price(self) -> Array:
        root = fused(jnp.exp(0.25 * self._d(1) ** 2))
        size = self.discount * self.forward * jnp.sqrt(self.expiry)
        return (SQRT_TWO_PI * root / size) * root

    def per_expiry(self) -> Array:
        return -0.5 * self.vol / self.expiry

    def per_forward(self) -> Array:
        ratio = two_sided_mills_ratio(-self.sign * self._d(1))
        return -self.sign * ratio / (self.forward * jnp.sqrt(self.expiry))

    def per_strike(self) -> Array:
        ratio = two_sided_mills_ratio(-self.sign * self._d(-1))
        return self.sign * ratio / (self.strike * jnp.sqrt(self.expiry))

    def per_discount(self) -> Array:
        return -self.per_price() * self.price / self.discount


@functools.partial(_invert.defjvp, symbolic_zeros=True)
def _invert_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    def moving(price: Array, expiry: Array, option: LognormalOption) -> tuple[Array, ...]:
        return price, expiry, option.forward, option.strike, option.payoff.discount

    vol, payoff = _invert(*primals), primals[2].payoff
    slopes = (
        _Solved.per_price,
        _Solved.per_expiry,
        _Solved.per_forward,
        _Solved.per_strike,
        _Solved.per_discount,
    )
    state, change = (vol, *moving(*primals)), jnp.zeros_like(vol)
    for slope, tangent in zip(slopes, moving(*tangents), strict=True):
        if not isinstance(tangent, SymbolicZero):
            # XLA's CPU loops have one output each, and whatever two of them share goes through
            # memory. The barrier makes each slope start afresh from the vol, which is cheaper.
            state = lax.optimization_barrier(state)
            ok, sign = state[0] > 0, jnp.where(payoff.is_call, 1, -jnp.ones_like(vol))
            solved = _Solved(*detach_invalid(ok, *state, payoff.gap, sign))
            largest = np.finfo(vol.dtype).max  # an infinite slope would turn a zero into NaN
            change += jnp.where(ok, jnp.clip(slope(solved), -largest, largest), 0) * tangent
    # A loss may send a NaN back to a bad element. A zero slope would pass it on; this stops it.
    return vol, jnp.where(vol > 0, change, 0)
