"""Greeks as derivatives of a pricer, and the named tuples that hold them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core.display import html_table, text_table


def _as_text(greeks: Any) -> str:
    return text_table(type(greeks).__name__, greeks._asdict().items())


def _as_html(greeks: Any) -> str:
    return html_table(type(greeks).__name__, greeks._asdict().items())


class Greeks(NamedTuple):
    """Plain derivatives of the price, with the forward and discount held fixed."""

    delta: Array
    """In the forward."""
    gamma: Array
    """Twice in the forward."""
    vega: Array
    """In the vol, per unit of vol (not per point)."""
    theta: Array
    """In passing time, per year."""
    vanna: Array
    """In the forward and the vol."""
    volga: Array
    """Twice in the vol."""
    charm: Array
    """In the forward and passing time."""

    def __repr__(self) -> str:
        return _as_text(self)

    def _repr_html_(self) -> str:
        return _as_html(self)


class SpotGreeks(NamedTuple):
    """Plain derivatives of the price, with the spot, rate and dividend held fixed."""

    delta: Array
    """In the spot."""
    gamma: Array
    """Twice in the spot."""
    vega: Array
    """In the vol, per unit of vol (not per point)."""
    theta: Array
    """In passing time, per year."""
    vanna: Array
    """In the spot and the vol."""
    volga: Array
    """Twice in the vol."""
    charm: Array
    """In the spot and passing time."""
    rho: Array
    """In the rate, per unit of rate."""
    dividend_rho: Array
    """In the dividend yield, per unit of yield."""

    def __repr__(self) -> str:
        return _as_text(self)

    def _repr_html_(self) -> str:
        return _as_html(self)


def derivatives_of(price: Callable[..., Array], *args: Array) -> list[Array]:
    """The greeks of ``price(vol, underlying, expiry, *rates)``, in the order of `SpotGreeks`."""

    def gradient(vol: Array, underlying: Array) -> tuple[tuple[Array, ...], Array]:
        value, pull_back = jax.vjp(price, vol, underlying, *args[2:])
        return pull_back(jnp.ones_like(value)), value

    vol, underlying, one = *args[:2], jnp.ones_like(args[0])
    (vega, delta, by_expiry, *rhos), (vanna, gamma, delta_by_expiry, *_), value = jax.jvp(
        lambda x: gradient(vol, x), (underlying,), (one,), has_aux=True
    )
    volga = jax.jvp(lambda x: gradient(x, underlying)[0][0], (vol,), (one,))[1]
    greeks = (delta, gamma, vega, -by_expiry, vanna, volga, -delta_by_expiry, *rhos)
    return [jnp.where(jnp.isnan(value), jnp.nan, greek) for greek in greeks]
