"""The asymptotic smiles of Lévy models (Gao-Lee, 8.3 to 8.7), against the pricer."""

import mpmath as mp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests.models import oracle, printed
from tests.models.oracle import PAPER_VG


def orders(error, expiry):
    """The power of the expiry with which errors fall, between its two values on axis 0."""
    error = np.abs(np.asarray(error))
    return np.log(error[0] / error[1]) / np.log(expiry[1] / expiry[0])


def test_short_expiry_error_is_cubic_in_one_over_log_expiry():
    expiry = np.array([1e-16, 1e-64, 1e-256])
    option = 1.0, np.exp([[0.2], [-0.2]]), expiry
    series, exact = np.square([PAPER_VG.short_expiry_vol(*option), PAPER_VG.implied_vol(*option)])
    error = expiry * (series - exact)
    right, left = error * np.abs(np.log(expiry)) ** 3
    np.testing.assert_allclose(right, [-0.18, -0.23, -0.21], atol=0.005)
    np.testing.assert_array_less(np.abs(left), 0.5)
    assert np.isnan(PAPER_VG.short_expiry_vol(1.0, [1.0, 1.2], [1e-8, 0.0])).all()


def test_short_expiry_price_is_the_integral_over_the_jumps():
    lower, upper = map(float, PAPER_VG.critical_moments())
    call = mp.quad(lambda x: (mp.exp(x) - mp.exp(0.2)) * mp.exp(-upper * x) / x, [0.2, 0.5, 1, 9])
    put = mp.quad(lambda x: (1 - mp.exp(0.2 - x)) * mp.exp(lower * x) / x, [0.2, 0.5, 1, 9])
    L = -np.log(np.array([call, put], float) / 0.1686 * 1e-4)
    vol = PAPER_VG.short_expiry_vol(1.0, np.exp([0.2, -0.2]), 1e-4)
    np.testing.assert_allclose(vol * 1e-2, iv.asymptotics.short_expiry_expanded(0.2, L), 1e-11)


def test_saddle_point_terms_of_the_papers_example():
    terms = PAPER_VG.saddle_point_terms(
        [0.1, 0.002, np.log1p(0.1686 * (0.1436 - 0.1213**2 / 2)) / 0.1686]
    )
    assert terms.alpha_minus_1[0] == pytest.approx(4.860883, abs=5e-7)
    assert terms.alpha_minus_1[1] == pytest.approx(292.8, abs=0.05)
    assert terms.saddle[2] == pytest.approx(0.1436 / 0.1213**2, 1e-13)  # the closed form is 0 / 0


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("rate", "offset", "first"),
    [(0.1, 0.0, 1e3), (0.1, 0.3, 1e3), (-0.1, -0.3, 1e3), (0.002, 0.5, 5e4), (0.0, -0.5, 5e4)],
)
def test_saddle_point_expansion_has_second_order_error(rate, offset, first):
    expiry = np.array([first, 4 * first])
    k = offset + rate * expiry
    saddle, *alphas = map(float, PAPER_VG.saddle_point_terms(rate, offset))
    V = PAPER_VG.implied_vol(np.exp(-k / 2), np.exp(k / 2), expiry) * np.sqrt(expiry)
    L = iv.black.neg_log_price(k, V, covered=0 < saddle < 1)
    error = L - (alphas[0] * expiry + np.log(expiry) / 2 + alphas[1] + alphas[2] / expiry)
    assert orders(error, expiry) == pytest.approx(2, abs=0.05)
    if (rate, offset) == (0.1, 0.0):
        assert error[1] * expiry[1] ** 2 == pytest.approx(-27.37, abs=0.1)


