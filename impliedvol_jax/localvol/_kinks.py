"""Local vols whose slope jumps at the forward (Costeanu and Pirjol, section 5)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import ArrayLike
from .._core.decorator import array_function
from .._core.masking import guard, positive
from .._numerics.taylor import taylor_series
from ._expansion import LocalVol

# The trapezoidal rule on Re s >= 2 errs by exp(-4 pi / spacing), and the integrand falls as
# exp(-(Im s)^2 / 2): both are below rounding.
_SPACING = 0.3
_HEIGHTS = _SPACING * (np.arange(32) + 0.5)


@array_function()
def kink_term(local_vol: LocalVol, forward: ArrayLike, expiry: ArrayLike) -> Array:
    r"""What a kink at the forward adds to the at-the-money normal vol, to leading order.

    .. math::

        \sigma_N(F, T) = \sigma_D(F) + \frac{\sigma_D(F)}{8} \sqrt{\frac{\pi T}{2}}\,
                         [\sigma_D'(F^+) - \sigma_D'(F^-)] + O(T)

    This is 5.8 of Costeanu and Pirjol, corrected. No expansion in whole powers of the expiry
    contains the second term, which is what this function returns.

    Args:
        local_vol: A continuous function of one scalar, in price units. Its two slopes are taken
            by autodiff a few rounding errors to each side, so a smooth one gives nearly zero.
        forward: The forward, where the kink lies.
        expiry: In years.

    Example:
        >>> local_vol = lambda s: 0.008 + 0.2 * jnp.abs(s - 0.03)
        >>> print(f"{iv.localvol.kink_term(local_vol, 0.03, 1.0):.4e}")
        5.0133e-04
    """
    vol = positive(local_vol(forward))
    gap = 16 * jnp.finfo(vol.dtype).eps * lax.stop_gradient(jnp.abs(forward) + vol)
    sides = forward + gap * np.array([-1, 1], vol.dtype)
    left, right = jax.vmap(lambda s: taylor_series(local_vol, 1, s, jnp.ones_like(s))[1])(sides)
    # At zero expiry the term is 0, but the root has no derivative.
    root = jnp.where(expiry == 0, 0, jnp.sqrt(math.pi / 2 * guard(expiry != 0, expiry)[0]))
    return vol / 8 * root * (right - left)


def kinked_time_value(distance: Array, near: Array, far: Array) -> Array:
    """The time value in the model 5.1, in units of ``sigma0 sqrt(T)``, at any strike.

    Take ``sqrt(T)`` as the unit of ``distance``, the integral of ``1 / sigma_D`` from forward to
    strike, and its reciprocal as that of the half slopes ``b``, measured away from the forward:
    ``near`` on the strike's side and ``far`` on the other. With ``w(b) = sqrt(b^2 + s^2) - b``,
    the Laplace transform in ``p = s^2 / 2`` is ``exp(-distance w(near)) / (p (w(near) + w(far)))``.
    It is inverted on a vertical line in ``s`` close to the saddle, where little cancels.
    """
    abscissa = lax.stop_gradient(jnp.sqrt(jnp.maximum(distance**2 - near**2, 0) + 4))
    s = lax.complex(*jnp.broadcast_arrays(abscissa[..., None], _HEIGHTS.astype(distance.dtype)))
    distance, near, far = (x[..., None].astype(s.dtype) for x in (distance, near, far))
    w_near, w_far = (jnp.sqrt(b**2 + s**2) - b for b in (near, far))
    integrand = jnp.exp(s**2 / 2 - distance * w_near) / (s * (w_near + w_far))
    return 2 * _SPACING / math.pi * integrand.real.sum(axis=-1)
