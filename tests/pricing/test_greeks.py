"""Greeks, breakeven moves and hedges."""

import itertools

import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests import oracle

# The order of the derivative in (vol, underlying, expiry, rate, dividend), and its sign.
ORDERS = {
    "delta": ((0, 1, 0, 0, 0), 1),
    "gamma": ((0, 2, 0, 0, 0), 1),
    "vega": ((1, 0, 0, 0, 0), 1),
    "theta": ((0, 0, 1, 0, 0), -1),
    "vanna": ((1, 1, 0, 0, 0), 1),
    "volga": ((2, 0, 0, 0, 0), 1),
    "charm": ((0, 1, 1, 0, 0), -1),
    "rho": ((0, 0, 0, 1, 0), 1),
    "dividend_rho": ((0, 0, 0, 0, 1), 1),
    "speed": ((0, 3, 0, 0, 0), 1),
    "zomma": ((1, 2, 0, 0, 0), 1),
    "color": ((0, 2, 1, 0, 0), -1),
    "veta": ((1, 0, 1, 0, 0), -1),
    "ultima": ((3, 0, 0, 0, 0), 1),
}
# vol, underlying, strike, expiry: at the money, each wing, a tiny spot, and a huge total vol.
POINTS = [
    (0.2, 100.0, 100.0, 1.0),
    (0.1, 100.0, 100.0, 1e-4),
    (0.2, 100.0, 400.0, 0.25),
    (0.2, 100.0, 25.0, 0.25),
    (0.5, 0.004, 0.0045, 0.5),
    (3.0, 100.0, 80.0, 16.0),
]


@pytest.mark.parametrize("model", ["black", "bachelier", "bsm"])
@pytest.mark.parametrize(("kind", "digits"), [("greeks", 1e-11), ("higher_greeks", 1e-10)])
def test_greeks_match_mpmath(model, kind, digits):
    options = {"rate": 0.04, "dividend": 0.01} if model == "bsm" else {"discount": 0.95}
    for (vol, spot, strike, expiry), is_call in itertools.product(POINTS, (True, False)):
        vol *= spot if model == "bachelier" else 1
        greeks = getattr(getattr(iv, model), kind)(vol, spot, strike, expiry, is_call, **options)

        def price(vol, spot, expiry, *rates, terms=(strike, is_call)):
            rest = rates if model == "bsm" else options.values()
            return getattr(oracle, model)(vol, spot, terms[0], expiry, terms[1], *rest)

        for name, value in greeks._asdict().items():
            orders, sign = ORDERS[name]
            with mp.workdps(220 if abs(value) < 1e-30 else 50):
                exact = sign * float(mp.diff(price, (vol, spot, expiry, 0.04, 0.01), orders))
            assert value == pytest.approx(exact, rel=digits, abs=1e-200), (name, strike, is_call)


@pytest.mark.parametrize("model", [iv.black, iv.bachelier, iv.bsm], ids=lambda m: m.__name__)
def test_breakeven_balances_theta_and_gamma_and_survives_their_underflow(model):
    rate, dividend = (0.04, 0.01) if model is iv.bsm else (0, 0)
    options = {"rate": rate, "dividend": dividend} if model is iv.bsm else {"discount": 0.95}
    option = (20.0 if model is iv.bachelier else 0.2, 100.0, np.array([110.0, 1e8]), 0.5, True)
    greeks, price = model.greeks(*option, **options), model.price(*option, **options)
    theta = greeks.theta + (rate - dividend) * 100 * greeks.delta - rate * price
    assert greeks.gamma[1] == 0
    expected = np.sqrt(-2 * theta[0] * 0.01 / greeks.gamma[0])
    np.testing.assert_allclose(model.breakeven(*option, horizon=0.01, **options), expected, 1e-13)


def test_a_shift_moves_the_higher_greeks_with_forward_and_strike():
    shifted = iv.black.higher_greeks(0.2, -0.25, 0.5, 2.0, shift=2.0)
    np.testing.assert_allclose(shifted, iv.black.higher_greeks(0.2, 1.75, 2.5, 2.0), 1e-14)


