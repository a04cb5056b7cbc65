"""A fit of known quotes, with the optimiser's loop in Python.

Only the model's errors and their Jacobian are compiled, for a block of a fixed size. So the first
fit is quick, and one with other counts of quotes or expiries compiles nothing.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core import batching, internals, placement
from .._model import Model
from ._coordinates import Coordinates, Decoded
from ._groups import errors_on_paths, find_groups, find_paths, in_rows
from ._levenberg_marquardt import levenberg_marquardt
from ._objective import Iterate, Objective, differentiate
from ._problem import Problem
from ._report import report
from ._result import Fit
from ._targets import Targets

QUOTES_IN_BLOCK = 512  # enough for a listed smile
_GROUPS_IN_BLOCK = 16
_MOST_PRICED = 2**14  # options in one call of the full pricer
# Paths are searched for again once some coordinate has moved this far from where they were found.
_LONGEST_HOLD = 0.1


class _Programs(NamedTuple):
    """Compiled functions of ``(y, start, block)``, where a block is `Targets.stacked`."""

    paths: Callable[..., Any]
    errors: Callable[..., tuple[Array, Array, Decoded]]  # also takes the paths, or None


@functools.lru_cache(maxsize=64)
def _programs(coordinates: Coordinates, method: str, platform: str) -> _Programs:
    def search_paths(y: Array, start: dict[str, Array], block: Array) -> Any:
        return find_paths(coordinates.model_at(y, start), Targets.unstacked(block, method))

    def errors_and_jacobian(
        y: Array, start: dict[str, Array], block: Array, paths: Any
    ) -> tuple[Array, Array, Decoded]:
        def errors(y: Array) -> Array:
            model, quotes = coordinates.model_at(y, start), Targets.unstacked(block, method)
            return quotes.errors(model) if paths is None else errors_on_paths(model, paths, quotes)

        _, value, slopes = differentiate(errors, y)
        return value, slopes, coordinates.with_slopes(y, start)

    options = None
    if platform == "cpu":
        options = internals.accepted_options(internals.WIDE_VECTORS, internals.ONE_THREAD) or None
    functions = search_paths, errors_and_jacobian
    return _Programs(*(jax.jit(function, compiler_options=options) for function in functions))


class _Evaluator:
    """The errors and their Jacobian, from the model's own methods, a block at a time."""

    def __init__(
        self, coordinates: Coordinates, problem: Problem, blocks: list[np.ndarray], device: Any
    ) -> None:
        self._coordinates, self._start = coordinates, problem.start
        self._programs = _programs(coordinates, problem.quotes.method, device.platform)
        self._blocks = blocks if placement.is_cpu(device) else jax.device_put(blocks, device)
        self._paths: list[Any] = [None] * len(blocks)
        self._places: Any = slice(math.prod(problem.quotes.shape))
        self._decoded: dict[bytes, Decoded] = {}

    def __call__(self, y: np.ndarray) -> Iterate:
        results = [
            self._programs.errors(y, self._start, block, paths)
            for block, paths in zip(self._blocks, self._paths, strict=True)
        ]
        errors, slopes, decoded = zip(*results, strict=True)
        self._decoded[y.tobytes()] = decoded[0]
        return Iterate(y, np.concatenate(errors), np.concatenate(slopes, axis=1)).at(self._places)

    def decoded(self, y: np.ndarray) -> Decoded:
        """The parameters at a point that has been evaluated."""
        return Decoded(*map(np.asarray, self._decoded[y.tobytes()]))


