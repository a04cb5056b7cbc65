"""Derivatives of a fit, against fitting again."""

import jax
import jax.numpy as jnp
import numpy as np

import impliedvol_jax as iv

from .models import NOISE, STRIKE, VOL, Power


def test_sensitivities_to_quotes_weights_and_fixed_values_match_refitting():
    def outputs(inputs):
        vol, weights, beta = inputs[:9], inputs[9:18], inputs[18]
        fit = iv.calibrate(
            iv.models.SABR, 100.0, STRIKE, 1.0, vol, weights=weights, fixed={"beta": beta}
        )
        return jnp.array([fit.model.alpha, fit.model.rho, fit.model.nu, fit.rmse])

    inputs = np.concatenate([VOL, np.linspace(1, 2, 9), [0.7]])
    inputs[3] = np.nan
    jacobian = jax.jit(jax.jacrev(outputs))(inputs)
    steps = np.repeat([1e-4, 1e-2], [9, 10])
    steps[-1] = 1e-3
    up, down = np.split(jax.vmap(outputs)(inputs + np.vstack([np.diag(steps), -np.diag(steps)])), 2)
    np.testing.assert_allclose(jacobian, (up - down).T / (2 * steps), 1e-3, 1e-4)
    np.testing.assert_array_equal(jacobian[:, [3, 12]], 0)


def test_second_derivatives_with_large_residuals_and_an_empty_neighbour():
    def exponent(bump, vol):
        fit = iv.calibrate(Power(0.2, 0.0), 100.0, STRIKE, 1.0, vol + bump * NOISE)
        return fit.model.exponent

    def with_derivatives(bump, vol):
        slope, curvature = jax.value_and_grad(jax.jacfwd(exponent))(bump, vol)
        return exponent(bump, vol), slope, curvature

    vol = np.stack([VOL, VOL, VOL, np.nan * VOL])
    value, slope, curvature = jax.jit(jax.vmap(with_derivatives))(np.array([9.9, 10, 10.1, 0]), vol)
    np.testing.assert_allclose(slope[1], (value[2] - value[0]) / 0.2, 1e-4)
    np.testing.assert_allclose(curvature[1], (slope[2] - slope[0]) / 0.2, 1e-3)
    assert np.isnan(value[3])
    assert slope[3] == curvature[3] == 0
