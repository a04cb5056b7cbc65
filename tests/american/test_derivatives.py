"""American greeks and derivatives, against differences of independent prices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests.american.oracle import SPOT, Options, QuantLibOption

american = iv.american


def differences(row):
    """The greeks by central differences of QuantLib's price."""

    def at(spot=0, vol=0, day=0, rate=0, dividend=0):
        moved = row._replace(
            vol=row.vol + 0.004 * vol,
            days=row.days - 2 * day,
            rate=row.rate + 4e-4 * rate,
            dividend=row.dividend + 4e-4 * dividend,
        )
        return QuantLibOption(moved, spot=SPOT + 0.4 * spot).price(moved.vol)

    steps = {"spot": 0.4, "vol": 0.004, "day": 2 / 365, "rate": 4e-4, "dividend": 4e-4}

    def first(name, **held):
        return (at(**{name: 1}, **held) - at(**{name: -1}, **held)) / (2 * steps[name])

    def second(name):
        return (at(**{name: 1}) - 2 * at() + at(**{name: -1})) / steps[name] ** 2

    def of_delta(name):
        return (first("spot", **{name: 1}) - first("spot", **{name: -1})) / (2 * steps[name])

    return iv.bsm.SpotGreeks(
        delta=first("spot"),
        gamma=second("spot"),
        vega=first("vol"),
        theta=first("day"),
        vanna=of_delta("vol"),
        volga=second("vol"),
        charm=of_delta("day"),
        rho=first("rate"),
        dividend_rho=first("dividend"),
    )


@pytest.mark.variants
@pytest.mark.parametrize(
    "row",
    [
        Options(0.3, 115.0, 400, False, 0.06, 0.06),
        Options(0.25, 90.0, 500, True, 0.02, 0.07),
        Options(0.4, 80.0, 300, False, 0.05, 0.0),
        Options(0.3, 130.0, 700, False, 0.03, 0.05),
    ],
    ids=["future", "call", "put", "yield above rate"],
)
def test_greeks(row):
    expected = differences(row)
    np.testing.assert_allclose(american.greeks(row.vol, *row.terms, **row.rates), expected, 1e-3)


def test_an_exercised_option_has_only_a_delta():
    found = american.greeks(0.2, 100.0, 140.0, 1.0, False, rate=0.05)
    np.testing.assert_allclose(found, [-1] + [0] * 8, atol=1e-14)


# QuantLib's finite differences are too rough to difference. The numbers below are central
# differences of prices by BDF2 and policy iteration, extrapolated from 3,201 and 6,401 even nodes.


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("row", "cash", "expected"),
    [
        (
            Options(0.3, 120.0, 400, False, 0.05, 0.0),
            ([60 / 365, 240 / 365], 1.5),
            [-0.68351, 0.014086, 35.273, -1.6961, 1.1088, 63.254, -0.1757, -56.204, 43.213],
        ),
        (
            Options(0.25, 85.0, 300, True, 0.03, 0.0),
            (200 / 365, 4.0),
            [0.83709, 0.012477, 20.803, -5.8627, -0.84689, 76.182, 0.11342, 37.76, -47.937],
        ),
    ],
    ids=["put", "call"],
)
def test_greeks_with_cash_dividends(row, cash, expected):
    found = american.greeks(row.vol, *row.terms, **row.rates, cash_dividends=cash)
    for name, one, other in zip(found._fields, found, expected, strict=True):
        assert one == pytest.approx(other, {"volga": 0.02, "charm": 0.005}.get(name, 1e-3)), name


@pytest.mark.exhaustive
def test_the_vol_is_differentiable_in_cash_dividends_and_ignores_bad_quotes():
    price, vega, per_time, per_amount = 17.099661, 38.9984, -0.18516, 0.59693

    def loss(price, times, amounts):
        market = {"rate": 0.05, "cash_dividends": (times, amounts)}
        vol = american.implied_vol(price, 100.0, 110.0, 400 / 365, False, **market)
        return jnp.nansum(vol**2) / 2

    arguments = np.array([[price, 10.0, np.nan], [100 / 365, 2.0, -1.0], [2.0, 2.0, 2.0]])
    found = np.array(jax.grad(loss, (0, 1, 2))(*arguments)) * vega / 0.3
    np.testing.assert_allclose(found[:, 0], [1, -per_time, -per_amount], atol=2e-3)
    np.testing.assert_array_equal(found[:, 1:], 0)
