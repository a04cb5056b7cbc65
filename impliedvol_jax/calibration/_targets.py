"""The quotes to fit, and a model's errors against them."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arguments import model_arrays
from .._core.arrays import (
    ArrayLike,
    as_numbers,
    cast,
    common_shape,
    float_dtype,
    namespace,
    on_host,
    snapshot,
)
from .._core.decorator import array_function
from .._core.internals import avoid_cached_collectives
from .._core.labels import warn_of_differing_labels
from .._core.masking import is_positive, substitute_invalid
from .._core.option_type import read_is_call
from .._model import METHODS, Model, is_compiled_model


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Targets:
    """Options, and for each the value that the model's ``method`` should give."""

    forward: Array
    strike: Array
    expiry: Array
    value: Array
    weights: Array
    discount: Array
    is_call: Array  # positive for a call, and NaN if unknown
    method: str = dataclasses.field(metadata={"static": True})

    def broadcast(self) -> "Targets":
        leaves, tree = jax.tree.flatten(self)
        return jax.tree.unflatten(tree, namespace(*leaves).broadcast_arrays(*leaves))

    def stacked(self) -> np.ndarray:
        """NumPy arrays of one shape as one array, which is quicker to pass to compiled code."""
        return np.stack(jax.tree.leaves(self))

    @classmethod
    def unstacked(cls, stacked: Array, method: str) -> "Targets":
        return cls(*stacked, method=method)  # type: ignore[misc]

    def usable(self, shift: Any) -> Array:
        """Where some model could match the quote. The arrays must have one shape."""
        xp = namespace(self.value)
        usable = xp.isfinite(self.forward) & xp.isfinite(self.strike) & is_positive(self.expiry)
        usable &= is_positive(self.discount) & ~xp.isnan(self.weights) & ~xp.isnan(self.is_call)
        usable &= is_positive(self.value) | ((self.value == 0) & (self.method == "price"))
        if self.method == "implied_vol":
            usable &= xp.minimum(self.forward, self.strike) + xp.full_like(self.value, shift) > 0
        return usable

    def screened(self, shift: Any) -> tuple["Targets", Array]:
        """Quotes that are safe to evaluate, and where the originals were usable.

        An unusable one gets no weight, and is replaced by a usable option that the model can price.
        """
        quotes = self.broadcast()
        xp, usable = namespace(quotes.value), quotes.usable(shift)
        names = ("forward", "strike", "expiry", "discount", "is_call")
        safe = substitute_invalid(usable, *(getattr(quotes, name) for name in names))
        options: dict[str, Any] = dict(zip(names, safe, strict=True))
        value, weights = (xp.where(usable, x, 0) for x in (quotes.value, quotes.weights))
        return dataclasses.replace(quotes, **options, value=value, weights=weights), usable

    def time_value(self) -> Array:
        """The part of each quote that a model has to explain: all of a vol, but not of a price."""
        if self.method != "price":
            return self.value
        xp = namespace(self.value)
        gain = xp.where(self.is_call > 0, self.forward - self.strike, self.strike - self.forward)
        return self.value - self.discount * xp.maximum(gain, 0)

    def model_values(self, model: Any) -> Array:
        """What the model's ``method`` gives for each option. Prices are not yet discounted."""
        if not hasattr(model, self.method):
            model = _completed(next(name for name in METHODS if hasattr(model, name)))(model)
        option = (self.forward, self.strike, self.expiry)
        if self.method != "price":
            return getattr(model, self.method)(*option)
        return model.price(*option, self.is_call if is_compiled_model(model) else self.is_call > 0)

    def discounted(self, values: Any) -> Any:
        """The result of `model_values`, in the terms of the quotes."""
        return self.discount * values if self.method == "price" else values

    def errors_of(self, values: Array) -> Array:
        """Model minus quote, from the result of `model_values`."""
        self.check_shape(np.shape(values))
        return self.discounted(jnp.full_like(self.value, values)) - self.value

    def errors(self, model: Any) -> Array:
        """Model minus quote."""
        return self.errors_of(self.model_values(model))

    def errors_of_vol(self, vol: Array) -> Array:
        """Model minus quote, for a model that has these lognormal vols."""
        return self.errors_of(vol) if self.method == "implied_vol" else self.errors(_GivenVol(vol))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(self)))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if (found := np.broadcast_shapes(shape, self.shape)) != self.shape:
            raise ValueError(
                f"the model gives shape {found} for quotes of shape {self.shape}; "
                "to fit a batch of models, use jax.vmap"
            )


class _GivenVol(Model):
    vol: Array

    @array_function(masks_itself=True)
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
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    values: dict[str, ArrayLike | None],
    *,
    weights: ArrayLike | None,
    is_call: ArrayLike,
    discount: ArrayLike,
) -> Targets:
    """Check what the caller passed. ``values`` holds the quotes, or None, for each method."""
    avoid_cached_collectives()
    if not any(hasattr(model, name) for name in METHODS):
        raise TypeError(f"the model needs one of the methods {METHODS}, and {model!r} has none")
    given = [pair for pair in values.items() if pair[1] is not None]
    if len(given) != 1:
        raise TypeError("pass exactly one of vol, normal_vol and price")
    ((method, value),) = given
    raw = {"forward": forward, "strike": strike, "expiry": expiry, "quotes": value}
    raw |= {"weights": 1.0 if weights is None else weights, "discount": discount}
    dtype = float_dtype(*raw.values(), *model_arrays(model))
    arrays = {name: cast(as_numbers(x, name), dtype) for name, x in raw.items()}
    arrays["is_call"] = cast(read_is_call(is_call), dtype)
    shape = common_shape(arrays, list(arrays.values()))
    warn_of_differing_labels(raw | {"is_call": is_call})
    if 0 in shape:
        raise ValueError(f"there are no quotes: they have shape {shape}")
    known = on_host(arrays["weights"])
    if known is not None and ((known < 0) | np.isinf(known)).any():
        raise ValueError("weights must be finite and not negative; 0 or NaN leaves a quote out")
    return Targets(*snapshot(list(arrays.values())), method=method)  # type: ignore[misc]


def mean_square(values: Array, weights: Array) -> Array:
    """The weighted mean of the squares, which ignores whatever has no weight."""
    xp, total = namespace(values, weights), weights.sum()
    valid = is_positive(total) & (weights >= 0).all()
    kept = valid & ((weights > 0) | xp.isfinite(values))
    values, weights = (xp.where(kept, array, 0) for array in (values, weights))
    return xp.where(valid, (weights * values**2).sum() / xp.where(valid, total, 1), np.nan)


def shapes_of(tree: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)
