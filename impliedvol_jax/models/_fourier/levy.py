"""What all exponential Lévy models share: their pricing, and their asymptotic smiles."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.arrays import ArrayLike
from ..._core.batching import COSTLY
from ..._core.decorator import array_function
from ..._core.masking import positive
from ..._core.options import check_count
from ..._numerics.elementary import polynomial
from ...asymptotics import long_expiry_terms, short_expiry_expanded
from .built_in import BuiltInModel
from .contour import BEND
from .model import CriticalMoments, Transform, log_moneyness, margin_of_strip
from .saddle_point import SaddlePointTerms, find_root_of_slope, joint_series, saddle_point_series


class LevyModel(BuiltInModel):
    """A forward that is the exponential of a Lévy process, with the drift of a martingale."""

    _BENDS: ClassVar[tuple[float, ...]] = (BEND, -BEND)

    def _exponent(self, z: Array) -> Array:
        """The cumulant of one year, with any drift."""
        raise NotImplementedError

    def _martingale_exponent(self, z: Array) -> Array:
        return self._exponent(z) - z * self._exponent(jnp.ones((), z.dtype)).real

    def _cumulant(self, z: Array, expiry: Array) -> Array:
        return expiry * self._martingale_exponent(z)

    def _cumulant_bound(self, z: Array, expiry: Array) -> Array:
        return self._cumulant(z, expiry)

    def _own_transform(self) -> Transform:
        def strip_margin(expiry: Array, is_put: Array) -> Array:
            return margin_of_strip(self._own_strip(expiry), expiry, is_put)

        return Transform(self._cumulant, self._cumulant_bound, strip_margin, bends=self._BENDS)

    @array_function(composite=True)
    def critical_moments(self) -> CriticalMoments:
        """The orders between which ``E[S**order]`` is finite. They are the same at every expiry."""
        self._check_closed_forms_hold()
        return BuiltInModel.strip(self, 1.0)

    @array_function(composite=True)
    def short_expiry_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The lognormal vol as the expiry shrinks at a fixed strike, away from the money.

        Gao-Lee, Corollary 8.3. One jump prices the option at ``a T``, where ``a`` integrates the
        payoff against the Lévy measure, and ``V**2 = W(k, -log(a T)) + O(|log T|**-3)``. So it
        converges very slowly. It is NaN at the money, and where ``a T`` is too large for it.

        Args:
            forward: The forward to the expiry.
            strike: The strike, on either side of the forward.
            expiry: Years to expiry.
        """
        self._check_closed_forms_hold()
        # The Fourier integral for a is the pricer's at an expiry so short that expm1(K) = K.
        # Any shorter, and a cumulant as steep as Merton's would overflow before it counted.
        instant = np.asarray(float(np.finfo(expiry.dtype).tiny) ** 0.4, expiry.dtype)
        k, L, _ = self._log_price(forward, strike, instant)
        return _one_jump_vol(k, L, instant, expiry)

    @array_function(block=COSTLY)
    def saddle_point_terms(
        self, strike_rate: ArrayLike, offset: ArrayLike = 0.0
    ) -> SaddlePointTerms:
        """The expansion of the log price at long expiry, along ``k = offset + strike_rate * T``.

        Gao-Lee, Lemma 8.5. ``L = alpha_1 T + log(T) / 2 + alpha_0 + alpha_minus_1 / T + O(T**-2)``
        is that of the covered call if the saddle is in (0, 1), and else of the out-of-the-money
        option. The terms blow up as the saddle nears 0 or 1; :meth:`joint_vol` does not.

        Args:
            strike_rate: The paper's ``b``, of either sign.
            offset: The paper's ``kappa_0``, of either sign.
        """
        with self._closed_form(strike_rate) as rate:
            saddle = find_root_of_slope(self._martingale_exponent, rate, *self._own_strip(rate))
            return saddle_point_series(self._martingale_exponent, saddle, rate, offset)

    @array_function(block=COSTLY)
    def long_expiry_vol(
        self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, *, terms: int = 3
    ) -> Array:
        """The lognormal vol as the expiry grows at a fixed strike.

        Gao-Lee, Corollary 8.6: ``V**2`` is a multiple of ``T``, plus a term affine in ``k``
        (Tehranchi's formula), plus a quadratic in ``k`` over ``T``. The error in ``V**2`` is
        ``O(T**(1 - terms))``. It is NaN where the sum is negative.

        Args:
            forward: The forward to the expiry.
            strike: The strike.
            expiry: Years to expiry.
            terms: How many of the three terms to keep.
        """
        count = check_count("terms", terms, least=1, most=3)
        with self._closed_form(log_moneyness(forward, strike, expiry)) as k:
            exponent, rate = self._martingale_exponent, jnp.zeros_like(k)
            saddle = find_root_of_slope(exponent, rate, rate, rate + 1)
            _, *alphas = saddle_point_series(exponent, saddle, rate, k, last=count == 3)
        # The map reads |k|, whose kink cancels that in the alphas only if both take one side.
        series = long_expiry_terms(jnp.where(k < 0, -k, k), *alphas)[:count]
        return jnp.sqrt(positive(polynomial(series, 1 / expiry)))

    @array_function(block=COSTLY)
    def joint_vol(
        self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, *, terms: int = 3
    ) -> Array:
        """The lognormal vol as strike and expiry grow together, which is accurate even at a year.

        Gao-Lee, Corollary 8.7: a series in ``1 / T`` whose coefficients depend on ``k / T``, with
        relative error ``O(T**-terms)``. It is smooth where the saddle point crosses 0 or 1 and the
        printed formulas are 0 / 0. It is NaN where there is no saddle or the sum is negative.

        Args:
            forward: The forward to the expiry.
            strike: The strike.
            expiry: Years to expiry.
            terms: How many of the three terms to keep.

        Example:
            >>> model = iv.models.VarianceGamma(sigma=0.1213, nu=0.1686, theta=-0.1436)
            >>> print(f"{model.joint_vol(1.0, 1.0, 5.0, terms=2):.5f}")
            0.13220
        """
        count = check_count("terms", terms, least=1, most=3)
        with self._closed_form(log_moneyness(forward, strike, expiry) / expiry) as rate:
            exponent, (lower, upper) = self._martingale_exponent, self._own_strip(rate)
            saddle = find_root_of_slope(exponent, rate, lower, upper)
            margin = jnp.minimum(saddle - lower, upper - saddle)
            series = joint_series(exponent, saddle, margin, count)
        return positive(polynomial(series, 1 / expiry))


@array_function()
def _one_jump_vol(k: Array, L: Array, instant: ArrayLike, expiry: Array) -> Array:
    """The vol at ``expiry`` of a price that is proportional to time, given ``L`` at ``instant``."""
    return short_expiry_expanded(k, L + jnp.log(instant) - jnp.log(expiry)) / jnp.sqrt(expiry)
