"""Minimising a sum of squares, and judging whether a point is a minimum."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import lineax as lx  # type: ignore[import-untyped]
import numpy as np
import optimistix as optx
from jax import Array

from .._core.masking import only_where

# No bounded parameter's distance from its bound changes by more than exp(this) in one step.
# A longer step can land where the transform is flat, and never come back.
_LONGEST_STEP = 1.5
# The trust region has collapsed when the damping is this many times the loss.
_MOST_DAMPING = 1e12
# A step is good if it brings this share of the gain that the Jacobian promised.
_GOOD_SHARE = 0.6
_MOST_CORRECTIONS = 2
# A search is idle until it has taken this share off the loss.
_PROGRESS = 1e-3


class Iterate(NamedTuple):
    """Unconstrained parameters, with the errors there and their Jacobian."""

    y: Array
    errors: Array
    jacobian: Array


Evaluate: TypeAlias = Callable[[Array], Iterate]
Weighted: TypeAlias = tuple[Array, Array]  # errors and their Jacobian, with the weights applied


def dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix whose rows differ widely in size, or vanish."""
    size = abs(jnp.diag(matrix))
    scale = jnp.where(size > 0, jax.lax.rsqrt(jnp.where(size > 0, size, 1)), 0)
    scale = jax.lax.stop_gradient(jnp.outer(scale, scale))
    ridge = 4 * jnp.finfo(matrix.dtype).eps * jnp.eye(len(size), dtype=matrix.dtype)
    return jnp.linalg.inv(matrix * scale + ridge) * scale


class Objective(NamedTuple):
    """How errors add up to the loss, and when no step can lower it."""

    factors: Array  # root weights, scaled so that the weighted quotes have length 1
    sides: np.ndarray  # how many bounds each coordinate has

    def weighted(self, point: Iterate) -> Weighted:
        counted = self.factors != 0
        errors = jnp.where(counted, point.errors, 0) * self.factors
        return errors, jnp.where(counted[:, None], point.jacobian, 0) * self.factors[:, None]

    def gain(self, point: Iterate) -> tuple[Array, Array]:
        """The loss, and how much of it a Gauss-Newton step could remove within the bounds."""
        errors, jacobian = self.weighted(point)
        loss, gradient = dot(errors, errors), dot(errors, jacobian)
        # Towards a bound a parameter has one unit of y left to give, to first order. Away from it
        # there is far more, which is what tells a true boundary minimum from a flat transform.
        inward = (gradient * point.y > 0) & (
            (self.sides == 2) | ((self.sides == 1) & (point.y < 0))
        )
        tightness = jnp.where(inward, jnp.exp(-2 * abs(point.y) * self.sides.astype(loss.dtype)), 1)
        curvature = dot(jacobian.T, jacobian) + jnp.diag(loss * tightness)
        return loss, dot(gradient, dot(inverse(curvature), gradient))

    def is_exhausted(self, point: Iterate) -> Array:
        """What is left to gain is below the rounding of the loss."""
        loss, gain = self.gain(point)
        return gain <= 4 * jnp.finfo(loss.dtype).eps * jnp.sqrt(loss)

    def is_minimum(self, point: Iterate) -> Array:
        """A step would take under a millionth off the loss, or barely move the model's values."""
        loss, gain = self.gain(point)
        noise = 64 * jnp.finfo(loss.dtype).eps
        return gain <= 1e-6 * loss + noise * jnp.sqrt(loss) + 1e-16


def _choose(condition: Array, this: Any, that: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, that)


def _blank(evaluate: Evaluate, y: Array) -> Iterate:
    """A stand-in until a loop's first pass, so that the model is compiled only inside the loop."""
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, y))


class _Search(NamedTuple):
    """The state of Levenberg-Marquardt between two evaluations of the model."""

    best: Iterate
    secant: Array  # an estimate of the part of the Hessian that the Jacobian does not show
    proposal: Array  # where the last damped step led from the best point
    trial: Array  # the next point to evaluate: the proposal, or a correction of it
    corrections: Array
    region: Any  # the trust region's state, which is private to Optimistix
    radius: Array  # its size
    failures: Array  # steps since the last one that was accepted
    milestone: Array  # the loss when the search last made progress
    idle: Array  # steps since then
    steps: Array
    done: Array


