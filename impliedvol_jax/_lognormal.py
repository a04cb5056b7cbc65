"""Lognormal prices and vols in market terms, shared by `black` and `bsm`.

Each function takes ``describe`` and the market arguments to give it, rather than a finished
`Option`, so that a bad element can be cut out of the derivatives before it is first used.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ._arrays import is_positive, shield
from ._bounds import Payoff, Verdict, can_price, judge, payoff_of
from ._kernels.black_inverse import invert_price
from ._kernels.black_price import small_price
from ._kernels.elementary import epsilon, log_ratio, with_value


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
    return Option(forward + shift, strike + shift, payoff_of(forward, strike, discount, is_call))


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
    small, covered = small_price(vol * jnp.sqrt(expiry), low, high, k)
    value = jnp.where(
        live, jnp.where(covered, option.maximum - small, intrinsic + small), intrinsic
    )
    # No finite vol reaches the maximum, so rounding must not either: the inverter would refuse it.
    bounded = jnp.maximum(jnp.minimum(value, option.maximum * (1 - epsilon(value))), intrinsic)
    return jnp.where(valid, with_value(value, bounded), jnp.nan)


def verdict(describe: Describe, price: Array, expiry: Array, *market: Array) -> Verdict:
    option = describe(expiry, *market)
    return judge(price, expiry, option.payoff, option.valid, option.maximum)


def implied_vol(describe: Describe, price: Array, expiry: Array, *market: Array) -> Array:
    checks = verdict(describe, price, expiry, *market)
    price, expiry, *rest = shield(checks.ok, price, expiry, *market)
    option = describe(expiry, *rest)
    discount = option.payoff.discount
    time_value, covered_call = price - option.payoff.intrinsic, option.maximum - price
    covered = covered_call < time_value
    small = jnp.where(covered, covered_call, time_value)
    V = invert_price(small, discount * option.low, discount * option.high, option.k, covered)
    return checks.mask(V / jnp.sqrt(expiry))
