"""A caller's function as data: its operations, which select compiled code, and its numbers.

Making the function a static argument of ``jit`` would compile again for every new closure, keep
the tracers that it closes over alive, and return stale results after a value that it reads has
changed. So it is traced afresh on every call, and compiled code is found by what the trace does.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import snapshot
from .internals import Program, record

# A function with more steps than this is run in small blocks, as padding would be expensive.
_COSTLY_STEPS = 500


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TracedFunction:
    """A scalar function of scalars, as a pytree whose leaves are the numbers it closes over."""

    program: Program = dataclasses.field(metadata={"static": True})
    constants: list[Any]

    def __call__(self, *arguments: Array) -> Array:
        """Apply the function to each element of arguments that broadcast."""
        on_scalars = jnp.vectorize(lambda *x: self.program.run([*x, *self.constants])[0])
        return on_scalars(*jnp.broadcast_arrays(*arguments))

    @property
    def arity(self) -> int:
        return len(self.program.inputs) - len(self.constants)

    @property
    def is_costly(self) -> bool:
        return self.program.count_steps() > _COSTLY_STEPS


@dataclasses.dataclass(frozen=True, eq=False)
class CallersFunction:
    """A function argument that is waiting for the call's floating type, to be traced in it.

    With ``may_need_arrays``, a function that does not map scalars to a scalar is kept as it is, to
    be run on whole arrays and never cached. It may hold a batch of parameters, or use NumPy.
    """

    function: Callable[..., Any]
    name: str
    arity: int
    may_need_arrays: bool = False

    def __call__(self, *arguments: Array) -> Array:
        result = jnp.asarray(self.function(*arguments), arguments[0].dtype)
        return jnp.broadcast_arrays(result, *arguments)[0]

    def traced(self, dtype: np.dtype) -> "TracedFunction | CallersFunction":
        if not self.may_need_arrays:
            return trace(self.function, self.name, dtype, self.arity)
        try:
            return trace(self.function, self.name, dtype, self.arity, exact_shape=True)
        except Exception:  # a real fault is raised again by the call on whole arrays
            return self


def accepts(function: Callable[..., Any], count: int, **keywords: Any) -> bool:
    """Whether the function can be called with this many positional arguments and these keywords."""
    try:
        inspect.signature(function).bind(*range(count), **keywords)
    except (TypeError, ValueError):
        return False
    return True


def needs_arguments(function: Callable[..., Any], count: int, **keywords: Any) -> bool:
    """Whether the function can be called with this many arguments, and not with one fewer."""
    return accepts(function, count, **keywords) and not accepts(function, count - 1, **keywords)


def trace(
    function: Callable[..., Any], name: str, dtype: Any, arity: int = 1, exact_shape: bool = False
) -> TracedFunction:
    """Record what ``function``, the argument called ``name``, does to ``arity`` scalars."""
    if not callable(function):
        remedy = (
            "for a model, pass a function that calls one of its methods"
            if hasattr(function, "implied_vol")
            else "for a constant, pass one such as lambda *_: 0.01"
        )
        raise TypeError(f"{name} must be a function, not {type(function).__name__}; {remedy}")

    def scalar_function(*arguments: Array) -> list[Array]:
        result = function(*arguments)
        if result is None or jnp.iscomplexobj(result):
            raise TypeError(f"{name} must return a real number, not {result!r}")
        result = jnp.asarray(result, dtype)
        if result.size != 1 or (exact_shape and result.ndim):
            raise ValueError(
                f"{name} must return one number for scalar arguments, not shape {result.shape}; "
                "for a batch of parameters, use jax.vmap over the whole call"
            )
        return [result.reshape(())]

    try:
        program, constants = record(scalar_function, *[jax.ShapeDtypeStruct((), dtype)] * arity)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            f"{name} must be a function that JAX can trace: use jax.numpy in place of math, "
            "NumPy or SciPy, jnp.where in place of if, and iv.localvol.from_table for a spline"
        ) from error
    return TracedFunction(program, snapshot(constants))
