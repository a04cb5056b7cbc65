"""One least-squares problem: its solution, that solution's derivatives, and its status."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core import internals
from .._core.masking import guard, is_positive, only_where
from .._core.placement import explicit_sharding, replicated, with_automatic_axes
from .._model import Model
from ._coordinates import Coordinates
from ._result import Fit, FitStatus
from ._solvers import Iterate, Objective, descend, dot, inverse, levenberg_marquardt
from ._targets import Targets, mean_square

_POOR_SHARE = 0.1  # the default max_rmse, as a share of the quotes' root mean square


class Plan(NamedTuple):
    """All that shapes the compiled code."""

    coordinates: Coordinates
    optimizer: Any
    expiries: int | None  # a bound on the distinct expiries, to use the model's fast vols


class _Data(NamedTuple):
    start: dict[str, Array]
    quotes: Targets
    max_steps: Array


@functools.partial(jax.jit, static_argnums=(0, 1))
def _evaluate(coordinates: Coordinates, expiries: int | None, data: _Data, y: Array) -> Iterate:
    def errors(y: Array) -> tuple[Array, Array]:
        model = coordinates.build(coordinates.decode(y, data.start))
        return (data.quotes.errors(model, expiries).ravel(),) * 2

    jacobian, value = jax.jacfwd(errors, has_aux=True)(y)
    return Iterate(y, value, jacobian)


def _objective(coordinates: Coordinates, quotes: Targets) -> Objective:
    weights = quotes.weights.ravel()
    size = (weights * quotes.value.ravel() ** 2).sum()
    shares = weights / guard(size > 0, size)[0]
    return Objective(
        jnp.where(shares > 0, jnp.sqrt(*guard(shares > 0, shares)), 0), coordinates.sides
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _minimise(plan: Plan, data: _Data) -> tuple[Iterate, Array, Array]:
    """The minimum, the steps to it, and whether they ran out."""
    coordinates, objective = plan.coordinates, _objective(plan.coordinates, data.quotes)
    evaluate = functools.partial(_evaluate, coordinates, None, data)
    y, spent = coordinates.encode(data.start), jnp.zeros((), jnp.int32)
    if plan.optimizer is not None:
        point, steps = descend(plan.optimizer, evaluate, objective, y, data.max_steps)
        return point, steps, steps >= data.max_steps
    if plan.expiries is not None:
        fast = functools.partial(_evaluate, coordinates, plan.expiries, data)
        point, spent = levenberg_marquardt(fast, objective, y, data.max_steps, spent)
        y = point.y
    model = coordinates.build(data.start)
    patience = model._PATIENCE if isinstance(model, Model) else None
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
    evaluate = functools.partial(_evaluate, plan.coordinates, None)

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
    coordinates: Coordinates,
    start: dict[str, Array],
    objective: Objective,
    point: Iterate,
    count: Array,
) -> Array:
    """From the covariance ``s^2 (J' W J)^-1``, carried back through the transforms."""
    errors, jacobian = objective.weighted(point)
    gram = dot(jacobian.T, jacobian)
    covariance = inverse(gram)
    inflation = jnp.diag(gram) * jnp.diag(covariance)  # 1 for a column orthogonal to the rest
    loose = ~((inflation > 0) & (inflation < 0.01 / jnp.finfo(gram.dtype).eps))
    chain = jax.jacfwd(lambda y: coordinates.flatten(coordinates.decode(y, start)))(point.y)
    spare = (count - len(point.y)).astype(gram.dtype)
    variance = (dot(chain, covariance) * chain).sum(1) * dot(errors, errors) / jnp.maximum(spare, 1)
    return only_where(spare > 0, jnp.where(loose, jnp.inf, _root(variance)))


def _root(square: Array) -> Array:
    """A square root with slope 0 at 0, where a perfect fit lies."""
    return jnp.where(square > 0, jnp.sqrt(*guard(square > 0, square)), jnp.maximum(square, 0))


def _solve(
    plan: Plan, start: dict[str, Array], quotes: Targets, max_steps: Any, max_rmse: Array | None
) -> Fit[dict[str, Array]]:
    coordinates = plan.coordinates
    quotes, usable = quotes.screened(getattr(coordinates.build(start), "vol_shift", 0.0))
    good_weights = ((quotes.weights == 0) | is_positive(quotes.weights)).all()
    quotes = dataclasses.replace(quotes, weights=jnp.where(good_weights, quotes.weights, 0))
    counted = quotes.weights.ravel() > 0
    count = counted.sum(dtype=jnp.int32)
    free = {leaf.name: jax.lax.stop_gradient(start[leaf.name]) for leaf in coordinates.free}
    start = {**start, **free}

    point, steps, ran_out = _minimise(plan, _Data(start, quotes, max_steps))
    objective = _objective(coordinates, quotes)
    started = jnp.isfinite(point.y).all()
    started &= jnp.all(jnp.isfinite(point.errors + point.jacobian.sum(1)), where=counted)
    exists = started & (count > 0)
    point = Iterate(*guard(exists, *point, fill=0.0))

    residuals = only_where(usable, point.errors.reshape(usable.shape))
    rmse = _root(mean_square(residuals, quotes.weights))
    if max_rmse is None:
        max_rmse = _POOR_SHARE * jnp.sqrt(mean_square(quotes.time_value(), quotes.weights))
    is_minimum = objective.is_minimum(point)
    outcomes = {
        FitStatus.INVALID_WEIGHTS: ~good_weights,
        FitStatus.TOO_FEW_QUOTES: count < len(point.y),
        FitStatus.INVALID_START: ~started,
        FitStatus.MAX_STEPS: ~is_minimum & ran_out,
        FitStatus.STALLED: ~is_minimum,
        FitStatus.POOR_FIT: ~(rmse <= max_rmse),
    }
    status = jnp.select(list(outcomes.values()), [jnp.int32(code) for code in outcomes])

    fitted, deviations, residuals, rmse = guard(
        exists,
        coordinates.flatten(coordinates.decode(point.y, start)),
        _standard_errors(coordinates, start, objective, point, count),
        residuals,
        rmse,
        fill=jnp.nan,
    )
    return Fit(
        model={**start, **coordinates.unflatten(fitted)},
        standard_errors={
            **jax.tree.map(jnp.zeros_like, start),
            **coordinates.unflatten(deviations),
        },
        residuals=residuals,
        rmse=rmse,
        status=status,
        steps=steps,
        quote_count=count,
    )


def _solve_on_any_mesh(
    plan: Plan, start: dict[str, Array], quotes: Targets, max_steps: Any, max_rmse: Array | None
) -> Fit[dict[str, Array]]:
    function, arguments = functools.partial(_solve, plan), (start, quotes, max_steps, max_rmse)
    sharding = explicit_sharding(jax.tree.leaves(quotes), start)
    if sharding is None:
        return function(*arguments)
    shardings: dict[str, Any] = {
        field.name: replicated(sharding) for field in dataclasses.fields(Fit)
    }
    shardings["residuals"] = sharding
    return with_automatic_axes(function, Fit(**shardings), *arguments)


@functools.cache
def _compiled(*options: tuple[str, Any]) -> Callable[..., Fit[dict[str, Array]]]:
    accepted = internals.accepted_options(*options) if options else None
    return jax.jit(_solve_on_any_mesh, static_argnums=0, compiler_options=accepted or None)


def solve(
    plan: Plan, start: dict[str, Array], quotes: Targets, max_steps: Any, max_rmse: Array | None
) -> Fit[dict[str, Array]]:
    """The fit, with each model as a dictionary of its values."""
    is_tuned = internals.is_plain_call((start, quotes)) and jax.default_backend() == "cpu"
    compiled = _compiled(internals.WIDE_VECTORS) if is_tuned else _compiled()
    return compiled(plan, start, quotes, max_steps, max_rmse)
