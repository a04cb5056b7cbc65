"""Maps from the whole real line onto a parameter's range, for NumPy and JAX arrays alike."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from .._core.arrays import namespace, without_derivative
from .._core.fields import Range

INSIDE = 1e-3
"""A start on or beyond a bound moves this far inside, since there the transform has no slope."""


def count_bounds(allowed: Range) -> int:
    return math.isfinite(allowed.low) + math.isfinite(allowed.high)


def encode_between(value: Any, low: Any, high: Any, least_share: float = INSIDE) -> Any:
    """``atanh`` of the value, with its range scaled to (-1, 1)."""
    xp = namespace(value, low, high)
    share = (value - low) / xp.where(high > low, high - low, value * 0 + 1)
    share = xp.clip(xp.where(share <= 0, INSIDE, share), least_share, 1 - INSIDE)
    return xp.log(share / (1 - share)) / 2


def decode_between(y: Any, low: Any, high: Any) -> Any:
    value = low + (high - low) * jax.nn.sigmoid(2 * y)
    return jnp.where(value > high, high, value)  # by rounding


def encode(value: Any, allowed: Range) -> Any:
    xp, (low, high, _) = namespace(value), allowed
    if count_bounds(allowed) == 2:
        return encode_between(value, value.dtype.type(low), value.dtype.type(high))
    if count_bounds(allowed) == 1:
        distance = value - low if math.isfinite(low) else high - value
        return xp.log(xp.where(distance <= 0, INSIDE, distance))
    return value / _unit(value)


def decode(y: Any, allowed: Range, start: Any) -> Any:
    low, high, _ = allowed
    if count_bounds(allowed) == 2:
        return decode_between(y, low, high)
    if count_bounds(allowed) == 1:
        return low + jnp.exp(y) if math.isfinite(low) else high - jnp.exp(y)
    return y * _unit(start)


def _unit(start: Any) -> Any:
    """The unit of an unbounded parameter."""
    return namespace(start).maximum(abs(without_derivative(start)), 1)


def scale(value: Any, allowed: Range) -> Any:
    """A standard error above this leaves the parameter undetermined."""
    low, high, _ = allowed
    if count_bounds(allowed) == 2:
        return namespace(value).full_like(value, (high - low) / 2)
    if count_bounds(allowed) == 1:
        return value - low if math.isfinite(low) else high - value
    return _unit(value)
