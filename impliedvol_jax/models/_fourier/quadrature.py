"""The Fourier integral along a chosen path, and its derivatives of every order."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from ..._core.batching import map_in_blocks
from ..._numerics.complex_functions import exp, expm1, reciprocal
from .contour import Contour, Cumulant, Form

_NODES = 40  # evaluated at a time; market options settle in two such rounds
_MOST_ROUNDS = 512
_BLOCK = 64  # options integrated together: it bounds the memory, and the wait for a slow one

Planner = Callable[..., tuple[Contour, Array]]
Integrand = Callable[..., Array]


class Integral(NamedTuple):
    """A price as ``exp(log_scale) * values[..., 0]``; later values are its derivatives."""

    values: Array
    log_scale: Array
    covered: Array
    worthless: Array
    error: Array  # a bound on the relative rounding error; infinite if the rule did not settle


def scaled_integrand(
    cumulant: Cumulant, k: Array, contour: Contour, t: Array, jumps: bool
) -> Array:
    """The real function of ``t`` whose integral over ``t > 0`` is the price over its scale."""
    z, tangent = contour.at(t)
    value, weight = cumulant(z), tangent * reciprocal(z * (z - 1))
    if jumps:
        # expm1(K) = -exp(K) expm1(-K), and one side or the other cannot overflow.
        is_jump, falling = contour.form == Form.JUMP.value, value.real < 0
        excess = expm1(jnp.where(falling, value, -value))
        weight *= jnp.where(is_jump, jnp.where(falling, excess, -excess), 1)
        value = jnp.where(is_jump & falling, 0, value)
    term = (exp(value + k * (1 - z) - contour.log_scale) * weight).imag / jnp.pi
    return jnp.where(contour.form == Form.COVERED.value, -term, term)


def _trapezoid(rows: Callable[[Array], Array], contour: Contour, k: Array) -> tuple[Array, Array]:
    """Integrate each row over the path, halving the step until the first row settles.

    Returns the integrals, and the error of the first.
    """
    dtype = contour.reach.dtype
    eps = float(jnp.finfo(dtype).eps)
    index = jnp.arange(_NODES, dtype=dtype)
    # Each term inherits the rounding error of its exponent.
    noise = 4 * eps * (1 + jnp.abs(k * contour.centre) + jnp.abs(contour.log_scale))

    def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, level, total, mass, previous, _ = state
        # Rounds level / 2 to level - 1 fill in the midpoints of all the earlier ones.
        nodes = jnp.where(count == 0, index, 2 * (index + _NODES * (count - level / 2)) + 1)
        terms = rows(nodes * contour.reach / (_NODES * level)) * jnp.where(nodes == 0, 0.5, 1)[None]
        total, mass = total + terms.sum(-1), mass + jnp.abs(terms[0]).sum()
        complete = count + 1 == level
        error = jnp.abs(total[0] - 2 * previous)
        settled = (count > 0) & (error <= eps**0.7 * jnp.abs(total[0]) + noise * mass)
        level, previous = jnp.where(complete, 2, 1) * level, jnp.where(complete, total[0], previous)
        return count + 1, level, total, mass, previous, complete & settled

    def unfinished(state: tuple[Array, ...]) -> Array:
        count, _, _, mass, _, settled = state
        return ~settled & (count < _MOST_ROUNDS) & (mass < jnp.inf)

    zero = jnp.zeros((), dtype)
    totals = jnp.zeros(jax.eval_shape(rows, index).shape[0], dtype)
    start: tuple[Array, ...] = (zero, zero + 1, totals, zero, zero, jnp.asarray(False))
    count, _, total, mass, _, settled = lax.while_loop(unfinished, refine, start)
    # Noise that comes with a huge exponent is harmless to the log price. Cancellation is not.
    resolved = settled & (total[0] > jnp.minimum(30 * noise, 0.1) * mass)
    error = jnp.where(resolved, noise * mass / total[0], jnp.inf)
    return total * contour.reach / (_NODES * count), error


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def integrate(plan: Planner, integrand: Integrand, k: Array, *args: Array) -> Integral:
    """For each element of the 1-D arguments, plan a path and integrate along it.

    ``plan(k, *args)`` gives the contour and whether the option is worthless, and
    ``integrand(contour, t, k, *args)`` a matrix with a column for each ``t``. An integral that
    fails has values and derivatives of zero.
    """

    def one(k: Array, *args: Array) -> Integral:
        with jax.numpy_dtype_promotion("standard"):  # real parameters meet complex points
            # The integral does not depend on its path. That matters where JAX drops the rule below.
            contour, worthless = plan(*lax.stop_gradient((k, *args)))
            contour = contour._replace(reach=jnp.where(worthless, jnp.nan, contour.reach))
            values, error = _trapezoid(lambda t: integrand(contour, t, k, *args), contour, k)
        covered, converged = contour.form == Form.COVERED.value, error < jnp.inf
        log_scale = jnp.where(converged, contour.log_scale, 0)
        return Integral(jnp.where(converged, values, 0), log_scale, covered, worthless, error)

    return map_in_blocks(one, (k, *args), _BLOCK)


@functools.partial(integrate.defjvp, symbolic_zeros=True)
def _differentiate_under_the_integral(
    plan: Planner, integrand: Integrand, args: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Integral, Integral]:
    """The integral does not depend on its path, so integrate the partial derivatives along it.

    They ride along as further rows. The search is then not repeated, reverse mode stores nothing
    for each node, and the call of ``integrate`` brings this rule back for the next order.
    """
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

    def with_partials(contour: Contour, t: Array, *args: Array) -> Array:
        def of_moving(values: Array) -> tuple[Array, Array]:
            changed = dict(zip(moving, values, strict=True))
            rows = integrand(contour, t, *(changed.get(i, arg) for i, arg in enumerate(args)))
            return rows, rows

        partials, rows = jax.jacfwd(of_moving, has_aux=True)(jnp.stack([args[i] for i in moving]))
        return jnp.concatenate([rows, *jnp.moveaxis(partials, -1, 0)])

    result = integrate(plan, with_partials, *args)
    values, *partials = jnp.split(result.values, 1 + len(moving), axis=1)
    change = sum(part * tangents[i][:, None] for i, part in zip(moving, partials, strict=True))
    result = result._replace(values=values)
    still = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), result)
    return result, still._replace(values=change)
