"""Each closed form beside the paper's, and each keyword away from its default."""

import jax
import mpmath as mp
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax import localvol
from impliedvol_jax.localvol import CEV, Kinked, Quadratic, ShiftedLognormal
from tests.support import quick_jit

from . import printed
from .oracle import shifted_normal_vol

SPOT, STRIKE = 0.03, np.array([0.01, 0.029, 0.05])
DRIFT = (0.002, -0.0005, 0.003)


def root(s):
    return 0.05 * s**0.5


def of_root(strike):
    return printed.first_three(root, lambda s: root(s) / (2 * s), SPOT, strike)


def test_first_order_with_drift():
    """3.19."""

    def drift_term(strike):
        def gap(s):
            return 2 / (root(s) + root(mp.mpf(SPOT))) - 1 / root(s)

        area = printed.integral(lambda s: gap(s) ** 2, [mp.mpf(SPOT), mp.mpf(strike)])
        return float(of_root(strike)[0] ** 3 / (strike - SPOT) ** 2 * DRIFT[0] * area)

    expected = [of_root(strike)[1] + drift_term(strike) for strike in STRIKE]
    sigma = localvol.coefficients(root, SPOT, STRIKE, order=1, drift=DRIFT[:1])
    np.testing.assert_allclose(sigma[1], expected, rtol=1e-12)


@pytest.mark.exhaustive
def test_strike_derivatives_at_the_spot():
    """2.26, and 3.23 and 3.24 corrected."""
    s, a1, a2, a3, a4 = (float(x) for x in mp.diffs(root, SPOT, 4))
    mu = DRIFT[0]
    slopes = [a1 / 2, (s**2 * a3 + s * a1 * a2 - a1**3 / 2) / 24 + mu * a1**2 / (12 * s)]
    bend = s**2 * a4 / 40 + s * a1 * a3 / 20 + 11 * (s * a2**2 - a1**2 * a2 + a1**4 / (4 * s)) / 360
    bends = [a2 / 3 - a1**2 / (6 * s), bend + mu * (a1 * a2 / (6 * s) - a1**3 / (12 * s**2))]

    def slope(strike):
        def sigma(strike):
            return localvol.coefficients(root, SPOT, strike, order=1, drift=(mu,))

        return jax.jacrev(sigma)(strike)

    found = quick_jit(lambda strike: jax.jvp(slope, (strike,), (1.0,)))(SPOT)
    np.testing.assert_allclose(found, [slopes, bends], rtol=1e-11)


def test_the_drift_moves_the_forward_of_a_lognormal_vol():
    expiry, shift, options = 2.0, 0.01, {"order": 0, "drift": DRIFT}
    forward = SPOT + 0.002 * 2 - 0.0005 * 4 / 2 + 0.003 * 8 / 3
    normal = localvol.normal_vol(root, SPOT, STRIKE, expiry, **options)
    vol = localvol.lognormal_vol(root, SPOT, STRIKE, expiry, shift=shift, **options)
    np.testing.assert_allclose(
        iv.black.price(vol, forward, STRIKE, expiry, shift=shift),
        iv.bachelier.price(normal, forward, STRIKE, expiry),
        rtol=1e-12,
    )


def test_leading_vols_with_a_shift_and_few_nodes():
    """2.24. Five nodes leave an error that shows, and is the same in every function."""
    exact = np.log((STRIKE + 0.04) / 0.07) * 0.025 / (np.sqrt(STRIKE) - np.sqrt(SPOT))
    vol = localvol.leading_lognormal_vol(root, SPOT, STRIKE, shift=0.04)
    np.testing.assert_allclose(vol, exact, rtol=1e-13)
    rough = localvol.leading_normal_vol(root, SPOT, STRIKE, nodes=5)
    ratio = rough / localvol.leading_normal_vol(root, SPOT, STRIKE)
    assert 1e-7 < np.abs(ratio - 1).max() < 1e-2
    option, few = (root, SPOT, STRIKE), {"nodes": 5}
    for found in (
        localvol.leading_lognormal_vol(*option, shift=0.04, **few) / exact,
        localvol.stochastic_normal_vol(*option, 0.0, 0.0, **few) * ratio / rough,
        localvol.lognormal_vol(*option, 1e-12, order=0, shift=0.04, **few) / exact,
    ):
        np.testing.assert_allclose(found, ratio, rtol=1e-12)


