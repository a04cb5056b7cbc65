"""Greeks as derivatives of a pricer, and the named tuples that hold them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._display import html_table, text_table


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


def partial(function: Callable[..., Array], position: int) -> Callable[..., Array]:
    """The derivative of an elementwise function in one argument, for every element at once."""

    def derivative(*args: Array) -> Array:
        def of_one(x: Array) -> Array:
            return function(*args[:position], x, *args[position + 1 :])

        value, slope = jax.jvp(of_one, (args[position],), (jnp.ones_like(args[position]),))
        return jnp.where(jnp.isnan(value), jnp.nan, slope)

    return derivative


def greeks_of(price: Callable[..., Array], *args: Array) -> Greeks:
    """The greeks of ``price(vol, underlying, strike, expiry, ...)``; the arguments share a shape."""
    vol, underlying, expiry = 0, 1, 3
    delta, vega = partial(price, underlying), partial(price, vol)
    return Greeks(
        delta=delta(*args),
        gamma=partial(delta, underlying)(*args),
        vega=vega(*args),
        theta=-partial(price, expiry)(*args),
        vanna=partial(delta, vol)(*args),
        volga=partial(vega, vol)(*args),
        charm=-partial(delta, expiry)(*args),
    )
