"""Running an elementwise function on arrays of any shape through a few compiled sizes.

JAX compiles again for each new shape, which takes as long as converting millions of options.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# One size for scalars, one for all option chains, and one that amortises dispatch.
_SCALAR_BLOCK, _CHAIN_BLOCK, _BULK_BLOCK = 16, 4096, 65536
BULK = 2 * _BULK_BLOCK


def _aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """XLA takes a NumPy array without copying it only if it starts on a 64-byte boundary."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _flat(array: np.ndarray, shape: tuple[int, ...]) -> Any:
    """Something to slice in C order, without building the broadcast array."""
    if array.shape == shape and (array.ndim == 1 or array.flags.c_contiguous):
        return array.reshape(-1)
    if array.size == 1:
        return np.broadcast_to(array.reshape(1), math.prod(shape))
    spread = np.broadcast_to(array, shape)
    return spread.reshape(-1) if spread.size <= BULK else spread.flat


def run_on_host(
    kernel: Callable[[np.ndarray], Any],
    arrays: list[np.ndarray],
    shape: tuple[int, ...],
    dtype: Any,
) -> Any:
    """Apply ``kernel`` to blocks that hold an argument in each row. The results are NumPy arrays."""
    size = math.prod(shape)
    width = (
        _SCALAR_BLOCK if size <= _SCALAR_BLOCK else _CHAIN_BLOCK if size <= BULK else _BULK_BLOCK
    )
    columns = [_flat(array, shape) for array in arrays]
    block, outputs = _aligned_empty((len(arrays), width), dtype), []
    for start in range(0, size, width):
        count = min(width, size - start)
        for row, column in zip(block, columns, strict=True):
            row[:count] = column[start : start + count]
        if start == 0:
            block[:, count:] = block[:, :1]  # padding that is no worse than the data
        results, structure = jax.tree.flatten(kernel(block))
        outputs = outputs or [_aligned_empty((size,), result.dtype) for result in results]
        for output, result in zip(outputs, results, strict=True):
            output[start : start + count] = np.asarray(result)[:count]
    return structure.unflatten(output.reshape(shape) for output in outputs)


def run_padded(
    kernel: Callable[[list[Any]], Any], arrays: list[Any], shape: tuple[int, ...]
) -> Any:
    """Apply ``kernel`` once, on the device, to flat arguments padded to a power of four.

    The padding and the cut compile for each shape, but they are trivial beside the kernel.
    """
    size = math.prod(shape)
    padding = 4 ** math.ceil(math.log(max(size, _CHAIN_BLOCK), 4) - 1e-9) - size

    def padded(array: Any) -> Any:
        module = jnp if isinstance(array, jax.Array) else np
        return module.pad(module.broadcast_to(array, shape).reshape(-1), (0, padding), "edge")

    result = kernel([padded(array) for array in arrays])
    return jax.tree.map(lambda leaf: leaf[:size].reshape(shape), result)
