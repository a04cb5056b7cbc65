"""A caller's function as data: its operations, which select compiled code, and its numbers.

Making the function a static argument of ``jit`` would compile again for every new closure, keep
the tracers that it closes over alive, and return stale results after a value that it reads has
changed. So it is traced afresh on every call, and compiled code is found by what the trace does.
"""

import dataclasses
import inspect
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core


@dataclasses.dataclass(frozen=True)
class Step:
    """One primitive operation on numbered slots."""

    primitive: core.Primitive
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    params: dict[str, Any] = dataclasses.field(compare=False)
    params_key: Hashable

    def __call__(self, *values: Any) -> list[Array]:
        result = self.primitive.bind(*values, **self.primitive.get_bind_params(self.params))
        return list(result) if self.primitive.multiple_results else [result]


@dataclasses.dataclass(frozen=True)
class Program:
    """Straight-line code. Two traces that differ only in their numbers give equal programs."""

    inputs: tuple[int, ...]
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    def run(self, values: Sequence[Any], apply: Callable[..., list[Any]] = Step.__call__) -> list:
        """The outputs, where ``apply(step, *operands)`` carries out each step."""
        slots = dict(zip(self.inputs, values, strict=True))
        for step in self.steps:
            results = apply(step, *(slots[slot] for slot in step.inputs))
            slots.update(zip(step.outputs, results, strict=True))
        return [slots[slot] for slot in self.outputs]


def to_program(jaxpr: core.ClosedJaxpr) -> tuple[Program, list[Any]]:
    """Inline nested ``jit`` calls, drop dead code, and turn every constant into a last input."""
    new_slots = itertools.count()
    constants: dict[int, Any] = {}
    steps: list[Step] = []

    def hoist(value: Any) -> int:
        constants[slot := next(new_slots)] = value
        return slot

    def inline(closed: core.ClosedJaxpr, arguments: Sequence[int]) -> tuple[int, ...]:
        body = closed.jaxpr
        slot_of = dict(zip(body.constvars, map(hoist, closed.consts), strict=True))
        slot_of.update(zip(body.invars, arguments, strict=True))

        def find(atom: Any) -> int:
            if isinstance(atom, core.Literal):
                return hoist(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
            return slot_of[atom]

        for equation in body.eqns:
            inputs, params = tuple(map(find, equation.invars)), equation.params
            if equation.primitive is core.primitives.jit_p:
                outputs = inline(params["jaxpr"], inputs)
            else:
                outputs = tuple(next(new_slots) for _ in equation.outvars)
                steps.append(Step(equation.primitive, inputs, outputs, params, _params_key(params)))
            slot_of.update(zip(equation.outvars, outputs, strict=True))
        return tuple(map(find, body.outvars))

    arguments = [next(new_slots) for _ in jaxpr.in_avals]
    outputs = inline(jaxpr, arguments)
    needed, live = set(outputs), []
    for step in reversed(steps):
        if needed.intersection(step.outputs):
            needed.update(step.inputs)
            live.append(step)
    constants = {slot: value for slot, value in constants.items() if slot in needed}
    return Program((*arguments, *constants), tuple(live[::-1]), outputs), list(constants.values())


def _params_key(params: dict[str, Any]) -> Hashable:
    keys = {name: _key(value) for name, value in params.items()}
    if "jvp_jaxpr_fun" in params and not params["num_consts"]:
        # A custom_jvp rule is a new object in each trace. Unless it closes over arrays, its source
        # and the function that it differentiates identify it.
        keys["jvp_jaxpr_fun"] = params["jvp_jaxpr_fun"].debug_info.func_src_info
    return tuple(keys.items())


def _key(value: Any) -> Hashable:
    """Something hashable that is equal only for values that act alike."""
    if isinstance(value, core.ClosedJaxpr):
        program, constants = to_program(value)
        return program, _key(constants)
    if isinstance(value, np.ndarray | Array):
        return value.dtype, value.shape, np.asarray(value).tobytes()
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    return value if isinstance(value, Hashable) else object()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TracedFunction:
    """A scalar function of scalars, as a pytree whose leaves are the numbers it closes over."""

    program: Program = dataclasses.field(metadata={"static": True})
    constants: list[Any]

    def __call__(self, *arguments: Array) -> Array:
        """Apply the function to each element of arguments that broadcast."""
        return jnp.vectorize(lambda *x: self.program.run([*x, *self.constants])[0])(*arguments)


def needs_two_arguments(function: Callable[..., Any]) -> bool:
    def accepts(*arguments: str) -> bool:
        try:
            inspect.signature(function).bind(*arguments)
        except (TypeError, ValueError):
            return False
        return True

    return accepts("level", "time") and not accepts("level")


def trace(function: Callable[..., Any], name: str, dtype: Any, arity: int = 1) -> TracedFunction:
    """Record what ``function``, the argument called ``name``, does to ``arity`` scalars."""
    if not callable(function):
        remedy = (
            "for a model, pass a function that calls one of its methods"
            if hasattr(function, "implied_vol")
            else "for a constant, pass one such as lambda *_: 0.01"
        )
        raise TypeError(f"{name} must be a function, not {type(function).__name__}; {remedy}")
    if arity == 1 and needs_two_arguments(function):
        raise TypeError(
            f"{name} must take one argument here; for a local vol of level and time, use solve"
        )

    def scalar_function(*arguments: Array) -> Array:
        result = function(*arguments)
        if result is None or jnp.iscomplexobj(result):
            raise TypeError(f"{name} must return a real number, not {result!r}")
        result = jnp.asarray(result, dtype)
        if result.size != 1:
            raise ValueError(
                f"{name} must return one number for scalar arguments, not shape {result.shape}; "
                "for a batch of parameters, use jax.vmap over the whole call"
            )
        return result.reshape(())

    try:
        jaxpr = jax.make_jaxpr(scalar_function)(*[jax.ShapeDtypeStruct((), dtype)] * arity)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            f"{name} must be a function that JAX can trace: use jax.numpy in place of math, "
            "NumPy or SciPy, and jnp.where in place of if"
        ) from error
    return TracedFunction(*to_program(jaxpr))