class _SharedPathEvaluator(_Evaluator):
    """The same for a Fourier model, on paths that many quotes share and several steps keep."""

    def __init__(self, coordinates: Coordinates, problem: Problem, device: Any) -> None:
        self._quotes = jax.tree.map(np.ravel, problem.quotes)
        groups = find_groups(self._quotes)
        blocks = _cut(in_rows(self._quotes, groups).stacked(), _GROUPS_IN_BLOCK, device)
        super().__init__(coordinates, problem, blocks, device)
        self._places = groups.places
        self._searched_at: Any = np.inf
        self._last: Iterate | None = None

    def __call__(self, y: np.ndarray) -> Iterate:
        if self._last is None or not np.array_equal(y, self._last.y):
            if not abs(y - self._searched_at).max() <= _LONGEST_HOLD:
                self._paths = [self._programs.paths(y, self._start, x) for x in self._blocks]
                self._searched_at = y
            self._last = super().__call__(y)
        return self._last

    def checked(self, y: np.ndarray) -> Iterate:
        """The full pricer's errors. A quote keeps its shared path's slopes if the two agree on it.

        The others get theirs from differences, which need no code beyond the pricer's own.
        """
        (_, rough, slopes), decoded = self(y), self.decoded(y)
        everywhere, eps = np.arange(len(rough)), np.finfo(y.dtype).eps
        (errors,) = self._full_errors(decoded.values[:, None], everywhere)
        agrees = abs(rough - errors) <= eps**0.5 * abs(self._quotes.time_value() + errors)
        redone = everywhere[np.isfinite(errors) & ~(agrees & np.isfinite(slopes).all(0))]
        if len(redone):
            step, slopes = eps ** (1 / 3), slopes.copy()
            bumps = step * np.concatenate([decoded.slopes, -decoded.slopes], axis=1)
            up, down = np.split(self._full_errors(decoded.values[:, None] + bumps, redone), 2)
            slopes[:, redone] = (up - down) / (2 * step)
        return Iterate(y, errors, slopes)

    def _full_errors(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """A row of errors of the chosen quotes, for each column of values of the parameters."""
        count = values.shape[1] * len(chosen)
        # Pieces of these lengths all run on the same compiled code.
        pairs = np.minimum(np.arange(max(count, batching.COSTLY)), count - 1)
        errors = []
        for piece in np.array_split(pairs, math.ceil(count / _MOST_PRICED)):
            column, at = np.divmod(piece, len(chosen))
            quotes = jax.tree.map(operator.itemgetter(chosen[at]), self._quotes)
            free = zip(
                (leaf.name for leaf in self._coordinates.free), values[:, column], strict=True
            )
            found = quotes.model_values(self._coordinates.build(self._start | dict(free)))
            errors.append(quotes.discounted(np.asarray(found)) - quotes.value)
        return np.concatenate(errors)[:count].reshape(-1, len(chosen))


def _cut(stacked: np.ndarray, least: int, device: Any) -> list[np.ndarray]:
    """Blocks of one length along the second axis. The last is filled with copies of its end."""
    size = stacked.shape[1]
    widths = batching.block_widths(least, device)
    width = widths[0] if size <= 1024 * widths[0] else widths[-1]
    return [
        stacked.take(np.arange(first, first + width), axis=1, mode="clip")
        for first in range(0, size, width)
    ]


def solve_stepwise(
    coordinates: Coordinates, problem: Problem, is_elementwise: bool, device: Any
) -> Fit[dict[str, np.ndarray]]:
    """The fit of NumPy arrays. A model that is not elementwise sees its quotes whole."""
    model = coordinates.build(problem.start)
    is_model = isinstance(model, Model)
    with np.errstate(all="ignore"):  # a step into NaN is simply refused
        problem, screening = problem.screened(coordinates)
        objective, y = (
            Objective.of(problem.quotes, coordinates.sides),
            coordinates.encode(problem.start),
        )
        search = functools.partial(
            levenberg_marquardt, objective=objective, y=y, limits=problem.limits(coordinates)
        )
        evaluator: _Evaluator
        if is_elementwise and is_model and model._has_fitting_vol():
            evaluator = shared = _SharedPathEvaluator(coordinates, problem, device)
            outcome = search(shared.checked, rough=search(shared))
        else:
            blocks = [stacked := problem.quotes.stacked()]
            if is_elementwise:
                least = (is_model and model._block_size()) or QUOTES_IN_BLOCK
                blocks = _cut(stacked.reshape(len(stacked), -1), least, device)
            evaluator = _Evaluator(coordinates, problem, blocks, device)
            outcome = search(evaluator)
        return report(coordinates, problem, screening, outcome, evaluator.decoded(outcome.point.y))
