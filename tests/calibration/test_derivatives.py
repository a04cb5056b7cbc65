"""Derivatives of a fit, against fitting again."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests.support import quick_jit

from .models import NOISE, STRIKE, VOL, Power


class Shifted(iv.models.Model):
    level: float = iv.models.parameter(low=0.0)
    exponent: float = iv.models.parameter(low=-5.0, high=5.0)
    offset: float = iv.models.parameter()

    def implied_vol(self, forward, strike, expiry):
        return self.offset + self.level * (strike / forward) ** self.exponent


def test_sensitivities_to_quotes_weights_and_fixed_values_match_refitting():
    def outputs(inputs):
        vol, weights, fixed = inputs[:9], inputs[9:18], {"offset": inputs[18]}
        start = Shifted(0.2, 0.0, 0.0)
        fit = iv.calibrate(start, 100.0, STRIKE, 1.0, vol, weights=weights, fixed=fixed)
        return (jnp.array([fit.model.level, fit.model.exponent, fit.rmse]),) * 2

    inputs = np.concatenate([VOL, np.linspace(1, 2, 9), [0.05]])
    inputs[3] = np.nan
    steps = np.repeat([1e-5, 1e-2, 1e-4], [9, 9, 1])
    rows = inputs + np.vstack([np.zeros(19), np.diag(steps), -np.diag(steps)])
    jacobians, values = jax.device_get(quick_jit(jax.vmap(jax.jacrev(outputs, has_aux=True)))(rows))
    up, down = np.split(values[1:], 2)
    np.testing.assert_allclose(jacobians[0], (up - down).T / (2 * steps), 1e-3, 1e-6)
    np.testing.assert_array_equal(jacobians[0][:, [3, 12]], 0)


@pytest.mark.exhaustive
def test_second_derivatives_with_large_residuals_and_an_empty_neighbour():
    def exponent(bump, vol):
        fit = iv.calibrate(Power(0.2, 0.0), 100.0, STRIKE, 1.0, vol + bump * NOISE)
        return fit.model.exponent

    def with_derivatives(bump, vol):
        slope, curvature = jax.value_and_grad(jax.jacfwd(exponent))(bump, vol)
        return exponent(bump, vol), slope, curvature

    vol = np.stack([VOL, VOL, VOL, np.nan * VOL])
    value, slope, curvature = quick_jit(jax.vmap(with_derivatives))(
        np.array([9.9, 10, 10.1, 0]), vol
    )
    np.testing.assert_allclose(slope[1], (value[2] - value[0]) / 0.2, 1e-4)
    np.testing.assert_allclose(curvature[1], (slope[2] - slope[0]) / 0.2, 1e-3)
    assert np.isnan(value[3])
    assert slope[3] == curvature[3] == 0
