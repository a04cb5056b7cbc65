"""The ready-made models: their smiles, limits and calibration."""

import jax
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax.localvol import CEV, Kinked, Quadratic, ShiftedLognormal
from tests import reference

from .oracle import shifted_normal_vol, square_root_call, symmetric_kink_vol

Y = np.array([-0.012, -0.004, 0.0, 1e-9, 0.005, 0.015])


def test_shifted_lognormal_through_bachelier():
    b = np.array([[-0.1], [-1e-3], [1e-9], [3e-3], [4e-3], [0.2]])
    vol = ShiftedLognormal(0.008 + 0.02 * b, b).normal_vol(-0.01, Y - 0.01, 5.0)
    np.testing.assert_allclose(vol, shifted_normal_vol(0.008, b, Y, 5.0), rtol=1e-14)


@pytest.mark.exhaustive
def test_first_order_drift_term():
    """What is left is the next term, mu^2 T^(3/2) / (2 sigma sqrt(2 pi)) (3.22, corrected)."""
    model, drift = ShiftedLognormal(0.008, 0.1), np.array([0.0, 5e-4])
    exact = iv.localvol.solve(model.local_vol, 0.03, 0.03, 0.25, drift=(drift,)).price
    rest = drift**2 * 0.25**1.5 / (2 * 0.014 * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(exact - model.call_at_spot(0.03, 0.25, drift), rest, 1e-2, 1e-10)


@pytest.mark.exhaustive
def test_cev_against_its_exact_price():
    price = CEV(0.05, 0.5, shift=0.04).price(-0.01, Y - 0.01, 0.5)
    np.testing.assert_allclose(price, square_root_call(0.05, 0.03, 0.03 + Y, 0.5), rtol=5e-7)


def test_quadratic_has_the_sign_of_rho_of_sabr():
    model = Quadratic(0.008, 0.2, 0.3, order=0)
    x = 0.2 * Y[[0, 5]] / 0.008
    exact = 0.008 * x / np.log((np.sqrt(1 + 0.6 * x + x * x) + x + 0.3) / 1.3)
    np.testing.assert_allclose(model.normal_vol(0.0, Y[[0, 5]], 1.0), exact, rtol=1e-14)


def test_kinked_model_against_closed_forms():
    expiry, b = np.array([1e-4, 0.01, 1.0, 10.0, 30.0, 100.0]), np.array([[0.1], [-0.2], [0.4]])
    vol = Kinked(0.008, -b, b).normal_vol(0.0, 0 * Y, expiry)
    np.testing.assert_allclose(vol, symmetric_kink_vol(0.008, b, expiry), rtol=1e-12)
    vol = Kinked(0.012, b, b).normal_vol(0.0, Y, expiry[::-1] + 0.01)
    np.testing.assert_allclose(vol, shifted_normal_vol(0.012, b, Y, expiry[::-1] + 0.01), 1e-12)


def test_unequal_slopes_give_a_term_in_the_three_halves_power():
    expiry, root = 1e-4, np.sqrt(np.pi / 2)
    vol = Kinked(1.0, 0.1, 0.3).atm_vol(np.full(6, expiry))[0]
    rest = vol - (1 + root * 0.2 * expiry**0.5 / 4 - 0.03 * expiry / 6)
    np.testing.assert_allclose(rest, -root * 0.2 * 0.4**2 * expiry**1.5 / 64, rtol=1e-2)


def test_kinked_reference_values():
    for case in reference.load("localvol_kinked"):
        p, points = case["parameters"], case["points"]
        model = Kinked(p["sigma0"], p["b_L"], p["b_R"])
        vol = model.atm_vol([x["T"] for x in points])
        np.testing.assert_allclose(vol, [x["sigma_N_atm"] for x in points], rtol=1e-13)
        term = iv.localvol.kink_term(lambda s, m=model: m.local_vol(s, forward=0.03), 0.03, 1.0)
        np.testing.assert_allclose(term, case["sqrtT_coefficient"], rtol=1e-13)


MODELS = [
    ShiftedLognormal(0.008, -0.1),
    CEV(0.05, 0.5, shift=0.04, order=0),
    Quadratic(0.008, 0.3, -0.4, order=0),
    Kinked(0.008, -0.1, 0.15),
]


@pytest.mark.variants
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_guesses_are_close_with_negative_rates_and_missing_quotes(model):
    option = -0.01, np.append(Y, np.nan) - 0.01, 0.02
    if isinstance(model, CEV):
        guess = CEV.guess(*option, model.implied_vol(*option), shift=0.04)
    else:
        guess = model.guess(*option, np.nan, normal_vol=model.normal_vol(*option))
    np.testing.assert_allclose(jax.tree.leaves(guess), jax.tree.leaves(model), rtol=0.2)


def test_a_guess_keeps_a_given_exponent():
    strike = 0.03 + Y
    vol = 0.05 * ((0.03 + 0.01) * (strike + 0.01)) ** -0.35
    guess = CEV.guess(0.03, strike, 1.0, vol, beta=0.3, shift=0.01)
    np.testing.assert_allclose(jax.tree.leaves(guess), [0.05, 0.3, 0.01], rtol=1e-13)


@pytest.mark.exhaustive
def test_calibration_recovers_a_model():
    model, option = MODELS[0], (-0.01, Y - 0.01, 2.0)
    fit = iv.calibrate(ShiftedLognormal, *option, normal_vol=model.normal_vol(*option))
    assert fit.converged
    np.testing.assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(model), rtol=1e-8)


def test_known_bad_parameters_raise():
    with pytest.raises(ValueError, match="rho must lie"):
        Quadratic(0.008, 0.2, 1.5)
    with pytest.raises(ValueError, match="order must be at least 0"):
        CEV(0.05, 0.5, order=-1)