def test_total_greeks_along_a_smile():
    def smile(forward, strike, expiry, log=jnp.log):
        return 0.2 - 0.1 * log(strike / forward) + 0.3 * log(strike / forward) ** 2

    strikes = [100.0, 80.0, 130.0, -1.0]
    found = iv.hedging.smile_greeks(smile, 100.0, strikes, 2.0, False, discount=0.9)
    for index, strike in enumerate(strikes[:3]):

        def price(forward, strike=strike):
            return oracle.black(smile(forward, strike, 2, mp.log), forward, strike, 2, False, 0.9)

        for order, greek in enumerate(found, 1):
            assert greek[index] == pytest.approx(float(mp.diff(price, 100, order)), rel=1e-12)
    assert np.isnan(found.delta[3]) and np.isnan(found.gamma[3])
    with pytest.raises(ValueError, match="'bachelier'"):
        iv.hedging.smile_greeks(smile, 100.0, 100.0, 1.0, model="normal")


def test_pnl_of_a_financed_hedge():
    rates, horizon = {"rate": 0.05, "dividend": 0.02}, 1e-5
    move = iv.bsm.breakeven(0.3, 100.0, 105.0, 1.0, horizon=horizon, **rates) * np.array([0, 1, -2])
    found = iv.hedging.pnl(0.3, 100.0, 105.0, 1.0, move=move, horizon=horizon, model="bsm", **rates)
    delta = mp.diff(lambda spot: oracle.bsm(0.3, spot, 105, 1, **rates), 100)
    cash = (oracle.bsm(0.3, 100, 105, 1, **rates) - 100 * delta) * mp.exp(0.05 * horizon)
    for mine, spot in zip(found.exact, (100 + move).tolist(), strict=True):
        shares = delta * spot * mp.exp(0.02 * horizon)
        exact = oracle.bsm(0.3, spot, 105, 1 - horizon, **rates) - shares - cash
        assert mine == pytest.approx(float(exact), abs=1e-13)
    assert found.estimate[1] == pytest.approx(0, abs=1e-18)
    np.testing.assert_allclose(found.estimate, found.exact, atol=1e-2 * abs(found.exact[0]))


STRIKES, CALLS = np.repeat([70.0, 100.0, 150.0], 2), np.tile([True, False], 3)


@pytest.mark.parametrize("vol", [0.2, 2.0])
def test_comparison_is_at_equal_price(vol):
    terms = (100.0, STRIKES, 1.0, CALLS)
    both = iv.hedging.compare(vol, *terms)
    price = iv.black.price(vol, *terms)
    np.testing.assert_allclose(iv.bachelier.price(both.normal_vol, *terms), price, 1e-13)
    quotients = np.array(both.normal[:4]) / np.array(both.lognormal[:4])
    np.testing.assert_allclose(both.ratio[:4], quotients, 1e-12)
    np.testing.assert_allclose(
        both.ratio.breakeven, both.normal_breakeven / both.lognormal_breakeven
    )


def test_ratios_reach_their_limits_where_the_greeks_underflow():
    both = iv.hedging.compare(0.2, 100.0, STRIKES, 1e-12, CALLS)
    assert both.lognormal.gamma[0] == 0
    np.testing.assert_allclose(both.ratio, both.limit, 1e-6)
    R = np.log(1.5) / 0.5
    np.testing.assert_allclose(np.array(both.limit)[:, 4], [R, R * R, R / 100, 1, 1 / R], 1e-15)
    assert both.limit.delta[5] == 1


def test_greeks_print_as_tables():
    greeks = iv.black.greeks(0.2, 100.0, 100.0, 1.0, True, discount=0.95)
    assert repr(greeks).splitlines()[1].split() == ["delta", "0.512836"]
    assert ">0.512836</td>" in greeks._repr_html_()
    both = iv.hedging.compare(0.2, 100.0, STRIKES, 1.0, CALLS)
    assert "breakeven" in repr(both) and "<table>" in both._repr_html_()