def _quadratic(errors: Array, jacobian: Array, secant: Array | float = 0.0) -> Any:
    """Half the loss, with its gradient and Hessian: small, however many quotes or devices."""
    hessian = lx.MatrixLinearOperator(
        dot(jacobian.T, jacobian) + secant, lx.positive_semidefinite_tag
    )
    return optx.FunctionInfo.EvalGradHessian(
        dot(errors, errors) / 2, dot(errors, jacobian), hessian
    )


def _updated_secant(secant: Array, step: Array, old: Weighted, new: Weighted) -> Array:
    """A symmetric rank-one update, or zero while the errors are still falling fast.

    Without it, convergence is only linear when errors remain at the minimum, as in any market.
    """
    miss = dot(new[0], new[1] - old[1]) - dot(secant, step)
    overlap = dot(miss, step)
    sound = overlap**2 > 1e-8 * dot(miss, miss) * dot(step, step)
    secant += jnp.where(sound, jnp.outer(miss, miss) / overlap, 0)
    is_late = dot(new[0], new[0]) > 0.98 * dot(old[0], old[0])
    is_convex = jnp.isfinite(jnp.linalg.cholesky(0.9 * dot(new[1].T, new[1]) + secant)).all()
    return jnp.where(is_late & is_convex, secant, 0)


def levenberg_marquardt(
    evaluate: Evaluate,
    objective: Objective,
    y: Array,
    max_steps: Array,
    spent: Array,
    patience: int | None = None,
) -> tuple[Iterate, Array]:
    """The best point found, and the steps taken, counting those already ``spent`` to reach ``y``.

    With ``patience``, it gives up after that many idle steps.

    The steps and the trust region are Optimistix's. The loop is ours, for two reasons. It stops on
    the slope, since a short step may only mean heavy damping. And smile fits are full of narrow
    curved valleys, so each step gets a second-order correction before it is accepted or refused.
    """
    # Where rounding defeats Cholesky the step is NaN, which is rejected and raises the damping.
    descent: Any = optx.LevenbergMarquardt(0.0, 0.0, linear_solver=lx.Cholesky()).descent
    # By default the damping relaxes only after a nearly perfect step.
    search: Any = optx.ClassicalTrustRegion(high_cutoff=_GOOD_SHARE)
    eps = jnp.finfo(y.dtype).eps
    first_damping = jnp.where(spent > 0, 1e-4, 0.1).astype(y.dtype)  # little, if already close

    def damped_step(quadratic: Any, loss: Array, radius: Array) -> Array:
        # Damping in proportion to the loss fades as a fit nears perfection.
        damping = jnp.clip(first_damping * loss / radius, eps**2, 0.5 / eps)
        state = descent.query(y, quadratic, descent.init(y, quadratic))
        step, _ = descent.step(1 / damping, state)
        longest = jnp.max(jnp.where(objective.sides > 0, abs(step), 0))
        return step / jnp.maximum(longest / _LONGEST_STEP, 1)

    def advance(state: _Search) -> _Search:
        point, is_first = evaluate(state.trial), state.steps < spent
        old, new = objective.weighted(state.best), objective.weighted(point)
        finite = jnp.isfinite(new[0] + new[1].sum(1)).all()
        loss, new_loss = dot(old[0], old[0]), only_where(finite, dot(new[0], new[0]))
        before, after = _quadratic(*old, state.secant), optx.FunctionInfo.Eval(new_loss / 2)
        radius, accept, _, region = search.step(
            is_first, state.best.y, state.proposal, before, after, state.region
        )

        step = state.proposal - state.best.y
        target = loss + 2 * _GOOD_SHARE * search.predict_reduction(step, before)
        surprise = new[0] - old[0] - dot(old[1], step)
        correction = damped_step(_quadratic(surprise, new[1]), loss, state.radius)
        corrected = new[0] + dot(new[1], correction)
        bend = (new_loss > target) & (dot(corrected, corrected) < target)
        bend &= ~is_first & (state.corrections < _MOST_CORRECTIONS)

        best = _choose(accept & ~bend, point, state.best)
        region, radius = _choose(bend, (state.region, state.radius), (region, radius))
        secant = _updated_secant(state.secant, point.y - state.best.y, old, new)
        secant = jnp.where(bend, state.secant, jnp.where(accept & ~is_first, secant, 0))
        now = _quadratic(*objective.weighted(best), secant)
        proposal = best.y + damped_step(now, 2 * now.f, radius)
        failures = jnp.where(accept, 0, state.failures + 1)
        done = objective.is_exhausted(best) | (objective.is_minimum(best) & (failures >= 3))
        done |= (radius < 1 / _MOST_DAMPING) | (is_first & ~finite)
        progress = is_first | (now.f < (1 - _PROGRESS) * state.milestone)
        idle = jnp.where(progress, 0, state.idle + 1)
        if patience is not None:
            done |= idle >= patience
        return _Search(
            best,
            secant,
            proposal=jnp.where(bend, state.proposal, proposal),
            trial=jnp.where(bend, point.y + correction, proposal),
            corrections=jnp.where(bend, state.corrections + 1, 0),
            region=region,
            radius=radius,
            failures=failures,
            milestone=jnp.where(progress, now.f, state.milestone),
            idle=idle,
            steps=state.steps + 1,
            done=done,
        )

    zero = jnp.int32(0)
    start = _Search(
        _blank(evaluate, y),
        secant=jnp.zeros(2 * y.shape, y.dtype),
        proposal=y,
        trial=y,
        corrections=zero,
        region=jax.tree.map(lambda size: size.astype(y.dtype), search.init(y, None)),
        radius=jnp.ones((), y.dtype),
        failures=zero,
        milestone=jnp.zeros((), y.dtype),
        idle=zero,
        steps=spent - 1,  # the first pass only evaluates the start
        done=jnp.bool(False),
    )
    with jax.numpy_dtype_promotion("standard"):
        end = jax.lax.while_loop(lambda s: ~s.done & (s.steps < max_steps), advance, start)
    return end.best, end.steps


