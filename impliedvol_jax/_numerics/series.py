"""Arithmetic on power series.

A short series is a Python list of coefficients, so that its arithmetic unrolls and fuses into one
kernel. Past about 1,500 operations XLA splits that kernel and repeats the shared work in each part,
and compiling takes tens of seconds. So a long series lies on axis 0 of an array, in a loop.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def total(terms: Iterable[Any]) -> Any:
    """The sum of at least one term, without the leading zero that ``sum`` would trace."""
    return functools.reduce(operator.add, terms)


def convolve(left: Sequence[Any], right: Sequence[Any]) -> Any:
    """``left[0] * right[-1] + ... + left[-1] * right[0]``, for lists of one length."""
    return total(a * b for a, b in zip(left, reversed(right), strict=True))


def log_series(tail: Sequence[Any]) -> list[Any]:
    """Coefficients 1 to n of the logarithm of ``1 + tail[0] t + ... + tail[n - 1] t**n``."""
    derivative = list(tail[:1])
    for n in range(1, len(tail)):
        derivative.append((n + 1) * tail[n] - convolve(derivative, tail[:n]))
    return [coefficient / n for n, coefficient in enumerate(derivative, 1)]


def log_series_in_loop(tail: Array) -> Array:
    """`log_series` for coefficients on axis 0."""
    steps, index = count_from_one(len(tail), like=tail[0])

    def step(known: tuple[Array, Array], term: tuple[Array, Array]) -> tuple[Any, None]:
        (derivative, backwards), (n, coefficient) = known, term
        new = n * coefficient - (derivative * backwards).sum(0)
        return (jnp.where(index == n, new[None], derivative), push(coefficient, backwards)), None

    (derivative, _), _ = lax.scan(step, (jnp.zeros_like(tail),) * 2, (steps, tail))
    return derivative / index


def count_from_one(length: int, like: Array) -> tuple[Array, Array]:
    """1 to ``length`` as a vector, and the same on a new axis in front of those of ``like``."""
    steps = jnp.arange(1, length + 1, dtype=like.dtype)
    return steps, steps.reshape(length, *[1] * like.ndim)


def push(first: Array, series: Array) -> Array:
    """The series with a new first entry, and without its last."""
    return jnp.concatenate([first[None], series[:-1]])


def unrolled_or_looped(
    unrolled: Callable[..., Any], looped: Callable[..., Any], length: int, limits: tuple[int, int]
) -> Callable[..., Any]:
    """Whichever of two forms of one function suits a series of this length.

    ``limits`` are the greatest lengths at which the derivatives, and the value, are unrolled.
    Reverse mode needs every term as a result, so XLA splits its kernel sooner.
    """
    if length <= limits[0]:
        return unrolled
    if length > limits[1]:
        return looped
    mixed = jax.custom_jvp(unrolled)
    mixed.defjvp(lambda primals, tangents: jax.jvp(looped, primals, tangents))
    return mixed
