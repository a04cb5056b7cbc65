"""The interface that every model shares: an immutable pytree that prices options."""

import dataclasses
import math
from typing import Any, Literal, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import bachelier, black
from ._core.arrays import ArrayLike, as_floats, as_numbers
from ._core.display import format_value, html_table
from ._pricing.conversion import lognormal_to_normal, normal_to_lognormal


class Range(NamedTuple):
    """The finite values that a parameter may take."""

    low: float = -math.inf
    high: float = math.inf
    closed: str = "both"

    @property
    def allows_low(self) -> bool:
        return self.closed in ("low", "both") and math.isfinite(self.low)

    @property
    def allows_high(self) -> bool:
        return self.closed in ("high", "both") and math.isfinite(self.high)

    def holds(self, value: Any) -> Any:
        above = value >= self.low if self.allows_low else value > self.low
        below = value <= self.high if self.allows_high else value < self.high
        return above & below

    def __str__(self) -> str:
        left, right = "[" if self.allows_low else "(", "]" if self.allows_high else ")"
        return f"{left}{self.low:g}, {self.high:g}{right}"


def parameter(
    *,
    low: float = -math.inf,
    high: float = math.inf,
    closed: Literal["both", "low", "high", "neither"] = "both",
    fitted: bool = True,
    default: Any = dataclasses.MISSING,
) -> Any:
    """Declare a numeric field of a :class:`Model`, and the range that calibration keeps it in.

    Args:
        low: The lower bound.
        high: The upper bound.
        closed: Which of the bounds are themselves allowed. Infinity never is.
        fitted: False for an input that calibration leaves alone, such as a quoting convention.
        default: The value to use when none is given.
    """
    if closed not in ("both", "low", "high", "neither"):
        raise ValueError(f'closed must be "both", "low", "high" or "neither", not {closed!r}')
    if not low < high:
        raise ValueError(f"low must be below high, not {low} and {high}")
    metadata = {"range": Range(low, high, closed), "fitted": fitted}
    return dataclasses.field(default=default, metadata=metadata)


