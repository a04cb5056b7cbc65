"""Exponential Lévy models: four classics, and the caller's own."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from .._core.arrays import ArrayLike, float_dtype, guard, is_positive
from .._model import as_parameter, parameter, setting
from .._numerics.complex_functions import (
    exp,
    expm1,
    log1p,
    reciprocal,
    scaled_expm1,
    scaled_log1p,
    sqrt,
)
from ._contour import BEND
from ._fourier import LogPrice
from ._jump_sum import sum_over_jumps
from ._levy_base import LevyModel
from ._smile_moments import smile_moments
from ._strip import scan_strip

# Jumps with thin tails make the integrand explode on a path that leans too far.
_CAUTIOUS_BENDS = (BEND, -BEND, BEND / 4, -BEND / 4, 0.0)


class VarianceGamma(LevyModel):
    """Brownian motion with drift, run on a gamma clock (Madan, Carr and Chang, 1998).

    Up to a drift, the cumulant of a year is ``-log(1 - nu z (theta + sigma**2 z / 2)) / nu``.

    Args:
        sigma: The vol of the Brownian motion.
        nu: The variance of a year on the clock. At 0 the model is Black's.
        theta: The drift of the Brownian motion, which sets the skew (Gao and Lee's ``m``).

    Example:
        >>> model = iv.models.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14)
        >>> print(f"{model.price(100 * np.exp(0.1), 90.0, 1.0, discount=np.exp(-0.1)):.9f}")
        19.099354724
    """

    sigma: ArrayLike = parameter(low=0.0)
    nu: ArrayLike = parameter(low=0.0)
    theta: ArrayLike = parameter()

    def constraints(self) -> dict[str, Any]:
        sigma, nu, theta = self._numbers()
        return {"nu (theta + sigma**2 / 2) < 1": nu * (theta + sigma**2 / 2) < 1}

    def _exponent(self, z: Array) -> Array:
        sigma, nu, theta = self._numbers()
        return scaled_log1p(-nu, z * (theta + sigma**2 / 2 * z))

    def _strip(self, like: Array) -> tuple[Array, Array]:
        sigma, nu, theta = self._numbers()
        # The roots of a quadratic, each in the form that does not cancel.
        tilt = nu * jnp.where(theta < 0, -theta, theta)
        curve = nu * sigma**2
        has_near, has_far = tilt + curve > 0, curve > 0
        larger = tilt + jnp.sqrt(*guard(has_near, tilt**2 + 2 * curve))
        near = jnp.where(has_near, 2 / larger, jnp.inf)
        far = jnp.where(has_far, larger / guard(has_far, curve)[0], jnp.inf)
        return -jnp.where(theta < 0, near, far), jnp.where(theta < 0, far, near)

    @classmethod
    def guess(
        cls, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
    ) -> Self:
        """A start for calibration that matches the level, slope and curvature of the vols."""
        smile = smile_moments(forward, strike, expiry, vol)
        nu = smile.kurtosis * smile.expiry / 3
        return cls(smile.vol * jnp.sqrt(1 - smile.lean**2), nu, smile.lean * smile.vol / nu**0.5)


class NIG(LevyModel):
    """The normal inverse Gaussian process (Barndorff-Nielsen, 1997).

    Up to a drift, the cumulant of a year is
    ``delta (sqrt(alpha**2 - beta**2) - sqrt(alpha**2 - (beta + z)**2))``.

    Args:
        alpha: The steepness of the tails.
        beta: Their asymmetry, between ``-alpha`` and ``alpha - 1``.
        delta: The scale of a year.
    """

    alpha: ArrayLike = parameter(low=0.5, closed="neither")
    beta: ArrayLike = parameter()
    delta: ArrayLike = parameter(low=0.0)

    def constraints(self) -> dict[str, Any]:
        alpha, beta, _ = self._numbers()
        return {"-alpha < beta < alpha - 1": (-alpha < beta) & (beta < alpha - 1)}

    def _exponent(self, z: Array) -> Array:
        alpha, beta, delta = self._numbers()
        up, down = alpha - beta, alpha + beta
        roots = jnp.sqrt(up * down) + sqrt((up - z) * (down + z))
        return delta * z * (2 * beta + z) * reciprocal(roots)

    def _strip(self, like: Array) -> tuple[Array, Array]:
        alpha, beta, _ = self._numbers()
        return -alpha - beta, alpha - beta

    @classmethod
    def guess(
        cls, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
    ) -> Self:
        """A start for calibration that matches the level, slope and curvature of the vols."""
        smile = smile_moments(forward, strike, expiry, vol)
        alpha = jnp.sqrt(3 / (smile.kurtosis * smile.expiry)) / smile.vol
        return cls(alpha, smile.lean * alpha, smile.vol**2 * alpha * (1 - smile.lean**2) ** 1.5)


class CGMY(LevyModel):
    """The tempered stable process of Carr, Geman, Madan and Yor (2002).

    Jumps of size ``x`` arrive at the rate ``C exp(-M x) / x**(1 + Y)`` upwards, and with ``G`` for
    ``M`` downwards. ``Y = 0`` (variance gamma) and ``Y = 1`` are ordinary values.

    Args:
        C: The overall activity.
        G: The decay rate of the left tail.
        M: The decay rate of the right tail, above 1.
        Y: The weight of small jumps, below 2.
    """

    C: ArrayLike = parameter(low=0.0)
    G: ArrayLike = parameter(low=0.0, closed="neither")
    M: ArrayLike = parameter(low=1.0, closed="neither")
    Y: ArrayLike = parameter(high=2.0, closed="neither")

    def _exponent(self, z: Array) -> Array:
        C, G, M, Y = self._numbers()
        rough = Y > 0.5

        def tail(decay: Array, x: Array) -> Array:
            # (1 + x)**Y - 1 over Y (Y - 1), up to a drift, with the nearer zero divided out.
            power = scaled_expm1(jnp.where(rough, Y - 1, Y), log1p(x))
            power = jnp.where(rough, (1 + x) * power - x, power)
            return decay**Y / jnp.where(rough, Y, Y - 1) * power

        return C * jnp.exp(gammaln(2 - Y)) * (tail(M, z * (-1 / M)) + tail(G, z * (1 / G)))

    def _strip(self, like: Array) -> tuple[Array, Array]:
        _, G, M, _ = self._numbers()
        return -G, M

    @classmethod
    def guess(
        cls, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
    ) -> Self:
        """A start for calibration with ``Y = 1 / 2`` that matches the shape of the vols."""
        smile = smile_moments(forward, strike, expiry, vol)
        decay = jnp.sqrt(3.75 / (smile.kurtosis * smile.expiry)) / smile.vol
        G, M = decay * (1 + smile.lean), decay * (1 - smile.lean)
        C = smile.vol**2 * 2 / (jnp.pi**0.5 * (G**-1.5 + M**-1.5))
        return cls(C, G, M, jnp.full_like(C, 0.5))


class Merton(LevyModel):
    """Black's model with lognormal jumps (Merton, 1976).

    Args:
        sigma: The vol between jumps.
        intensity: The expected number of jumps a year.
        jump_mean: The mean of a jump in the log price.
        jump_std: Its standard deviation.
    """

    sigma: ArrayLike = parameter(low=0.0)
    intensity: ArrayLike = parameter(low=0.0)
    jump_mean: ArrayLike = parameter()
    jump_std: ArrayLike = parameter(low=0.0)

    _BENDS: ClassVar[tuple[float, ...]] = _CAUTIOUS_BENDS

    def _jump_cumulant(self, z: Array) -> Array:
        _, _, mean, std = self._numbers()
        value = z * (mean + std**2 / 2 * z)
        # Short of overflow, so that an intensity of 0 still gives 0.
        ceiling = 0.55 * jnp.finfo(z.dtype).maxexp
        return lax.complex(jnp.minimum(value.real, ceiling), value.imag)

    def _exponent(self, z: Array) -> Array:
        sigma, intensity, _, _ = self._numbers()
        return sigma**2 / 2 * z * z + intensity * expm1(self._jump_cumulant(z))

    def _cumulant_bound(self, z: Array, expiry: Array) -> Array:
        # Jumps of much the same size make the integrand vanish and revive, period after period.
        jumps = exp(self._jump_cumulant(z))
        dip = jnp.abs(jumps) - jumps.real
        return self._cumulant(z, expiry) + expiry * self._numbers()[1] * dip

    def _neg_log_price(self, k: Array, expiry: Array) -> LogPrice:
        # A strike can lie in a gap between the outcomes of n and n + 1 jumps, where the price is
        # far below the integrand on every path. There the sum over n takes over.
        L, covered, error = super()._neg_log_price(k, expiry)
        tolerance = float(jnp.finfo(k.dtype).eps) ** 0.8 * jnp.fmax(L, 1)
        wanted = (error > tolerance) & self.is_valid() & is_positive(expiry) & jnp.isfinite(k)
        summed, complete = sum_over_jumps(*guard(wanted, k, expiry, *self._numbers()))
        used = wanted & complete
        return LogPrice(jnp.where(used, summed, L), covered & ~used, jnp.where(used, 0, error))

    def _strip(self, like: Array) -> tuple[Array, Array]:
        infinite = jnp.full_like(like, jnp.inf)
        return -infinite, infinite

    @classmethod
    def guess(
        cls, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
    ) -> Self:
        """A start for calibration in which jumps make half of the variance."""
        smile = smile_moments(forward, strike, expiry, vol)
        sigma, intensity = smile.vol / 2**0.5, 0.75 / (smile.kurtosis * smile.expiry)
        size, lean = sigma / jnp.sqrt(intensity), 1.5 * smile.lean
        return cls(sigma, intensity, size * lean, size * jnp.sqrt(1 - lean**2))


class Levy(LevyModel):
    """An exponential Lévy model given by your own cumulant function.

    Args:
        cumulant: ``cumulant(z, **parameters)`` is ``log E[exp(z X)]`` for one year of the process.
            Write it elementwise with ``jax.numpy``, for complex ``z``, with any branch cuts on the
            real axis. Leave out the drift: the one that makes a martingale is added.
        parameters: Numbers by name. They are batched, differentiated and calibrated like those of
            any model.
        strip: The critical moments, as a pair or as a function ``strip(**parameters)``. By default
            they are found by following the cumulant along the real axis until it stops being real
            and convex, which can miss a very weak pole and gives them no derivatives.

    Example:
        Kou's model has double exponential jumps:

        >>> def kou(z, sigma, rate, up, down):
        ...     return (sigma * z) ** 2 / 2 + rate * (z / (up - z) - z / (down + z))
        >>> model = iv.models.Levy(kou, dict(sigma=0.15, rate=0.5, up=25.0, down=10.0))
        >>> np.round(model.critical_moments(), 6)
        array([-10.,  25.])
    """

    cumulant: Callable[..., Array] = setting()
    parameters: Mapping[str, ArrayLike] | None = parameter(default=None)
    strip: Callable[..., tuple[Any, Any]] | tuple[float, float] | None = setting(default=None)

    _BENDS: ClassVar[tuple[float, ...]] = _CAUTIOUS_BENDS

    def __post_init__(self) -> None:
        if not callable(self.cumulant):
            raise TypeError(f"cumulant must be a function of z, not {self.cumulant!r}")
        given = {} if self.parameters is None else self.parameters
        if not isinstance(given, Mapping):
            raise TypeError(f"parameters must be a dict of numbers by name, not {given!r}")
        vars(self)["parameters"] = {name: as_parameter(x, name) for name, x in given.items()}
        if self.strip is not None and not callable(self.strip):
            lower, upper = vars(self)["strip"] = tuple(map(float, self.strip))
            if not (lower <= 0 and upper >= 1):
                raise ValueError(f"strip must hold 0 and 1 for a finite forward, not {self.strip}")
        super().__post_init__()

    def constraints(self) -> dict[str, Any]:
        dtype = np.result_type(float_dtype(*self._numbers()), np.complex64)
        with jax.numpy_dtype_promotion("standard"):
            at_zero, at_one = (self._exponent(jnp.asarray(z, dtype)) for z in (0, 1))
        return {
            "cumulant(0) = 0": jnp.abs(at_zero) < 1e-4,
            "a real, finite cumulant(1)": jnp.isfinite(at_one) & (jnp.abs(at_one.imag) < 1e-4),
        }

    def _exponent(self, z: Array) -> Array:
        return jnp.asarray(self.cumulant(z, **self.parameters or {}), z.dtype)

    def _strip(self, like: Array) -> tuple[Array, Array]:
        if self.strip is None:
            return scan_strip(lax.stop_gradient(self)._exponent, like)
        lower, upper = self.strip(**self.parameters or {}) if callable(self.strip) else self.strip
        return jnp.full_like(like, lower), jnp.full_like(like, upper)
