"""Mapping a costly scalar kernel over arrays of any size, in bounded memory."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Result = TypeVar("Result")

_BLOCK = 32


def map_in_blocks(
    kernel: Callable[..., Result], shared: Any, arrays: Sequence[Array], *options: Hashable
) -> Result:
    """``kernel(shared, elements, *options)`` for each element of arrays that broadcast.

    The kernel's own axes come first in the result. A plain call is padded to one of a few sizes,
    so that a smile of a new length seldom compiles the kernel again.
    """
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    count = math.prod(shape)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((shared, arrays))):
        blocks = max(1, math.ceil(count / _BLOCK))
        layout = blocks, max(1, math.ceil(count / blocks))
    else:
        size = 1 << max(count - 1, _BLOCK - 1).bit_length()
        grain = size if size <= 1024 else size // 16
        layout = max(1, math.ceil(count / grain)) * grain // _BLOCK, _BLOCK
    return _unpack(_map(shared, _pack(arrays, layout), kernel, options), shape)


@functools.partial(jax.jit, static_argnames="layout")
def _pack(arrays: Sequence[Array], layout: tuple[int, int]) -> list[Array]:
    flat = [array.ravel() for array in jnp.broadcast_arrays(*arrays)]
    padding = (0, math.prod(layout) - flat[0].size)
    return [jnp.pad(array, padding, constant_values=jnp.nan).reshape(layout) for array in flat]


@functools.partial(jax.jit, static_argnames=("kernel", "options"))
def _map(shared: Any, blocks: list[Array], kernel: Callable[..., Any], options: tuple) -> Any:
    on_block = jax.vmap(lambda elements: kernel(shared, elements, *options))
    if len(blocks[0]) == 1:
        return jax.tree.map(lambda rows: rows[None], on_block([array[0] for array in blocks]))
    # Without the checkpoint, reverse mode would keep the working arrays of every block.
    return jax.lax.map(jax.checkpoint(on_block), blocks)


@functools.partial(jax.jit, static_argnames="shape")
def _unpack(results: Any, shape: tuple[int, ...]) -> Any:
    def unpack(blocks: Array) -> Array:
        own_shape = blocks.shape[2:]
        rows = blocks.reshape(-1, *own_shape)[: math.prod(shape)]
        return jnp.moveaxis(rows, 0, -1).reshape(own_shape + shape)

    return jax.tree.map(unpack, results)
