"""The loss that calibration minimises, for loops of your own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import ArrayLike, snapshot
from .._core.decorator import array_function
from .._model import is_compiled_model
from ._targets import Targets, collect, mean_square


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
    values = {"implied_vol": vol, "normal_vol": normal_vol, "price": price}
    quotes = collect(
        model, forward, strike, expiry, values, weights=weights, is_call=is_call, discount=discount
    )
    shift = getattr(model, "vol_shift", 0.0)
    if not is_compiled_model(model):  # the library's own models mask bad options themselves
        quotes = _screen(quotes, shift)
    found = quotes.model_values(snapshot(model))
    quotes.check_shape(np.shape(found))
    return _mean_square_error(found, quotes, shift)


@jax.jit
def _screen(quotes: Targets, shift: Array) -> Targets:
    return quotes.screened(shift)[0]


@array_function(reduces=True)
def _mean_square_error(values: Array, quotes: Targets, shift: ArrayLike) -> Array:
    usable = quotes.usable(shift)
    quotes = jax.tree.map(lambda array: jnp.where(usable, array, 0), quotes)
    return mean_square(quotes.errors_of(jnp.where(usable, values, 0)), quotes.weights)
