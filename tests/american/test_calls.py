"""Statuses, the schedule of dividends, and which method each call pays for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests.support import compilations, sharding_over_devices

american, Status = iv.american, iv.Status
PUT = (100.0, 100.0, 1.0, False)


def test_statuses():
    quotes = [
        # price, strike, expiry, rate, dividend
        (31.0, 130.0, 1.0, 0.05, 0.0, Status.OK),
        (30.0, 130.0, 1.0, 0.05, 0.0, Status.EARLY_EXERCISE),
        (30.3, 130.3, 1.0, 0.05, 0.0, Status.EARLY_EXERCISE),  # the payoff rounds differently
        (30.0, 130.0, 1.0, 0.0, 0.0, Status.NO_TIME_VALUE),  # waiting costs nothing
        (29.0, 130.0, 1.0, 0.05, 0.0, Status.BELOW_INTRINSIC),  # a European put could cost this
        (31.0, 130.0, 1.0, 0.01, 0.05, Status.BELOW_INTRINSIC),  # waiting pays more at zero vol
        (0.0, 90.0, 1.0, 0.05, 0.0, Status.NO_TIME_VALUE),
        (129.0, 130.0, 1.0, 0.05, 0.0, Status.OK),
        (130.0, 130.0, 1.0, 0.05, 0.0, Status.ABOVE_MAXIMUM),
        (30.0, 130.0, 0.0, 0.05, 0.0, Status.EXPIRED),
        (np.nan, 130.0, 1.0, 0.05, 0.0, Status.INVALID_INPUT),
    ]
    price, strike, expiry, rate, dividend, expected = np.transpose(quotes)
    option, rates = (price, 100.0, strike, expiry, False), {"rate": rate, "dividend": dividend}
    np.testing.assert_array_equal(american.status(*option, **rates), expected)
    signs = np.select([expected == Status.OK, expected == Status.NO_TIME_VALUE], [1, 0], np.nan)
    np.testing.assert_array_equal(np.sign(american.implied_vol(*option, **rates)), signs)


def test_an_exercised_option_is_worth_exactly_its_payoff():
    assert american.price(0.2, 100.0, 124.1, 1.0, False, rate=0.05) == 124.1 - 100.0
    paid = {"rate": 0.08, "cash_dividends": (0.9, 0.1)}
    assert american.price(0.2, 100.0, 150.1, 1.0, False, **paid) == 150.1 - 100.0


def test_zero_vol_exercises_at_the_best_time():
    times = np.linspace(0, 30, 300_001)
    best = (120 * np.exp(-0.04 * times) - 100 * np.exp(-0.1 * times)).max()
    price = american.price([0.0, 1e-9, 1e-5], 100.0, 120.0, 30.0, False, rate=0.04, dividend=0.1)
    np.testing.assert_allclose(price, best, 1e-8)


def test_a_cash_dividend_makes_a_calls_payoff_an_early_exercise():
    option, paid = (20.0, 100.0, 80.0, [0.2, 1.0]), {"cash_dividends": (0.5, 2.0)}
    assert american.status(*option, **paid).tolist() == [Status.NO_TIME_VALUE, 6]


def test_dividends_that_an_option_does_not_see_change_nothing():
    plain = american.price(0.2, *PUT, rate=0.05)
    for unseen in (([], []), ([-0.1, 0.0, 1.01], 5.0), ([0.5], [0.0]), ([2.0], [np.nan])):
        assert american.price(0.2, *PUT, rate=0.05, cash_dividends=unseen) == plain


def test_the_order_and_the_splitting_of_dividends_do_not_matter():
    def price(*schedule):
        return float(american.price(0.2, *PUT, rate=0.05, cash_dividends=schedule))

    expected = price([0.2, 0.7], [1.0, 2.0])
    assert price([0.7, 0.2], [2.0, 1.0]) == expected
    assert price([0.7, 0.2, 0.7], 1.0) == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("bad", [(0.5, np.nan), (0.5, -1.0), (0.5, np.inf)])
def test_a_bad_dividend_spoils_the_options_that_see_it(bad):
    option, market = (100.0, 100.0, [0.4, 1.0], False), {"rate": 0.05, "cash_dividends": bad}
    assert np.isnan(american.price(0.2, *option, **market)).tolist() == [False, True]
    assert american.status(5.0, *option, **market).tolist() == [Status.OK, Status.INVALID_INPUT]


def test_malformed_schedules_are_refused():
    for wrong in (2.0, [0.25, 0.5, 0.75], "ab"):
        with pytest.raises(TypeError, match="must be a pair"):
            american.price(0.2, *PUT, cash_dividends=wrong)
    with pytest.raises(ValueError, match=r"shapes \(2,\) and \(3,\)"):
        american.price(0.2, *PUT, cash_dividends=([0.2, 0.4], [1.0, 1.0, 1.0]))
    with pytest.raises(TypeError, match="must hold real numbers"):
        american.price(0.2, *PUT, cash_dividends=(["2026-02-09"], [1.0]))


def test_mixed_options_keep_their_places_and_compile_nothing_new():
    def price(expiry, times):
        return american.price(
            0.2, 100.0, 100.0, expiry, False, rate=0.05, cash_dividends=(times, 1)
        )

    expiry = np.array([[2.0, 0.1, 1.0], [0.2, 0.6, 0.3]])
    alone = [price(each, [0.5]) for each in expiry.ravel()]
    with compilations() as compiled:
        np.testing.assert_allclose(np.ravel(price(expiry, [0.5])), alone, 1e-13)
        price(np.linspace(0.1, 2, 41), [0.2, 0.5, 0.9])
    assert compiled == []


def test_the_grid_is_not_traced_unless_an_option_may_need_it():
    def size(**rates):
        return len(str(jax.make_jaxpr(lambda x: american.price(x, *PUT, **rates))(0.2)))

    assert size(rate=-0.01, dividend=-0.05) > 1.3 * size(rate=0.05, dividend=-0.05)


def test_vmap_keeps_the_branch_that_skips_the_grid():
    mapped = jax.vmap(lambda x: american.price(0.2, *PUT, rate=x, dividend=2 * x))
    (outer,) = [each for each in jax.make_jaxpr(mapped)(jnp.ones(3)).eqns if "grid" in str(each)]
    assert "cond" in [each.primitive.name for each in outer.params["jaxpr"].eqns]


@pytest.mark.exhaustive
@pytest.mark.parametrize("axes", ["Auto", "Explicit"])
def test_dividends_on_sharded_options(axes):
    expiry, sharding = np.linspace(0.1, 2, 8), sharding_over_devices(axes)

    def price(expiry):
        return american.price(0.2, 100.0, 100.0, expiry, False, rate=0.05, cash_dividends=(1, 2))

    for function in (price, jax.jit(price))[: 1 + (axes == "Explicit")]:
        found = function(jax.device_put(expiry, sharding))
        assert found.sharding.shard_shape((8,)) == (2,)
        np.testing.assert_allclose(found, price(expiry), 1e-11)


def test_dividends_may_be_a_mapping_and_two_pairs_draw_a_warning():
    def price(paid):
        return american.price(0.2, *PUT, rate=0.05, cash_dividends=paid)

    assert price({0.25: 0.5, 0.75: 0.6}) == price(([0.25, 0.75], [0.5, 0.6]))
    with pytest.warns(UserWarning, match=r"the times are \(0.25, 0.5\)"):
        price([(0.25, 0.5), (0.75, 0.6)])


def test_the_grids_rounding_is_not_inverted_into_a_vol():
    """These calls are over six deviations in the money, so their time value is nothing."""
    option = 100.0, np.arange(50.0, 76, 5), 0.1
    market = {"rate": 0.04, "cash_dividends": ([0.05], [1.0])}
    price = american.price(0.1, *option, **market)
    np.testing.assert_array_equal(american.status(price, *option, **market), Status.NO_TIME_VALUE)
    np.testing.assert_array_equal(american.implied_vol(price, *option, **market), 0)