def test_midpoint_rule():
    """2.25, with the undetermined point at the middle."""
    middle = (SPOT + STRIKE) / 2
    bend = np.array([float(mp.diff(lambda s: 1 / root(s), x, 2)) for x in middle])
    expected = root(middle) - (STRIKE - SPOT) ** 2 * root(middle) ** 2 * bend / 24
    np.testing.assert_allclose(localvol.midpoint_normal_vol(root, SPOT, STRIKE), expected, 1e-14)
    plain = localvol.midpoint_normal_vol(root, SPOT, STRIKE, corrected=False)
    np.testing.assert_allclose(plain, root(middle), 1e-14)


@pytest.mark.exhaustive
def test_the_expanded_models_at_order_two():
    def quadratic(s):
        return mp.sqrt(0.008**2 + 2 * 0.3 * 0.2 * 0.008 * (s - SPOT) + 0.04 * (s - SPOT) ** 2)

    def slope(s):
        return (0.3 * 0.2 * 0.008 + 0.04 * (s - SPOT)) / quadratic(s)

    expected = [printed.first_three(quadratic, slope, SPOT, k) for k in STRIKE]
    vol = Quadratic(0.008, 0.2, 0.3).normal_vol(SPOT, STRIKE, 5.0)
    np.testing.assert_allclose(vol, np.dot(expected, [1, 5, 25]), rtol=1e-9)
    vol = CEV(0.05, 0.5, shift=0.04).normal_vol(SPOT - 0.04, STRIKE - 0.04, 5.0)
    np.testing.assert_allclose(vol, np.dot(list(map(of_root, STRIKE)), [1, 5, 25]), rtol=1e-12)


def test_flat_lognormal_smile_at_the_money():
    """A.1, and A.3 corrected."""
    forward, expiry = 2.0, np.array([0.5, 4.0, 22.0, 23.0, 100.0])

    def expected(time):
        w = 0.3 * mp.sqrt(time)
        erf = mp.sqrt(2 * mp.pi) * mp.erf(w / mp.sqrt(8))
        terms = forward * erf, erf / 2, (mp.exp(-(w**2) / 8) / w - 1 / erf) / forward
        return [float(term / mp.sqrt(time)) for term in terms]

    normal = np.transpose(list(map(expected, expiry)))
    found = localvol.atm_lognormal_to_normal(0.3, 0.0, 0.0, forward, expiry)
    np.testing.assert_allclose(found, normal, rtol=1e-12)
    skew = localvol.atm_lognormal_to_normal(0.3, -0.05, 0.0, forward, expiry).skew
    np.testing.assert_allclose(skew, normal[1] - 0.1 * np.exp(-0.09 * expiry / 8), rtol=1e-13)


def test_call_at_the_spot():
    """4.17."""
    b = np.array([-0.1, 1e-3, 0.2])
    expected = [(0.02 + 0.06 * x) / (2 * x) * float(mp.erf(x * mp.sqrt(1.5))) + 0.003 for x in b]
    found = ShiftedLognormal(0.02, b).call_at_spot(SPOT, 3.0, drift=0.002)
    np.testing.assert_allclose(found, expected, rtol=1e-14)


def test_moments():
    """B.3, by 4.12 to 4.15."""

    def variance(b):
        with mp.workdps(60):
            b = mp.mpf(b)
            x0, t, mu = SPOT + 0.02 / (2 * b), 4 * b**2 * 3, 0.002 / (4 * b**2)
            rest = mp.expm1(t) - t
            return float(x0**2 * mp.expm1(t) + 2 * x0 * mu * rest + 2 * mu**2 * (rest - t**2 / 2))

    b = np.array([-0.1, 1e-7, 0.28, 0.29, 1.0])
    found = ShiftedLognormal(0.02, b).moments(SPOT, 3.0, drift=0.002)
    np.testing.assert_allclose(found, [[0.036] * 5, list(map(variance, b))], rtol=1e-14)


def test_exact_price_with_drift():
    """Appendix B, in its own units."""
    cases = [(1.0, 1.0, 0.3), (0.6, 0.5, 0.3), (1.9, 0.2, 1.5), (0.8, 6.0, 0.05), (1.1, 0.02, 2.0)]
    strike, time, mu = np.transpose(cases)
    expected = np.array([printed.drifting_call(1, *case) for case in cases])
    call = ShiftedLognormal(0.0, 0.5).price_with_drift(1.0, strike, time, True, drift=mu)
    np.testing.assert_allclose(call, expected, rtol=1e-11)
    put = ShiftedLognormal(0.0, 0.5).price_with_drift(1.0, strike, time, False, drift=mu)
    np.testing.assert_allclose(call - put, 1 + mu * time - strike, rtol=1e-13)
    mirrored = ShiftedLognormal(0.0, -0.5).price_with_drift(-1.0, -strike, time, False, drift=-mu)
    np.testing.assert_allclose(mirrored, expected, rtol=1e-11)


