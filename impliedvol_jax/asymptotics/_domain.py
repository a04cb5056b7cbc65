"""How an expansion says that it is undefined: NaN in that element, and a zero gradient."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._core.arrays import ArrayLike, broadcast_floats, guard, is_positive, only_where
from .._core.elementwise import Arguments, Result, elementwise
from .._numerics import elementary


def positive(value: Array) -> Array:
    """The value, or NaN unless it is positive and finite."""
    return only_where(is_positive(value), value)


def non_negative(value: Array) -> Array:
    return only_where(value >= 0, value)


def log_ratio(top: Array, bottom: Array, difference: Array | None = None) -> Array:
    """``log(top / bottom)``. The kernel works on the bits, and would make a number of a NaN."""
    valid = is_positive(top) & is_positive(bottom)
    return only_where(valid, elementary.log_ratio(top, bottom, difference))


def reduced(k: ArrayLike, size: ArrayLike, covered: bool) -> tuple[Array, Array]:
    """``|k|`` and a positive ``L`` or ``V``. Only covered-call expansions hold at ``k = 0``."""
    k, size = broadcast_floats(k, size)
    return jnp.abs(k), positive(size if covered else only_where(k != 0, size))


def formula(
    *static: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """``elementwise`` for a body that lets NaN flow from wherever it leaves its domain.

    An element is undefined if an input is not finite, the first output is NaN, or any output is
    infinite. That is known only at the end, too late to guard the inputs, so the derivative rule
    evaluates once to find such elements and then differentiates with them guarded. Plain
    evaluation pays nothing for it, and the bodies read like the papers.
    """

    def decorate(body: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(body)
        def masked(*args: Any, **arrays: Any) -> Any:
            options = {name: arrays.pop(name) for name in static if name in arrays}

            def evaluate(*values: Array) -> Any:
                named: dict[str, Any] = dict(zip(arrays, values[len(args) :], strict=True))
                return body(*values[: len(args)], **named, **options)  # type: ignore[arg-type]

            return mask_undefined(evaluate)(*broadcast_floats(*args, *arrays.values()))

        return elementwise(static=static)(masked)

    return decorate


def mask_undefined(evaluate: Callable[..., Any]) -> Callable[..., Any]:
    """The masking of ``formula``, for a function of arrays that have one shape and type."""

    def defined(values: Sequence[Array], result: Any) -> Array:
        first, *others = jax.tree.leaves(result)
        checks = [*map(jnp.isfinite, (*values, first)), *(~jnp.isinf(leaf) for leaf in others)]
        valid = functools.reduce(operator.and_, checks)
        # A table of coefficients has axes of its own in front.
        own_axes = tuple(range(valid.ndim - values[0].ndim))
        return valid.all(own_axes) if own_axes else valid

    def mask(valid: Array, result: Any) -> Any:
        return jax.tree.map(functools.partial(only_where, valid), result)

    @jax.custom_jvp
    def masked(*values: Array) -> Any:
        result = evaluate(*values)
        return mask(defined(values, result), result)

    @masked.defjvp
    def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
        constants = jax.lax.stop_gradient(primals)
        valid = defined(constants, evaluate(*constants))
        return jax.jvp(lambda *x: mask(valid, evaluate(*guard(valid, *x))), primals, tangents)

    return masked
