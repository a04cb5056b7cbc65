"""Prices and vols against high-precision values."""

import jax
import mpmath as mp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests import approximate, oracle, reference

PRECISIONS = pytest.mark.parametrize("dtype", [np.float64, np.float32])
MODELS = {"black": oracle.black, "bachelier": oracle.bachelier}
TABLES = [(m, r) for m in MODELS for r in oracle.REGIONS if (m, r) != ("bachelier", "high_vol")]
ROWS = 150


@PRECISIONS
@pytest.mark.parametrize(("model", "region"), TABLES)
def test_implied_vol_is_within_four_units(model, region, dtype):
    *quote, vol, condition = oracle.quote_table(MODELS[model], region, ROWS, dtype)
    with jax.enable_x64(dtype == np.float64):
        found = getattr(iv, model).implied_vol(*quote)
    assert found.dtype == dtype
    assert oracle.error_units(found, vol, condition).max() <= 4


@pytest.mark.parametrize(("model", "region"), TABLES)
def test_float32_is_within_four_units_with_the_quotients_and_roots_of_cuda(model, region):
    assert approximate.worst_error(getattr(iv, model), MODELS[model], region, ROWS) <= 4


def test_the_simulation_of_cuda_moves_a_quotient_and_a_root():
    four, eps = np.full(50, 4, np.float32), np.finfo(np.float32).eps
    assert set(approximate.approximately(lambda x: 6 / x, four)) == {1.5 - 2 * eps, 1.5 + 2 * eps}
    assert set(approximate.approximately(jax.lax.sqrt, four)) == {2 - eps, 2 + 2 * eps}


@pytest.mark.parametrize("shift", [1.0, 1e100])
def test_tiny_log_moneyness_and_price_beyond_the_range_of_float32(shift):
    """The shift hides the gap from the forward, and the limit is Bachelier's model."""
    V, distance = np.geomspace(1e-190, 1e-20, 171)[:, None], np.array([[0, 1e-9, 0.3, 2, 20]])
    price = np.array([float(oracle.bachelier(1, 0, h, 1)) for h in distance[0]])[None] * V
    found = iv.black.implied_vol(price, 0.0, distance * V, 1.0, shift=shift)
    np.testing.assert_allclose(found, V / shift + 0 * distance, 2e-15)


@pytest.mark.parametrize(("model", "region"), TABLES)
def test_price_keeps_relative_accuracy(model, region):
    price, *market, vol, condition = oracle.quote_table(MODELS[model], region, ROWS, np.float64)
    assert (
        oracle.error_units(getattr(iv, model).price(vol, *market), price, 1 / condition).max() <= 4
    )


@PRECISIONS
@pytest.mark.parametrize("covered", [False, True])
def test_total_vol_and_its_inverse(covered, dtype):
    k, L, V, condition = oracle.log_price_table(covered, 2 * ROWS, dtype)
    assert oracle.error_units(iv.black.total_vol(-k, L, covered=covered), V, condition).max() <= 4
    found = iv.black.neg_log_price(k, V.astype(dtype), covered=covered)
    assert oracle.error_units(found, L, 1 / condition).max() <= 4


@pytest.mark.parametrize("model", MODELS)
def test_outside_quote_tables(model):
    *quote, vol, condition = reference.columns(model)
    assert oracle.error_units(getattr(iv, model).implied_vol(*quote), vol, condition).max() <= 4


def test_outside_log_price_table():
    is_covered, k, L, V, condition = reference.columns("log_price")
    plain, covered = iv.black.total_vol(k, L), iv.black.total_vol(k, L, covered=True)
    assert oracle.error_units(np.where(is_covered, covered, plain), V, condition).max() <= 4


def on_spot(function, first, case):
    terms = (case["S"], case["K"], case["T"], case["type"] == "call")
    return function(first, *terms, rate=case["r"], dividend=case["q"])


@pytest.mark.parametrize(
    ("name", "digits"), [("bs_haug_prices", 1e-4), ("bs_fang_oosterlee", 1e-9)]
)
def test_published_black_scholes_prices(name, digits):
    for case in reference.published(name):
        price = on_spot(iv.bsm.price, case["sigma"], case)
        assert price == pytest.approx(case["price"], abs=digits)
        assert on_spot(iv.bsm.implied_vol, price, case) == pytest.approx(case["sigma"], rel=1e-12)


def test_published_bachelier_prices():
    for case in reference.published("bachelier_pysabr"):
        discount = np.exp(-case["r"] * case["T"])
        price = iv.bachelier.price(
            case["sigma"], case["F"], case["K"], case["T"], discount=discount
        )
        assert case["notional"] * price == pytest.approx(case["pv"], rel=1e-4)


@pytest.mark.parametrize(("name", "digits"), [("bs_haug_greeks", 1e-4), ("bs_hull_greeks", 5e-3)])
def test_published_greeks(name, digits):
    for case in reference.published(name):
        greeks = on_spot(iv.bsm.greeks, case["sigma"], case)
        values = greeks._asdict() | {
            "elasticity": greeks.delta * case["S"] / on_spot(iv.bsm.price, case["sigma"], case),
            "theta_per_day": greeks.theta / 365,
            "vega_per_point": greeks.vega / 100,
            "rho_per_point": greeks.rho / 100,
        }
        printed = 10.0 ** -len(str(case["value"]).split(".")[1])
        assert values[case["greek"]] == pytest.approx(case["value"], abs=min(digits, printed))


@pytest.mark.parametrize(
    ("model", "vol", "terms", "options"),
    [
        ("black", 0.3, (-0.004, 0.001, 2.0, False), {"discount": 1.01, "shift": 0.02}),
        ("black", 1e-7, (0.001, 0.001 + 1e-9, 1.0, True), {"shift": 0.03}),  # shifting rounds k
        ("black", 0.02, (1e50, 2.2e50, 1.0, True), {}),  # price / forward underflows
        ("black", 0.2, (1e-250, 1.1e-250, 1.0, True), {}),
        ("black", 1e-200, (1.0, 1.0, 1.0, True), {}),
        ("black", 30.0, (1e-150, 1e150, 1.0, True), {}),
        ("bachelier", 0.006, (-0.004, -0.015, 3.0, False), {"discount": 0.9}),
        ("bachelier", 1e100, (0.0, 4.2e101, 1.0, True), {}),
        ("bsm", 0.25, (50.0, 40.0, 3.0, True), {"rate": -0.01, "dividend": 0.08}),
        ("bsm", 0.01, (100.0, 100.001, 1e-6, True), {"rate": 0.05}),  # the forward would round k
    ],
)
def test_options_and_extreme_scales(model, vol, terms, options):
    with mp.workdps(260):
        exact = float(getattr(oracle, model)(vol, *terms, **options))
    module = getattr(iv, model)
    assert module.price(vol, *terms, **options) == pytest.approx(exact, rel=1e-12, abs=0)
    assert module.implied_vol(exact, *terms, **options) == pytest.approx(vol, rel=3e-15, abs=0)


@pytest.mark.parametrize("covered", [False, True])
def test_total_vol_at_the_ends_of_the_range(covered):
    k, L = np.meshgrid(
        [1e-200, 1e-30, 1e-3, 1, 1e6], [1e-300, 1e-20, 0.693, 0.694, 400, 1e15, 1e40]
    )
    V = iv.black.total_vol(k, L, covered=covered)
    representable = np.asarray(V) > 0
    assert representable.sum() >= k.size - 1
    found = iv.black.neg_log_price(k, V, covered=covered)
    np.testing.assert_allclose(found[representable], L[representable], rtol=1e-10)
