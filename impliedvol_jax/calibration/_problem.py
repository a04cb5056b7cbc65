"""One least-squares problem: its solution, that solution's derivatives, and the verdict."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core.arrays import guard, is_positive, only_where
from .._core.elementwise import CPU_OPTIONS, is_plain_call
from ._coordinates import Layout
from ._loss import Quotes, mean_square
from ._result import Fit, FitStatus
from ._solvers import Objective, Point, descend, dot, inverse, levenberg_marquardt

_POOR_SHARE = 0.1  # the default max_rmse, as a share of the quotes' root mean square


class Plan(NamedTuple):
    """All that shapes the compiled code."""

    layout: Layout
    optimizer: Any
    expiries: int | None  # a bound on the distinct expiries, to use the model's fast vols


class _Data(NamedTuple):
    start: dict[str, Array]
    quotes: Quotes
    max_steps: Array


@functools.partial(jax.jit, static_argnums=(0, 1))
def _evaluate(layout: Layout, expiries: int | None, data: _Data, y: Array) -> Point:
    def errors(y: Array) -> tuple[Array, Array]:
        model = layout.build(layout.decode(y, data.start))
        return (data.quotes.errors(model, expiries).ravel(),) * 2

    jacobian, value = jax.jacfwd(errors, has_aux=True)(y)
    return Point(y, value, jacobian)


def _objective(layout: Layout, quotes: Quotes) -> Objective:
    weights = quotes.weights.ravel()
    size = (weights * quotes.value.ravel() ** 2).sum()
    shares = weights / guard(size > 0, size)[0]
    return Objective(jnp.where(shares > 0, jnp.sqrt(*guard(shares > 0, shares)), 0), layout.sides)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _minimise(plan: Plan, data: _Data) -> tuple[Point, Array, Array]:
    """The minimum, the steps to it, and whether they ran out."""
    layout, objective = plan.layout, _objective(plan.layout, data.quotes)
    evaluate = functools.partial(_evaluate, layout, None, data)
    y, spent = layout.encode(data.start), jnp.zeros((), jnp.int32)
    if plan.optimizer is not None:
        point, steps = descend(plan.optimizer, evaluate, objective, y, data.max_steps)
        return point, steps, steps >= data.max_steps
    if plan.expiries is not None:
        fast = functools.partial(_evaluate, layout, plan.expiries, data)
        point, spent = levenberg_marquardt(fast, objective, y, data.max_steps, spent)
        y = point.y
    patience = getattr(layout.build(data.start), "_PATIENCE", None)
    point, steps = levenberg_marquardt(evaluate, objective, y, data.max_steps, spent, patience)
    return point, steps, steps >= data.max_steps


@_minimise.defjvp
def _differentiate_minimum(
    plan: Plan, primals: tuple[_Data], tangents: tuple[_Data]
) -> tuple[Any, Any]:
    """The implicit function theorem: the gradient of the loss stays zero as the data move.

    This takes the full Hessian. Its Gauss-Newton part is right only for a perfect fit.
    """
    (data,), (change,) = primals, tangents
    point, *counts = _minimise(plan, data)
    evaluate = functools.partial(_evaluate, plan.layout, None)

    def gradient(data: _Data, y: Array) -> Array:
        point, weights = evaluate(data, y), data.quotes.weights.ravel()
        known = jnp.isfinite(point.errors)
        (errors,) = guard(known, point.errors, fill=0.0)
        return dot(weights * errors, *guard(known[:, None], point.jacobian, fill=0.0))

    hessian = jax.jacfwd(gradient, argnums=1)(data, point.y)
    _, pull = jax.jvp(lambda data: gradient(data, point.y), (data,), (change,))
    move = -dot(inverse(*guard(jnp.isfinite(hessian).all(), hessian, fill=0.0)), pull)
    _, point_change = jax.jvp(evaluate, (data, point.y), (change, move))
    still = [jax.custom_derivatives.zero_from_primal(count) for count in counts]
    return (point, *counts), (point_change, *still)


def _standard_errors(
    layout: Layout, start: dict[str, Array], objective: Objective, point: Point, count: Array
) -> Array:
    """From the covariance ``s^2 (J' W J)^-1``, carried back through the transforms."""
    errors, jacobian = objective.weighted(point)
    gram = dot(jacobian.T, jacobian)
    covariance = inverse(gram)
    inflation = jnp.diag(gram) * jnp.diag(covariance)  # 1 for a column orthogonal to the rest
    loose = ~((inflation > 0) & (inflation < 0.01 / jnp.finfo(gram.dtype).eps))
    chain = jax.jacfwd(lambda y: layout.flatten(layout.decode(y, start)))(point.y)
    spare = (count - len(point.y)).astype(gram.dtype)
    variance = (dot(chain, covariance) * chain).sum(1) * dot(errors, errors) / jnp.maximum(spare, 1)
    return only_where(spare > 0, jnp.where(loose, jnp.inf, _root(variance)))


def _root(square: Array) -> Array:
    """A square root with slope 0 at 0, where a perfect fit lies."""
    return jnp.where(square > 0, jnp.sqrt(*guard(square > 0, square)), jnp.maximum(square, 0))


def _solve(
    plan: Plan, start: dict[str, Array], quotes: Quotes, max_steps: Any, max_rmse: Array | None
) -> Fit[dict[str, Array]]:
    layout = plan.layout
    quotes, usable = quotes.screened(getattr(layout.build(start), "vol_shift", 0.0))
    good_weights = ((quotes.weights == 0) | is_positive(quotes.weights)).all()
    quotes = dataclasses.replace(quotes, weights=jnp.where(good_weights, quotes.weights, 0))
    counted = quotes.weights.ravel() > 0
    count = counted.sum(dtype=jnp.int32)
    free = {leaf.name: jax.lax.stop_gradient(start[leaf.name]) for leaf in layout.free}
    start = {**start, **free}

    point, steps, ran_out = _minimise(plan, _Data(start, quotes, max_steps))
    objective = _objective(layout, quotes)
    started = jnp.isfinite(point.y).all()
    started &= jnp.all(jnp.isfinite(point.errors + point.jacobian.sum(1)), where=counted)
    exists = started & (count > 0)
    point = Point(*guard(exists, *point, fill=0.0))

    residuals = only_where(usable, point.errors.reshape(usable.shape))
    rmse = _root(mean_square(residuals, quotes.weights))
    if max_rmse is None:
        max_rmse = _POOR_SHARE * jnp.sqrt(mean_square(quotes.time_value(), quotes.weights))
    is_minimum = objective.is_minimum(point)
    verdicts = {
        FitStatus.INVALID_WEIGHTS: ~good_weights,
        FitStatus.TOO_FEW_QUOTES: count < len(point.y),
        FitStatus.INVALID_START: ~started,
        FitStatus.MAX_STEPS: ~is_minimum & ran_out,
        FitStatus.STALLED: ~is_minimum,
        FitStatus.POOR_FIT: ~(rmse <= max_rmse),
    }
    status = jnp.select(list(verdicts.values()), [jnp.int32(code) for code in verdicts])

    fitted, deviations, residuals, rmse = guard(
        exists,
        layout.flatten(layout.decode(point.y, start)),
        _standard_errors(layout, start, objective, point, count),
        residuals,
        rmse,
        fill=jnp.nan,
    )
    return Fit(
        model={**start, **layout.unflatten(fitted)},
        standard_errors={**jax.tree.map(jnp.zeros_like, start), **layout.unflatten(deviations)},
        residuals=residuals,
        rmse=rmse,
        status=status,
        steps=steps,
        quote_count=count,
    )


_portable = jax.jit(_solve, static_argnums=0)
_tuned = jax.jit(_solve, static_argnums=0, compiler_options=CPU_OPTIONS)


def solve(
    plan: Plan, start: dict[str, Array], quotes: Quotes, max_steps: Any, max_rmse: Array | None
) -> Fit[dict[str, Array]]:
    """The fit, with each model as a dictionary of its values."""
    is_tuned = is_plain_call() and jax.default_backend() == "cpu"
    return (_tuned if is_tuned else _portable)(plan, start, quotes, max_steps, max_rmse)
