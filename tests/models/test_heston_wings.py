"""Heston's critical moments and large-strike smile (Gao-Lee, Corollary 8.1)."""

import itertools

import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax.models import Heston
from tests.models import oracle, printed
from tests.models.oracle import PAPER_HESTON
from tests.support import exhaustive


def test_critical_moments_of_the_papers_example():
    lower, upper = PAPER_HESTON.critical_moments([0.25, 1.0, 5.0])
    np.testing.assert_allclose(
        upper, [108.1128410079717, 32.21239257913913, 13.12843108187149], 1e-14
    )
    assert lower[1] == pytest.approx(-7.898620, abs=5e-7)


def test_critical_moments_on_every_branch():
    rows = [
        (0.04, 0.0, 0.0, 0.5, 0.0, 1.0),  # chi = 0
        (0.04, 0.1, 0.04, 1.0, 0.9, 6.0),  # Delta > 0
        (0.04, 0.1, 0.04, 1.0, 0.9, 0.5),
        (0.04, 0.0, 0.04, 1.0, 0.5, 3.0),  # Delta = 0
        (0.04, 1.5, 0.06, 0.7, -0.7, oracle.HOUR),
    ]
    *parameters, expiry = np.array(rows).T
    with mp.workdps(30):
        expected = np.array([oracle.heston(*row)[1:] for row in rows], float)
    np.testing.assert_allclose(Heston(*parameters).critical_moments(expiry), expected.T, 1e-14)


def test_moments_that_never_explode():
    lower, upper = Heston(0.04, 1.5, 0.06, [0.0, 0.7, 0.7], [0.0, -1.0, 1.0]).critical_moments(1.0)
    np.testing.assert_array_equal(np.isinf([lower, upper]), [[1, 0, 1], [1, 1, 0]])


def test_coefficients_of_the_papers_example():
    expected = [0.125569450562, 0.0244603829009, 0.000495802825103, 0.02294209045]
    np.testing.assert_allclose(PAPER_HESTON.large_strike_terms(1.0), expected, 2e-11)


def test_constant_of_the_papers_example():
    """The last coefficient holds the amplitude A of the price, known from exact prices."""
    expiry = np.array([0.25, 1.0, 5.0])
    amplitude = np.array([9693312.9778915, 2312.9620861654, 7746.8481797978])
    sigma = np.array([0.002462891323739, 0.03999051903376097, 1.271539188195574])
    order = np.asarray(PAPER_HESTON.critical_moments(expiry).upper)
    low, high = np.sqrt(2 * order - 2), np.sqrt(2 * order)
    constant = np.log(order * (order - 1) / amplitude * (1 / low - 1 / high) / np.sqrt(2 * np.pi))
    expected = (1 / high - 1 / low) * constant + (
        low**-3 - high**-3
    ) * 4 * 0.0654 / sigma / 0.2928**2
    np.testing.assert_allclose(
        PAPER_HESTON.large_strike_terms(expiry).inverse_root, expected, 1e-11
    )


def test_errors_at_moderate_strikes():
    option = 1.0, np.exp([0.5, 1, 2, 4, 8]), 1.0
    error = PAPER_HESTON.large_strike_vol(*option) / PAPER_HESTON.implied_vol(*option) - 1
    np.testing.assert_allclose(error, [-0.18, -0.069, -0.024, -0.0082, -0.0028], 0.01)


@pytest.mark.exhaustive
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("model", [PAPER_HESTON, Heston(0.04, 0.1, 0.3, 1.0, 0.9)])
def test_each_term_removes_its_share_of_the_error(model, side):
    k, expiry = np.array([80.0, 320.0, 1280.0]), 3.0
    exact = np.asarray(model.implied_vol(np.exp(-side * k / 2), np.exp(side * k / 2), expiry))
    terms = np.asarray(model.large_strike_terms(expiry, side > 0))
    sums = np.cumsum(terms[:, None] * [k**0.5, k**0, np.log(k) / k**0.5, k**-0.5], axis=0)
    error = exact * expiry**0.5 - sums
    assert error[0, -1] == pytest.approx(terms[1], rel=0.5)
    assert np.all(np.diff(np.abs(error[3]) * k**0.75) < 0)  # the paper's bound
    seen = error[3] * k / np.log(k)  # and the order that is seen
    assert seen[-1] == pytest.approx(seen[-2], rel=0.2)
    vol = model.large_strike_vol(np.exp(-side * k / 2), np.exp(side * k / 2), expiry)
    np.testing.assert_allclose(vol * expiry**0.5, sums[3], 1e-13)


