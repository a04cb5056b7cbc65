"""American prices, vols and boundaries against QuantLib, finite differences and closed forms."""

import numpy as np
import pytest

import impliedvol_jax as iv
from tests import reference
from tests.american.oracle import (
    SPOT,
    Options,
    QuantLibOption,
    grid_price,
    perpetual_put,
    sample,
    time_value,
)
from tests.support import exhaustive

american = iv.american


def reference_errors(function, rows):
    """The error in vol of each row that fixes one, beyond the reference's own."""
    errors = []
    for row in rows:
        is_call, spot, strike, days, vol, rate, dividend, first, cash, price, slack, vega = row
        times = np.arange(first, days, 91) / 365
        market = {"rate": rate, "dividend": dividend, "cash_dividends": (times, cash)}
        option = spot, strike, days / 365, is_call
        if function is american.price:
            error = (function(vol, *option, **market) - price) / vega
        else:
            error = function(price, *option, **market) - vol
        errors.append(abs(error) - slack / vega)
    return np.array(errors)


def reference_rows(on_grid):
    table = reference.columns("american")
    is_call, _, _, _, _, rate, dividend, _, cash, _, _, vega = table
    near, far = np.where(is_call, dividend, rate), np.where(is_call, rate, dividend)
    return table.T[(vega > 0) & (((cash > 0) | ((far < near) & (near < 0))) == on_grid)]


@pytest.mark.parametrize("function", [american.price, american.implied_vol])
def test_reference_with_one_boundary(function):
    errors = reference_errors(function, reference_rows(on_grid=False))
    assert len(errors) > 120 and errors.max() < 2e-7


@pytest.mark.parametrize("function", [american.price, exhaustive(american.implied_vol)])
def test_reference_with_cash_dividends_or_two_boundaries(function):
    errors = reference_errors(function, reference_rows(on_grid=True))
    assert len(errors) > 30 and errors.max() < 1e-5


def test_vols_of_quantlibs_prices():
    options = sample(150, seed=7)
    price = np.array([QuantLibOption(row).price(row.vol) for row in options.rows()])
    vol = american.implied_vol(price, *options.terms, **options.rates)
    errors = np.abs(vol - options.vol)[time_value(price, options) > 5e-5 * SPOT]
    assert len(errors) > 110 and np.quantile(errors, 0.99) < 1e-6 and errors.max() < 1e-5


def test_round_trip_far_outside_the_usual_range():
    random, size = np.random.default_rng(0), 3000
    vol, expiry = 10 ** random.uniform(-2.5, 0.3, size), 10 ** random.uniform(-5, 1.3, size)
    rate, dividend = 10 ** random.uniform(-5, -0.3, (2, size))
    dividend = np.choose(np.arange(size) % 4, [dividend, -dividend / 3, rate, 0])
    drift = random.random(size) * (rate - dividend) * expiry
    strike = np.exp(np.clip(random.uniform(-6, 6, size) * vol * np.sqrt(expiry) + drift, -6, 6))
    option, rates = (1.0, strike, expiry, False), {"rate": rate, "dividend": dividend}
    price = np.asarray(american.price(vol, *option, **rates))
    found = np.asarray(american.implied_vol(price, *option, **rates))
    assert np.all(price > iv.bsm.price(vol, *option, **rates) - 1e-9 * strike)
    assert np.isfinite(found[np.asarray(american.status(price, *option, **rates)) == 0]).all()
    is_clear = price - american.price(0.0, *option, **rates) > 1e-6 * strike
    assert is_clear.sum() > 800
    np.testing.assert_allclose(found[is_clear], vol[is_clear], 1e-4)


@pytest.mark.parametrize(
    ("vol", "rate", "dividend"),
    [(0.2, 0.05, 0.0), (0.01, 0.1, 0.02), (3.0, 0.04, 0.04), (0.02, 0.03, 0.2), (0.3, 0.2, -0.1)],
)
def test_a_long_put_is_the_perpetual_one(vol, rate, dividend):
    boundary = perpetual_put(vol, 100.0, 100.0, rate, dividend)[1]
    spot, rates = boundary * (1 + vol * np.array([0.1, 0.3])), {"rate": rate, "dividend": dividend}
    price = perpetual_put(vol, spot, 100.0, rate, dividend)[0]
    found = american.implied_vol(price, spot, 100.0, 1e3, False, **rates)
    np.testing.assert_allclose(found, vol, 1e-6, 1e-6)
    lower, upper = american.exercise_boundary(vol, 100.0, 1e3, False, **rates)
    assert np.isnan(lower) and upper == pytest.approx(boundary, 1e-5)


def test_a_put_dearer_than_any_european_one_inverts():
    row = Options(1.2, 400.0, 1095, False, 0.1, 0.0)
    price = QuantLibOption(row).price(row.vol)
    assert iv.bsm.status(price, *row.terms, **row.rates) == iv.Status.ABOVE_MAXIMUM
    assert american.implied_vol(price, *row.terms, **row.rates) == pytest.approx(1.2, abs=1e-6)


