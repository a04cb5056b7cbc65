"""The decorator that gives every array function the rules of calling, and its fast path.

Under a JAX transformation the function is an ordinary ``jit``. A plain call may do more: it can
pass options to the compiler, and it can run arrays of any length through a few fixed shapes.
"""

import contextlib
import contextvars
import enum
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, NamedSharding

from . import batching, placement
from .arguments import Call, Signature, model_arrays
from .arrays import is_traced, snapshot
from .functions import CallersFunction, TracedFunction
from .internals import avoid_cached_collectives, is_plain_call
from .kernel import Body, Kernel

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def array_function(
    *,
    masks_itself: bool = False,
    block: int | None = None,
    composite: bool = False,
    reduces: bool = False,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Check, convert, mask, compile and place a function or method that works option by option.

    The annotations say what each argument is; see `arguments`. The body receives JAX arrays of one
    shape and floating type, or scalars if it takes a caller's function. It returns an array of
    that shape, which may have axes of its own in front, or a pytree of them. It may let NaN flow:
    an element is undefined if an input is not finite, the first output is NaN or any is infinite.

    Args:
        masks_itself: The body does its own masking. That saves a derivative one evaluation, and
            allows statuses, flags and infinite limits.
        block: For a costly body, the fewest options worth running at once, such as `COSTLY`.
        composite: The body only chains other decorated functions, and is not itself compiled, so
            that they keep their own shapes and compiled code. It receives its arguments checked
            but not broadcast, and sees NumPy results wherever the data is on the host.
        reduces: The body sums up all the options. It receives them on one axis, followed by
            options that are zero throughout, which it must ignore.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = Signature(function, composite)
        body = Body(function, signature, masks_itself, reduces)
        kernel_for = functools.lru_cache(maxsize=256)(functools.partial(Kernel, body))

        @functools.wraps(function)
        def decorated(*args: Any, **kwargs: Any) -> Any:
            call = signature.read(args, kwargs)
            is_plain = is_plain_call((call.arrays, call.shared))
            if composite:
                return _run_composite(body, call, is_plain)
            if reduces or not is_plain:
                avoid_cached_collectives()
            least = block or _block_of_arguments(call)
            kernel = kernel_for(call.structure, least)
            if any(isinstance(each, CallersFunction) for each in call.shared):
                with jax_results():
                    return kernel.uncompiled(snapshot(call.arrays), call.shared, not is_plain)
            if not is_plain or jax.config.jax_disable_jit:
                return kernel.portable(snapshot(call.arrays), call.shared)
            return _run_reduction(kernel, call) if reduces else _run_plain(kernel, call, least)

        vars(decorated)["is_array_function"] = True
        return decorated

    return decorate


def is_array_function(function: Any) -> bool:
    """Whether a function or method is decorated, and so is the library's own."""
    # A caller's wrapper may have copied the mark, but it has code of its own.
    code = getattr(function, "__code__", None)
    return hasattr(function, "is_array_function") and getattr(code, "co_filename", "") == __file__


def _block_of_arguments(call: Call) -> int | None:
    if any(isinstance(each, TracedFunction) and each.is_costly for each in call.shared):
        return batching.COSTLY
    return next(filter(None, (model._block_size() for model in call.models)), None)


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


def _run_plain(kernel: Kernel, call: Call, block: int | None) -> Any:
    """Run known arguments in blocks, and place the result where they are."""
    sharding = None
    if shardings := placement.committed_shardings((call.arrays, call.shared)):
        sharding = placement.result_sharding(shardings, call.arrays, len(call.shape))
        if sharding is None:
            return kernel.portable(snapshot(call.arrays), call.shared)
    form = _Results.JAX if isinstance(sharding, NamedSharding) else _results.get()

    def run(arrays: list[Any], shape: tuple[int, ...], device: Any) -> Any:
        size, destination = math.prod(shape), device if sharding else None
        stays, devices = size and _stays_on_device(arrays, device), [device]
        rows = len(arrays), batching.block_width(size, block, device)
        if not stays and batching.is_cpu(device):
            devices = jax.local_devices(backend="cpu")[:1]  # they share memory, so one serves all
        elif not stays and form is _Results.NUMPY_FROM_ALL_DEVICES:
            devices = jax.local_devices(backend=device.platform)[: -(-size // rows[1]) or 1]
        code = kernel.for_blocks(rows, call.dtype, call.shared, devices)
        if stays:
            return batching.run_on_device(code, arrays, shape, destination)
        result = batching.run_from_host(code, list(map(np.asarray, arrays)), shape, bool(block))
        return jax.device_put(result, destination) if form is _Results.JAX else result

    with placement.outside_any_mesh():
        if isinstance(sharding, NamedSharding):
            return placement.map_over_shards(run, call.arrays, call.shape, sharding)
        return run(call.arrays, call.shape, _device_of(sharding))


def _run_composite(body: Body, call: Call, is_plain: bool) -> Any:
    arguments = call.structure.assemble(snapshot(call.arrays), call.shared)
    for name, default in body.signature.defaults(arguments):
        arguments[name] = np.asarray(default, bool if name == "is_call" else call.dtype)
    if not is_plain:
        return body.function(**arguments)

    inputs = [*call.arrays, *itertools.chain.from_iterable(map(model_arrays, call.shared))]
    shardings = placement.committed_shardings(inputs)
    sharding = shardings and placement.result_sharding(shardings, call.arrays, len(call.shape))
    # A result put on a device between two steps would have the next compile a pad and a cut.
    on_device = isinstance(sharding, NamedSharding) or _stays_on_device(
        inputs, _device_of(sharding)
    )
    with _results_as(_Results.JAX if on_device else _Results.NUMPY):
        result = body.function(**arguments)
    if _results.get() is not _Results.JAX and not on_device:
        return result

    def place(leaf: Any) -> Any:
        if is_traced(leaf) or getattr(leaf, "committed", False):
            return leaf
        target = placement.with_leading_axes(sharding, np.ndim(leaf)) if sharding else None
        return jax.device_put(leaf, target)

    return jax.tree.map(place, result)


def _run_reduction(kernel: Kernel, call: Call) -> Any:
    """Run known arguments, padded to one of a few lengths."""
    shardings = placement.committed_shardings(call.arrays)
    sharding = shardings and placement.result_sharding(shardings, call.arrays, len(call.shape))
    if not all(getattr(array, "is_fully_addressable", True) for array in call.arrays):
        return kernel.portable(snapshot(call.arrays), call.shared)
    device = _device_of(sharding)
    stays = not isinstance(sharding, NamedSharding) and _stays_on_device(call.arrays, device)
    module: Any = jnp if stays else np
    with placement.outside_any_mesh():
        columns = [module.broadcast_to(x, call.shape).ravel() for x in snapshot(call.arrays)]
        result = kernel.portable(list(map(batching.pad_to_size_class, columns)), call.shared)
    if isinstance(sharding, NamedSharding):
        return jax.device_put(result, placement.replicated(sharding))
    return jax.device_put(result, sharding) if sharding else result
