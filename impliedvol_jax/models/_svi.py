"""Gatheral's raw SVI smile."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import ArrayLike
from .._core.decorator import array_function
from .._core.fields import parameter
from .._core.masking import guard, is_positive, only_where
from .._model import Model
from .._numerics.elementary import log_ratio
from .._numerics.regression import weighted_regression


class SVI(Model):
    """The raw SVI smile of one expiry.

    It gives the total variance at ``k = log(strike / forward)``::

        vol^2 * expiry = a + b * (rho * (k - m) + sqrt((k - m)^2 + sigma^2))

    For a surface, give each parameter an entry for each expiry. Valid parameters keep the variance
    from going negative, but do not exclude arbitrage; :func:`arbitrage` checks that.

    Args:
        a: The level of the total variance.
        b: The mean slope of the two wings.
        rho: The tilt: the wings have slopes ``b (rho - 1)`` and ``b (rho + 1)``.
        m: The ``k`` at which the wings meet.
        sigma: The width, in ``k``, of the bend between them.

    Reference:
        Gatheral and Jacquier, "Arbitrage-free SVI volatility surfaces" (2014).

    Example:
        >>> model = iv.models.SVI(a=0.02, b=0.1, rho=-0.5, m=0.0, sigma=0.2)
        >>> print(model.implied_vol(100.0, [80.0, 100.0, 120.0], 1.0).round(4))
        [0.2472 0.2    0.1948]
    """

    a: ArrayLike = parameter()
    b: ArrayLike = parameter(low=0.0)
    rho: ArrayLike = parameter(low=-1.0, high=1.0)
    m: ArrayLike = parameter()
    sigma: ArrayLike = parameter(low=0.0, closed="neither")

    _IS_ONE_SLICE: ClassVar[bool] = True

    def _floors(self) -> dict[str, Any]:
        b, rho, sigma = (getattr(self, name) for name in ("b", "rho", "sigma"))
        return {"a": -b * sigma * abs((1 - rho) * (1 + rho)) ** 0.5}

    def constraints(self) -> dict[str, Any]:
        """The least total variance is not negative."""
        return {"a + b sigma sqrt(1 - rho^2) >= 0": self.a >= self._floors()["a"]}

    @array_function(masks_itself=True)
    def implied_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The square root of the total variance over the expiry."""
        valid = is_positive(forward) & is_positive(strike) & is_positive(expiry) & self.is_valid()
        forward, strike, expiry = guard(valid, forward, strike, expiry)
        a, b, rho, m, sigma = guard(valid, self.a, self.b, self.rho, self.m, self.sigma)
        variance = a + b * _wings(log_ratio(strike, forward) - m, rho, sigma)
        vol = jnp.sqrt(*guard(variance > 0, variance / expiry))
        return only_where(valid, jnp.where(variance > 0, vol, 0))

    @classmethod
    def guess(
        cls, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
    ) -> Self:
        """The best start on a grid of ``m`` and ``sigma``; the variance is linear in the rest."""
        return cls(*_search_grid(forward, strike, expiry, vol))


def _wings(x: Array, rho: Array, sigma: Array) -> Array:
    """``rho x + sqrt(x^2 + sigma^2)``, by its conjugate in the wing where the terms cancel."""
    root, tilt = jnp.sqrt(x * x + sigma * sigma), rho * x
    conjugate = ((1 - rho) * (1 + rho) * x * x + sigma * sigma) / (root + abs(tilt))
    return jnp.where(tilt < -root / 2, conjugate, root + tilt)


@array_function(reduces=True)
def _search_grid(forward: Array, strike: Array, expiry: Array, vol: Array) -> tuple[Array, ...]:
    k, variance = log_ratio(strike, forward), vol**2 * expiry
    known = is_positive(forward) & is_positive(strike) & is_positive(vol) & is_positive(expiry)
    k, variance = guard(known, k, variance)
    weights = jnp.where(known, 1 / variance, 0)  # so that errors count as errors in the vol
    total = jnp.where(known.any(), weights.sum(), 1)
    centre = (weights * k).sum() / total
    width = jnp.sqrt((weights * (k - centre) ** 2).sum() / total) + 1e-4
    level = jnp.maximum(known.sum(dtype=k.dtype), 1) / total

    def fit(m: Array, sigma: Array) -> tuple[Array, Array]:
        x = k - m
        columns = [jnp.ones_like(x), x, jnp.hypot(x, sigma)]
        _, tilt, b = weighted_regression(columns, variance, weights)
        # Start well inside the ranges, where the optimiser can still move every parameter.
        b = jnp.maximum(jnp.maximum(b, abs(tilt) / 0.95), 1e-3 * level / width)
        rho = tilt / b
        shape = b * _wings(x, rho, sigma)
        a = (weights * (variance - shape)).sum() / total
        a = jnp.maximum(a, level / 100 - b * sigma * jnp.sqrt(1 - rho**2))
        return (weights * (a + shape - variance) ** 2).sum(), jnp.stack([a, b, rho, m, sigma])

    grid = np.meshgrid(np.linspace(-4, 4, 17), np.geomspace(0.1, 4, 8))
    offsets, sigmas = (width * axis.ravel().astype(k.dtype) for axis in grid)
    errors, candidates = jax.vmap(fit)(centre + offsets, sigmas)
    return tuple(candidates[jnp.nanargmin(errors)])
