"""Each closed form equals its formula in the paper, which the slope of an error cannot show."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest
from mpmath import log, pi, sqrt

from impliedvol_jax import asymptotics as ax

from . import printed
from .printed import G, evaluate

# L is small, so that every term counts. The library gets -K, and must ignore the sign.
K, L = np.array([0.05, 0.4, 1.0, 2.5, 6.0]), np.array([19.0, 12.0, 300.0, 15.0, 40.0])
SMALL_V, LARGE_V = K / np.sqrt(2 * L), np.sqrt(8 * L)
FIRST, SECOND = np.array([0.3, 2.0, 0.02, 5.0, 0.9]), np.array([-0.7, 0.2, 3.0, -2.0, 1.1])
THIRD = np.array([1.3, -3.0, 0.4, 0.6, -0.2])
both_cases = pytest.mark.parametrize("side", [-1, 1])


def assert_equal(found, expected, tolerance=4e-15):
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, tolerance)


def eq_6_1(k, L):
    return G(k, L - log(L) / 2, -1)


def eq_6_2(k, L):
    return G(k, L - log(sqrt(4 * pi * L) / (1 - 1 / sqrt(1 + k / L))), -1)


def eq_6_6(k, L, refined=True):
    return G(k, L - log(L) / 2 - log(pi) / 2 + refined * log(L) / (4 * L), 1)


def eq_7_5(k, L, refined=True):
    return G(k, L - 3 * log(L) / 2 + log(k / (4 * sqrt(pi))) + refined * 9 * log(L) / (4 * L), -1)


def crude(function):
    return partial(function, refined=False)


VOLS = {
    "1.1": (ax.roper_rutkowski, lambda k, L: sqrt(k**2 / (2 * L))),
    "1.2": (ax.tehranchi, crude(printed.corollary_7_8)),
    "1.3": (ax.gulisashvili, eq_6_1),
    "6.1": (crude(ax.out_of_the_money), eq_6_1),
    "6.2": (ax.out_of_the_money, eq_6_2),
    "6.5": (crude(ax.covered_call), crude(eq_6_6)),
    "6.6": (ax.covered_call, eq_6_6),
    "7.4": (crude(ax.short_expiry), crude(eq_7_5)),
    "7.5": (ax.short_expiry, eq_7_5),
    "7.6": (ax.short_expiry_expanded, lambda k, L: sqrt(printed.eq_7_6(k, L))),
    "7.12": (crude(ax.long_expiry), crude(printed.corollary_7_8)),
    "7.13": (ax.long_expiry, partial(printed.corollary_7_8, refined=True)),
    "68": (ax.grunspan_extreme_strike, printed.eq_68),
}


@pytest.mark.parametrize("equation", VOLS)
def test_vol_from_the_log_price(equation):
    function, formula = VOLS[equation]
    assert_equal(function(-K, L), evaluate(formula, K, L))


@both_cases
@pytest.mark.parametrize("refined", [False, True])
def test_proportional_strike_away_from_its_limit(side, refined):
    found = ax.proportional_strike(-K, L, FIRST, refined=refined, covered=side > 0)
    assert_equal(found, evaluate(printed.corollary_7_7, K, L, FIRST, side=side, refined=refined))


def test_F():
    V = np.stack([SMALL_V, LARGE_V])
    assert_equal(ax.gao_lee_F(-K, V), evaluate(printed.F, K, V))


@both_cases
def test_G_down_to_zero_in_each_argument(side):
    k, u = np.array([[0], [1e-30], [0.4], [50]]), np.array([0, 1e-9, 3, 1e6])
    assert_equal(ax.gao_lee_G(-k, u, covered=side > 0), evaluate(G, k, u, side=side, digits=80))


@both_cases
def test_series_of_gao_and_lee(side):
    options, V = {"terms": 3, "covered": side > 0}, LARGE_V if side > 0 else SMALL_V
    expected = partial(evaluate, terms=3, side=side)
    assert_equal(ax.gao_lee_correction(-K, L, **options), expected(printed.correction, K, L))
    variance = ax.gao_lee_variance_series(-K, L, **options)
    assert_equal(variance, expected(printed.variance_series, K, L))
    price = ax.gao_lee_price(-K, V, **options).price
    assert_equal(price, expected(printed.gao_lee_price, K, V), 5e-13)


@pytest.mark.parametrize(
    ("function", "formula", "arguments"),
    [
        (ax.short_expiry_terms, printed.corollary_7_4, (-K, FIRST, SECOND)),
        (ax.at_the_money_terms, printed.corollary_7_6, (FIRST, SECOND)),
        (ax.large_strike_terms, printed.eq_7_15, (K, FIRST, SECOND, THIRD)),
        (ax.long_expiry_terms, printed.corollary_7_11, (-K, FIRST, SECOND, THIRD)),
        (ax.joint_terms, partial(printed.eq_7_18, side=-1), (-K, FIRST, SECOND, THIRD)),
        (
            partial(ax.joint_terms, covered=True),
            partial(printed.eq_7_18, side=1),
            (-K, FIRST, SECOND, THIRD),
        ),
        (ax.lee_wing_slope, lambda p: 2 - 4 * (sqrt(p**2 + p) - p), (FIRST,)),
    ],
    ids=["7.4", "7.6", "7.10", "7.11 bounded", "7.11 -", "7.11 +", "Lee"],
)
def test_maps(function, formula, arguments):
    expected = evaluate(formula, np.abs(arguments[0]), *arguments[1:])
    assert_equal(function(*arguments), expected, 1e-13)


@pytest.mark.parametrize("regime", printed.POLYNOMIALS)
def test_grunspan_prices_and_their_coefficients(regime):
    V = LARGE_V if regime == "long_expiry" else SMALL_V
    found = ax.grunspan_price(-K, V, order=3, regime=regime).price
    assert_equal(found, evaluate(printed.grunspan_price, K, V, order=3, regime=regime), 5e-13)
    z, options = np.array([0, 0.02, 0.7, 4.5, 60]), {"order": 30, "regime": regime}
    expected = evaluate(printed.price_coefficients, z, **options)
    assert_equal(ax.grunspan_price_coefficients(z, **options), expected, 1e-12)


@pytest.mark.parametrize("regime", printed.POLYNOMIALS)
def test_bounds_of_the_grunspan_prices(regime):
    """The first term left out, where at an extreme strike ``b_4`` is replaced by its bound."""

    def bound(k, V):
        lower, higher = (printed.grunspan_price(k, V, order, regime) for order in (3, 4))
        if regime != "extreme_strike":
            return abs(higher - lower)
        growth = mp.exp(V**2 / 8 - min(V**2 / 16, 5.5))
        return (higher - lower) / printed.b(4, V**2 / 4) * printed.b(4, 0) * growth

    k, V = np.array([1.0, 30, 200]), np.array([0.3, 5, 12])
    assert_equal(
        ax.grunspan_price(k, V, order=3, regime=regime).bound, evaluate(bound, k, V), 1e-12
    )


def test_at_the_money():
    price, V = K / 7, K / 2
    assert_equal(ax.at_the_money(price, terms=5), evaluate(printed.at_the_money, price, terms=5))
    series = ax.at_the_money_price(V, terms=4)
    assert_equal(series.price, evaluate(printed.at_the_money_price, V, terms=4))
    assert_equal(series.bound, V * (V**2 / 8) ** 4 / (9 * 24 * np.sqrt(2 * np.pi)))


def test_etas():
    etas = np.asarray(ax.at_the_money_coefficients(terms=40))
    assert_equal(etas[:4], [1, 1, 7 / 6, 127 / 90])
    with mp.workdps(30):
        assert_equal(etas, np.array(printed.etas(40), float))


def test_eq_67():
    found = ax.invert_price_series(L, FIRST / 4, SECOND, [THIRD, 99.0], order=3, reciprocal=True)
    assert_equal(found, evaluate(printed.eq_67, L, FIRST / 4, SECOND, THIRD))


def test_normal_series():
    market = SMALL_V, SECOND, SECOND + K * np.sign(THIRD), FIRST / 5 + 1
    found = ax.normal_time_value_series(*market, terms=3)
    assert_equal(found[:2], evaluate(printed.normal_series, *market, terms=3), 5e-13)


@pytest.mark.parametrize(("order", "unit"), [(3, "forward"), (6, "distance")])
def test_normal_vol(order, unit):
    market, options = (np.exp(-L), SECOND, THIRD, FIRST), {"order": order, "unit": unit}
    expected = evaluate(printed.grunspan_normal, *market, **options)
    assert_equal(ax.grunspan_normal(*market, **options), expected)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_conversions(order):
    market = 0.3, 2.0, 2 * np.exp(K * np.sign(THIRD)), FIRST
    for convert, to_normal in (ax.lognormal_to_normal, True), (ax.normal_to_lognormal, False):
        expected = evaluate(printed.conversion, *market, order=order, to_normal=to_normal)
        assert_equal(convert(*market, order=order), expected)
