"""A finite-difference solver for Dupire's forward equation (Costeanu and Pirjol, 2.5).

In ``x = strike - forward(t)`` the drift disappears, and the time value ``u`` starts at zero and
obeys ``u_t = sigma^2 (u_xx + delta(x)) / 2``. The payoff's kink is thus a source at one node.
Crank-Nicolson runs on two nested grids, and Richardson extrapolation removes its leading error.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import impliedvol_jax as iv

from .._arrays import ArrayLike, as_flag, as_floats, check_count, guard, is_positive
from ._drift import drift_terms, forward_at
from ._expansion import LocalVol
from ._tracing import TracedFunction, shield, trace

_STENCIL = 8
# Within this many standard deviations of the grid's edge, the boundary distorts the vol.
_MARGIN = 1.5
# Cells may widen by exp(_GROWTH) per standard deviation, which follows a lognormal model up to a
# total vol of _GROWTH, and keeps the grid finite for a local vol that grows faster than linearly.
_GROWTH = 4.0
_TIME_SAMPLES = 8
_STEADY_PANELS = 32

# The local vol at (x, t), or zero where the diffusion stops.
Diffusion = Callable[[Array, Array], Array]


class Solution(NamedTuple):
    """What :func:`solve` finds for each option."""

    price: Array
    """The undiscounted price."""
    normal_vol: Array
    """Its normal implied vol; NaN if the grid does not resolve the strike."""
    error: Array
    """The correction that extrapolation made to that vol, which is usually far above its error."""


def solve(
    local_vol: LocalVol,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    drift: ArrayLike = (),
    jump_times: ArrayLike = (),
    points: int = 800,
    steps: int = 200,
    width: float = 8.0,
) -> Solution:
    r"""Prices and normal vols from Dupire's forward equation, for any expiry and local vol.

    The model is :math:`dS = \sigma_D(S, t)\,dW + (\mu_0 + \mu_1 t + \dots)\,dt`. The error is of
    fourth order for a smooth local vol, or one whose only kink is at a forward that stands still,
    of second order with other kinks, and of first order with a jump in the level away from the
    forward. The diffusion stops where the local vol is not positive, so a CEV model is absorbed at
    zero.

    There is one solve for each element of spot, expiry and drift, and strikes share it. So pass
    ``expiry[:, None]`` beside a row of strikes, not a flat table that repeats its expiries.

    Args:
        local_vol: ``local_vol(level)``, or ``local_vol(level, time)`` if it requires two
            arguments, in price units per square root of a year. Gradients reach whatever it closes
            over.
        spot: Today's level.
        strike: The strike.
        expiry: In years.
        is_call: True for a call, false for a put.
        drift: ``(mu_0, mu_1, ...)``, in price units.
        jump_times: Times at which the local vol jumps. The scheme steps onto each, and so keeps
            its order.
        points: The number of cells in the finer grid, rounded up to a multiple of 4.
        steps: The number of time steps on it, rounded up to a multiple of 2.
        width: How many standard deviations the grid reaches on each side. Vols are NaN in the last
            1.5 of them, and past the edge the price is the intrinsic value.

    Returns:
        A :class:`Solution`. It is NaN throughout if the expiry is not positive, or the local vol
        is NaN or negative somewhere on the path of the forward, or zero all along it.

    Example:
        >>> solution = iv.localvol.solve(lambda s: 0.008 + 0.2 * s, 0.03, 0.04, 30.0)
        >>> print(f"{solution.normal_vol:.7f}")
        0.0142615
    """
    terms = drift_terms(drift)
    spot, strike, expiry, jumps, *mu = as_floats(spot, strike, expiry, jump_times, *terms)
    cells = math.ceil(check_count("points", points, least=8 * _STENCIL) / 4) * 2
    coarse_steps = math.ceil(check_count("steps", steps, least=8) / 2)
    if not 2 * _MARGIN <= width < math.inf:
        raise ValueError(f"width must be at least {2 * _MARGIN:g} standard deviations, not {width}")
    arity = 2 if _needs_time(local_vol) else 1
    function = trace(local_vol, "local_vol", spot.dtype, arity)
    option = spot, strike, expiry, as_flag(is_call)
    return _solve(function, *option, mu, jumps, arity == 2, cells, coarse_steps, float(width))


def _needs_time(local_vol: LocalVol) -> bool:
    try:
        signature = inspect.signature(local_vol)
    except (TypeError, ValueError):
        return False
    try:
        signature.bind("level")
    except TypeError:
        return True
    return False


@functools.partial(jax.jit, static_argnames=("timed", "cells", "steps", "width"))
def _solve(
    function: TracedFunction,
    spot: Array,
    strike: Array,
    expiry: Array,
    is_call: Array,
    drift: list[Array],
    jumps: Array,
    timed: bool,
    cells: int,
    steps: int,
    width: float,
) -> Solution:
    def one_expiry(*inputs: Array) -> tuple[Array, ...]:
        valid = _is_solvable(function, timed, inputs, jumps, steps)
        shielded, (spot, expiry, *drift), safe_jumps = shield(valid, (function, inputs, jumps))
        diffusion = _diffusion(shielded, timed, spot, drift)
        times = _time_mesh(expiry, safe_jumps, steps)
        widths = _cell_widths(diffusion, expiry, cells, width)
        steady = not (timed or drift)
        fine = _march(diffusion, widths, _halve(times), steady)
        coarse = _march(diffusion, widths[:, ::2] + widths[:, 1::2], times, steady)
        distances = jnp.pad(jnp.cumsum(widths, axis=1), ((0, 0), (1, 0)))
        forward = jnp.where(valid, forward_at(expiry, spot, drift), jnp.nan)
        return forward, distances, _log(fine), (_log(fine[:, ::2]) - _log(coarse)) / 3

    def one_strike(x: Array, distances: Array, logs: Array, corrections: Array) -> tuple:
        side = (x >= 0).astype(jnp.int32)
        distance = jnp.where(x >= 0, x, -x)  # not abs, whose slope at zero must be this side's
        log_value, on_fine = _interpolate(distances, logs, side, distance)
        correction, on_coarse = _interpolate(distances[:, ::2], corrections, side, distance)
        trusted = distance <= distances[side, int(cells * (1 - _MARGIN / width))]
        return log_value, correction, on_fine & on_coarse, trusted

    # Axis s is the side: below the forward, then above it.
    grid_shapes = "(s,m),(s,m),(s,n)"
    signature = ",".join("()" for _ in range(2 + len(drift))) + "->()," + grid_shapes
    forward, *grids = jnp.vectorize(one_expiry, signature=signature)(spot, expiry, *drift)
    valid = jnp.isfinite(strike - forward) & jnp.ones_like(is_call)
    strike, forward, expiry = guard(valid, strike, forward, expiry)
    x = strike - forward
    log_value, correction, inside, trusted = jnp.vectorize(
        one_strike, signature=f"(),{grid_shapes}->(),(),(),()"
    )(x, *grids)

    time_value = jnp.where(inside, jnp.exp(log_value + correction), 0)
    intrinsic = jnp.where(is_call == (x >= 0), 0, jnp.where(is_call, -x, x))
    values = jnp.stack([time_value, jnp.exp(log_value)])
    vol, plain_vol = iv.bachelier.implied_vol(values, forward, strike, expiry, x >= 0)
    resolved = valid & inside & trusted & is_positive(vol) & is_positive(plain_vol)
    return Solution(
        jnp.where(valid, intrinsic + time_value, jnp.nan),
        jnp.where(resolved, vol, jnp.nan),
        lax.stop_gradient(jnp.where(resolved, jnp.abs(vol - plain_vol), jnp.nan)),
    )


def _is_solvable(
    function: TracedFunction, timed: bool, inputs: tuple[Array, ...], jumps: Array, steps: int
) -> Array:
    function, (spot, expiry, *drift), jumps = lax.stop_gradient((function, inputs, jumps))
    times = _halve(_time_mesh(expiry, jumps, steps))[1::2]
    levels = forward_at(times, spot, drift)
    vols = function(levels, times) if timed else function(levels)
    finite = jnp.isfinite(jnp.stack(inputs)).all() & jnp.isfinite(times).all()
    return finite & (expiry > 0) & jnp.all(vols >= 0) & is_positive(vols.max())


def _diffusion(function: TracedFunction, timed: bool, spot: Array, drift: list[Array]) -> Diffusion:
    def diffusion(x: Array, time: Array) -> Array:
        clock = (time,) if timed else ()
        forward = forward_at(time, spot, drift)
        alive = is_positive(lax.stop_gradient(function)(*lax.stop_gradient((forward + x, *clock))))
        return jnp.where(alive, function(forward + jnp.where(alive, x, 0), *clock), 0)

    return diffusion


def _time_mesh(expiry: Array, jumps: Array, steps: int) -> Array:
    """Cubic grading: the early steps pass through every scale, and so damp all that the kink
    excites. Implicit start-up steps would do the same, but spoil the extrapolation."""
    times = expiry * (np.linspace(0, 1, steps + 1) ** 3).astype(expiry.dtype)
    if not jumps.size:
        return times
    jumps = jnp.where(jumps >= expiry, expiry, jnp.maximum(jumps, 0)).ravel()
    return jnp.sort(jnp.concatenate([times, jumps]))


def _halve(times: Array) -> Array:
    pairs = jnp.stack([times[:-1], (times[:-1] + times[1:]) / 2], axis=1)
    return jnp.append(pairs.ravel(), times[-1])


def _cell_widths(diffusion: Diffusion, expiry: Array, cells: int, width: float) -> Array:
    """Cells on each side of the forward that are all equally many local standard deviations wide.

    The solution does not depend on the grid, so derivatives are taken with the grid held still.
    """
    dtype, spacing = expiry.dtype, width / cells
    times = expiry * ((np.arange(_TIME_SAMPLES) + 0.5) / _TIME_SAMPLES).astype(dtype)
    sides = np.array([[-1], [1]], dtype)
    growth, least = math.exp(_GROWTH * spacing), 16 * float(jnp.finfo(dtype).eps)

    def ideal_width(distance: Array) -> Array:
        vols = lax.stop_gradient(diffusion(sides * distance[:, None], times))
        return spacing * jnp.sqrt(lax.stop_gradient(expiry) * jnp.mean(vols**2, axis=1))

    def add_cell(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        distance, last = state
        cell = jnp.minimum(ideal_width(distance + last / 2), growth * last)
        # Near a level where the diffusion stops, close in on it by halves.
        cell = jnp.where((cell > 0) & (ideal_width(distance + 2 * cell) > 0), cell, last / 2)
        cell = jnp.maximum(cell, least * distance)
        return (distance + cell, cell), cell

    start = jnp.zeros(2, dtype)
    return lax.scan(add_cell, (start, ideal_width(start)), length=cells)[1].T


def _march(diffusion: Diffusion, widths: Array, times: Array, steady: bool) -> Array:
    """The time values on each side, by Crank-Nicolson from zero, which the two edges keep."""
    cells = widths.shape[1]
    distances = jnp.cumsum(widths, axis=1)
    x = jnp.concatenate([-distances[0, ::-1], jnp.zeros_like(widths, shape=1), distances[1]])
    h = jnp.concatenate([widths[0, ::-1], widths[1]])
    # Two Gauss points on each panel of a cell. A steady local vol is sampled once, so use more.
    panels = _STEADY_PANELS if steady else 1
    gauss = np.arange(panels)[:, None] + (1 + np.array([-1, 1]) / math.sqrt(3)) / 2
    gauss = (gauss.reshape(-1, 1) / panels).astype(h.dtype)
    source = (np.arange(1, 2 * cells) == cells).astype(h.dtype)

    def rate_at(time: Array) -> Array:
        """Half the reciprocal of ``1 / sigma^2`` integrated against each node's hat function.

        Sampling the local vol at the nodes alone would make a kink or jump in it cost an order.
        """
        vols = diffusion(x[:-1] + gauss * h, time)
        alive = jnp.all(vols > 0, axis=0)
        mass = jnp.square(jnp.sqrt(h) / jnp.where(alive, vols, 1))
        total = (gauss * mass).sum(axis=0)[:-1] + ((1 - gauss) * mass).sum(axis=0)[1:]
        return jnp.where(alive[:-1] & alive[1:], panels / total, 0)

    steady_rate = rate_at(times[0]) if steady else None

    def advance(u: Array, interval: tuple[Array, Array]) -> tuple[Array, None]:
        start, end = interval
        rate = rate_at((start + end) / 2) if steady_rate is None else steady_rate
        half = rate * (end - start) / 2
        below, above = half / h[:-1], half / h[1:]
        # An implicit half step, continued in a straight line, is a Crank-Nicolson step.
        matrix = -below.at[0].set(0), 1 + below + above, -above.at[-1].set(0)
        middle = lax.linalg.tridiagonal_solve(*matrix, (u + half * source)[:, None])[:, 0]
        return 2 * middle - u, None

    u = jnp.pad(lax.scan(advance, jnp.zeros_like(h[1:]), (times[:-1], times[1:]))[0], 1)
    return jnp.stack([u[cells::-1], u[cells:]])


def _log(values: Array) -> Array:
    positive = is_positive(values)
    return jnp.where(positive, jnp.log(*guard(positive, values)), jnp.nan)


def _interpolate(distances: Array, table: Array, side: Array, distance: Array) -> tuple:
    """Lagrange interpolation that stays on one side of the kink, and whether it has data."""
    after = jax.vmap(jnp.searchsorted, (0, None))(distances, distance)[side]
    offsets = np.arange(_STENCIL, dtype=np.int32)
    stencil = jnp.clip(after - _STENCIL // 2, 0, table.shape[1] - _STENCIL) + offsets
    knots, values = distances[side, stencil], table[side, stencil]
    inside = jnp.isfinite(values).all() & (distance <= knots[-1])
    knots = jnp.where(inside, knots, offsets.astype(knots.dtype))
    distance, values = guard(inside, distance, values, fill=0.0)
    own = np.eye(_STENCIL, dtype=bool)
    factors = jnp.where(own, 1, (distance - knots) / jnp.where(own, 1, knots[:, None] - knots))
    # Interpolating differences keeps the size of a logarithm out of the rounding error.
    return values[0] + jnp.sum(math.prod(factors.T) * (values - values[0])), inside
