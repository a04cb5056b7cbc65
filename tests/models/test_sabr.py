import itertools

import jax
import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql

import impliedvol_jax as iv
from impliedvol_jax.models import SABR, NormalSABR
from tests import reference
from tests.support import quick_jit


def hagan(forward, strike, expiry, alpha, beta, rho, nu, normal):
    """The formulas as printed, away from their removable singularities."""
    F, K, T, alpha, beta, rho, nu = map(mp.mpf, (forward, strike, expiry, alpha, beta, rho, nu))
    K, beta, rho, nu = (
        K * (1 + mp.mpf(10) ** -40),
        *(x - mp.mpf(10) ** -60 for x in (beta, rho, nu)),
    )
    L, power = mp.log(F / K), (F * K) ** ((1 - beta) / 2)
    if normal:
        level = alpha * (1 - beta) * (F - K) / (F ** (1 - beta) - K ** (1 - beta))
        z, first = nu / alpha * (F - K) / (F * K) ** (beta / 2), -beta * (2 - beta)
    else:
        level = alpha / power / (1 + ((1 - beta) * L) ** 2 / 24 + ((1 - beta) * L) ** 4 / 1920)
        z, first = nu / alpha * power * L, (1 - beta) ** 2
    rho = max(rho, mp.mpf(10) ** -60 - 1)
    x = mp.log((mp.sqrt(1 - 2 * rho * z + z**2) + z - rho) / (1 - rho))
    growth = first * (alpha / power) ** 2 / 24 + rho * beta * nu * alpha / power / 4
    return level * z / x * (1 + (growth + (2 - 3 * rho**2) * nu**2 / 24) * T)


def own_vol(normal, *parameters):
    return NormalSABR(*parameters).normal_vol if normal else SABR(*parameters).implied_vol


@pytest.mark.parametrize("normal", [False, True])
def test_matches_the_formula_at_the_money_in_the_wings_and_at_the_bounds(normal):
    strikes = [1e-3, 0.3, 0.8, 1 - 1e-9, 1.0, 1 + 1e-14, 1.001, 1.2, 3.0, 100.0]
    grid = itertools.product(strikes, [0, 0.4, 1], [-1, -0.999999, -0.4, 0, 0.9, 1], [0, 1e-9, 0.8])
    # With |rho| = 1 the far wing's vol falls to 0 like 1 / log, which no nudge of rho can show.
    rows = [row for row in grid if abs(row[2]) < 1 or 0.8 <= row[0] <= 1.2]
    strike, beta, rho, nu = np.array(rows).T
    with mp.workdps(250):
        exact = [float(hagan(1, K, 0.25, 0.3, *rest, normal)) for K, *rest in rows]
    np.testing.assert_allclose(own_vol(normal, 0.3, beta, rho, nu)(1, strike, 0.25), exact, 4e-15)


@pytest.mark.parametrize("normal", [False, True])
def test_matches_the_formula_with_a_shift_and_at_any_level(normal):
    rows = list(itertools.product([-0.01, 0.03, 90.0], [0.7, 1.4], [0.2, 0.9], [0.5, 8.0]))
    forward, ratio, beta, expiry = np.array(rows).T
    strike, alpha = ratio * (forward + 0.02) - 0.02, 0.3 * (forward + 0.02) ** (1 - beta)
    with mp.workdps(120):
        exact = [
            float(hagan(F + 0.02, K + 0.02, *rest, -0.3, 0.5, normal))
            for F, K, *rest in zip(forward, strike, expiry, alpha, beta, strict=True)
        ]
    vol = own_vol(normal, alpha, beta, -0.3, 0.5, 0.02)(forward, strike, expiry)
    np.testing.assert_allclose(vol, exact, 1e-14)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [SABR, NormalSABR])
def test_guess_takes_beta_and_shift(kind):
    model = kind(alpha=0.1, beta=0.8, rho=-0.3, nu=0.5, shift=0.03)
    option = 0.01, np.linspace(0.007, 0.013, 7), 0.1
    guesses = [kind.guess(*option, model.implied_vol(*option), beta=0.8, shift=0.03)]
    if kind is NormalSABR:
        vol = model.normal_vol(*option)
        guesses.append(kind.guess(*option, np.nan, beta=0.8, shift=0.03, normal_vol=vol))
    for guess in guesses:
        np.testing.assert_allclose(jax.tree.leaves(guess), jax.tree.leaves(model), 0.05)


@pytest.mark.variants
@pytest.mark.parametrize("normal", [False, True])
def test_derivatives_are_exact_at_the_money(normal):
    def slope(strike):
        vol = own_vol(normal, 0.3, 0.6, -0.4, 0.8)
        return jax.jvp(lambda K: vol(1.0, K, 2.0), (strike,), (1.0,))[1]

    def derivatives(strike):
        return jax.jvp(slope, (strike,), (1.0,))

    with mp.workdps(150):
        exact = [
            float(mp.diff(lambda K: hagan(1, K, 2, 0.3, 0.6, -0.4, 0.8, normal), 1, n, h=1e-12))
            for n in (1, 2)
        ]
    np.testing.assert_allclose(quick_jit(derivatives)(1.0), exact, 1e-12)


def test_shifted_vols_and_prices_match_quantlib():
    strike = np.linspace(-0.015, 0.05, 14)
    model = SABR(alpha=0.03, beta=0.5, rho=-0.2, nu=0.4, shift=0.02)
    vol = [ql.shiftedSabrVolatility(K, -0.001, 5.0, 0.03, 0.5, 0.4, -0.2, 0.02) for K in strike]
    puts = [
        ql.blackFormula(ql.Option.Put, K, -0.001, v * 5**0.5, 0.9, 0.02)
        for K, v in zip(strike, vol, strict=True)
    ]
    np.testing.assert_allclose(model.implied_vol(-0.001, strike, 5.0), vol, 1e-12)
    np.testing.assert_allclose(model.price(-0.001, strike, 5.0, False, discount=0.9), puts, 1e-11)
    normal_vol = model.normal_vol(-0.001, strike, 5.0)
    again = iv.bachelier.price(normal_vol, -0.001, strike, 5.0, False, discount=0.9)
    np.testing.assert_allclose(again, puts, 1e-11)


@pytest.mark.parametrize(
    ("name", "tolerance"), [("sabr_hagan_quantlib", 1e-12), ("sabr_antonov_spector_table5", 5e-5)]
)
def test_published_values(name, tolerance):
    entry = reference.load("published")[name]
    inputs = entry["inputs"]
    forward, expiry = inputs.pop("F"), inputs.pop("T")
    strike, vol = np.array([(case["K"], case["vol"]) for case in entry["cases"]]).T
    np.testing.assert_allclose(
        SABR(**inputs).implied_vol(forward, strike, expiry), vol, 0, tolerance
    )


def test_normal_sabr_takes_negative_rates_only_when_beta_is_zero():
    strike = np.linspace(-0.02, 0.02, 5)
    model = NormalSABR(0.006, 0.0, 0.2, 0.4)
    vol = model.normal_vol(-0.01, strike, 2.0)
    np.testing.assert_allclose(vol, model.normal_vol(0.04, strike + 0.05, 2.0), 1e-14)
    assert np.isnan(model.replace(beta=0.1).normal_vol(-0.01, strike, 2.0)).all()


def test_limits_of_the_expansion():
    rho, nu = np.array([1.0, -0.99]), np.array([1.0, 3.0])
    unreachable, negative = SABR(0.2, 1.0, rho, nu).implied_vol(1.0, 0.5, np.array([1.0, 30.0]))
    assert unreachable == 0
    assert np.isnan(negative)
