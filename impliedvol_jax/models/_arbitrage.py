"""Butterfly and calendar arbitrage in any smile, found by differentiating it."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core.arrays import ArrayLike, as_floats, guard, is_positive, only_where


class Arbitrage(NamedTuple):
    """What :func:`arbitrage` found at each option. Where the smile is NaN, every flag is false."""

    free: Array
    """The smile exists here and has neither kind of arbitrage."""
    butterfly: Array
    """The density is negative."""
    calendar: Array
    """The total variance falls as the expiry grows."""
    density: Array
    """The density of the forward at expiry, per unit of strike."""
    density_ratio: Array
    """The density over that of a flat smile at the same vol: Durrleman's ``g``. Unlike the
    density, it does not underflow in the wings."""
    forward_variance: Array
    """The rate at which ``vol^2 * expiry`` grows with the expiry, at fixed moneyness."""


def arbitrage(
    smile: Any,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    normal: bool = False,
    slice_axis: int | None = None,
) -> Arbitrage:
    """Check a smile for butterfly and calendar arbitrage at the given options.

    With ``V(k) = vol * sqrt(expiry)``, there is none where ``V`` does not fall with the expiry and
    ``g = (1 - k V' / V)^2 - (V V')^2 / 4 + V V''`` is not negative. Only the given options are
    checked, so pass a grid that is fine and wide enough.

    Args:
        smile: A model, or a function ``(forward, strike, expiry) -> vol`` that works elementwise.
        forward: The forward of each option.
        strike: The strikes.
        expiry: The expiries, in years.
        normal: Use normal vols, and ``strike - forward`` as moneyness. Rates may be negative.
        slice_axis: For a surface made of separate smiles, such as SVI with a row of parameters for
            each expiry: the axis along which they lie, in order of expiry. Each is then compared
            with the next, and not with its own extension in time.

    Example:
        >>> vogt = iv.models.SVI(a=-0.041, b=0.1331, rho=0.306, m=0.3586, sigma=0.4153)
        >>> print(iv.models.arbitrage(vogt, 1.0, [1.0, 1.5, 2.5, 4.0], 1.0).butterfly)
        [False False  True False]
    """
    method = "normal_vol" if normal else "implied_vol"
    if isinstance(smile, type) or not (hasattr(smile, method) or callable(smile)):
        raise TypeError(
            f"smile must be a model with {method}, or a function of (forward, strike, expiry), "
            f"not {smile!r}"
        )
    if not hasattr(smile, method) and hasattr(getattr(smile, "__self__", None), "vol_shift"):
        # A model's bound method: pass the model, so that its shift counts and nothing recompiles.
        smile, normal = smile.__self__, smile.__name__ == "normal_vol"
    leaves = jax.tree.leaves(smile)
    if not all(isinstance(leaf, float | int) or hasattr(leaf, "dtype") for leaf in leaves):
        smile, leaves = jax.tree_util.Partial(getattr(smile, method, smile)), []
    forward, strike, expiry = as_floats(forward, strike, expiry, *leaves)[:3]
    return _check(smile, forward, strike, expiry, normal, slice_axis)


def _with_slope(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    """An elementwise function's value and derivative."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


@functools.partial(jax.jit, static_argnums=(4, 5))
def _check(
    smile: Any, forward: Array, strike: Array, expiry: Array, normal: bool, slice_axis: int | None
) -> Arbitrage:
    vol = getattr(smile, "normal_vol" if normal else "implied_vol", smile)
    shift = 0.0 if normal else getattr(smile, "vol_shift", 0.0)
    shape = jnp.broadcast_shapes(
        jax.eval_shape(lambda: vol(forward, strike, expiry)).shape,
        *(array.shape for array in (forward, strike, expiry)),
    )
    base, level, expiry = (
        jnp.broadcast_to(array, shape) for array in (forward + shift, strike + shift, expiry)
    )
    in_range = jnp.isfinite if normal else is_positive
    has_smile = in_range(base) & is_positive(expiry)
    valid = has_smile & in_range(level)
    base, expiry = guard(has_smile, base, expiry)
    (level,) = guard(valid, level)
    k = level - base if normal else jnp.log(level / base)

    def total_vol(k: Array, expiry: Array) -> Array:
        strike = base + k if normal else base * jnp.exp(k)
        value = jnp.broadcast_to(vol(base - shift, strike - shift, expiry), shape)
        exists = has_smile & is_positive(value)
        return only_where(exists, guard(exists, value)[0] * jnp.sqrt(expiry))

    (V, slope), (_, bend) = _with_slope(lambda k: _with_slope(lambda k: total_vol(k, expiry), k), k)
    valid &= is_positive(V)
    V, slope, bend = guard(valid, V, slope, bend)
    if slice_axis is None:
        growth = 2 * V * guard(valid, _with_slope(lambda T: total_vol(k, T), expiry)[1])[0]
    else:
        later = functools.partial(jnp.roll, shift=-1, axis=slice_axis)
        next_V = later(total_vol(jnp.roll(k, 1, slice_axis), expiry))
        span = later(expiry) - expiry
        last = (
            jax.lax.broadcasted_iota(int, shape, slice_axis % len(shape)) == shape[slice_axis] - 1
        )
        comparable = is_positive(next_V) & (span != 0) & ~last
        next_V, span = guard(comparable, next_V, span)
        growth = jnp.where(comparable, (next_V**2 - V**2) / span, jnp.where(last, 0, jnp.nan))

    ratio = (1 - k * slope / V) ** 2 + V * bend - (0 if normal else (V * slope) ** 2 / 4)
    score, width = (k / V, V) if normal else (k / V + V / 2, V * level)
    density = ratio * jnp.exp(-(score**2) / 2) / (math.sqrt(2 * math.pi) * width)
    density, ratio, growth = guard(valid, density, ratio, growth, fill=jnp.nan)
    # A margin of rounding: the variance of an SVI smile, for one, is constant in time.
    margin = 100 * jnp.finfo(V.dtype).eps
    least_growth = -margin * V**2 / expiry
    return Arbitrage(
        free=(ratio >= -margin) & (growth >= least_growth),
        butterfly=ratio < -margin,
        calendar=growth < least_growth,
        density=density,
        density_ratio=ratio,
        forward_variance=growth,
    )
