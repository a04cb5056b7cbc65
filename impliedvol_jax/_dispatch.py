"""The decorator that makes a plain call of an elementwise function its fast path."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from ._arrays import as_flag, as_numbers, float_dtype

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def elementwise(
    *, static: tuple[str, ...] = ()
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Check, convert and compile a function whose every output element needs only its own inputs.

    Arguments named in ``static`` are hashable options. ``is_call`` is boolean. All others are real
    arrays that broadcast together. The result is an array of that shape, or a pytree of them.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)
        traced = jax.jit(function, static_argnames=static)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            given = signature.bind(*args, **kwargs).arguments
            options = {name: given.pop(name) for name in static if name in given}
            flag = {"is_call": as_flag(given.pop("is_call"))} if "is_call" in given else {}
            arrays = {name: as_numbers(value, name) for name, value in given.items()}
            dtype = float_dtype(*given.values())
            arrays = {
                name: value.astype(dtype)
                if isinstance(value, jax.Array)
                else np.asarray(value, dtype)
                for name, value in arrays.items()
            }
            return traced(**arrays, **flag, **options)

        return call

    return decorate
