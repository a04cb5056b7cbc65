"""Grunspan's inversion, and the lognormal and normal vols that it gives."""

import numpy as np
import pytest
from numpy import log

from impliedvol_jax import asymptotics as ax

from .exact import assert_order, floats, neg_log_price, normal_time_value, path, relative

SIZE = 8


def printed_table(b, g, alpha_1, alpha_2):
    """Eq. 40, and the next order as derived symbolically."""
    last = g**3 - 2.5 * b * g**2 + b**2 * g + (b - 3 * g) * alpha_1 + alpha_1**2 / 2 - alpha_2
    return np.array(
        [
            [0, 0, 0, 0],
            [1, 0, 0, 0],
            [g, -b, 0, 0],
            [g**2 - b * g - alpha_1, b**2 - 2 * b * g, b**2, 0],
            [
                last,
                5 * b**2 * g - b**3 - 3 * b * g**2 + 3 * b * alpha_1,
                3 * b**2 * g - 2.5 * b**3,
                -(b**3),
            ],
        ]
    )


def summed(table, L):
    return np.polynomial.polynomial.polyval2d(1 / L, -log(L), np.asarray(table))


def test_coefficients_match_the_closed_forms():
    found = ax.inversion_coefficients(0.8, -1.3, [0.6, 2.1, 99.0], order=4)
    np.testing.assert_allclose(found, printed_table(0.8, -1.3, 0.6, 2.1), 1e-14)


def test_inversion_of_any_series():
    beta, gamma, alphas = 0.8, 12.0, [0.6, 2.1, -4.0]
    v = np.geomspace(1 / 200, 1 / 800, SIZE)
    L = gamma + 1 / v - beta * log(v) - log(np.polyval([*alphas[::-1], 1], v))
    found = ax.invert_price_series(L, beta, gamma, alphas, order=7)
    table = ax.inversion_coefficients(beta, gamma, alphas, order=7)
    np.testing.assert_allclose(found, summed(table, L), 1e-15)
    assert_order(relative(found, v), ((beta * log(L) + gamma) / L) ** 7)


@pytest.mark.parametrize("covered", [False, True])
@pytest.mark.parametrize(
    ("order", "span"), [(1, (1e4, 1e8)), (2, (1e4, 1e7)), (3, (1e4, 1e5)), (5, (400, 1200))]
)
def test_order_of_the_error(order, span, covered):
    k, L, V = path(1.0, np.geomspace(*span, SIZE), covered)
    logs = max(order - 1, 1) if covered else order
    error = relative(ax.grunspan(k, L, order=order, covered=covered), V)
    assert_order(error, log(L) ** logs / L**order, within=0.08)


@pytest.mark.parametrize("covered", [False, True])
def test_order_twelve_reaches_rounding(covered):
    k, L, V = path(np.geomspace(0.05, 2, SIZE), 300, covered)
    assert relative(ax.grunspan(-k, L, order=12, covered=covered), V).max() < 1e-15


def test_order_three_is_as_printed_down_to_tiny_strikes():
    k = np.geomspace(1e-300, 3, SIZE)
    L = 40 - 3 * log(k)
    gammas, alphas = log(4 * np.sqrt(np.pi) / k) - k / 2, -1.5 - k**2 / 16
    tables = [
        printed_table(1.5, g, alpha, 0)[:4, :3] for g, alpha in zip(gammas, alphas, strict=True)
    ]
    v = np.array([summed(*pair) for pair in zip(tables, L, strict=True)])
    np.testing.assert_allclose(ax.grunspan(k, L, order=3), k * np.sqrt(v / 2), 1e-15)
    np.testing.assert_allclose(ax.grunspan_coefficients(k, order=3), np.stack(tables, -1), 1e-13)

    gamma, alpha = (log(np.pi) - k) / 2, -0.5 - k**2 / 16
    eq_66 = 8 * (L - log(L) / 2 - gamma + (log(L) / 4 + gamma / 2 + alpha) / L)
    np.testing.assert_allclose(ax.grunspan(k, L, order=3, covered=True) ** 2, eq_66, 1e-15)


def test_long_expiry_coefficients():
    _, L, V = path(0.5, 1e3, covered=True)
    v = summed(ax.grunspan_coefficients(0.5, order=7, covered=True), L)
    assert relative(v, 8 / V**2) < 2e-15


def test_extreme_strike():
    k = np.array([20, 100, 1000, *np.geomspace(150, 600, 5)])
    L = floats(neg_log_price, k, 1.0)
    error = relative(ax.grunspan_extreme_strike(k, L) ** 2, 1)
    np.testing.assert_allclose(error[:3], [2.5e-5, 6.2e-9, 2.1e-14], 0.04)
    assert_order(error[3:], (log(L) / L)[3:] ** 3, within=0.05)


@pytest.mark.parametrize(("order", "unit"), [(1, "forward"), (3, "forward"), (6, "distance")])
def test_order_of_the_normal_vol(order, unit):
    expiry = np.geomspace(1 / 1300, 1 / 300, SIZE)
    price = floats(normal_time_value, 20 * np.sqrt(expiry), 20)
    forward = 100.0 if unit == "forward" else 0.0
    found = ax.grunspan_normal(price, forward, forward - 20, expiry, order=order, unit=unit)
    L = -log(price / (forward or 20))
    assert_order(relative(found, 20), (log(L) / L) ** order)
    if order == 3:
        table = printed_table(1.5, log(4 * np.sqrt(np.pi) / 0.2), -1.5, 0)[:4, :3]
        np.testing.assert_allclose(found**2 * expiry, 200 * summed(table, L), 1e-14)


def test_misuse():
    with pytest.raises(ValueError, match="order must be at least 1"):
        ax.grunspan(1.0, 30.0, order=0)
    with pytest.raises(TypeError, match="alphas must be a list"):
        ax.invert_price_series(30.0, 1.5, 0.0, -1.5, order=3)
    with pytest.raises(ValueError, match="unit must be"):
        ax.grunspan_normal(1e-9, 1.0, 2.0, 1.0, order=3, unit="spot")
    with pytest.raises(ValueError, match="regime must be one of"):
        ax.grunspan_price(1.0, 0.1, order=1, regime="short")