def test_explosion_time_on_every_branch():
    powers = [-40.0, -3.0, -1e-9, 0.0, 0.4, 1.0, 1 + 1e-9, 4 / 3, 1.34, 2.0, 25.0]
    rows = list(itertools.product([0.0, 0.1, 1.5], [0.0, 1.0], [-1, -0.7, 0, 0.5, 1], powers))
    kappa, xi, rho, power = np.array(rows).T
    with mp.workdps(40):
        exact = [
            float(printed.explosion_time(*map(mp.mpf, (-kappa, *rest)))) for kappa, *rest in rows
        ]
    np.testing.assert_allclose(
        Heston(0.04, kappa, 0.06, xi, rho).explosion_time(power), exact, 1e-13
    )
    without_variance = Heston(0.0, kappa, 0.0, xi, rho)
    np.testing.assert_array_equal(without_variance.explosion_time(power), np.inf)


# v0, kappa, theta, xi, rho and a critical moment, in both wings and for both signs of Delta.
WINGS = [
    (0.0654, 0.6067, 0.0707, 0.2928, -0.7571, 32.0),
    (0.0654, 0.6067, 0.0707, 0.2928, -0.7571, -8.0),
    (0.04, 0.0, 0.0, 0.5, 0.0, 3.0),
    (0.04, 0.1, 0.3, 1.0, 0.9, 1.01),
    (0.04, 0.1, 0.3, 1.0, 0.9, -6.0),
    (0.5, 8.0, 0.01, 3.0, -1.0, -2.0),
    (0.01, 0.2, 0.04, 1.0, 1.0, 4.0),
    (0.01, 3.0, 0.2, 0.1, 0.3, 900.0),
]


@pytest.mark.parametrize("terms", [3, *(exhaustive(terms) for terms in (1, 2, 4))])
def test_wing_is_the_printed_sum(terms):
    with mp.workdps(40):
        expiries, betas = zip(
            *(
                printed.heston_betas(v0, kappa * theta, -kappa, *rest)
                for v0, kappa, theta, *rest in WINGS
            ),
            strict=True,
        )
    (*parameters, moment), expiry, k = np.array(WINGS).T, np.array(expiries, float), 60.0
    scales = np.array([k**0.5, 1, np.log(k) / k**0.5, k**-0.5])
    expected = np.array(betas, float)[:, :terms] @ scales[:terms] / np.sqrt(expiry)
    strike = 2 * np.exp(np.sign(moment) * k)
    found = Heston(*parameters).large_strike_vol(2.0, strike, expiry, terms=terms)
    np.testing.assert_allclose(found, expected, 1e-12)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_the_papers_drift_without_mean_reversion(dtype, tolerance):
    """With ``b = 0`` and no correlation, the cumulant is elementary."""
    v0, a, c, kappa, z = 0.04, 0.05, 0.5, 1e-18, np.array([-2.0, 0.3, 3.0], dtype)
    w = c * np.sqrt(z * (1 - z) + 0j)
    expected = -2 * a * np.log(np.cosh(w / 2)) / c**2 - v0 * w * np.tanh(w / 2) / c**2
    found = Heston(v0, kappa, a / kappa, c, 0.0).cumulant(z, 1.0)
    assert found.real.dtype == dtype
    np.testing.assert_allclose(found, expected, tolerance)


def test_undefined_wings_give_nan():
    model = Heston(0.04, 1.5, 0.06, [0.7, 0.0, 0.7], [-0.7, -0.7, -1.0])
    assert np.isnan(model.large_strike_vol(1.0, [1.0, 9.0, 9.0], 1.0)).all()
    # With v0 = 0 the wing has another form. At 30 years the second's critical moment is 1 + 1e-35.
    others = Heston([0.0, 0.04, 0.04], 0.0, 0.06, 3.0, 0.9)
    vol = others.large_strike_vol(1.0, 1e9, [1.0, 30.0, 10.0])
    np.testing.assert_array_equal(np.isnan(vol), [True, True, False])
    with pytest.raises(ValueError, match="terms must be at most 4"):
        model.large_strike_vol(1.0, 9.0, 1.0, terms=5)
