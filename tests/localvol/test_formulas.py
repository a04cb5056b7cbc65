"""The leading-order smiles, the kink's term and the at-the-money relations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax import localvol
from tests.support import quick_jit

STRIKE = np.array([0.01, 0.029, 0.05])
DISTANCE = 2 * (np.sqrt(STRIKE) - np.sqrt(0.03)) / 0.05  # the integral of 1 / square_root


def square_root(s):
    return 0.05 * jnp.sqrt(s)


def test_harmonic_means():
    normal = localvol.leading_normal_vol(square_root, 0.03, STRIKE)
    np.testing.assert_allclose(normal, (STRIKE - 0.03) / DISTANCE, rtol=1e-13)
    lognormal = localvol.leading_lognormal_vol(square_root, 0.03, STRIKE)
    np.testing.assert_allclose(lognormal, np.log(STRIKE / 0.03) / DISTANCE, rtol=1e-13)


def test_orders_of_the_midpoint_rule():
    strike = np.array([0.0302, 0.0304])
    exact = 0.05 * (np.sqrt(strike) + np.sqrt(0.03)) / 2
    for corrected, order in ((False, 2), (True, 4)):
        error = localvol.midpoint_normal_vol(square_root, 0.03, strike, corrected=corrected) - exact
        np.testing.assert_allclose(np.log2(error[1] / error[0]), order, atol=0.03)


def test_stochastic_vol_has_the_sign_of_rho_of_sabr():
    x, rho = 0.4 * DISTANCE, np.array([[-0.7], [0.3], [1.0]])
    ratio = (np.sqrt(1 + 2 * rho * x + x * x) + x + rho) / (1 + rho)
    ratio[2, 0] = np.nan  # the vol dies on the way to this strike
    vol = localvol.stochastic_normal_vol(square_root, 0.03, STRIKE, 0.4, rho)
    np.testing.assert_allclose(vol, 0.4 * (STRIKE - 0.03) / np.log(ratio), rtol=1e-12)


def test_kink_term_of_a_curved_local_vol():
    def local_vol(s):
        return square_root(s) + 0.3 * jnp.maximum(s - 0.04, 0)

    term = localvol.kink_term(local_vol, [0.04, 0.04, 0.03, -1.0, 0.04], [2.0, 0.0, 2.0, 1.0, -1.0])
    expected = [0.01 / 8 * np.sqrt(np.pi) * 0.3, 0, 0, np.nan, np.nan]
    np.testing.assert_allclose(term, expected, rtol=1e-13, atol=1e-17)


@pytest.mark.exhaustive
def test_at_the_money_relations_against_autodiff_of_the_exact_conversion():
    forward, expiry = 2.0, np.array([1e-2, 4.0, 22.0, 23.0, 100.0])
    lognormal = np.array([[0.3], [-0.05], [0.07]]) * np.ones(5)

    def smile(y):
        vol = lognormal[0] + lognormal[1] * y + lognormal[2] * y**2 / 2
        return iv.lognormal_to_normal(vol, forward, forward + y, expiry)

    skew = jax.jacfwd(smile)
    exact = quick_jit(lambda y: (smile(y), skew(y), jax.jacfwd(skew)(y)))(0.0)
    normal = localvol.atm_lognormal_to_normal(*lognormal, forward, expiry)
    np.testing.assert_allclose(normal, exact, rtol=1e-10)
    np.testing.assert_allclose(
        localvol.atm_normal_to_lognormal(*exact, forward, expiry), lognormal, rtol=1e-10
    )


def test_at_the_money_limits():
    """A.4 and A.8, and no answer for a price above the forward."""
    expiry, ones = np.array([0.0, 1e-20, -1.0, np.nan, 1e3]), np.ones(5)
    limit = np.array([[0.6], [0.15 - 0.1], [-0.3 / 12 - 0.05 + 0.14]])
    normal = np.array(
        localvol.atm_lognormal_to_normal(0.3 * ones, -0.05 * ones, 0.07 * ones, 2.0, expiry)
    )
    np.testing.assert_allclose(normal[:, :2], np.tile(limit, 2), rtol=1e-14)
    lognormal = np.array(localvol.atm_normal_to_lognormal(*(limit * ones), 2.0, expiry))
    np.testing.assert_allclose(lognormal[:, :2].T, [[0.3, -0.05, 0.07]] * 2, rtol=1e-14)
    assert np.isnan(normal[:, 2:4]).all()
    assert np.isnan(lognormal[:, 2:]).all()
