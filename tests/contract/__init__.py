"""Sample calls of the public array functions. Each module here lists its own in ``CASES``."""

from collections.abc import Callable
from typing import NamedTuple

import jax


def quick_jit(function):
    """Compile without optimising, which for a tiny program takes far longer than running it."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


class Case(NamedTuple):
    name: (
        str  # the public name below `iv`, with any variant after a space: "black.total_vol covered"
    )
    function: Callable  # elementwise in `args`; returns an array or a pytree of arrays
    args: tuple[float, ...]  # a valid point, which stays valid when any argument grows by 1%
    float32_tolerance: float = 1e-3
