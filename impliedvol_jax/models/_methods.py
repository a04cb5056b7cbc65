"""Decorators that compile a model's elementwise methods."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import (
    as_flag,
    as_numbers,
    broadcast_floats,
    float_dtype,
    guard,
    is_positive,
    only_where,
)
from .._core.elementwise import Arguments, Result, common_shape, is_plain_call
from .._core.options import check_count
from .._numerics.elementary import log_ratio
from ..asymptotics._domain import mask_undefined


def _in_fixed_sizes(function: Callable[[Any], Any], arrays: Any) -> Any:
    """Call on pieces of a few fixed lengths, since a pricer takes seconds to compile for each."""
    paths, structure = jax.tree.flatten_with_path(arrays)
    leaves = [leaf for _, leaf in paths]
    shape = common_shape(
        [jax.tree_util.keystr(path[-1:], simple=True) for path, _ in paths], leaves
    )
    size = math.prod(shape)
    if not leaves or not size or not is_plain_call():
        return function(arrays)
    length = 16 if size <= 64 else 128 if size <= 32768 else 8192
    padded = [
        np.pad(np.broadcast_to(x, shape).ravel(), (0, -size % length), "edge") for x in leaves
    ]
    pieces = [
        function(jax.tree.unflatten(structure, piece))
        for piece in zip(*(leaf.reshape(-1, length) for leaf in padded), strict=True)
    ]
    return jax.tree.map(
        lambda *parts: jax.device_put(np.concatenate(parts)[:size].reshape(shape)), *pieces
    )


def compiled(
    *static: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Compile a method, whose body sees parameters and arguments as 1-D arrays of one float type.

    Arguments named in ``static`` are hashable options, and ``is_call`` is boolean.
    """

    def decorate(body: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(body)

        @functools.partial(jax.jit, static_argnames=static)
        def flat(arrays: dict[str, Any], **options: Any) -> Any:
            shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(arrays)))
            arrays = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), arrays)
            with jax.numpy_dtype_promotion("standard"):  # real parameters meet complex points
                result = body(**arrays, **options)  # type: ignore[call-arg]
            return jax.tree.map(lambda x: x.reshape(shape), result)

        @functools.wraps(body)
        def call(*args: Any, **kwargs: Any) -> Any:
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            given = bound.arguments
            options = {name: given.pop(name) for name in static}
            flag = {"is_call": as_flag(given.pop("is_call"))} if "is_call" in given else {}
            model = given.pop("self")
            dtype = float_dtype(*jax.tree.leaves(model), *given.values())

            def cast(value: Any) -> Any:
                return value.astype(dtype) if isinstance(value, Array) else np.asarray(value, dtype)

            arrays = {name: as_numbers(value, name) for name, value in given.items()}
            arrays = jax.tree.map(cast, {"self": model, **arrays}) | flag
            return _in_fixed_sizes(functools.partial(flat, **options), arrays)

        return call

    return decorate


def model_formula(
    *static: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """``compiled``, for a body that lets NaN flow from wherever it leaves its domain.

    Those elements, and those with invalid parameters, give NaN and a zero gradient.
    """

    def decorate(body: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(body)
        def masked(**arrays: Any) -> Any:
            options = {name: arrays.pop(name) for name in static}
            leaves, structure = jax.tree.flatten(arrays)

            def evaluate(*values: Array) -> Any:
                arrays = jax.tree.unflatten(structure, values)
                with jax.numpy_dtype_promotion("standard"):  # real parameters meet complex points
                    result = body(**arrays, **options)  # type: ignore[call-arg]
                return jax.tree.map(lambda x: only_where(arrays["self"].is_valid(), x), result)

            return mask_undefined(evaluate)(*broadcast_floats(*leaves))

        return compiled(*static)(masked)  # type: ignore[arg-type]

    return decorate


def log_moneyness(forward: Array, strike: Array, expiry: Array) -> Array:
    """``log(strike / forward)``, or NaN unless all three are positive."""
    valid = is_positive(forward) & is_positive(strike) & is_positive(expiry)
    return only_where(valid, log_ratio(*guard(valid, strike, forward)))


def check_terms(terms: Any, most: int) -> int:
    """How many terms of a fixed expansion to keep."""
    if check_count("terms", terms, 1) > most:
        raise ValueError(f"terms must be at most {most}, not {terms}")
    return terms