def descend(
    optimizer: Any, evaluate: Evaluate, objective: Objective, y: Array, max_steps: Array
) -> tuple[Iterate, Array]:
    """The same, by an optax optimiser."""
    # Slow to import, and a caller who gets here has done so already.
    import optax  # type: ignore[import-untyped]

    optimizer = optax.with_extra_args_support(optimizer)

    @jax.custom_jvp
    def loss_at(y: Array) -> Array:
        return loss_and_gradient(evaluate(y))[0]

    @loss_at.defjvp
    def loss_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        loss, gradient = loss_and_gradient(evaluate(*primals))
        return loss, dot(gradient, *tangents)

    def loss_and_gradient(point: Iterate) -> tuple[Array, Array]:
        errors, jacobian = objective.weighted(point)
        loss, gradient = dot(errors, errors), 2 * dot(errors, jacobian)
        finite = jnp.isfinite(loss) & jnp.isfinite(gradient).all()
        return jnp.where(finite, loss, jnp.inf), jnp.where(finite, gradient, 0)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        y, state, best, least, steps, _ = carry
        point = evaluate(y)
        loss, gradient = loss_and_gradient(point)
        better = (loss < least) | (steps < 0)
        best = _choose(better, point, best)
        update, state = optimizer.update(
            gradient, state, y, value=loss, grad=gradient, value_fn=loss_at
        )
        done = jnp.isinf(loss) | objective.is_exhausted(best)
        done |= objective.is_minimum(best) & (loss == least)
        y = optax.apply_updates(y, update)
        return y, state, best, jnp.minimum(loss, least), steps + 1, done

    blank = _blank(evaluate, y)
    start = (y, optimizer.init(y), blank, jnp.full((), jnp.inf, y.dtype), jnp.int32(-1), False)
    with jax.numpy_dtype_promotion("standard"):
        _, _, best, _, steps, _ = jax.lax.while_loop(
            lambda carry: ~carry[-1] & (carry[-2] < max_steps), step, start
        )
    return best, steps
