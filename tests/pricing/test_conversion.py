"""Lognormal to normal vol and back."""

import mpmath as mp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests import oracle


def exact_normal_vol(vol, forward, strike, expiry, start, shift=0):
    terms = (forward, strike, expiry, strike >= forward)
    price = oracle.black(vol, *terms, shift=shift)
    return oracle.root(lambda normal: oracle.bachelier(normal, *terms), price, start)[0]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 2e-15), (np.float32, 1e-6)])
def test_both_directions_against_mpmath(dtype, tolerance):
    rng, size = np.random.default_rng(3), 300
    V, expiry = oracle.log_uniform(rng, 1e-5, 2, size), oracle.log_uniform(rng, 0.01, 30, size)
    k = rng.choice((-1, 0, 1), size, p=(0.45, 0.1, 0.45)) * oracle.log_uniform(rng, 1e-6, 5, size)
    forward = oracle.log_uniform(rng, 1e-3, 1e4, size)
    columns = np.array([V / np.sqrt(expiry), forward, forward * np.exp(k), expiry], dtype)
    normal = np.asarray(iv.lognormal_to_normal(*columns))
    rows = zip(*columns.tolist(), normal.tolist(), strict=True)
    exact = np.array([float(exact_normal_vol(*row)) for row in rows])
    np.testing.assert_allclose(normal, exact, tolerance)
    back = iv.normal_to_lognormal(exact.astype(dtype), *columns[1:])
    np.testing.assert_allclose(back, columns[0], tolerance)


@pytest.mark.parametrize(
    ("vol", "forward", "strike", "expiry", "shift"),
    [
        (0.02, 1.0, float(mp.e**2), 1.0, 0.0),  # the price is exp(-5013)
        (0.107, 1.0, 7.4, 1.0, 0.0),  # either side of where the start changes to the asymptote
        (0.105, 1.0, 7.4, 1.0, 0.0),
        (1e-11, 1.0, 7.4, 1.0, 0.0),  # the leading order is exact
        (0.0373, 1.0, 7.4, 1.0, 0.0),
        (0.25, -0.004, -0.011, 10.0, 0.02),
        (1.0, 1.0, 3.0, 9.0, 0.0),  # the covered call is the smaller price
    ],
)
def test_named_cases(vol, forward, strike, expiry, shift):
    normal = float(iv.lognormal_to_normal(vol, forward, strike, expiry, shift=shift))
    exact = float(exact_normal_vol(vol, forward, strike, expiry, normal, shift))
    assert normal == pytest.approx(exact, rel=1e-15, abs=0)
    back = iv.normal_to_lognormal(exact, forward, strike, expiry, shift=shift)
    assert back == pytest.approx(vol, rel=2e-15, abs=0)


def test_a_normal_vol_beyond_any_lognormal_price_is_nan():
    limit = np.sqrt(2 * np.pi)  # at the money the normal price is then the forward
    vols = iv.normal_to_lognormal([limit * 0.999, limit * 1.001], 1.0, 1.0, 1.0)
    assert vols[0] == pytest.approx(float(2 * mp.sqrt(2) * mp.erfinv(0.999)), rel=1e-12)
    assert np.isnan(vols[1])
    assert iv.lognormal_to_normal(100.0, 1.0, 1.0, 1.0) == pytest.approx(limit, rel=1e-15)


@pytest.mark.parametrize("convert", [iv.lognormal_to_normal, iv.normal_to_lognormal])
def test_zero_stays_zero_and_bad_input_is_nan(convert):
    found = convert([0, 0, -0.1, 0.1, 0.1, np.inf], [1, 2, 1, -1, 1, 1], 1, [1, 1, 1, 1, 0, 1])
    np.testing.assert_array_equal(found, [0, 0, np.nan, np.nan, np.nan, np.nan])
