"""The decorator that makes a plain call of an elementwise function its fast path.

Under a JAX transformation the function is an ordinary ``jit``. A plain call may do more: it can
pass options to the compiler, and it can run arrays of any length through a few fixed shapes.
"""

import contextvars
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import find_top_trace

from . import batching
from .arrays import as_flag_numbers, as_numbers, broadcast_option, float_dtype
from .internals import in_stages

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# XLA stops at 256-bit vectors by default, which leaves half of an AVX-512 core idle.
CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# A block runs on one thread, and keeps the barriers between stages that JAX 0.10 would remove.
_BLOCK_OPTIONS = CPU_OPTIONS | {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander"
}


_numpy_wanted = contextvars.ContextVar("numpy_wanted", default=False)


def call_for_numpy(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """The result of an elementwise function as NumPy arrays, with no detour through a device."""
    token = _numpy_wanted.set(True)
    try:
        return jax.tree.map(np.asarray, function(*args, **kwargs))
    finally:
        _numpy_wanted.reset(token)


def is_plain_call() -> bool:
    """Whether JAX is evaluating, and not tracing. Even constants are traced inside a ``jit``."""
    return type(find_top_trace(())).__name__ == "EvalTrace"


def common_shape(names: Sequence[str], arrays: Sequence[Any]) -> tuple[int, ...]:
    shapes = {array.shape for array in arrays} - {()}
    try:
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        found = ", ".join(f"{n} {a.shape}" for n, a in zip(names, arrays, strict=True) if a.shape)
        raise ValueError(
            f"these shapes do not broadcast: {found}. Give the arguments one length, or for a grid "
            "add an axis, as in expiry[:, None]"
        ) from None


def _checked_option(parameter: inspect.Parameter, option: Any) -> Any:
    name = parameter.name
    if isinstance(parameter.default, bool) and isinstance(option, str):
        raise TypeError(f"{name} must be True or False, not {option!r}")
    try:
        hash(option)
    except TypeError:
        raise TypeError(
            f"{name} selects the code to compile, so it must be one Python value (static under "
            f"jit), not {type(option).__name__}"
        ) from None
    return option


class _Kernel:
    """A function of a list of arrays, compiled in the forms that the different callers need."""

    def __init__(self, function: Callable[..., Any], names: tuple[str, ...], options: dict) -> None:
        def apply(arrays: Any) -> Any:
            given = dict(zip(names, arrays, strict=True))
            if "is_call" in given:  # in a block it is a row of floats
                given["is_call"], given[names[0]] = broadcast_option(given["is_call"], arrays[0])
            return function(**given, **options)

        apply.__name__ = function.__name__
        self.portable = jax.jit(apply)
        self.on_cpu = jax.jit(apply, compiler_options=CPU_OPTIONS)
        self._blocks: dict[tuple, jax.stages.Compiled] = {}

    def _for_block(
        self, shape: tuple[int, int], dtype: np.dtype, device: Any
    ) -> jax.stages.Compiled:
        key = (shape, dtype, device, jax.enable_x64.value)
        if key not in self._blocks:
            with jax.default_device(device), in_stages(True):
                lowered = self.portable.lower(jax.ShapeDtypeStruct(shape, dtype))
                self._blocks[key] = lowered.compile(_BLOCK_OPTIONS)
        return self._blocks[key]

    def run(self, arrays: list[Any], shape: tuple[int, ...], dtype: np.dtype) -> Any:
        placed = [array for array in arrays if isinstance(array, jax.Array)]
        pinned = {d for array in placed if array.committed for d in array.sharding.device_set}
        device = next(iter(pinned), None) or _default_device()
        on_cpu, size = device.platform == "cpu", math.prod(shape)
        if (
            len(pinned) > 1
            or size == 0
            or (size > batching.BULK and not on_cpu)
            or jax.config.jax_disable_jit
            or not jax.sharding.get_abstract_mesh().empty
            or jax.config.jax_transfer_guard_host_to_device not in (None, "allow")
        ):
            return (self.on_cpu if on_cpu else self.portable)(arrays)
        if not on_cpu:
            return batching.run_padded(self.portable, arrays, shape)
        kernel = self._for_block((len(arrays), batching.block_width(size)), dtype, device)
        result = batching.run_on_host(kernel, [np.asarray(array) for array in arrays], shape)
        return result if _numpy_wanted.get() else jax.device_put(result, device if pinned else None)


def _default_device() -> Any:
    chosen = jax.config.jax_default_device  # a device, the name of a platform, or None
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def elementwise(
    *, static: tuple[str, ...] = ()
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Check, convert and compile a function whose every output element needs only its own inputs.

    Arguments named in ``static`` are hashable options. ``is_call`` is boolean. All others are real
    arrays that broadcast together. The result is an array of that shape, or a pytree of them.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)

        # Arguments left out stay constants, so that a default discount or shift costs nothing.
        @functools.lru_cache(maxsize=256, typed=True)
        def kernel_for(names: tuple[str, ...], /, **options: Any) -> _Kernel:
            return _Kernel(function, names, options)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            given = signature.bind(*args, **kwargs).arguments
            options = {
                name: _checked_option(signature.parameters[name], given.pop(name))
                for name in static
                if name in given
            }
            dtype = float_dtype(*(value for name, value in given.items() if name != "is_call"))
            arrays = [
                as_flag_numbers(value)
                if name == "is_call"
                else _cast(as_numbers(value, name), dtype)
                for name, value in given.items()
            ]
            names = tuple(given)
            kernel, shape = kernel_for(names, **options), common_shape(names, arrays)
            return kernel.run(arrays, shape, dtype) if is_plain_call() else kernel.portable(arrays)

        return call

    return decorate


def _cast(value: Any, dtype: np.dtype) -> Any:
    if not isinstance(value, jax.Array):
        return np.asarray(value, dtype)
    return value if value.dtype == dtype and not value.weak_type else value.astype(dtype)
