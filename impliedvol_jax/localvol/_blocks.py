"""Mapping a costly scalar kernel over arrays of any size, in bounded memory."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .._core.arrays import map_in_blocks

Result = TypeVar("Result")

_BLOCK = 32


def map_elements(
    kernel: Callable[..., Result], shared: Any, arrays: Sequence[Array], *options: Hashable
) -> Result:
    """``kernel(shared, elements, *options)`` for each element of arrays that broadcast.

    The kernel's own axes come first in the result. A plain call is padded to one of a few sizes,
    so that a smile of a new length seldom compiles the kernel again.
    """
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    length = max(math.prod(shape), 1)
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((shared, arrays))):
        size = 1 << max(length - 1, _BLOCK - 1).bit_length()
        length += -length % (size if size <= 1024 else size // 16)
    return _unpack(_map(shared, _pack(arrays, length), kernel, options), shape)


@functools.partial(jax.jit, static_argnames="length")
def _pack(arrays: Sequence[Array], length: int) -> list[Array]:
    flat = [array.ravel() for array in jnp.broadcast_arrays(*arrays)]
    return [jnp.pad(array, (0, length - array.size), constant_values=jnp.nan) for array in flat]


@functools.partial(jax.jit, static_argnames=("kernel", "options"))
def _map(shared: Any, arrays: list[Array], kernel: Callable[..., Any], options: tuple) -> Any:
    return map_in_blocks(lambda *elements: kernel(shared, list(elements), *options), arrays, _BLOCK)


@functools.partial(jax.jit, static_argnames="shape")
def _unpack(results: Any, shape: tuple[int, ...]) -> Any:
    def unpack(rows: Array) -> Array:
        return jnp.moveaxis(rows[: math.prod(shape)], 0, -1).reshape(rows.shape[1:] + shape)

    return jax.tree.map(unpack, results)
