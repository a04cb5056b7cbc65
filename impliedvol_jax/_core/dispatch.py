"""Running a checked call: on which device, through the host or not, and where its result goes."""

import contextlib
import contextvars
import enum
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, NamedSharding

from . import batching, placement
from .arguments import Call, model_arrays
from .arrays import is_traced, snapshot
from .compiled import Body, CompiledBody
from .internals import is_plain_call


class _Results(enum.Enum):
    """The form in which a plain call returns what it computed from data on the host."""

    JAX = enum.auto()
    NUMPY = enum.auto()
    NUMPY_FROM_ALL_DEVICES = enum.auto()


_results = contextvars.ContextVar("results", default=_Results.JAX)


@contextlib.contextmanager
def _results_as(form: _Results) -> Iterator[None]:
    token = _results.set(form)
    try:
        yield
    finally:
        _results.reset(token)


def jax_results() -> contextlib.AbstractContextManager:
    """For running a caller's code inside a composite: its own calls return JAX arrays as usual."""
    return _results_as(_Results.JAX)


def returns_numpy() -> bool:
    """Whether a composite is running on the host, where it may pick out rows with NumPy."""
    return _results.get() is not _Results.JAX and is_plain_call()


def on_all_devices(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """A decorated function of NumPy arrays, with NumPy results, spread over all accelerators."""
    with _results_as(_Results.NUMPY_FROM_ALL_DEVICES):
        return jax.tree.map(np.asarray, function(*args, **kwargs))


def _stays_on_device(arrays: Any, device: Any) -> bool:
    """Whether to keep clear of the host. A CPU's arrays are there, and scalars are cheap."""
    if jax.config.jax_transfer_guard_host_to_device not in (None, "allow"):
        return True
    return not batching.is_cpu(device) and any(isinstance(x, Array) and x.ndim for x in arrays)


def _device_of(sharding: Any) -> Any:
    return next(iter(sharding.device_set)) if sharding else placement.default_device()


def run_plain(compiled: CompiledBody, call: Call, block: int | None) -> Any:
    """Run known arguments in blocks, and place the result where they are."""
    sharding = None
    if shardings := placement.committed_shardings((call.arrays, call.shared)):
        sharding = placement.result_sharding(shardings, call.arrays, len(call.shape))
        if sharding is None:
            return compiled.portable(snapshot(call.arrays), call.shared)
    form = _Results.JAX if isinstance(sharding, NamedSharding) else _results.get()

    def run(arrays: list[Any], shape: tuple[int, ...], device: Any) -> Any:
        size, destination = math.prod(shape), device if sharding else None
        stays, devices = size and _stays_on_device(arrays, device), [device]
        rows = len(arrays), batching.block_width(size, block, device)
        if not stays and batching.is_cpu(device):
            devices = jax.local_devices(backend="cpu")[:1]  # they share memory, so one serves all
        elif not stays and form is _Results.NUMPY_FROM_ALL_DEVICES:
            devices = jax.local_devices(backend=device.platform)[: -(-size // rows[1]) or 1]
        code = compiled.for_blocks(rows, call.dtype, call.shared, devices)
        if stays:
            return batching.run_on_device(code, arrays, shape, destination)
        result = batching.run_from_host(code, list(map(np.asarray, arrays)), shape, bool(block))
        return jax.device_put(result, destination) if form is _Results.JAX else result

    with placement.outside_any_mesh():
        if isinstance(sharding, NamedSharding):
            return placement.map_over_shards(run, call.arrays, call.shape, sharding)
        return run(call.arrays, call.shape, _device_of(sharding))


def run_composite(body: Body, call: Call, is_plain: bool) -> Any:
    """Run a body that chains other decorated functions, and place its result."""
    arguments = call.structure.assemble(snapshot(call.arrays), call.shared)
    for name, default in body.signature.defaults(arguments):
        arguments[name] = np.asarray(default, bool if name == "is_call" else call.dtype)
    if not is_plain:
        return body.function(**arguments)

    inputs = [*call.arrays, *itertools.chain.from_iterable(map(model_arrays, call.shared))]
    shardings = placement.committed_shardings(inputs)
    sharding = shardings and placement.result_sharding(shardings, call.arrays, len(call.shape))
    on_device = _stays_on_device(inputs, _device_of(sharding)) or isinstance(
        sharding, NamedSharding
    )
    # A result put on a device between two steps would have the next compile a pad and a cut.
    with _results_as(_Results.JAX if on_device else _Results.NUMPY):
        result = body.function(**arguments)
    if _results.get() is not _Results.JAX and not on_device:
        return result  # for an outer composite to place

    def place(leaf: Any) -> Any:
        if is_traced(leaf) or getattr(leaf, "committed", False):
            return leaf
        target = placement.with_leading_axes(sharding, np.ndim(leaf)) if sharding else None
        return jax.device_put(leaf, target)

    return jax.tree.map(place, result)


def run_reduction(compiled: CompiledBody, call: Call) -> Any:
    """Run known arguments, padded to one of a few lengths."""
    shardings = placement.committed_shardings(call.arrays)
    sharding = shardings and placement.result_sharding(shardings, call.arrays, len(call.shape))
    if not all(getattr(array, "is_fully_addressable", True) for array in call.arrays):
        return compiled.portable(snapshot(call.arrays), call.shared)
    device = _device_of(sharding)
    stays = not isinstance(sharding, NamedSharding) and _stays_on_device(call.arrays, device)
    module: Any = jnp if stays else np
    with placement.outside_any_mesh():
        columns = [module.broadcast_to(x, call.shape).ravel() for x in snapshot(call.arrays)]
        result = compiled.portable(list(map(batching.pad_to_size_class, columns)), call.shared)
    if isinstance(sharding, NamedSharding):
        return jax.device_put(result, placement.replicated(sharding))
    return jax.device_put(result, sharding) if sharding else result
