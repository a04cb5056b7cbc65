"""The price expansions have the stated order, and their bounds hold everywhere."""

import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax import asymptotics as ax

from .exact import assert_order, floats, neg_log_price, normal_time_value, path

SIZE = 200
RANDOM = np.random.default_rng(0)
STRIKES, EXPONENTS = 10 ** RANDOM.uniform(-6, 1.7, SIZE), 10 ** RANDOM.uniform(-1, 2, SIZE)


def assert_bounded(series, price, sharp=0.8):
    share = np.abs(series.price - price) / (series.bound + 1e-13 * price)
    assert sharp < share.max() <= 1
    np.testing.assert_allclose(
        series.relative_bound,
        np.where(series.price > 0, series.bound / series.price, np.nan),
        1e-12,
    )


@pytest.mark.parametrize(("terms", "covered"), [(1, False), (4, False), (3, True)])
def test_gao_lee(terms, covered):
    k, L, V = path(STRIKES, EXPONENTS, covered)
    series = ax.gao_lee_price(k, V, terms=terms, covered=covered)
    assert_bounded(series, np.exp(-L))
    assert ((np.exp(-L) - series.price) * (-1) ** terms > 0).all()
    factor = -np.expm1(-(terms + 0.5) * np.log1p(k / EXPONENTS))
    printed = float(mp.fac2(2 * terms - 1)) * np.exp(-EXPONENTS) / np.sqrt(2 * np.pi)
    printed *= (2 - factor if covered else factor) / (2 * EXPONENTS) ** (terms + 0.5)
    np.testing.assert_allclose(series.bound, printed, 1e-12)

    u = np.geomspace(100, 800, SIZE)
    k, L, V = path(1.0, u, covered)
    series = ax.gao_lee_price(k, V, terms=terms, covered=covered)
    assert_order(series.neg_log_price - L, u**-terms, within=0.02)
    assert np.isnan(ax.gao_lee_price(k, 2 * k / V, terms=terms, covered=covered)).all()


@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.parametrize("regime", ["short_expiry", "extreme_strike", "long_expiry"])
def test_grunspan(regime, order):
    covered = regime == "long_expiry"
    k, L, V = path(STRIKES, EXPONENTS, covered)
    assert_bounded(ax.grunspan_price(k, V, order=order, regime=regime), np.exp(-L))

    v = np.geomspace(1e-3, 5e-3, SIZE)
    k, V = {
        "short_expiry": (0.5 + 0 * v, 0.5 * np.sqrt(v / 2)),
        "extreme_strike": (np.sqrt(2 / v), 1 + 0 * v),
        "long_expiry": (0.5 + 0 * v, np.sqrt(8 / v)),
    }[regime]
    series = ax.grunspan_price(k, V, order=order, regime=regime)
    L = floats(neg_log_price, k, V, covered=covered)
    assert_order(series.neg_log_price - L, v ** (order + 1), within=0.01)


def test_at_the_money():
    V = np.geomspace(0.2, 6, SIZE)
    price = floats(lambda V: mp.erf(V / mp.sqrt(8)), V)
    series = ax.at_the_money_price(V, terms=4)
    assert_bounded(series, price)
    assert_order((series.price / price - 1)[:50], V[:50] ** 8, within=0.01)
    covered = ax.grunspan_price(0 * V, V + 5, order=3, regime="long_expiry")
    assert_bounded(covered, floats(lambda V: mp.erfc(V / mp.sqrt(8)), V + 5), sharp=0.7)


def test_normal_time_value_is_the_incomplete_gamma_function():
    distance = np.array([1e-9, -0.01, 0.5, -1.0, 3.0, 10.0, -35.0])
    gamma = floats(lambda d: abs(d) * mp.gammainc(-0.5, d * d / 2) / mp.sqrt(16 * mp.pi), distance)
    found = ax.normal_time_value(0.5, 0.0, np.append(distance, 0), 4.0)
    np.testing.assert_allclose(found, np.append(gamma, 1 / np.sqrt(2 * np.pi)), 2e-15)


@pytest.mark.parametrize("terms", [1, 3])
def test_normal_series(terms):
    x = np.geomspace(0.5, 30, SIZE)
    price = floats(normal_time_value, 2.0, 2 * x)
    series = ax.normal_time_value_series(1.0, -1.0, -1 - 2 * x, 4.0, terms=terms)
    assert_bounded(series, price)
    assert_order((series.price / price - 1)[-30:], x[-30:] ** (-2 * terms), within=0.02)
