"""Running an elementwise function on arrays of any shape through a few compiled sizes.

JAX compiles again for each new shape, which takes as long as converting millions of options.
"""

import collections
import contextlib
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# For scalars, for all option chains, and to amortise dispatch while still fitting the cache.
_SCALAR_BLOCK, _CHAIN_BLOCK, _BULK_BLOCK = 16, 4096, 32768
BULK = 2 * _BULK_BLOCK
_MOST_THREADS = 16  # more would queue for the interpreter lock


def _aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """XLA takes a NumPy array without copying it only if it starts on a 64-byte boundary."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _read(array: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A range of the array in C order. A broadcast array is never built whole."""
    if array.ndim == 1 or array.flags.c_contiguous:
        return array.reshape(-1)[start:stop]
    row, stop = array[0].size, min(stop, array.size)
    first, last = start // row, (stop - 1) // row
    if row <= _BULK_BLOCK:
        return array[first : last + 1].reshape(-1)[start - first * row : stop - first * row]
    parts = (
        _read(array[i], max(start - i * row, 0), stop - i * row) for i in range(first, last + 1)
    )
    return np.concatenate(list(parts))


def block_width(size: int) -> int:
    return _SCALAR_BLOCK if size <= _SCALAR_BLOCK else _CHAIN_BLOCK if size <= BULK else _BULK_BLOCK


def run_on_host(
    kernel: jax.stages.Compiled, arrays: list[np.ndarray], shape: tuple[int, ...]
) -> Any:
    """Apply ``kernel`` to blocks that hold an argument in each row. The results are NumPy arrays.

    In bulk, each thread fills a block, runs it and stores the result while it is in the cache. The
    few blocks of a chain are all launched before any is awaited.
    """
    (block_type,), size, x64 = kernel.in_avals[0], math.prod(shape), jax.enable_x64.value
    width = block_type.shape[1]
    columns = [a if a.shape in (shape, ()) else np.broadcast_to(a, shape) for a in arrays]
    types, structure = jax.tree.flatten(kernel.out_info)
    outputs = [_aligned_empty((size,), each.dtype) for each in types]

    def launch(block: np.ndarray, start: int) -> list[jax.Array]:
        count = min(width, size - start)
        for row, column in zip(block, columns, strict=True):
            row[:count] = _read(column, start, start + count) if column.ndim else column
        block[:, count:] = block[:, :1]  # padding that is no worse than the data
        return jax.tree.leaves(kernel(block))

    def store(results: list[jax.Array], start: int) -> None:
        for output, result in zip(outputs, results, strict=True):
            output[start : start + width] = np.asarray(result)[: size - start]

    def work(queue: Iterator[int]) -> None:
        block = _aligned_empty(block_type.shape, block_type.dtype)
        with jax.enable_x64(x64):  # a setting that a new thread does not inherit
            for start in queue:
                store(launch(block, start), start)

    starts = range(0, size, width)
    if size > BULK:
        _share(work, starts)
    else:
        blocks = _aligned_empty((len(starts), *block_type.shape), block_type.dtype)
        for results, start in zip(list(map(launch, blocks, starts)), starts, strict=True):
            store(results, start)
    return jax.tree.unflatten(structure, [output.reshape(shape) for output in outputs])


def _share(work: Callable[[Iterator[int]], None], items: range) -> None:
    """Run ``work`` on each core, with all drawing their items from one queue."""
    waiting = collections.deque(items)

    def queue() -> Iterator[int]:
        with contextlib.suppress(IndexError):
            while True:
                yield waiting.popleft()

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(cores or 1, len(items), _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        tasks = [pool.submit(work, queue()) for _ in range(threads - 1)]
        try:
            work(queue())
        finally:
            waiting.clear()  # so that an interrupt stops the other threads too
        for task in tasks:
            task.result()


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
