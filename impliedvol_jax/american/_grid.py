"""Finite differences, for options with cash dividends or with two exercise boundaries.

Arrays have the axes (node, option). Time runs backwards from expiry by BDF2, which starts afresh
at each ex-date. Every kink is rounded over one cell. That makes the error smooth in the cell's
width, so that it can be extrapolated away, and gives the price true second derivatives.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.batching import any_in_batch
from .._numerics.elementary import by_precision, log, log_ratio, smallest_normal
from .._pricing.markets import SpotMarket
from ._dividends import Dividends

_DEVIATIONS = 5.5  # how far the grid reaches each way
_CROWDING = 2.5  # cells at the edge are cosh of this times as wide as those at the spot
_MOST_DRIFT = 4.0  # in standard deviations; the grid itself moves to carry any more
_LEAST_SHARE = 0.25  # of its level, to which dividends may take the grid down
_MOST_REACH = 12.0  # in log spot, where the value has long been a straight line


class Resolution(NamedTuple):
    cells: int
    """On each side of the spot."""
    steps: int
    """From one ex-date to the next."""


class Grid(NamedTuple):
    """The nodes today, as multiples of the spot, and how they move."""

    levels: Array
    scale: Array
    """The log of a level is this times the sinh of evenly spaced numbers."""
    drift: Array
    """The rate at which all nodes grow."""

    @classmethod
    def around(cls, vol: Array, market: SpotMarket, cells: int) -> "Grid":
        # With any less width, neighbouring nodes would round to the same number.
        width = jnp.maximum(vol * jnp.sqrt(market.expiry), by_precision(vol, 1e-3, 1e-8))
        carry = market.rate - market.dividend
        limit = _MOST_DRIFT * width / market.expiry
        kept = jnp.clip(carry, -limit, limit)
        to_strike = log_ratio(market.strike, market.spot) - (carry - kept) * market.expiry
        to_strike = jnp.clip(to_strike, -8 * width, 8 * width)
        reach = jnp.sqrt(
            (_DEVIATIONS * width) ** 2 + to_strike**2 + (2 * kept * market.expiry) ** 2
        )
        scale = jnp.minimum(reach, _MOST_REACH) / np.sinh(_CROWDING).item()
        shape = np.sinh(_CROWDING * np.linspace(-1, 1, 2 * cells + 1))[:, None].astype(vol.dtype)
        return cls(jnp.exp(shape * scale[None]), scale, carry - kept)

    def index_below(self, levels: Array) -> Array:
        """The node at or below each level."""
        cells = len(self.levels) // 2
        x = log(jnp.maximum(levels, self.levels[:1])) / self.scale[None]
        position = jnp.sign(x) * log(abs(x) + jnp.sqrt(x * x + 1)) * (cells / _CROWDING) + cells
        return jnp.floor(lax.stop_gradient(position)).astype(np.int32)


class _Stencil(NamedTuple):
    """The weights of a node's two neighbours. They are exact for 1, S and S^2."""

    below: Array
    above: Array


def _stencils(levels: Array) -> tuple[_Stencil, _Stencil, Array]:
    """Those of S^2 V'' / 2 and of S V', and the product of the cells beside each node.

    At the edges the value is taken to be a straight line.
    """
    up, down = levels[1:] / levels[:-1] - 1, 1 - levels[:-1] / levels[1:]
    above, below, zero = up[1:], down[:-1], jnp.zeros_like(up[:1])
    lower, upper = 1 / (below * (above + below)), 1 / (above * (above + below))
    curvature = (jnp.concatenate([zero, each, zero]) for each in (lower, upper))
    slope = _Stencil(
        jnp.concatenate([zero, -above * lower, -1 / down[-1:]]),
        jnp.concatenate([1 / up[:1], below * upper, zero]),
    )
    return _Stencil(*curvature), slope, jnp.concatenate([zero, above * below, zero])


