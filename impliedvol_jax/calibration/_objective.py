"""A sum of squares, and judging whether a point is its minimum. It serves NumPy and JAX alike."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import namespace
from .._numerics.linear import dot, solve_positive
from ._targets import Targets


class Iterate(NamedTuple):
    """Unconstrained parameters, and how the model does there."""

    y: Any
    rows: Any
    """The errors, and under them their derivatives in each coordinate of ``y``."""

    @property
    def errors(self) -> Any:
        return self.rows[0]


Evaluate: TypeAlias = Callable[[Any], Iterate]


def errors_with_slopes(errors: Callable[[Array], Array], y: Array) -> Array:
    """`Iterate.rows` for a function of ``y``, by forward mode."""
    value, slopes = jax.vmap(
        lambda direction: jax.jvp(lambda y: errors(y).ravel(), (y,), (direction,)),
        out_axes=(None, 0),
    )(jnp.eye(len(y), dtype=y.dtype))
    return jnp.concatenate([value[None], slopes])


def blank_iterate(evaluate: Evaluate, y: Array) -> Iterate:
    """A stand-in until a loop's first pass, so that the model is compiled only inside the loop."""
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, y))


class NormalEquations(NamedTuple):
    """All that a step needs. It is small, however many quotes or devices there are."""

    loss: Any
    gradient: Any  # of half the loss
    curvature: Any  # the Gauss-Newton part of the Hessian of half the loss


def row_products(left: Any, right: Any) -> NormalEquations:
    """The products of two sets of weighted rows. For one set twice, its normal equations."""
    products = dot(left, right.T)
    return NormalEquations(products[0, 0], products[1:, 0], products[1:, 1:])


class Objective(NamedTuple):
    """How errors add up to the loss, and when no step can lower it."""

    factors: Any  # root weights, scaled so that the weighted quotes have length 1
    sides: np.ndarray  # how many bounds each coordinate has

    @classmethod
    def of(cls, quotes: Targets, sides: np.ndarray) -> "Objective":
        xp, weights = namespace(quotes.weights), quotes.weights.ravel()
        size = (weights * quotes.value.ravel() ** 2).sum()
        shares = weights / xp.where(size > 0, size, 1)
        return cls(xp.where(shares > 0, xp.sqrt(xp.where(shares > 0, shares, 1)), 0), sides)

    def weighted(self, point: Iterate) -> Any:
        factors = self.factors[None]
        return namespace(point.rows).where(factors != 0, point.rows, 0) * factors

    def equations(self, point: Iterate) -> NormalEquations:
        weighted = self.weighted(point)
        return row_products(weighted, weighted)

    def judge(self, y: Any, equations: NormalEquations) -> tuple[Any, Any]:
        """Whether the point is a minimum, and whether it is one to the rounding of the loss.

        At a minimum, a step would take under a millionth off the loss, or barely move the model.
        """
        loss, gain = equations.loss, self._gain(y, equations)
        rounding = np.finfo(y.dtype).eps * loss**0.5
        return gain <= 1e-6 * loss + 64 * rounding + 1e-16, gain <= 4 * rounding

    def _gain(self, y: Any, equations: NormalEquations) -> Any:
        """How much of the loss a Gauss-Newton step could remove within the bounds."""
        xp, limits = namespace(equations.curvature), np.finfo(y.dtype)
        loss, gradient, curvature = equations
        # Towards a bound a parameter has one unit of y left to give, to first order. Away from it
        # there is far more, which is what tells a true boundary minimum from a flat transform.
        inward = (gradient * y > 0) & ((self.sides == 2) | ((self.sides == 1) & (y < 0)))
        tightness = xp.where(inward, xp.exp(-2 * abs(y) * self.sides.astype(y.dtype)), 1)
        damping = loss * tightness + 16 * limits.eps * xp.diag(curvature) + limits.tiny
        gain = dot(gradient, solve_positive(curvature + xp.diag(damping), gradient))
        return xp.fmin(gain, loss)
