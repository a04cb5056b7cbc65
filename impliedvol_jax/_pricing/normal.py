"""Normal prices and vols in market terms."""

import jax
import jax.numpy as jnp
from jax import Array

from .._core.masking import detach_invalid, is_positive, only_where
from .._kernels.bachelier import invert_time_value, time_value
from .bounds import PriceChecks, can_price, check_price
from .markets import ForwardMarket


@jax.jit  # so that the greeks trace it once
def price(vol: Array, market: ForwardMarket) -> Array:
    valid = can_price(vol, market.expiry) & market.payoff().valid
    vol, market = detach_invalid(valid, vol, market)
    payoff = market.payoff()
    # Beyond 100 standard deviations, as for zero vol, no time value is left even to differentiate.
    live = payoff.distance < 100 * vol * jnp.sqrt(market.expiry)
    vol, expiry, distance, discount = detach_invalid(
        live, vol, market.expiry, payoff.distance, payoff.discount
    )
    extra = jnp.where(live, discount * time_value(vol * jnp.sqrt(expiry), distance), 0)
    return only_where(valid, payoff.intrinsic + extra)


def breakeven(vol: Array, horizon: Array, market: ForwardMarket) -> Array:
    valid = market.payoff().valid & can_price(vol, horizon) & is_positive(market.expiry)
    vol, horizon = detach_invalid(valid, vol, horizon)
    return only_where(valid, vol * jnp.sqrt(horizon))


def _check(price: Array, market: ForwardMarket) -> PriceChecks:
    payoff = market.payoff()
    return check_price(price, market.expiry, payoff, payoff.valid)


def status(price: Array, market: ForwardMarket) -> Array:
    return _check(price, market).status()


def implied_vol(price: Array, market: ForwardMarket) -> Array:
    checks = _check(price, market)
    price, market = detach_invalid(checks.ok, price, market)
    payoff = market.payoff()
    V = invert_time_value(price - payoff.intrinsic, payoff.discount * payoff.distance)
    return checks.mask(V / (payoff.discount * jnp.sqrt(market.expiry)))