def test_long_expiry_orders_and_increments():
    expiry, strike = np.array([[200.0], [800.0], [5.0]]), np.exp([-0.4, 0.0, 0.7])
    exact = PAPER_VG.implied_vol(1.0, strike, expiry) ** 2 * expiry
    sums = [PAPER_VG.long_expiry_vol(1.0, strike, expiry, terms=n) ** 2 * expiry for n in (1, 2, 3)]
    for order, variance in enumerate(sums):
        np.testing.assert_allclose(orders(variance - exact, expiry), order, atol=0.1)
    np.testing.assert_allclose(np.diff(np.array(sums)[:, 2, 1]), [-6.3416e-4, 3.2096e-6], 2e-5)


@pytest.mark.variants
@pytest.mark.parametrize(
    ("terms", "worst"),
    [(1, [8.5e-2, 2.1e-2, 4.2e-3]), (2, [7.4e-3, 3.9e-4, 1.5e-5]), (3, [1.2e-3, 2.5e-5, 2.1e-7])],
)
def test_joint_smile_errors_and_orders(terms, worst):
    def error(k, expiry):
        option = 1.0, np.exp(k), expiry
        return np.asarray(
            PAPER_VG.joint_vol(*option, terms=terms) / PAPER_VG.implied_vol(*option) - 1
        )

    k = np.array([0, 0.05, -0.05, 0.2, -0.2, 0.5, -0.5, 1, -1])
    np.testing.assert_allclose(np.abs(error(k, [[0.25], [1], [5]])).max(axis=1), worst, 0.035)
    # The two odd rates put the saddle at 0 and 1.
    expiry, rate = np.array([[32.0], [128.0]]), np.array([-0.3, -0.0088981, 0.0, 0.0087097, 0.3])
    np.testing.assert_allclose(orders(error(rate * expiry, expiry), expiry), terms, atol=0.05)


@pytest.mark.exhaustive
def test_joint_smile_is_exact_through_its_removable_singularities():
    """The printed formulas need 100 digits here."""
    saddles = [pole + gap for pole in (0, 1) for gap in (-0.3, -1e-3, 1e-9, 0.02)] + [
        -9,
        -2,
        3,
        4.5,
    ]
    rates, expected = [], []
    with mp.workdps(100):
        cumulant, _, _ = oracle.variance_gamma(0.1213, 0.1686, -0.1436, 1)
        for u in map(mp.mpf, saddles):
            rates.append(float(mp.diff(cumulant, u)))
            reflect = rates[-1] < 0
            K = (lambda z: cumulant(1 - z)) if reflect else cumulant
            expected.append(float(sum(printed.joint_betas(K, 1 - u if reflect else u))))
    np.testing.assert_allclose(PAPER_VG.joint_vol(1.0, np.exp(rates), 1.0), expected, 1e-9)


@pytest.mark.exhaustive
def test_joint_smile_in_float32_near_its_singularities():
    strike, expiry = np.exp(np.linspace(-0.3, 0.3, 48)).astype(np.float32), np.float32(5)
    expected = PAPER_VG.joint_vol(1.0, strike.astype(float), 5.0)
    np.testing.assert_allclose(PAPER_VG.joint_vol(1.0, strike, expiry), expected, 1e-4)


@pytest.mark.exhaustive
def test_joint_smile_is_nan_without_a_saddle_point():
    # For Y > 1 the slope of the cumulant stays finite at the critical moment.
    model, option = iv.models.CGMY(0.02, 5.0, 8.0, 1.5), (1.0, np.exp([0.5, 50.0]), 10.0)
    vol = np.asarray(model.joint_vol(*option, terms=2))
    assert vol[0] == pytest.approx(float(model.implied_vol(*option)[0]), 1e-3)
    assert np.isnan(vol[1])


def test_short_expiry_vol_of_jumps_with_thin_tails():
    """One lognormal jump prices the option at the intensity times a Black price, a year."""
    found = iv.models.Merton(0.2, 1.0, -0.1, 0.1).short_expiry_vol(100.0, [80.0, 120.0], 1 / 365)
    np.testing.assert_allclose(found, [1.234967, 0.815752], atol=5e-7)
