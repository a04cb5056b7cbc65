"""Fitting a model to quotes."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import bachelier, black
from .._core.arrays import ArrayLike, as_numbers, cast, on_host, snapshot
from .._core.fields import declared_ranges
from .._core.internals import fingerprint
from .._core.masking import only_where
from .._core.options import check_count
from .._core.placement import explicit_sharding, replicated, with_automatic_axes
from .._model import Model, is_callers_code, is_compiled_model
from .._pricing.conversion import normal_to_lognormal
from ._coordinates import AnyModel, Bounds, Coordinates, Fixed, cast_values, check_fixed, split
from ._problem import Plan, solve
from ._result import Fit
from ._targets import Targets, collect


def calibrate(
    model: AnyModel | type[AnyModel],
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    vol: ArrayLike | None = None,
    *,
    normal_vol: ArrayLike | None = None,
    price: ArrayLike | None = None,
    is_call: ArrayLike = True,
    discount: ArrayLike = 1.0,
    weights: ArrayLike | None = None,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    max_rmse: ArrayLike | None = None,
) -> Fit[AnyModel]:
    """Fit one model to quotes by weighted least squares.

    The quotes may have any shape and are fitted together; for separate fits, use ``jax.vmap``.
    One that is NaN, or that no model could match (a vol of 0, an expired option), is left out.
    The result is differentiable in the quotes, weights and fixed values, by the implicit function
    theorem.

    Args:
        model: A model to start from, or a model class, which guesses its start. Any pytree with
            one of the methods ``implied_vol``, ``normal_vol`` and ``price`` will do.
        forward: The forward of each option.
        strike: The strikes.
        expiry: The expiries, in years.
        vol: Lognormal vols; shifted ones for a model with a shift.
        normal_vol: Normal vols, to fit in place of ``vol``.
        price: Prices, to fit in place of ``vol``.
        is_call: Which of the prices are calls.
        discount: The prices' discount factors.
        weights: Multiply the squared errors, so ``1 / spread**2`` is a natural choice.
        fixed: Parameters to hold: their names, or a mapping from names to values. In a nested
            model, names are dotted paths.
        bounds: A mapping from names to ``(low, high)``, with None for an open end. These narrow
            the model's own ranges, and are static under ``jit``.
        optimizer: An optax optimiser to use in place of Levenberg-Marquardt. Reuse the object,
            since each new one compiles again.
        max_steps: The most steps to try: by default 500, or 5,000 with ``optimizer``.
        max_rmse: A larger error makes the fit poor, and not ``converged``. By default it is a
            tenth of the root mean square of the vols, or of the prices' time values.

    Example:
        >>> strike = np.array([80.0, 90.0, 100.0, 110.0, 120.0])
        >>> vol = np.array([0.252, 0.222, 0.200, 0.187, 0.184])
        >>> fit = iv.calibrate(iv.models.SABR, 100.0, strike, 1.0, vol, fixed={"beta": 1.0})
        >>> print(fit.converged, f"rho {fit.model.rho:.2f} +- {fit.standard_errors.rho:.3f}")
        True rho -0.45 +- 0.006
    """
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be like optax.lbfgs() or optax.adam(0.05), not {optimizer!r}"
        )
    if max_steps is None:
        max_steps = 500 if optimizer is None else 5000
    values = {"implied_vol": vol, "normal_vol": normal_vol, "price": price}
    quotes = collect(
        model, forward, strike, expiry, values, weights=weights, is_call=is_call, discount=discount
    )
    dtype = quotes.value.dtype
    if isinstance(model, type):
        model = _guessed(model, quotes, fixed if isinstance(fixed, Mapping) else {})
    coordinates, start = split(model, fixed, bounds)
    start = cast_values(start, dtype)
    coordinates = dataclasses.replace(
        coordinates, fingerprint=_fingerprint(coordinates, start, quotes)
    )
    expiries = _fast_expiries(model, coordinates, quotes) if optimizer is None else None
    plan = Plan(coordinates, optimizer, expiries)
    steps = np.int32(min(check_count("max_steps", max_steps), np.iinfo(np.int32).max))
    limit = None if max_rmse is None else snapshot(cast(as_numbers(max_rmse, "max_rmse"), dtype))
    if limit is not None and limit.ndim:
        raise ValueError(f"max_rmse must be one number, not an array of shape {limit.shape}")
    fit: Fit[Any] = solve(plan, start, quotes, steps, limit)
    return dataclasses.replace(
        fit,
        model=coordinates.build(fit.model),
        standard_errors=coordinates.build(fit.standard_errors),
    )


def _fingerprint(coordinates: Coordinates, start: dict[str, Any], quotes: Targets) -> Hashable:
    """Something that changes with any caller's code in the model, or a value that it reads."""
    model = coordinates.build(start)
    if is_compiled_model(model):
        return model._fingerprint(quotes.value.dtype)

    def values(start: dict[str, Array], quotes: Targets) -> Array:
        return quotes.broadcast().model_values(coordinates.build(start))

    return fingerprint(values, *_shapes_of((start, quotes)))


