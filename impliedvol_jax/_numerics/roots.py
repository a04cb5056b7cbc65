"""Differentiable bisection."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax


def bisect(
    function: Callable[[Array], Array], low: Array, high: Array, steps: int | None = None
) -> Array:
    """Where an elementwise increasing function crosses zero, or else the nearer end.

    By default the bracket shrinks to rounding. Derivatives follow the implicit function theorem.
    """
    count = steps or jnp.finfo(low.dtype).nmant + 10

    def solve(function: Callable[[Array], Array], _: Array) -> Array:
        def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = state
            middle = (low + high) / 2
            below = function(middle) < 0
            return jnp.where(below, middle, low), jnp.where(below, high, middle)

        lower, upper = lax.fori_loop(0, count, halve, (low, high))
        return (lower + upper) / 2

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope > 0, slope, jnp.inf)  # an end of the bracket does not move

    low, high = lax.stop_gradient((low, high))
    return lax.custom_root(function, low, solve, divide)
