"""Bad quotes: each gets its cause, and harms nothing else."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import impliedvol_jax as iv
from impliedvol_jax import Status
from tests import oracle

NAN, INF = np.nan, np.inf
# price, forward, strike, expiry; the status in the lognormal models, then in Bachelier's.
CALLS = [
    ((8.0, 100, 100, 1), Status.OK, Status.OK),
    ((10.0, 110, 100, 1), Status.NO_TIME_VALUE, Status.NO_TIME_VALUE),
    ((0.0, 90, 100, 1), Status.NO_TIME_VALUE, Status.NO_TIME_VALUE),
    ((0.0, 100, 100, 1), Status.NO_TIME_VALUE, Status.NO_TIME_VALUE),
    ((0.1, 100.1, 100, 1), Status.NO_TIME_VALUE, Status.NO_TIME_VALUE),  # rounds above intrinsic
    ((0.2, 100.2, 100, 1), Status.NO_TIME_VALUE, Status.NO_TIME_VALUE),  # and below it
    ((10 - 1e-11, 110, 100, 1), Status.BELOW_INTRINSIC, Status.BELOW_INTRINSIC),
    ((10 + 1e-11, 110, 100, 1), Status.OK, Status.OK),
    ((100.0, 100, 90, 1), Status.ABOVE_MAXIMUM, Status.OK),
    ((150.0, 100, 90, 1), Status.ABOVE_MAXIMUM, Status.OK),
    ((8.0, 100, 100, 0), Status.EXPIRED, Status.EXPIRED),
    ((8.0, 100, 100, 1e-320), Status.EXPIRED, Status.EXPIRED),  # subnormal
    ((8.0, 110, 100, -1), Status.EXPIRED, Status.EXPIRED),
    ((-1.0, 100, 100, 1), Status.INVALID_INPUT, Status.INVALID_INPUT),
    ((8.0, 0, 100, 1), Status.INVALID_INPUT, Status.OK),
    ((8.0, -1, -2, 1), Status.INVALID_INPUT, Status.OK),
    *(
        (np.where(np.arange(4) == place, bad, (8, 100, 100, 1)), *[Status.INVALID_INPUT] * 2)
        for place in range(4)
        for bad in (NAN, INF, -INF)
    ),
]
MODELS = pytest.mark.parametrize(
    "model", [iv.black, iv.bsm, iv.bachelier], ids=lambda m: m.__name__
)
COLUMNS = np.array([row[0] for row in CALLS], float).T


@pytest.mark.variants
@MODELS
def test_each_bad_row_has_its_status_and_no_gradient(model):
    expected = np.array([row[2 if model is iv.bachelier else 1] for row in CALLS])
    np.testing.assert_array_equal(model.status(*COLUMNS), expected)
    vol, ok = np.asarray(model.implied_vol(*COLUMNS)), expected == Status.OK
    assert (vol[ok] > 0).all()
    np.testing.assert_array_equal(vol[~ok], np.where(expected == Status.NO_TIME_VALUE, 0, NAN)[~ok])

    option = "rate" if model is iv.bsm else "discount"

    @jax.jit
    @jax.grad
    def gradient(inputs):
        columns, shared = inputs
        return jnp.nansum(model.implied_vol(*columns, **{option: shared}))

    neutral = 0.0 if model is iv.bsm else 1.0
    by_row, shared = gradient((COLUMNS, neutral))
    alone, shared_alone = gradient((np.where(ok, COLUMNS, NAN), neutral))
    np.testing.assert_array_equal(by_row[:, ~ok], 0)
    np.testing.assert_array_equal(by_row, alone)
    assert np.isfinite(shared) and shared == shared_alone != 0


@pytest.mark.variants
@MODELS
def test_limits_of_the_price(model):
    vol, expiry = [0, 0.2, 1e-200, -0.1, 0.2, INF], [1, 0, 1, 1, -1, 1]
    np.testing.assert_array_equal(model.price(vol, 110, 100, expiry), [10, 10, 10, NAN, NAN, NAN])
    greeks = model.greeks(vol, 110, 100, expiry)
    np.testing.assert_array_equal(greeks.delta, [1, 1, 1, NAN, NAN, NAN])
    np.testing.assert_array_equal(greeks.gamma, [0, 0, 0, NAN, NAN, NAN])


def test_a_missing_type_spoils_one_option():
    quote = (8.0, 100.0, 105.0, 1.0, [1, -1, NAN])
    np.testing.assert_array_equal(iv.black.status(*quote), [0, 0, Status.INVALID_INPUT])
    np.testing.assert_array_equal(np.isnan(iv.black.implied_vol(*quote)), [False, False, True])


def test_bad_discounts():
    for model in (iv.black, iv.bachelier):
        codes = model.status(8.0, 100.0, 100.0, 1.0, discount=[0, -1, NAN, INF])
        np.testing.assert_array_equal(codes, Status.INVALID_INPUT)


def test_a_bachelier_price_that_rounds_to_intrinsic():
    terms = (-0.004, -0.015, 0.02)
    price = iv.bachelier.price(2e-5, *terms)
    assert iv.bachelier.implied_vol(price, *terms) == 0
    assert iv.bachelier.status(price, *terms) == Status.NO_TIME_VALUE


def test_limits_of_the_log_price_pair():
    L = [INF, 0, -1, NAN]
    np.testing.assert_array_equal(iv.black.total_vol(1, L), [0, NAN, NAN, NAN])
    np.testing.assert_array_equal(iv.black.total_vol(1, L, covered=True), [NAN, 0, NAN, NAN])
    assert jax.value_and_grad(iv.black.total_vol, 1)(0.0, 800.0) == (0, 0)  # V underflows
    np.testing.assert_array_equal(iv.black.neg_log_price(1, [0, -1]), [INF, NAN])
    np.testing.assert_array_equal(iv.black.neg_log_price(1, [0, -1], covered=True), [0, NAN])


@pytest.mark.variants
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@MODELS
@given(seed=st.integers(0, 2**32 - 1))
def test_the_inverter_accepts_every_price_of_the_pricer(model, dtype, seed):
    rng, size = np.random.default_rng(seed), 4000
    vol, forward, expiry, spread = (
        oracle.log_uniform(rng, low, high, size).astype(dtype)
        for low, high in ((1e-9, 1e3), (1e-6, 1e6), (1e-6, 100), (1e-17, 40))
    )
    strike = forward * np.exp(spread * rng.choice((-1, 1), size).astype(dtype))
    terms, level = (forward, strike, expiry, rng.random(size) < 0.5), rng.random(size, dtype)
    options = (
        {"rate": level / 10, "dividend": 0.03} if model is iv.bsm else {"discount": level + 0.1}
    )
    price = np.asarray(model.price(vol, *terms, **options))
    assert np.isin(model.status(price, *terms, **options), [Status.OK, Status.NO_TIME_VALUE]).all()
    again = model.price(model.implied_vol(price, *terms, **options), *terms, **options)
    info = np.finfo(dtype)
    np.testing.assert_allclose(again, price, 1e4 * info.eps, 10 * info.tiny)


def test_a_squared_error_under_nansum_has_the_gradient_of_the_good_quotes():
    def loss(forward):
        vol = iv.black.implied_vol([12.1, 5.6, -1.0], forward, [90.0, 100.0, 110.0], 0.5)
        return jnp.nansum((vol - 0.2) ** 2)

    assert jax.grad(loss)(100.0) == pytest.approx(-0.00112521, abs=5e-9)
