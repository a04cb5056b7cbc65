"""Dupire's local vol from an implied surface (Costeanu and Pirjol, 2.21 and 2.22)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.arrays import ArrayLike, as_floats, is_positive, only_where, shield
from ._blocks import map_elements
from ._taylor import taylor_series
from ._tracing import TracedFunction, trace


class Dupire(NamedTuple):
    """A local vol, and why it is NaN. If neither flag is set there, an input was invalid."""

    local_vol: Array
    """The local vol at the strike and expiry."""
    butterfly: Array
    """True where the surface has butterfly arbitrage: its density is not positive."""
    calendar: Array
    """True where it has calendar arbitrage: total variance falls along the forward's path."""


def dupire_normal(
    surface: Callable[..., Any],
    forward: ArrayLike | Callable[..., Any],
    strike: ArrayLike,
    expiry: ArrayLike,
) -> Dupire:
    r"""The local vol, in price units, that reproduces a surface of normal vols (2.21).

    With :math:`y = K - F_T`, :math:`\mu = dF_T/dT` and derivatives in :math:`T` at a fixed strike,

    .. math::

        \sigma_D^2 = \frac{\sigma^2 + 2 T \sigma\,(\sigma_T + \mu\,\sigma_K)}
                          {(1 - y\,\sigma_K / \sigma)^2 + T \sigma\,\sigma_{KK}}.

    Args:
        surface: ``surface(strike, expiry)``, the normal implied vol for two scalars. It must be
            twice differentiable in the strike and once in the expiry. Gradients reach whatever it
            closes over.
        forward: The forward, or a function of the expiry for one that drifts.
        strike: The level at which the local vol is wanted.
        expiry: The time at which it is wanted, in years; zero is allowed.

    Example:
        >>> surface = lambda strike, expiry: 0.01 - 0.004 * expiry
        >>> result = iv.localvol.dupire_normal(surface, 0.03, 0.03, [0.5, 1.5])
        >>> print(result.local_vol.round(6), result.calendar)
        [0.005657      nan] [False  True]
    """
    return _dupire(surface, forward, strike, expiry, lognormal=False)


def dupire_lognormal(
    surface: Callable[..., Any],
    forward: ArrayLike | Callable[..., Any],
    strike: ArrayLike,
    expiry: ArrayLike,
) -> Dupire:
    r"""The proportional local vol that reproduces a surface of lognormal vols (2.22).

    The model is :math:`dS / S = \sigma_D\,dW + \mu\,dt` with :math:`\mu = d \log F_T / dT`, so
    multiply by the strike for a local vol in price units. The formula is that of
    :func:`dupire_normal`, whose arguments it shares, in :math:`x = \log(K / F_T)` and with
    :math:`(T \sigma \sigma_x / 2)^2` taken off the denominator.

    Example:
        >>> surface = lambda strike, expiry: 0.2 - 0.1 * jnp.log(strike / 100.0)
        >>> forward = lambda expiry: 100.0 * jnp.exp(0.03 * expiry)
        >>> print(f"{iv.localvol.dupire_lognormal(surface, forward, 90.0, 1.0).local_vol:.6f}")
        0.221787
    """
    return _dupire(surface, forward, strike, expiry, lognormal=True)


def _dupire(surface: Any, forward: Any, strike: Any, expiry: Any, lognormal: bool) -> Dupire:
    if callable(forward):
        inputs = as_floats(strike, expiry)
        curve = trace(forward, "forward", inputs[0].dtype)
    else:
        inputs = as_floats(strike, expiry, forward)
        curve = trace(lambda expiry, forward: forward, "forward", inputs[0].dtype, 2)
    functions = trace(surface, "surface", inputs[0].dtype, 2), curve
    return map_elements(_at_point, functions, inputs, lognormal)


def _at_point(
    functions: tuple[TracedFunction, TracedFunction], inputs: list[Array], lognormal: bool
) -> Dupire:
    vol, growth, density = _terms(*lax.stop_gradient((functions, inputs)), lognormal)
    known = is_positive(vol) & jnp.isfinite(growth) & jnp.isfinite(density) & (inputs[1] >= 0)
    known &= jnp.isfinite(jnp.stack(inputs)).all()
    butterfly, calendar = known & (density <= 0), known & (growth < 0)
    valid = known & ~butterfly & ~calendar
    # A local vol of zero is valid, but its square root has no derivative.
    functions, inputs = shield(valid & (growth > 0), functions, inputs)
    vol, growth, density = _terms(functions, inputs, lognormal)
    local_vol = vol * jnp.sqrt(jnp.maximum(growth, 0) / density)
    return Dupire(only_where(valid, *shield(growth > 0, local_vol)), butterfly, calendar)


def _terms(
    functions: tuple[TracedFunction, TracedFunction], inputs: list[Array], lognormal: bool
) -> tuple[Array, Array, Array]:
    """The implied vol, the numerator over its square, and the denominator."""
    (surface, curve), (strike, expiry, *level) = functions, inputs
    one = jnp.ones_like(expiry)
    forward, drift = taylor_series(curve, 1, expiry, one, *level)
    vol, slope, half_curvature = taylor_series(
        surface, 2, strike, strike if lognormal else one, expiry
    )
    ageing = jax.jvp(lambda time: surface(strike, time), (expiry,), (one,))[1]
    curvature, moneyness, convexity = 2 * half_curvature, strike - forward, 0 * one
    if lognormal:
        curvature, drift = curvature + slope, drift / forward
        moneyness = jnp.log(only_where(forward > 0, strike / forward))
        convexity = (expiry * vol * slope / 2) ** 2
    growth = 1 + 2 * expiry * (ageing + drift * slope) / vol
    density = (1 - moneyness * slope / vol) ** 2 + expiry * vol * curvature - convexity
    return vol, growth, density
