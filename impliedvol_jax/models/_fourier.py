"""The base of the models that are priced from their cumulant function."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.arrays import ArrayLike, as_floats, broadcast_floats, guard, is_positive, only_where
from .._core.elementwise import elementwise
from .._kernels.black_inverse import invert_neg_log_price
from .._model import Model
from ._contour import BEND, Contour, Cumulant, Form, choose_contour, widest_strip
from ._methods import compiled, log_moneyness
from ._quadrature import integrate, scaled_integrand


class CriticalMoments(NamedTuple):
    """``E[S**order]`` is finite for orders between these, and infinite beyond them."""

    lower: Array
    upper: Array


class LogPrice(NamedTuple):
    L: Array  # of the out-of-the-money option, or of the covered call
    covered: Array
    error: Array  # a bound on the absolute error of L


def reflected(cumulant: Callable[[Array, Array], Array], expiry: Array, is_put: Array) -> Cumulant:
    """The cumulant under which the option is a call: ``K(1 - z)`` for a put."""
    return lambda z: cumulant(jnp.where(is_put, 1 - z, z), expiry)


class FourierModel(Model):
    """A model given by ``K(z) = log E[(S_T / forward)**z]`` and the strip where that is finite."""

    _FORMS: ClassVar[tuple[Form, ...]] = (Form.CALL, Form.COVERED)
    _BENDS: ClassVar[tuple[float, ...]] = (BEND, -BEND)
    # Idle steps that a fit may take. Quotes that the model cannot match draw it slowly towards a
    # limit, such as jumps all of one size, where each integral costs a hundred times as much.
    _PATIENCE: ClassVar[int] = 30

    def _numbers(self) -> list[Array]:
        """The parameters, in the order of their declaration."""
        return jax.tree.leaves(self)

    def _cumulant(self, z: Array, expiry: Array) -> Array:
        """``K(z)``, continued analytically off the real axis."""
        raise NotImplementedError

    def _cumulant_bound(self, z: Array, expiry: Array) -> Array:
        """``K(z)`` with any dips of its real part filled in, lest one be taken for the tail."""
        return self._cumulant(z, expiry)

    def _room(self, expiry: Array, is_put: Array) -> Array:
        """How far the strip reaches above 1, or for a put below 0. It may be infinite."""
        raise NotImplementedError

    def _neg_log_price(self, k: Array, expiry: Array) -> LogPrice:
        """For 1-D arrays. ``L`` is NaN for invalid input, and where the integral is unresolved."""
        leaves, structure = jax.tree.flatten(self)
        is_put = k < 0
        model, frozen_expiry = lax.stop_gradient((self, expiry))
        room = jnp.minimum(model._room(frozen_expiry, is_put), widest_strip(k.dtype))
        valid = self.is_valid() & is_positive(expiry) & jnp.isfinite(k) & (room >= 0)
        # The sign comes from is_put, as abs has no derivative at the money. NaN ends every loop.
        k = only_where(valid, jnp.where(is_put, -k, k))

        def plan(
            k: Array, expiry: Array, is_put: Array, room: Array, *leaves: Array
        ) -> tuple[Contour, Array]:
            model = jax.tree.unflatten(structure, leaves)
            cumulant = reflected(model._cumulant, expiry, is_put)
            bound = reflected(model._cumulant_bound, expiry, is_put)
            return choose_contour(cumulant, bound, k, room, model._FORMS, model._BENDS)

        def integrand(
            contour: Contour,
            t: Array,
            k: Array,
            expiry: Array,
            is_put: Array,
            _: Array,
            *leaves: Array,
        ) -> Array:
            model = jax.tree.unflatten(structure, leaves)
            cumulant = reflected(model._cumulant, expiry, is_put)
            return scaled_integrand(cumulant, k, contour, t, Form.JUMP in model._FORMS)[None]

        result = integrate(plan, integrand, k, expiry, is_put, room, *leaves)
        worthless, converged = valid & result.worthless, result.error < jnp.inf
        (value,) = guard(converged, result.values[:, 0])
        L = only_where(converged, -result.log_scale - jnp.log(value))
        L, error = jnp.where(worthless, jnp.inf, L), jnp.where(worthless, 0, result.error)
        return LogPrice(L, result.covered & ~worthless, error)

    @compiled()
    def _log_price(
        self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike
    ) -> tuple[Array, Array, Array]:
        """``k``, ``L`` and ``covered``. It is compiled apart, once for prices and vols alike."""
        forward, strike, expiry = as_floats(forward, strike, expiry)
        k = log_moneyness(forward, strike, jnp.ones_like(expiry))
        L, covered, _ = self._neg_log_price(k, expiry)
        expired = (expiry == 0) & self.is_valid() & ~jnp.isnan(k)
        return k, jnp.where(expired, jnp.inf, L), covered & ~expired

    def price(
        self,
        forward: ArrayLike,
        strike: ArrayLike,
        expiry: ArrayLike,
        is_call: ArrayLike = True,
        *,
        discount: ArrayLike = 1.0,
    ) -> Array:
        """The price of a European option, with relative accuracy however small it is.

        Args:
            forward: The forward to the expiry, positive.
            strike: The strike, positive.
            expiry: Years to expiry. At 0 the price is the intrinsic value.
            is_call: True for a call, False for a put.
            discount: The discount factor to the payment date.
        """
        return _price(*self._log_price(forward, strike, expiry), forward, strike, is_call, discount)

    def implied_vol(self, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Array:
        """The lognormal (Black) implied volatility, also where the price underflows.

        It is 0 at a strike that the model cannot reach.

        Args:
            forward: The forward to the expiry, positive.
            strike: The strike, positive.
            expiry: Years to expiry, positive.
        """
        return black_vol(*self._log_price(forward, strike, expiry), expiry)


@elementwise()
def _price(
    k: Array,
    L: Array,
    covered: Array,
    forward: ArrayLike,
    strike: ArrayLike,
    is_call: ArrayLike,
    discount: ArrayLike,
) -> Array:
    k, L, forward, strike, discount = broadcast_floats(k, L, forward, strike, discount)
    valid = ~jnp.isnan(L) & is_positive(discount)
    L, forward, strike, discount = guard(valid, L, forward, strike, discount)
    # Both parts take their side from k, so that their kinks at the money cancel.
    is_put = k < 0
    ratio = jnp.where(covered > 0, -jnp.expm1(-L), jnp.exp(-L))
    intrinsic = jnp.where(is_put, forward - strike, strike - forward)
    price = jnp.where(is_put, strike, forward) * ratio
    price += jnp.where(is_put == jnp.asarray(is_call), intrinsic, 0)
    return only_where(valid, discount * price)


@elementwise()
def black_vol(k: Array, L: Array, covered: Array, expiry: ArrayLike) -> Array:
    """The annualised vol for ``L``, which is that of the covered call where ``covered``."""
    k, L, covered, expiry = broadcast_floats(k, L, covered, expiry)
    valid, worthless = is_positive(L) & (expiry > 0), (jnp.inf == L) & (expiry > 0)
    k, L, expiry = guard(valid, jnp.where(k < 0, -k, k), L, expiry)
    total = invert_neg_log_price(k, L, covered > 0)  # black.total_vol, with a side per element
    return jnp.where(worthless, 0, only_where(valid, total / jnp.sqrt(expiry)))
