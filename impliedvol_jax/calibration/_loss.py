"""Quotes to fit, and a model's error against them."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import (
    ArrayLike,
    as_flag,
    as_numbers,
    float_dtype,
    guard,
    is_positive,
    only_where,
)
from .._model import Model
from ._coordinates import cast

_METHODS = ("implied_vol", "normal_vol", "price")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Quotes:
    """Options, and for each the value that the model's ``method`` should give."""

    forward: Array
    strike: Array
    expiry: Array
    value: Array
    weights: Array
    discount: Array
    is_call: Array
    method: str = dataclasses.field(metadata={"static": True})

    def broadcast(self) -> "Quotes":
        leaves, tree = jax.tree.flatten(self)
        return jax.tree.unflatten(tree, jnp.broadcast_arrays(*leaves))

    def screened(self, shift: Any) -> tuple["Quotes", Array]:
        """Quotes that are safe to evaluate, and where the originals were usable.

        An unusable one gets no weight, and borrows a usable option that the model can price.
        """
        quotes = self.broadcast()
        forward, strike, value = quotes.forward, quotes.strike, quotes.value
        usable = jnp.isfinite(forward) & jnp.isfinite(strike) & is_positive(quotes.expiry)
        usable &= is_positive(quotes.discount) & ~jnp.isnan(quotes.weights)
        usable &= is_positive(value) | ((value == 0) & (self.method == "price"))
        if self.method == "implied_vol":
            usable &= (forward + shift > 0) & (strike + shift > 0)
        donor = jnp.argmax(usable)

        def borrowed(array: Array) -> Array:
            spare = jnp.where(usable.any(), jax.lax.stop_gradient(array.ravel()[donor]), 1)
            return jnp.where(usable, array, spare)

        names = ("forward", "strike", "expiry", "discount")
        options: dict[str, Any] = {name: borrowed(getattr(quotes, name)) for name in names}
        value, weights = guard(usable, value, quotes.weights, fill=0.0)
        return dataclasses.replace(quotes, **options, value=value, weights=weights), usable

    def time_value(self) -> Array:
        """The part of each quote that a model has to explain: all of a vol, but not of a price."""
        if self.method != "price":
            return self.value
        gain = jnp.where(self.is_call, self.forward - self.strike, self.strike - self.forward)
        return self.value - self.discount * jnp.maximum(gain, 0)

    def errors(self, model: Any, expiries: int | None = None) -> Array:
        """Model minus quote. With ``expiries``, from the model's fast vols for that many."""
        option = (self.forward, self.strike, self.expiry)
        if expiries is not None:
            vol = model._fitting_vol(*(array.ravel() for array in option), expiries)
            model = _GivenVol(vol.reshape(self.value.shape))
        elif not hasattr(model, self.method):
            model = _completed(next(name for name in _METHODS if hasattr(model, name)))(model)
        if self.method == "price":
            result = self.discount * model.price(*option, self.is_call)
        else:
            result = getattr(model, self.method)(*option)
        errors = (result - self.value).astype(self.value.dtype)
        if errors.shape != self.value.shape:
            raise ValueError(
                f"the model gives shape {errors.shape} for quotes of shape {self.value.shape}; "
                "to fit a batch of models, use jax.vmap"
            )
        return errors


class _GivenVol(Model):
    vol: Array

    def implied_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        return self.vol


@functools.cache
def _completed(method: str) -> Any:
    """A wrapper that derives the other two methods for a caller's model that has this one."""

    class Wrapper(Model):
        model: Any

    setattr(Wrapper, method, lambda self, *option: getattr(self.model, method)(*option))
    return Wrapper


def collect(
    model: Any,
    option: tuple[ArrayLike, ArrayLike, ArrayLike],
    values: tuple[ArrayLike | None, ArrayLike | None, ArrayLike | None],
    weights: ArrayLike | None,
    is_call: ArrayLike,
    discount: ArrayLike,
) -> Quotes:
    """Check what the caller passed. ``values`` are the vols, normal vols and prices."""
    if not any(hasattr(model, name) for name in _METHODS):
        raise TypeError(f"the model needs one of the methods {_METHODS}, and {model!r} has none")
    given = [pair for pair in zip(_METHODS, values, strict=True) if pair[1] is not None]
    if len(given) != 1:
        raise TypeError("pass exactly one of vol, normal_vol and price")
    ((method, value),) = given
    names = ("forward", "strike", "expiry", "quotes", "weights", "discount")
    raw = (*option, value, 1.0 if weights is None else weights, discount)
    dtype = float_dtype(*raw, *jax.tree.leaves(model))
    arrays = {name: cast(as_numbers(x, name), dtype) for name, x in zip(names, raw, strict=True)}
    arrays["is_call"] = as_flag(is_call)
    shapes = {name: array.shape for name, array in arrays.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"these shapes do not broadcast together: {shapes}") from None
    if 0 in shape:
        raise ValueError(f"there are no quotes: they have shape {shape}")
    known = on_host(arrays["weights"])
    if known is not None and ((known < 0) | np.isinf(known)).any():
        raise ValueError("weights must be finite and not negative; 0 or NaN leaves a quote out")
    return Quotes(*arrays.values(), method=method)  # type: ignore[misc]


def on_host(array: Any) -> np.ndarray | None:
    """The array's contents, unless it is traced or partly held by another process."""
    if isinstance(array, jax.core.Tracer) or not getattr(array, "is_fully_addressable", True):
        return None
    return np.asarray(array)


def mean_square(values: Array, weights: Array) -> Array:
    """The weighted mean of the squares, which ignores whatever has no weight."""
    total = weights.sum()
    valid = is_positive(total) & (weights >= 0).all()
    kept = valid & ((weights > 0) | jnp.isfinite(values))
    values, weights = guard(kept, values, weights, fill=0.0)
    return only_where(valid, (weights * values**2).sum() / guard(valid, total)[0])


def loss(
    model: Any,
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
) -> Array:
    """What :func:`calibrate` minimises: ``sum(weights * (model - quote)^2) / sum(weights)``.

    The arguments are those of :func:`calibrate`, and missing quotes count for nothing. The loss is
    NaN if no quote is left, or if the model has no value for one that counts.

    Example:
        >>> model = iv.models.SABR(alpha=0.2, beta=1.0, rho=0.0, nu=0.0)  # flat at 20%
        >>> error = iv.calibration.loss(model, 100.0, [90, 100, 110], 1.0, [0.21, np.nan, 0.19])
        >>> print(f"{error:.6f}")
        0.000100
    """
    option, values = (forward, strike, expiry), (vol, normal_vol, price)
    quotes = collect(model, option, values, weights, is_call, discount)
    leaves, tree = jax.tree.flatten(model)
    is_array = [hasattr(leaf, "dtype") or type(leaf) in (int, float) for leaf in leaves]
    arrays = [leaf if keep else None for leaf, keep in zip(leaves, is_array, strict=True)]
    others = tuple(None if keep else leaf for leaf, keep in zip(leaves, is_array, strict=True))
    return _loss(tree, others, arrays, quotes)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _loss(tree: Any, others: tuple[Any, ...], arrays: list[Any], quotes: Quotes) -> Array:
    leaves = (
        other if array is None else array for other, array in zip(others, arrays, strict=True)
    )
    model = jax.tree.unflatten(tree, leaves)
    quotes, _ = quotes.screened(getattr(model, "vol_shift", 0.0))
    return mean_square(quotes.errors(model), quotes.weights)
