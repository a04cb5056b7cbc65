"""Invent an expansion of L, map it, and compare with the exact vol of that L."""

import mpmath as mp
import numpy as np
import pytest
from numpy import log, sqrt

from impliedvol_jax import asymptotics as ax

from .exact import assert_order, floats, total_vol


def test_short_expiry():
    T = np.geomspace(1e-5, 1e-3, 6)
    V = floats(total_vol, 0.4, 2 / T - 1.5 * log(T) + 0.7)
    terms = ax.short_expiry_terms(-0.4, 2.0, 0.7)
    assert_order(terms.constant + terms.linear * T - V**2 / T, T**2, within=0.01)


def test_at_the_money():
    T = np.geomspace(1e-4, 1e-2, 6)
    V = floats(lambda c: mp.sqrt(8) * mp.erfinv(c), 0.3 * T**0.5 - 0.2 * T**1.5)
    terms = ax.at_the_money_terms(0.3, -0.2)
    assert_order(terms.constant + terms.linear * T - V**2 / T, T**2, within=0.01)


def test_large_strike():
    k = np.geomspace(1e5, 1e9, 6)
    V = floats(total_vol, k, 3 * k - 2 * sqrt(k) + 0.3 * log(k) + 0.7 + 50 * k**-0.25)
    root, constant, logarithm, inverse_root = ax.large_strike_terms(3.0, -2.0, 0.3, 0.7)
    found = root * sqrt(k) + constant + (logarithm * log(k) + inverse_root) / sqrt(k)
    assert_order(found - V, k**-0.75, within=0.01)


def test_long_expiry():
    T = np.geomspace(1e2, 1e4, 6)
    V = floats(total_vol, 0.4, 0.5 * T + log(T) / 2 + 0.7 - 3 / T, covered=True)
    terms = ax.long_expiry_terms(0.4, 0.5, 0.7, -3.0)
    # The paper allows a factor log(T)**2, which the half in log(T) / 2 cancels.
    assert_order(terms.linear * T + terms.constant + terms.inverse / T - V**2, T**-2, within=0.02)


@pytest.mark.parametrize(
    ("rate", "covered"), [(0.8, False), (1e-12, False), (0.8, True), (0, True)]
)
def test_joint(rate, covered):
    T = np.geomspace(1e3, 1e4, 6)
    V = floats(total_vol, rate * T, 0.5 * T + log(T) / 2 + 0.7 - 3 / T, covered=covered)
    first, second, third = ax.joint_terms(float(rate), 0.5, 0.7, -3.0, covered=covered)
    assert_order((first * T + second + third / T) / sqrt(T) - V, T**-2.5, within=0.02)


def test_moment_formula():
    k = np.geomspace(1e4, 1e8, 6)
    # A tail with moments up to 1 + p has calls that fall like exp(-p k).
    assert_order(floats(total_vol, k, 3 * k) ** 2 / k - ax.lee_wing_slope(3.0), log(k) / k, 0.03)
    np.testing.assert_allclose([ax.lee_wing_slope(0.0), ax.lee_wing_slope(1e20)], [2, 5e-21], 1e-15)