def test_limits_of_the_price_with_drift():
    def price(b, strike, expiry, drift):
        return ShiftedLognormal(0.008, b).price_with_drift(SPOT, strike, expiry, True, drift=drift)

    expiry = np.array([[1e-3], [1.0], [30.0]])
    strike = SPOT + 0.014 * np.sqrt(expiry) * np.array([-0.7, 0.0, 1.0, 6.0])
    vol = shifted_normal_vol(0.014, 0.1, strike - SPOT, expiry)
    exact = iv.bachelier.price(vol, SPOT, strike, expiry)
    np.testing.assert_allclose(price(0.1, strike, expiry, 0.0), exact, rtol=1e-11)
    found = price(0.1, [-0.05, 0.02], [1.0, 0.0], 0.002)
    np.testing.assert_allclose(found, [0.082, 0.01], rtol=1e-15)
    hopeless = [0.1, 0.0, 0.1, 0.1], SPOT, [1.0, 1.0, -1.0, 30.0], [-0.002, 0.0, 0.0, 0.05]
    assert np.isnan(price(*hopeless)).all()


def test_series_of_the_kinked_model():
    """5.5 and 5.6, and their limits 5.3 and 5.4."""
    b, expiry = np.array([0.1, -0.2, 0.4]), 10.0
    x = b**2 * expiry
    smooth = 1 - x / 6 + x**2 / 40 - x**3 / 336
    kink = np.sqrt(np.pi / 2 * expiry) * b / 2 + x / 3 - x**2 / 30 + x**3 / 280
    found = localvol.kink_series(0.008, b, expiry)
    np.testing.assert_allclose(found, 0.008 * np.array([smooth, kink]), rtol=1e-14)
    found = localvol.kink_series(0.008, b, expiry, order=90)
    np.testing.assert_allclose(found.smooth, shifted_normal_vol(0.008, b, 0, expiry), rtol=1e-14)
    np.testing.assert_allclose(sum(found), Kinked(0.008, -b, b).atm_vol(expiry), rtol=1e-12)
    assert np.isnan(localvol.kink_series(0.008, [3.0, 0.1], [10.0, -1.0], order=90)).all()


def test_density_of_the_kinked_model():
    """C.5 with C.2, and the call that C.6 makes of it."""

    def expected(b, start, end):
        x, z = (mp.sign(y) * mp.log1p(2 * b * abs(y) / 0.008) / (2 * b) for y in (start, end))
        density = printed.kink_density(-z if x < 0 else z, 4, abs(x), b)
        return float(density / (0.008 + 2 * b * abs(end)))

    cases = [(b, x, z) for b in (0.1, -0.1) for x in (-0.01, 0, 0.02) for z in (-0.03, 0, 0.005)]
    b, start, end = np.transpose(cases)
    found = localvol.kink_density(0.008, b, SPOT + start, SPOT + end, 4.0, kink=SPOT)
    np.testing.assert_allclose(found, [expected(*case) for case in cases], rtol=1e-12)

    points, weights = np.polynomial.legendre.leggauss(60)
    level = 0.04 * np.expm1(2 * (points + 1))
    mass = (
        localvol.kink_density(0.008, 0.1, 0.0, level, 4.0, kink=0.0) * 2 * (level + 0.04) * weights
    )
    call = Kinked(0.008, -0.1, 0.1).price(0.0, 0.0, 4.0)
    np.testing.assert_allclose([mass.sum(), mass @ level], [0.5, call], rtol=1e-12)
    found = localvol.kink_density(0.008, -0.1, [0.0, 0.05, 0.0], 0.05, [1.0, 1.0, 0.0], kink=0.0)
    np.testing.assert_array_equal(found, [0, np.nan, np.nan])


@pytest.mark.parametrize(("dtype", "order"), [(np.float64, 8), (np.float64, 5), (np.float32, 3)])
def test_an_order_that_rounding_may_spoil_warns(dtype, order):
    """Warnings are errors here, so nothing is compiled."""
    zero = dtype(0)
    with pytest.raises(UserWarning, match=f"order={order} is more than {dtype.__name__}"):
        localvol.coefficients(lambda s: 0.014 + 0.2 * s, zero, zero, order=order)
    with pytest.raises(UserWarning, match=f"order={order}"):
        CEV(dtype(0.05), dtype(0.5), dtype(1), order=order).normal_vol(zero, zero, dtype(1))
