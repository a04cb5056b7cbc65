"""Heston's critical moments and large-strike smile (Gao-Lee, Corollary 8.1)."""

import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax.models import Heston
from tests.models import oracle
from tests.models.oracle import PAPER_HESTON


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


def test_undefined_wings_give_nan():
    model = Heston(0.04, 1.5, 0.06, [0.7, 0.0, 0.7], [-0.7, -0.7, -1.0])
    assert np.isnan(model.large_strike_vol(1.0, [1.0, 9.0, 9.0], 1.0)).all()
    with pytest.raises(ValueError, match="terms must be at most 4"):
        model.large_strike_vol(1.0, 9.0, 1.0, terms=5)