@pytest.mark.parametrize(
    ("is_call", "rate", "dividend"),
    [(True, 0.05, 0.0), (False, 0.0, 0.02), (False, -0.02, -0.01), (True, -0.01, -0.01)],
)
def test_without_early_exercise_the_result_is_european(is_call, rate, dividend):
    option = 100.0, np.array([60.0, 100.0, 140.0]), 2.0, is_call
    rates = {"rate": rate, "dividend": dividend}
    price = iv.bsm.price(0.3, *option, **rates)
    np.testing.assert_allclose(american.price(0.3, *option, **rates), price, 1e-15)
    np.testing.assert_allclose(american.implied_vol(price, *option, **rates), 0.3, 1e-14)
    assert np.isnan(american.exercise_boundary(0.3, *option[1:], **rates)).all()


@pytest.mark.parametrize(
    "rates",
    [
        {"rate": 0.05, "dividend": 0.0},
        {"rate": 0.02, "dividend": 0.06},
        {"rate": 0.0, "dividend": -0.03},
        exhaustive({"rate": -0.005, "dividend": -0.05}),
    ],
)
def test_exercise_begins_at_the_boundary(rates):
    lower, upper = american.exercise_boundary(0.2, 100.0, 2.0, False, **rates)
    assert np.isnan(lower) == (rates["rate"] >= 0)
    for boundary, outwards in ((lower, -1), (upper, 1))[int(np.isnan(lower)) :]:
        # The time value is a square there, so its root leads back to the boundary.
        spots = float(boundary) * (1 + outwards * np.array([0.02, 0.04, 0.06]))
        row = Options(0.2, 100.0, 730, False, **rates)
        roots = np.sqrt([grid_price(row, spot=spot) - (100 - spot) for spot in spots])
        assert np.polyval(np.polyfit(roots, spots, 2), 0) == pytest.approx(float(boundary), 2e-3)
    swapped = {"rate": rates["dividend"], "dividend": rates["rate"]}
    of_call = american.exercise_boundary(0.2, 100.0, 2.0, True, **swapped)
    np.testing.assert_allclose(of_call, [1e4 / upper, 1e4 / lower], 1e-12)


def test_the_boundary_at_expiry_is_where_interest_meets_the_yield():
    found = american.exercise_boundary(0.2, 90.0, 0.0, False, rate=0.02, dividend=[0.01, 0.06])
    np.testing.assert_allclose(found.upper, [90.0, 30.0], 1e-11)


@pytest.mark.exhaustive
def test_two_boundaries_meet_and_vanish():
    found = american.exercise_boundary(0.2, 100.0, [0, 0.01, 5], False, rate=-0.01, dividend=-0.02)
    lower, upper = np.asarray(found)
    assert (lower[0], upper[0]) == (50, 100) and 50 < lower[1] < upper[1] < 100
    assert np.isnan([lower[2], upper[2]]).all()


@pytest.mark.parametrize(
    ("row", "cash"),
    [
        (Options(0.3, 80.0, 400, True, 0.04, 0.0), [(1, 2.0), (200, 2.0)]),
        (Options(0.25, 60.0, 365, False, 0.05, 0.0), [(100, 45.0)]),
        (Options(0.2, 105.0, 200, False, -0.01, 0.01), [(50, 1.5)]),
    ],
    ids=["ex-date tomorrow", "special dividend", "never exercised"],
)
def test_unusual_dividends(row, cash):
    days, amounts = np.transpose(cash)
    found = american.price(row.vol, *row.terms, **row.rates, cash_dividends=(days / 365, amounts))
    assert found == pytest.approx(grid_price(row, cash), abs=1e-3)


def test_a_dividend_that_takes_the_whole_spot_leaves_the_strike():
    market = {"rate": 0.08, "dividend": 0.05, "cash_dividends": ([1.0, 4.0], [40.0, 90.0])}
    price = american.price([0.0, 0.001, 0.01], 100.0, 150.0, 15.0, False, **market)
    np.testing.assert_allclose(price, 150 * np.exp(-0.08 * 4), 1e-6)


def test_a_dividend_on_the_day_of_expiry():
    """A call is exercised just before the drop, and a put just after."""
    paid = {"cash_dividends": (0.5, 3.0)}
    found = american.price(0.3, 100.0, 100.0, 0.5, [True, False], **paid)
    expected = iv.bsm.price(0.3, 100.0, [100.0, 103.0], 0.5, [True, False])
    np.testing.assert_allclose(found, expected, 1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("cash", "most"), [(None, 2e-5), (([0.1, 0.6], 1.0), 1e-3)])
def test_float32(cash, most):
    options = sample(96, seed=1)
    market = options.rates | {"cash_dividends": cash}
    price = np.asarray(american.price(options.vol, *options.terms, **market))
    is_clear = price - american.price(0.0, *options.terms, **market) > 0.5
    narrow = [np.float32(each) for each in (price, *options.terms)]
    market |= {name: np.float32(rate) for name, rate in options.rates.items()}
    vol = american.implied_vol(*narrow, **market)
    assert vol.dtype == np.float32 and np.abs(vol - options.vol)[is_clear].max() < most
