"""Branching on one condition, which is a plain boolean on the host and an array under a trace."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def choose(condition: Any, this: Any, that: Any) -> Any:
    """One of two pytrees, by a single condition that may be traced."""
    if isinstance(condition, Array):
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, that)
    return this if condition else that


def compute_if(condition: Any, compute: Callable[[], Any], otherwise: Any) -> Any:
    """`choose` for a first value that is worth skipping on the host."""
    if isinstance(condition, Array) or condition:
        return choose(condition, compute(), otherwise)
    return otherwise
