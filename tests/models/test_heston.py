"""Heston's prices and vols, out to the limits of its parameters."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import impliedvol_jax as iv
from impliedvol_jax.models import Heston
from tests.models.oracle import DAY, HOUR, vol_errors
from tests.support import quick_jit

TYPICAL = (0.04, 1.5, 0.06, 0.7, -0.7)


def test_vols_match_high_precision():
    rows = [
        (*TYPICAL, HOUR, 1.0),
        (*TYPICAL, HOUR, 0.9),
        (*TYPICAL, DAY, 2.0),
        (*TYPICAL, DAY, 0.5),
        (*TYPICAL, 50.0, 1.0),
        (*TYPICAL, 50.0, 1e4),
        (0.002, 0.1, 0.01, 4.0, -0.3, 15.0, 0.2),  # Feller's condition fails 8,000 times over
        (0.04, 0.5, 0.04, 1.0, 0.9, 50.0, 3.0),  # the upper critical moment is 1 + 1e-9
        (0.5, 2.0, 1.0, 0.5, -0.5, 50.0, 1.5),  # the covered call is the small price
        (0.04, 0.0, 0.0, 0.5, -0.5, 2.0, 1.3),
        (0.0, 2.0, 0.05, 0.5, -0.5, 0.1, 1.02),
        (0.04, 1.5, 0.06, 1e-6, -0.7, 1.0, 0.6),
        (0.04, 1.5, 0.06, 0.7, -1.0, 1.0, 0.5),
        (0.04, 1.5, 0.06, 0.7, -1.0, 1.0, 1.2),  # just short of the highest possible price
        (0.04, 1.5, 0.06, 0.7, 1.0, 1.0, 0.9),
        (0.04, 0.2, 0.06, 0.7, 1.0, 1.0, 2.0),
    ]
    np.testing.assert_array_less(vol_errors(Heston, rows), 1e-13)


def test_without_vol_of_variance_the_smile_is_flat():
    kappa, expiry = np.array([[[0.0]], [[1.5]]]), np.array([[HOUR], [1.0], [50.0]])
    vols = Heston(0.04, kappa, 0.09, 0.0, -0.5).implied_vol(1.0, [0.5, 1.0, 2.0], expiry)
    reverting = np.sqrt(0.09 + 0.05 * np.expm1(-1.5 * expiry) / (1.5 * expiry))
    np.testing.assert_allclose(vols[0], 0.2, 1e-14)
    np.testing.assert_allclose(vols[1], np.tile(reverting, 3), 1e-14)


def test_strikes_out_of_reach_are_worthless():
    # With rho = -1 the log return is below (v0 + kappa theta T) / xi = 0.186. The last never moves.
    model = Heston([0.04, 0.04, 0.0], [1.5, 1.5, 0.0], 0.06, 0.7, [-1.0, 1.0, 0.3])
    strike = [1.21, 0.82, 1.0]
    np.testing.assert_array_equal(model.implied_vol(1.0, strike, 1.0), 0)
    np.testing.assert_allclose(model.price(1.0, strike, 1.0), [0, 0.18, 0], 1e-15)


def test_random_parameters_match_quantlib():
    random = np.random.default_rng(5)
    parameters = random.uniform([0.01, 0.1, 0.01, 0.1, -0.95], [0.3, 6, 0.3, 1.5, 0.7], (60, 5))
    days = random.integers(20, 3650, 60)
    strike = np.exp(random.uniform(-0.3, 0.3, 60) * np.sqrt(days / 365))
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    expected = []
    for row, day, level in zip(parameters, days, strike, strict=True):
        process = ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(1.0)), *row)
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, level)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + int(day)))
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 100_000))
        expected.append(option.NPV())
    prices = Heston(*parameters.T).price(1.0, strike, days / 365, False)
    np.testing.assert_allclose(prices, expected, 0, 1e-12)


def test_the_three_quotes_agree():
    model, option = Heston(*TYPICAL), (100.0, np.array([70.0, 100.0, 140.0]), 2.0)
    price = model.price(*option, [True, False, False], discount=0.9)
    quoted = (*option, [True, False, False])
    np.testing.assert_allclose(
        iv.black.price(model.implied_vol(*option), *quoted, discount=0.9), price, 1e-14
    )
    np.testing.assert_allclose(
        iv.bachelier.price(model.normal_vol(*option), *quoted, discount=0.9), price, 1e-14
    )


def test_bad_options_give_nan_and_expired_ones_their_payoff():
    model = Heston(*TYPICAL)
    option = [1, -1, 1, 1, 1, np.inf], [0.75, 1, 0, 1, np.nan, 1], [0, 1, 1, -1, 1, 1]
    np.testing.assert_array_equal(model.price(*option), [0.25, *5 * [np.nan]])
    assert np.isnan(model.implied_vol(*option)).all()


def test_known_bad_parameters_raise():
    with pytest.raises(ValueError, match=r"rho must lie in \[-1, 1\]"):
        Heston(0.04, 1.0, 0.04, 0.5, -1.2)


@pytest.mark.exhaustive
def test_gradients_hold_at_the_limits_and_beside_bad_parameters():
    rows = np.array(
        [
            TYPICAL,
            (0.04, 1.5, 0.06, 0.0, -0.7),
            (0.04, 1.5, 0.06, 0.7, -1.0),
            (0.04, 1, 0.06, -1, 0),
        ]
    )

    def total(rows):
        prices = Heston(*rows.T).price(1.0, 0.9, 1.0)
        return jax.numpy.nansum(prices), prices

    gradient, prices = quick_jit(jax.grad(total, has_aux=True))(rows)
    assert np.isnan(prices[3])
    np.testing.assert_array_equal(gradient[3], 0)
    # One-sided differences of second order, since two of the points are on the boundary.
    moved = rows[:3, None] + 1e-6 * np.arange(3)[:, None, None, None] * np.eye(5)
    here, near, far = Heston(*np.moveaxis(moved, -1, 0)).price(1.0, 0.9, 1.0)
    np.testing.assert_allclose(gradient[:3], (4 * near - 3 * here - far) / 2e-6, 1e-7, 1e-9)