def _rounded_max(first: Array, second: Array) -> Array:
    """The larger of two functions on the grid, averaged with a hat's weights where they cross."""
    gap = first - second
    width = abs(gap[2:] - gap[:-2]) / 2
    crosses = (abs(gap[1:-1]) < width) & (width > np.sqrt(smallest_normal(gap)).item())
    width = jnp.where(crosses, width, 1)
    inside = jnp.where(crosses, 1 - jnp.where(gap >= 0, gap, -gap)[1:-1] / width, 0)
    return jnp.where(gap >= 0, first, second) + jnp.pad(width * inside**3 / 6, ((1, 1), (0, 0)))


def _solve_with_exercise(
    neighbours: _Stencil, diagonal: Array, known: Array, payoff: Array, bend: Array
) -> Array:
    """One implicit step, with the value held at or above the payoff.

    Brennan and Schwartz's sweep is right on the side of the exercise region at which it ends, and
    too low on the other. So it runs in both directions, side by side, and the larger value is kept.

    ``bend`` is the time value's second difference beside the region. Rounding the maximum over that
    width puts the boundary in its true place between two nodes.
    """

    def both_ways(upwards: Array, downwards: Array | None = None) -> Array:
        return jnp.concatenate([upwards, (upwards if downwards is None else downwards)[::-1]], 1)

    def eliminate(last: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        behind, ahead, diagonal, known = row
        pivot = 1 / (diagonal - behind * last[0])
        found = ahead * pivot, (known + behind * last[1]) * pivot
        return found, found

    def substitute(last: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        weight, excess, payoff, half_width, curvature = row
        gap = weight * last + excess
        rounded = jnp.where(gap > -half_width, curvature * (gap + half_width) ** 2, 0)
        value = payoff + jnp.where(gap >= half_width, gap, rounded)
        return value, value

    rows = (
        both_ways(*neighbours),
        both_ways(*neighbours[::-1]),
        both_ways(diagonal),
        both_ways(known),
    )
    zero = jnp.zeros_like(rows[0][0])
    weight, offset = lax.scan(eliminate, (zero, zero), rows)[1]
    half_width, payoff = both_ways(bend) * weight / 2, both_ways(payoff)
    is_wide = half_width > np.sqrt(np.sqrt(smallest_normal(bend))).item()
    curvature = jnp.where(is_wide, 0.25 / jnp.where(is_wide, half_width, 1), 0)
    rows = weight, offset - payoff, payoff, jnp.where(is_wide, half_width, 0), curvature
    one, other = jnp.split(lax.scan(substitute, zero, rows, reverse=True)[1], 2, axis=1)
    return jnp.where(one >= other[::-1], one, other[::-1])


def _after_drop(values: Array, grid: Grid, levels: Array) -> Array:
    """The values at other levels, by cubic interpolation; below the grid, on a straight line."""
    first = jnp.clip(grid.index_below(levels) - 1, 0, len(values) - 4)
    nodes, found = (
        [jnp.take_along_axis(each, first + k, axis=0, mode="clip") for k in range(4)]
        for each in (grid.levels, values)
    )
    # Newton's divided differences.
    total, factor = found[0], jnp.ones_like(values)
    for order in range(1, 4):
        found = [
            (found[k + 1] - found[k]) / (nodes[k + order] - nodes[k]) for k in range(4 - order)
        ]
        factor *= levels - nodes[order - 1]
        total += factor * found[0]
        factor = jnp.where(levels < nodes[0], 0, factor)
    return total


def _time_steps(count: int, dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """For each step: the shares of a period gone, and BDF2's weight on the value before last."""
    gone = np.linspace(0, 1, count + 1) ** 2
    widths = np.diff(gone)
    growth = np.append(0, widths[1:] / widths[:-1])  # the first step is Euler's
    columns = gone[1:], widths, np.append(0, widths[:-1]), growth**2 / (1 + 2 * growth)
    return tuple(each.astype(dtype) for each in columns)


def values_today(
    vol: Array, market: SpotMarket, dividends: Dividends, resolution: Resolution
) -> tuple[Array, Array]:
    """The spots of the nodes, with today's in the middle, and the option's value at each."""
    grid = Grid.around(vol, market, resolution.cells)
    curvature, slope, cell_squares = _stencils(grid.levels)
    spot, strike, expiry, is_call, rate, dividend = (each[None] for each in market)
    sign, variance, drift = (
        jnp.where(is_call, 1, -jnp.ones_like(spot)),
        vol[None] ** 2,
        grid.drift[None],
    )

    # The grid drops with the spot at each ex-date, so that its fine cells stay where they matter.
    paid = jnp.cumsum(dividends.amounts * jnp.exp(-drift * dividends.times), axis=0)
    centres = jnp.concatenate([spot, jnp.maximum(spot - paid, _LEAST_SHARE * spot)])

    def spots_at(centre: Array, time: Array) -> Array:
        return grid.levels * (centre * jnp.exp(drift * time))

    def roll_back(values: Array, centre: Array, start: Array, end: Array) -> Array:
        def step(state: tuple[Array, Array], shares: tuple[Array, ...]) -> tuple[tuple, None]:
            (last, before), (gone, width, last_width, lag) = state, shares
            span = end - start

            def decay(rate: Array) -> Array:
                """The rate times the step, adjusted so that the scheme discounts exactly."""
                near, far = (jnp.expm1(rate * span * x) for x in (width, width + last_width))
                return near + lag * (near - far)

            interest = decay(rate)
            diffusion = variance * span * (width - lag * last_width)
            growth = interest - decay(dividend + drift)
            below, above = (
                diffusion * a + growth * b for a, b in zip(curvature, slope, strict=True)
            )
            spots = spots_at(centre, end - span * gone)
            payoff = sign * (spots - strike)
            gain = sign * (dividend * spots - rate * strike)
            bend = jnp.where((gain > 0) & (payoff > 0), 2 * gain * cell_squares / variance, 0)
            values = _solve_with_exercise(
                _Stencil(below, above),
                1 + interest + below + above,
                last + lag * (last - before),
                jnp.where(payoff > 0, payoff, 0),
                bend,
            )
            return (values, last), None

        return lax.scan(step, (values, values), _time_steps(resolution.steps, vol.dtype))[0][0]

    @jax.checkpoint  # so that reverse mode keeps one grid for each period, not one for each step
    def period(values: Array, row: tuple[Array, ...]) -> Array:
        """From the end of a period to just before the dividend that opens it."""
        start, end, amount, is_due, centre_before, centre = (each[None] for each in row)
        rolled = roll_back(values, centre, start, end)
        values = jnp.where(end > start, rolled, values)
        if not len(dividends.times):
            return values
        spots = spots_at(centre_before, start)
        left = jnp.where(spots > amount, spots - amount, 0) / (centre * jnp.exp(drift * start))
        dropped = _after_drop(values, grid, left)
        # Only a call can gain by exercise just before the drop.
        dropped = jnp.where(is_call, _rounded_max(dropped, spots - strike), dropped)
        return jnp.where(is_due, dropped, values)

    def period_if_any(values: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        start, end, _, is_due, *_ = row
        is_needed = any_in_batch((end > start) | is_due)
        return lax.cond(is_needed, period, lambda values, _: values, values, row), None

    zero = jnp.zeros_like(expiry)
    periods = (
        jnp.concatenate([zero, dividends.times]),
        jnp.concatenate([dividends.times, expiry]),
        jnp.concatenate([zero, dividends.amounts]),
        jnp.concatenate([zero > 0, dividends.is_due]),
        jnp.concatenate([spot, centres[:-1]]),
        centres,
    )
    gain = sign * (spots_at(centres[-1:], expiry) - strike)
    at_expiry = _rounded_max(gain, jnp.zeros_like(gain))
    return spot * grid.levels, lax.scan(period_if_any, at_expiry, periods, reverse=True)[0]
