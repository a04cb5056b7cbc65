"""Turning what callers pass into arrays of one floating type, and masking bad elements."""

import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

ArrayLike: TypeAlias = Array | np.ndarray | np.number | np.bool_ | float | Sequence[Any]

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


@functools.cache
def _warn_once_of_float32() -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(str(Path(__file__).parents[1])):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        "JAX's 64-bit mode is off, so impliedvol_jax computes in float32 (about 7 digits). "
        'For float64, run jax.config.update("jax_enable_x64", True) first.',
        stacklevel=level,
    )


def as_numbers(value: Any, name: str = "an argument") -> Any:
    """A JAX array or Python number as it is, and anything else as a real NumPy array."""
    if isinstance(value, Array) or type(value) in (float, int):
        return value
    if isinstance(value, list | tuple) and _holds_tracer(value):
        return jnp.asarray(value)
    array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)
    if array.dtype.kind not in "fiub" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise TypeError(
            f"{name} must hold real numbers, not {_first_non_number(array)!r}; "
            "convert it to float, with NaN for what is missing"
        )
    return array


def _first_non_number(array: Any) -> Any:
    elements = array.ravel().tolist()
    return next((each for each in elements if not isinstance(each, float | int)), array.dtype)


def _holds_tracer(values: Sequence[Any]) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def float_dtype(*values: Any) -> np.dtype:
    """The type to compute in: that of the widest float array, or else the widest JAX allows.

    Python numbers, lists and integers have no say, so ``(float32 array, 100.0)`` is float32.
    """
    widest, on_host = 0, True
    for value in values:
        dtype = getattr(value, "dtype", None)
        on_host &= not isinstance(value, Array)
        if dtype is None or getattr(value, "weak_type", False):
            continue
        if not isinstance(dtype, np.dtype):
            dtype = np.asarray(value).dtype
        if dtype.kind not in "iub":
            widest = max(widest, dtype.itemsize)
    if 0 < widest <= 4:
        return _FLOAT32
    if jax.enable_x64.value:
        return _FLOAT64
    if widest or on_host:
        _warn_once_of_float32()
    return _FLOAT32


def as_floats(*values: ArrayLike) -> tuple[Array, ...]:
    """The values as JAX arrays of their common floating type, each in its own shape."""
    numbers = [as_numbers(value) for value in values]
    dtype = float_dtype(*values)
    return tuple(jnp.asarray(number, dtype) for number in numbers)


def broadcast_floats(*values: ArrayLike) -> tuple[Array, ...]:
    """The values as JAX arrays of one floating type and one shape."""
    return tuple(jnp.broadcast_arrays(*as_floats(*values)))


def as_flag_numbers(is_call: Any) -> Any:
    """``is_call`` as an array of booleans or numbers. Text is an error, never truthy."""
    if isinstance(is_call, list | tuple) and _holds_tracer(is_call):
        is_call = jnp.asarray(is_call)
    flag = is_call if isinstance(is_call, Array) else np.asarray(is_call)
    if flag.dtype.kind not in "bfiu":
        raise TypeError(
            f"is_call must be True or False, not {_first_non_number(flag)!r}; "
            'from text, pass a comparison such as np.asarray(kind) == "call"'
        )
    return flag


def as_flag(is_call: Any) -> Any:
    """``is_call`` as booleans. Positive numbers are calls, so both 1/0 and 1/-1 work."""
    flag = as_flag_numbers(is_call)
    if isinstance(flag, np.ndarray) and np.isnan(flag).any():
        raise ValueError("is_call holds NaN; it must be True or False for every option")
    return flag if flag.dtype == bool else flag > 0


def broadcast_option(is_call: ArrayLike, *values: ArrayLike) -> tuple[Array, ...]:
    """``is_call`` as booleans and the values as floats, all of one shape.

    Where ``is_call`` is NaN the first value becomes NaN, which makes that option invalid.
    """
    flag, first, *rest = jnp.broadcast_arrays(as_flag_numbers(is_call), *as_floats(*values))
    if jnp.issubdtype(flag.dtype, jnp.floating):
        first = jnp.where(jnp.isnan(flag), jnp.nan, first)
    return as_flag(flag), first, *rest


def is_positive(value: Array) -> Array:
    """Positive and finite. False for NaN, and for subnormals, which XLA may take for zero."""
    return (value >= float(jnp.finfo(jnp.result_type(value, float)).tiny)) & (value < jnp.inf)


def only_where(valid: Array, value: Array) -> Array:
    """The value, with NaN for invalid elements."""
    return jnp.where(valid, value, jnp.nan)


def guard(valid: Array, *values: Array, fill: float = 1.0) -> tuple[Array, ...]:
    """The values with invalid elements replaced by a harmless one.

    Masking only the result is not enough: reverse mode would multiply its zero by a NaN.
    """
    return tuple(jnp.where(valid, value, fill) for value in values)


@jax.custom_jvp
def _shielded(valid: Array, value: Array) -> Array:
    # XLA removes this choice. It gives the value its tangent's type under shard_map.
    return jnp.where(valid, value, value)


@_shielded.defjvp
def _shielded_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    return _shielded(*primals), jnp.where(primals[0], tangents[1], 0)


def shield(valid: Array, *values: Any) -> tuple[Any, ...]:
    """The arrays or pytrees unchanged, with no derivative passing through invalid elements.

    Like `guard`, for code whose every element is computed apart and masked at the end, or that has
    no known harmless input. It costs nothing unless differentiated. Unless ``valid`` is a scalar,
    the arrays must already have its shape.
    """

    def shielded(leaf: Array) -> Array:
        return _shielded(valid, leaf) if jnp.issubdtype(leaf.dtype, jnp.inexact) else leaf

    return jax.tree.map(shielded, values)


def map_in_blocks(function: Callable[..., Any], arrays: Sequence[Array], block: int) -> Any:
    """``vmap`` over 1-D arrays, about ``block`` elements at a time, which bounds the memory.

    ``lax.map`` with a batch size would compile the function again for the remainder, so this pads.
    """
    size, on_block = len(arrays[0]), jax.vmap(function)
    if size <= 2 * block:
        return on_block(*arrays)
    count = -(-size // block)
    blocks = [jnp.pad(array, (0, -size % count), "edge").reshape(count, -1) for array in arrays]
    # Without the checkpoint, reverse mode would keep the working arrays of every block.
    results = jax.lax.map(jax.checkpoint(lambda rows: on_block(*rows)), blocks)
    return jax.tree.map(lambda result: result.reshape(-1, *result.shape[2:])[:size], results)
