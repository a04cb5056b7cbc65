"""The interface that every model shares: an immutable pytree that prices options."""

import dataclasses
import math
from typing import Any, Self, dataclass_transform

import jax
from jax import Array

from ._arrays import ArrayLike


def parameter(
    *, low: float = -math.inf, high: float = math.inf, default: Any = dataclasses.MISSING
) -> Any:
    """Declare a model's field and the range that calibration keeps it in."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def setting(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a hashable field that is part of a model's structure and not a pytree leaf."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(parameter, setting))
class Model:
    """Base of all models. A subclass becomes a frozen dataclass and a pytree of its parameters.

    Parameters broadcast against each other and against the options.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        leaves = [field.name for field in fields if not field.metadata.get("static")]
        settings = [field.name for field in fields if field.metadata.get("static")]

        def flatten(model: Model) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(model, name)) for name in leaves]
            return children, tuple(getattr(model, name) for name in settings)

        def unflatten(structure: tuple[Any, ...], children: Any) -> Model:
            # Gradients and placeholders take a model's shape too, so validation must not run.
            model = object.__new__(cls)
            vars(model).update(zip(leaves + settings, (*children, *structure), strict=True))
            return model

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def price(
        self,
        forward: ArrayLike,
        strike: ArrayLike,
        expiry: ArrayLike,
        is_call: ArrayLike = True,
        *,
        discount: ArrayLike = 1.0,
    ) -> Array:
        """The price of a European option."""
        raise NotImplementedError

    def implied_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The lognormal (Black) implied volatility."""
        raise NotImplementedError

    def normal_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The normal (Bachelier) implied volatility."""
        raise NotImplementedError

    @classmethod
    def guess(
        cls, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
    ) -> Self:
        """A start for calibration, from lognormal vols that may hold NaN."""
        raise NotImplementedError
