"""The smile in the limit of short expiry (Costeanu and Pirjol, 2.23 to 2.25 and 4.23)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .. import asymptotics
from .._core.arrays import ArrayLike, as_floats, guard, is_positive, only_where, shield
from ._blocks import map_elements
from ._expansion import NODES, LocalVol, coefficients
from ._path import path_levels, stays_positive
from ._taylor import taylor_series
from ._tracing import TracedFunction, trace


def leading_normal_vol(
    local_vol: LocalVol, forward: ArrayLike, strike: ArrayLike, *, nodes: int = NODES
) -> Array:
    r"""The normal vol at zero expiry: the harmonic mean of the local vol (2.23).

    That is :math:`(K - F) / \int_F^K dS / \sigma_D(S)`, the first of :func:`coefficients`.

    Example:
        >>> print(f"{iv.localvol.leading_normal_vol(lambda s: 0.2 * s, 100.0, 150.0):.4f}")
        24.6630
    """
    return coefficients(local_vol, forward, strike, order=0, nodes=nodes)[0]


def leading_lognormal_vol(
    local_vol: LocalVol,
    forward: ArrayLike,
    strike: ArrayLike,
    *,
    nodes: int = NODES,
    shift: ArrayLike = 0.0,
) -> Array:
    r"""The lognormal vol at zero expiry, by Berestycki, Busca and Florent's formula (2.24).

    That is :math:`\log(K / F) / \int_F^K dS / \sigma_D(S)`, with ``shift`` added to :math:`K` and
    :math:`F` in the logarithm. The local vol is in price units, as in :func:`coefficients`; the
    paper writes it as the level times a proportional vol here.
    """
    forward, strike, shift = as_floats(forward, strike, shift)
    vol = leading_normal_vol(local_vol, forward, strike, nodes=nodes)
    return asymptotics.normal_to_lognormal(vol, forward, strike, 0.0, order=0, shift=shift)


def midpoint_normal_vol(
    local_vol: LocalVol, forward: ArrayLike, strike: ArrayLike, *, corrected: bool = True
) -> Array:
    r"""The midpoint rule for :func:`leading_normal_vol`, good near the money (2.25).

    That is :math:`\sigma_D - (K - F)^2 \sigma_D^2 (1 / \sigma_D)'' / 24` at :math:`(K + F) / 2`,
    with an error of fourth order in :math:`K - F`. With ``corrected=False`` it is the first term
    alone, Hagan and Woodward's rule, with an error of second order.
    """
    inputs = as_floats(forward, strike)
    function = trace(local_vol, "local_vol", inputs[0].dtype)
    return map_elements(_at_midpoint, function, inputs, bool(corrected))


def _at_midpoint(function: TracedFunction, inputs: list[Array], corrected: bool) -> Array:
    def rule(function: TracedFunction, inputs: list[Array]) -> Array:
        forward, strike = inputs
        if not corrected:
            return function((forward + strike) / 2)
        vol, slope, bend = taylor_series(function, 2, (forward + strike) / 2, strike - forward)
        return vol + (bend - slope**2 / vol) / 12

    frozen, (forward, strike) = lax.stop_gradient((function, inputs))
    valid = stays_positive(frozen, path_levels(forward, strike, NODES))
    valid &= is_positive(rule(frozen, [forward, strike]))
    return only_where(valid, rule(*shield(valid, function, inputs)))


def stochastic_normal_vol(
    local_vol: LocalVol,
    forward: ArrayLike,
    strike: ArrayLike,
    gamma: ArrayLike,
    rho: ArrayLike,
    *,
    nodes: int = NODES,
) -> Array:
    r"""The normal vol at zero expiry when a lognormal factor scales the local vol (4.23).

    For :math:`dS = \nu\,\sigma_D(S)\,dW_1` and :math:`d\nu = \gamma \nu\,dW_2` from
    :math:`\nu = 1`, it is :math:`\gamma (K - F) / D(\gamma \int_F^K dS / \sigma_D)` with

    .. math:: D(x) = \log \frac{\sqrt{1 + 2 \rho x + x^2} + x + \rho}{1 + \rho}.

    Args:
        local_vol: As in :func:`coefficients`.
        forward: The forward.
        strike: The strike.
        gamma: The vol of vol, zero or more.
        rho: The correlation of :math:`W_1` and :math:`W_2`, so a positive one tilts the smile
            upwards. The paper's printed formula has the opposite sign.
        nodes: As in :func:`coefficients`.

    Example:
        >>> vol = iv.localvol.stochastic_normal_vol(lambda s: 0.008, 0.03, [0.02, 0.04], 0.2, 0.3)
        >>> print(vol.round(6))
        [0.007778 0.008365]
    """
    forward, strike, gamma, rho = as_floats(forward, strike, gamma, rho)
    vol = leading_normal_vol(local_vol, forward, strike, nodes=nodes)
    return _with_stochastic_vol(vol, forward, strike, gamma, rho)


@jax.jit
def _with_stochastic_vol(
    vol: Array, forward: Array, strike: Array, gamma: Array, rho: Array
) -> Array:
    valid = is_positive(vol) & (gamma >= 0) & (gamma < jnp.inf) & (jnp.abs(rho) <= 1)
    # With a perfect correlation the factor reaches zero, and strikes beyond that have no vol.
    valid &= (jnp.abs(rho) < 1) | (rho * gamma * (strike - forward) > -vol)
    vol, forward, strike, gamma, rho = guard(valid, vol, forward, strike, gamma, rho)
    x = gamma * (strike - forward) / vol
    # D = log((base + x) / (base - x)), so x / D is half a logarithmic mean: smooth at x = 0.
    base = 1 + jnp.sqrt((x + rho) ** 2 + (1 - rho) * (1 + rho))
    smile = asymptotics.lognormal_to_normal(vol / 2, base - x, base + x, 0.0, order=0)
    return only_where(valid, smile)
