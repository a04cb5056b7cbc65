"""A shift for the models that have none of their own."""

from typing import Any

from jax import Array

from ..._core.arrays import ArrayLike
from ..._core.decorator import array_function
from ..._core.fields import parameter
from ..._model import Model


class Shifted(Model):
    """A model of ``forward + shift``. Its lognormal vols are shifted ones, as SABR's are."""

    model: Any
    """The model that was fitted, to shifted forwards and strikes."""
    shift: ArrayLike = parameter(fitted=False)
    """Added to forward and strike."""

    @property
    def vol_shift(self) -> ArrayLike:
        """The shift of :meth:`implied_vol`."""
        return self.shift

    @property
    def _IS_ONE_SLICE(self) -> bool:  # type: ignore[override]
        return self.model._IS_ONE_SLICE

    @array_function(composite=True)
    def implied_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The shifted lognormal vol."""
        return self.model.implied_vol(_plus(forward, self.shift), _plus(strike, self.shift), expiry)

    @array_function(composite=True)
    def normal_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The normal vol."""
        return self.model.normal_vol(_plus(forward, self.shift), _plus(strike, self.shift), expiry)

    @array_function(composite=True)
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
        forward, strike = _plus(forward, self.shift), _plus(strike, self.shift)
        return self.model.price(forward, strike, expiry, is_call, discount=discount)


@array_function()
def _plus(level: ArrayLike, shift: ArrayLike) -> Array:
    return level + shift  # type: ignore[return-value]
