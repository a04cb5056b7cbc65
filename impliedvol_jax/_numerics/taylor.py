"""Taylor series: of any traced function, and arithmetic on them.

Nested ``jvp`` takes code that grows exponentially with the degree, and ``jax.experimental.jet``
rejects many operations. Here only products and quotients have rules of their own. Any other
operation ``y = f(x)`` has ``y' = jvp(f)(x, x')``, which is the same problem one degree lower.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.functions import TracedFunction
from .._core.internals import Program, Step, record

# A value and its successive derivatives. Those past the end of the list are zero.
Derivatives = list[Array]


def derivatives(function: Callable[[Array], Array], x: Array, order: int) -> Derivatives:
    """The value and the first few derivatives of an elementwise function, by nested ``jvp``."""
    if order == 0:
        return [function(x)]
    lower, higher = jax.jvp(
        lambda x: derivatives(function, x, order - 1), (x,), (jnp.ones_like(x),)
    )
    return [*lower, higher[-1]]


def taylor_series(
    function: TracedFunction, degree: int, point: Array, step: Array, *others: Array
) -> Array:
    """The coefficients in ``h`` of ``function(point + step * h, *others)``, for scalars."""
    constants = [[value] for value in (*others, *function.constants)]
    (found,) = _propagate(function.program, [[point, step], *constants], degree)
    terms = [value / float(math.factorial(m)) for m, value in enumerate(found)]
    return jnp.stack(terms + [jnp.zeros_like(point)] * (degree + 1 - len(terms)))


def _propagate(program: Program, inputs: Sequence[Derivatives], degree: int) -> list[Derivatives]:
    return program.run([x[: degree + 1] for x in inputs], functools.partial(_apply, degree))


def _apply(degree: int, step: Step, *operands: Derivatives) -> list[Derivatives]:
    values = step(*(x[0] for x in operands))
    moving = [i for i, x in enumerate(operands) if len(x) > 1]
    smooth = [i for i, y in enumerate(values) if jnp.issubdtype(y.dtype, jnp.inexact)]
    results = [[value] for value in values]
    if not (moving and smooth):
        return results
    if step.name == "mul":
        a, b = operands
        length = min(degree + 1, len(a) + len(b) - 1)
        return [values + [_leibniz(a, b, n) for n in range(1, length)]]
    if step.name == "div":
        a, b = operands
        for n in range(1, degree + 1 if len(b) > 1 else len(a)):
            values.append(((a[n] if n < len(a) else 0) - _leibniz(values, b, n)) / b[0])
        return [values]

    def tangents(*inputs: Array) -> list[Array]:
        points, slopes = inputs[: len(operands)], list(inputs[len(operands) :])

        def vary(*moved: Array) -> list[Array]:
            changed = dict(zip(moving, moved, strict=True))
            outputs = step(*(changed.get(i, point) for i, point in enumerate(points)))
            return [outputs[i] for i in smooth]

        return jax.jvp(vary, [points[i] for i in moving], slopes)[1]

    slopes = [operands[i][1:] for i in moving]
    program, constants = record(tangents, *(x[0] for x in (*operands, *slopes)))
    inputs = [*operands, *slopes, *([constant] for constant in constants)]
    for i, higher in zip(smooth, _propagate(program, inputs, degree - 1), strict=True):
        results[i] += higher
    return results


def _leibniz(a: Derivatives, b: Derivatives, n: int) -> Array:
    """The n-th derivative of a product."""
    splits = range(max(0, n + 1 - len(b)), min(n + 1, len(a)))
    return sum(float(math.comb(n, i)) * (a[i] * b[n - i]) for i in splits)  # type: ignore[return-value]


# Below, a series is an array with its Taylor coefficients on axis 0. The arithmetic runs in loops
# because XLA takes minutes to compile it unrolled.


def times_variable(series: Array) -> Array:
    """The series times its variable, to the same degree."""
    return jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])


def derivative(series: Array) -> Array:
    """The derivative, which is known to one degree fewer."""
    return series[1:] * jnp.arange(1, len(series), dtype=series.dtype)[:, None]


def product(a: Array, b: Array) -> Array:
    """The product, to the lower of the two degrees."""
    a, b = a[: len(b)], b[: len(a)]
    if len(a) == 1:
        return a * b

    def horner(total: Array, coefficient: Array) -> tuple[Array, None]:
        return times_variable(total) + coefficient[None] * b, None

    return lax.scan(horner, jnp.zeros_like(a * b), a, reverse=True)[0]


def sum_of_products(pairs: Sequence[tuple[Array, Array]], length: int) -> Array:
    """The first ``length`` coefficients of the sum of the pairs' products, in a single loop."""
    a, b = (jnp.stack([x[:length] for x in side], axis=1) for side in zip(*pairs, strict=True))
    return product(a, b).sum(axis=1)


def reciprocal(series: Array) -> Array:
    """One over the series, by long division."""
    inverse = 1 / series[0]

    def divide(remainder: Array, _: None) -> tuple[Array, Array]:
        coefficient = remainder[0] * inverse
        return jnp.roll(remainder - coefficient[None] * series, -1, axis=0), coefficient

    return lax.scan(divide, jnp.zeros_like(series).at[0].set(1), length=len(series))[1]
