"""Lognormal prices and vols in market terms, shared by `black` and `bsm`.

Each function takes ``describe`` and the market arguments to give it, rather than a finished
`Option`, so that a bad element can be cut out of the derivatives before it is first used.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from .._core.arrays import is_positive, shield
from .._core.internals import fused
from .._kernels.black_inverse import solve
from .._kernels.black_price import locate, small_price
from .._kernels.mills import two_sided_mills_ratio
from .._numerics.elementary import SQRT_TWO_PI, epsilon, log_ratio, with_value
from .bounds import Payoff, can_price, judge, payoff_of


class Option(NamedTuple):
    """An option on a lognormal forward. Any shift is already in `forward` and `strike`."""

    forward: Array
    strike: Array
    payoff: Payoff

    @property
    def valid(self) -> Array:
        return is_positive(self.forward) & is_positive(self.strike) & self.payoff.valid

    @property
    def low(self) -> Array:
        return jnp.where(self.payoff.gap >= 0, self.forward, self.strike)

    @property
    def high(self) -> Array:
        return jnp.where(self.payoff.gap >= 0, self.strike, self.forward)

    @property
    def k(self) -> Array:
        """|log(strike / forward)|, accurate relative to itself near the money."""
        return log_ratio(self.high, self.low, self.payoff.distance)

    @property
    def maximum(self) -> Array:
        """The price for infinite vol."""
        return self.payoff.discount * jnp.where(self.payoff.is_call, self.forward, self.strike)


def option_on_forward(
    is_call: Array, _expiry: Array, forward: Array, strike: Array, discount: Array, shift: Array
) -> Option:
    return Option(forward + shift, strike + shift, payoff_of(is_call, forward, strike, discount))


Describe = Callable[..., Option]  # from (expiry, *market)


def price(describe: Describe, vol: Array, expiry: Array, *market: Array) -> Array:
    valid = describe(expiry, *market).valid & can_price(vol, expiry)
    vol, expiry, *rest = shield(valid, vol, expiry, *market)
    option = describe(expiry, *rest)
    discount, intrinsic, k = option.payoff.discount, option.payoff.intrinsic, option.k

    # Beyond 100 standard deviations, as for zero vol, no time value is left even to differentiate.
    V = vol * jnp.sqrt(expiry)
    live = k < V * (100 + V)
    vol, expiry, low, high, k = shield(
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


def status(describe: Describe, price: Array, expiry: Array, *market: Array) -> Array:
    option = describe(expiry, *market)
    return judge(price, expiry, option.payoff, option.valid, option.maximum).status()


def implied_vol(describe: Describe, price: Array, expiry: Array, *market: Array) -> Array:
    # The barrier keeps this mask, which only derivatives use, from splitting the solver's loop.
    valid = describe(*lax.optimization_barrier(lax.stop_gradient((expiry, *market)))).valid
    expiry, *rest = shield(valid, expiry, *market)
    return _invert(price, expiry, describe(expiry, *rest))


@jax.custom_jvp
def _invert(price: Array, expiry: Array, option: Option) -> Array:
    time_value, covered_call = price - option.payoff.intrinsic, option.maximum - price
    covered, low = covered_call < time_value, option.payoff.discount * option.low
    # Deep in the money, rounding can leave both prices above half of their sum, which is `low`.
    small = jnp.minimum(jnp.where(covered, covered_call, time_value), 0.6 * low)
    vol = solve(option.k, small, low, covered) / jnp.sqrt(expiry)
    return judge(price, expiry, option.payoff, option.valid, option.maximum).mask(vol)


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
    def moving(price: Array, expiry: Array, option: Option) -> tuple[Array, ...]:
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
            solved = _Solved(*shield(ok, *state, payoff.gap, sign))
            largest = np.finfo(vol.dtype).max  # an infinite slope would turn a zero into NaN
            change += jnp.where(ok, jnp.clip(slope(solved), -largest, largest), 0) * tangent
    return vol, change
