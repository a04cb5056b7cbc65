"""The critical moments of a cumulant function that is known only by its values."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._contour import Cumulant, widest_strip


def scan_strip(cumulant: Cumulant, like: Array) -> tuple[Array, Array]:
    """Walk both ways from 0 for as long as the cumulant is real and convex.

    Beyond a branch point it is complex. Beyond a pole it is real again, but the chord across the
    pole is less steep than the tangents. The stride is short so that this shows, and halves after
    each failure, which closes in on the singularity. The results have the shape of ``like``.
    """
    limit = widest_strip(like.dtype)
    direction = jnp.stack([-jnp.ones_like(like), jnp.ones_like(like)])

    def value_and_slope(distance: Array) -> tuple[Array, Array]:
        return jax.jvp(cumulant, (direction * distance + 0j,), (direction + 0j,))

    def is_endless(distance: Array, value: Array) -> Array:
        return (distance > limit) | (value > limit**2)

    def is_walking(state: tuple[Array, ...]) -> Array:
        distance, value, _, stride, _ = state
        return (stride * limit > 1 + distance) & ~is_endless(distance, value)

    def walk(state: tuple[Array, ...]) -> tuple[Array, ...]:
        distance, value, slope, stride, blocked = state
        ahead, slope_ahead = value_and_slope(distance + stride)
        rise, size = ahead.real - value, jnp.abs(ahead.real) + jnp.abs(value)
        slack = size * limit**-0.5
        passed = is_walking(state) & (jnp.abs(ahead.imag) <= 100 * size / limit)
        passed &= (slope * stride - slack <= rise) & (rise <= slope_ahead.real * stride + slack)
        passed &= jnp.isfinite(rise)
        moved = (distance + stride, ahead.real, slope_ahead.real)
        distance, value, slope = (
            jnp.where(passed, *pair) for pair in zip(moved, state[:3], strict=True)
        )
        blocked |= ~passed
        longer = jnp.where(distance < 1e3, 0.06 * (1 + distance), 0.5 * distance)
        return distance, value, slope, jnp.where(blocked, stride / 2, longer), blocked

    zero = jnp.zeros_like(direction)
    start: tuple[Array, ...] = (zero, zero, value_and_slope(zero)[1].real, zero + 0.06, zero > 0)
    distance, value, *_ = lax.while_loop(lambda state: is_walking(state).any(), walk, start)
    lower, upper = direction * jnp.where(is_endless(distance, value), jnp.inf, distance)
    return lower, upper