def setting(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a hashable field that is part of a model's structure and not a pytree leaf."""
    return dataclasses.field(default=default, metadata={"static": True})


def declared_ranges(model: Any) -> dict[str, Range]:
    """The ranges of the fields of a model, or of its class, that ``parameter`` declared."""
    fields = dataclasses.fields(model) if dataclasses.is_dataclass(model) else ()
    return {field.name: field.metadata["range"] for field in fields if "range" in field.metadata}


def as_parameter(value: Any, name: str) -> Any:
    """Floats, which can be differentiated, in a form that nobody else can write to."""
    number = as_numbers(value, name)
    if type(number) in (int, float):
        return float(number)
    if not jnp.issubdtype(number.dtype, jnp.floating):
        number = number.astype(float)
    if isinstance(number, np.ndarray):
        number = number.copy()
        number.flags.writeable = False
    return number


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(parameter, setting))
class Model:
    """Base of all models. A subclass becomes a frozen dataclass and a pytree of its parameters.

    A subclass declares its fields with :func:`parameter` and defines at least one of
    :meth:`price`, :meth:`implied_vol` and :meth:`normal_vol`; the others follow exactly.
    Parameters broadcast against each other and against the options. One that is out of range
    raises ``ValueError`` if its value is known, and gives NaN if it is traced or is itself NaN.

    Example:
        >>> class Flat(iv.models.Model):
        ...     vol: float = iv.models.parameter(low=0.0)
        ...
        ...     def implied_vol(self, forward, strike, expiry):
        ...         return self.vol + jnp.zeros_like(forward * strike * expiry)
        >>> print(f"{Flat(0.2).price(100.0, 100.0, 1.0):.4f}")
        7.9656
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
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

    def __post_init__(self) -> None:
        kind, complete = type(self).__name__, True
        for name, allowed in declared_ranges(self).items():
            value = getattr(self, name)
            if not (callable(value) or isinstance(value, dict)):
                value = vars(self)[name] = as_parameter(value, name)
            for leaf in jax.tree.leaves(value):
                if isinstance(leaf, jax.core.Tracer) or callable(leaf):
                    complete = False
                    continue
                known = np.asarray(leaf)
                complete &= not np.isnan(known).any()
                wrong = known[~allowed.holds(known) & ~np.isnan(known)]
                if wrong.size:
                    raise ValueError(f"{kind}: {name} must lie in {allowed}, not {wrong[0]}")
        if complete:
            for condition, holds in self.constraints().items():
                if not isinstance(holds, jax.core.Tracer) and not np.all(np.asarray(holds)):
                    raise ValueError(f"{kind} needs {condition}, which fails for {self!r}")

    def constraints(self) -> dict[str, Any]:
        """Conditions that tie parameters together: for the text of each, where it holds."""
        return {}

    def is_valid(self) -> Array:
        """Where the parameters lie in their ranges and meet the constraints."""
        valid = True
        for name, allowed in declared_ranges(self).items():
            for leaf in jax.tree.leaves(getattr(self, name)):
                valid = valid & allowed.holds(leaf)
        for holds in self.constraints().values():
            valid = valid & holds
        return jnp.asarray(valid)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        names = self._fields()
        if unknown := sorted(changes.keys() - names.keys()):
            raise TypeError(f"{type(self).__name__} has no {unknown}; it has {list(names)}")
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    @property
    def vol_shift(self) -> ArrayLike:
        """What :meth:`implied_vol` adds to forward and strike: 0 unless it is a shifted vol."""
        return 0.0

    def price(
        self,
        forward: ArrayLike,
        strike: ArrayLike,
        expiry: ArrayLike,
        is_call: ArrayLike = True,
        *,
        discount: ArrayLike = 1.0,
    ) -> Array:
        """The price of a European option, for an expiry in years."""
        option = (forward, strike, expiry)
        if self._source("implied_vol", "normal_vol") == "normal_vol":
            return bachelier.price(self.normal_vol(*option), *option, is_call, discount=discount)
        vol = self.implied_vol(*option)
        return black.price(vol, *option, is_call, discount=discount, shift=self.vol_shift)

    def implied_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The lognormal (Black) implied volatility."""
        option = (forward, strike, expiry)
        if self._source("normal_vol", "price") == "normal_vol":
            return normal_to_lognormal(self.normal_vol(*option), *option, shift=self.vol_shift)
        return black.implied_vol(*self._out_of_the_money(*option), shift=self.vol_shift)

    def normal_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The normal (Bachelier) implied volatility."""
        option = (forward, strike, expiry)
        if self._source("implied_vol", "price") == "implied_vol":
            return lognormal_to_normal(self.implied_vol(*option), *option, shift=self.vol_shift)
        return bachelier.implied_vol(*self._out_of_the_money(*option))

    @classmethod
    def guess(
        cls, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
    ) -> Self:
        """A start for calibration, from lognormal vols that may hold NaN.

        An override may also take fields by keyword; calibration then passes those held fixed.
        """
        raise NotImplementedError(
            f"{cls.__name__} cannot guess a start; pass an instance of it, or define its `guess`"
        )

    def _floors(self) -> dict[str, Any]:
        """Lower bounds that depend on other parameters. Calibration fits the excess over them."""
        return {}

    def _source(self, *methods: str) -> str:
        """The first of these methods that the subclass defines."""
        for name in methods:
            if getattr(type(self), name) is not getattr(Model, name):
                return name
        raise NotImplementedError(
            f"{type(self).__name__} must define price, implied_vol or normal_vol"
        )

    def _out_of_the_money(
        self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike
    ) -> tuple[Array, Array, Array, Array, Array]:
        """The quote whose price is all time value, and so loses no digits on inversion."""
        forward, strike, expiry = as_floats(forward, strike, expiry, *jax.tree.leaves(self))[:3]
        is_call = strike >= forward
        return self.price(forward, strike, expiry, is_call), forward, strike, expiry, is_call

    def _fields(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    def __repr__(self) -> str:
        fields = (
            f"{name}={repr(value) if isinstance(value, str) else format_value(value)}"
            for name, value in self._fields().items()
        )
        return f"{format_value(type(self))}({', '.join(fields)})"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._fields().items())
