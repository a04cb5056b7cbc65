import numpy as np
import pytest

from impliedvol_jax.models import SABR, SVI, NormalSABR, arbitrage

# Axel Vogt's example, from Gatheral and Jacquier (2014).
VOGT = SVI(a=-0.041, b=0.1331, rho=0.306, m=0.3586, sigma=0.4153)
k = np.linspace(-1.5, 1.5, 61)


def test_flags_vogts_smile_where_durrlemans_condition_fails():
    x, root = k - VOGT.m, np.hypot(k - VOGT.m, VOGT.sigma)
    w = VOGT.a + VOGT.b * (VOGT.rho * x + root)
    slope, bend = VOGT.b * (VOGT.rho + x / root), VOGT.b * VOGT.sigma**2 / root**3
    g = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2
    found = arbitrage(VOGT, 1.0, np.exp(k), 1.0)
    np.testing.assert_allclose(found.density_ratio, g, atol=1e-13)
    assert found.butterfly.any()
    np.testing.assert_array_equal(found.butterfly, g < 0)
    np.testing.assert_array_equal(found.free, g >= 0)
    assert not found.calendar.any()
    assert arbitrage(VOGT.replace(a=0.04).implied_vol, 1.0, np.exp(k), 1.0).free.all()


@pytest.mark.variants
@pytest.mark.parametrize(
    ("model", "normal"),
    [(SABR(0.03, 0.5, -0.2, 0.4, 0.03), False), (NormalSABR(0.006, 0.0, 0.2, 0.4), True)],
)
def test_density_is_the_curvature_of_the_price(model, normal):
    strike, h = np.linspace(-0.02, 0.02, 9), 2e-6
    down, middle, up = np.asarray(model.price(-0.001, strike + np.array([[-h], [0], [h]]), 5.0))
    found = arbitrage(model, -0.001, strike, 5.0, normal=normal)
    np.testing.assert_allclose(found.density, (down - 2 * middle + up) / h**2, 1e-5)


def test_a_function_whose_variance_falls():
    expiry = np.array([0.2, 0.4, 0.6, 2.0, np.nan, -1.0])
    found = arbitrage(lambda forward, strike, expiry: 0.2 / (1 + 2 * expiry), 1.0, 1.1, expiry)
    exact = 0.04 * (1 - 2 * expiry) / (1 + 2 * expiry) ** 3
    np.testing.assert_allclose(found.forward_variance[:4], exact[:4])
    assert found.calendar.tolist() == [False, False, True, True, False, False]
    assert found.free.tolist() == [True, True, False, False, False, False]


def test_crossing_slices_are_compared_at_equal_moneyness():
    surface = SVI([[0.02], [0.025], [0.09]], 0.1, [[-0.5], [0.0], [0.0]], 0.0, 0.2)
    forward, expiry = np.array([[100.0], [110.0], [120.0]]), np.array([[1.0], [1.5], [2.0]])
    strike = np.linspace(52, 200, 16)
    found = arbitrage(surface, forward, strike, expiry, slice_axis=0)
    gap = 0.005 + 0.05 * np.log(strike / 100)
    np.testing.assert_allclose(found.forward_variance[0], gap / 0.5, atol=1e-15)
    np.testing.assert_array_equal(found.calendar[0], gap < 0)
    assert found.free[1:].all()


def test_a_class_is_not_a_smile():
    with pytest.raises(TypeError, match="must be a model"):
        arbitrage(SVI, 1.0, 1.0, 1.0)