def _shapes_of(tree: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)


def _fast_expiries(model: Any, coordinates: Coordinates, quotes: Targets) -> int | None:
    """How many expiries to ask of a model that prices faster when options share them."""
    is_offered = isinstance(model, Model) and model._has_fitting_vol()
    if not is_offered or any(leaf.shape for leaf in coordinates.leaves):
        return None
    expiry = on_host(quotes.expiry)
    if expiry is None:
        return None
    # Round up to a power of two, so that similar surfaces share one compilation.
    count = 1 << max(len(np.unique(expiry[expiry > 0])) - 1, 0).bit_length()
    return count if 3 * count <= math.prod(quotes.shape) else None


def _guessed(kind: Any, quotes: Targets, fixed: Mapping[str, ArrayLike]) -> Any:
    if not hasattr(kind, "guess"):
        raise TypeError(f"{kind.__name__} has no `guess`; pass an instance of it to start from")
    accepted, ranges = inspect.signature(kind.guess).parameters, declared_ranges(kind)
    known = {
        name: cast(as_numbers(value, name), quotes.value.dtype)
        for name, value in fixed.items()
        if name in accepted
    }
    for name in known.keys() & ranges.keys():
        check_fixed(name, known[name], ranges[name])
    version = None
    if is_callers_code(kind.guess):
        version = fingerprint(functools.partial(_guess, kind), *_shapes_of((quotes, known)))
    return _compiled_guess(kind, version, quotes, snapshot(known))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _compiled_guess(kind: Any, _version: Hashable, quotes: Targets, known: dict[str, Any]) -> Any:
    guess = functools.partial(_guess, kind)
    if sharding := explicit_sharding(jax.tree.leaves(quotes), known):
        return with_automatic_axes(guess, replicated(sharding), quotes, known)
    return guess(quotes, known)


def _guess(kind: Any, quotes: Targets, known: dict[str, Any]) -> Any:
    quotes, known = jax.lax.stop_gradient((quotes.broadcast(), known))
    is_shifted = getattr(kind, "vol_shift", Model.vol_shift) is not Model.vol_shift
    shift = known.get("shift", 0.0) if is_shifted else 0.0
    option = (quotes.forward, quotes.strike, quotes.expiry)
    value = only_where((quotes.weights > 0) & (quotes.value > 0), quotes.value)
    vol, normal_vol = value, None
    if quotes.method == "normal_vol":
        vol, normal_vol = normal_to_lognormal(value, *option, shift=shift), value
    elif quotes.method == "price":
        quote = (value, *option, quotes.is_call)
        vol = black.implied_vol(*quote, discount=quotes.discount, shift=shift)
        normal_vol = bachelier.implied_vol(*quote, discount=quotes.discount)
    if "normal_vol" in inspect.signature(kind.guess).parameters:
        known = {**known, "normal_vol": normal_vol}
    return kind.guess(*option, only_where((vol > 0) & (vol < jnp.inf), vol), **known)
