"""A smile is a model, one of its methods or a function, wherever one is taken."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import impliedvol_jax as iv
from impliedvol_jax.hedging import smile_greeks
from impliedvol_jax.localvol import dupire_lognormal, dupire_normal
from impliedvol_jax.models import SABR, SVI, arbitrage
from tests.support import exhaustive

SHIFTED = SABR(0.05, 0.5, -0.2, 0.4, shift=0.03)
FLAT = SABR(0.2, 1.0, 0.0, 0.0, shift=0.03)
OPTION = (0.02, 0.025, 2.0)


def slope_and_curvature(function, x, step):
    down, middle, up = (float(function(x + shift)) for shift in (-step, 0, step))
    return (up - down) / (2 * step), (up - 2 * middle + down) / step**2


@pytest.mark.parametrize(
    ("smile", "options"),
    [
        (SHIFTED, {}),
        (SHIFTED.implied_vol, {}),
        exhaustive(SHIFTED, {"model": "bachelier"}),
        exhaustive(SHIFTED.normal_vol, {}),
        pytest.param(
            lambda *x: SHIFTED.implied_vol(*x), {"shift": 0.03}, marks=pytest.mark.exhaustive
        ),
    ],
)
def test_total_greeks_are_the_slopes_of_the_models_price(smile, options):
    found = smile_greeks(smile, *OPTION, **options)
    expected = slope_and_curvature(lambda F: SHIFTED.price(F, *OPTION[1:]), OPTION[0], 1e-5)
    np.testing.assert_allclose(found, expected, 1e-6)
    assert round(float(found.delta), 5) == 0.41935


@pytest.mark.exhaustive
def test_an_explicit_shift_replaces_the_models():
    def price(forward):
        vol = SHIFTED.implied_vol(forward, *OPTION[1:])
        return iv.black.price(vol, forward, *OPTION[1:], shift=0.01)

    found = smile_greeks(SHIFTED, *OPTION, shift=0.01)
    np.testing.assert_allclose(found, slope_and_curvature(price, OPTION[0], 1e-5), 1e-5)
    density = ql.NormalDistribution(np.log(0.03) - 0.04, 0.2 * 2**0.5)(np.log(0.035)) / 0.035
    np.testing.assert_allclose(arbitrage(FLAT, *OPTION, shift=0.01).density, density, 1e-12)


@pytest.mark.exhaustive
def test_on_a_spot_a_model_is_given_the_forward():
    def price(spot):
        return SHIFTED.price(spot * np.exp(0.06), *OPTION[1:], discount=np.exp(-0.1))

    found = smile_greeks(SHIFTED, *OPTION, model="bsm", rate=0.05, dividend=0.02)
    np.testing.assert_allclose(found, slope_and_curvature(price, OPTION[0], 1e-5), 1e-6)
    with pytest.raises(TypeError, match=r"takes the options \['rate', 'dividend'\], not \['shift"):
        smile_greeks(SHIFTED, *OPTION, model="bsm", shift=0.01)


def test_functions_of_whole_arrays_still_serve():
    """One holds a vol for each option, and one reads a table with NumPy."""
    strike, vols = np.array([90.0, 110.0]), np.array([0.25, 0.2])
    expected = iv.black.greeks(vols, 100.0, strike, 1.0)[:2]
    for smile in (lambda *_: vols, lambda _, K, T: np.interp(K, strike, vols)):
        np.testing.assert_allclose(smile_greeks(smile, 100.0, strike, 1.0), expected, 1e-13)


@pytest.mark.parametrize("shape", [(), exhaustive((1, 1))])
def test_options_that_the_smile_cannot_price_leave_its_gradient_alone(shape):
    def total(level, strike):
        def smile(forward, strike, expiry):
            return level * jnp.sqrt(strike - 50) / 7

        return jnp.nansum(smile_greeks(smile, 100.0, strike, 1.0).delta ** 2)

    gradient, level = jax.jit(jax.grad(total)), np.full(shape, 0.2)
    alone = gradient(level, np.full(3, 110.0)) / 3
    assert alone != 0
    np.testing.assert_allclose(gradient(level, np.array([10.0, 110.0, np.nan])), alone, 1e-13)


def test_dupire_takes_a_model_with_its_shift():
    strike = np.array([-0.01, 0.025])
    for surface in (FLAT, FLAT.implied_vol):
        np.testing.assert_allclose(dupire_lognormal(surface, 0.02, strike, 1.0).local_vol, 0.2)
    plain = dupire_lognormal(lambda strike, expiry: 0.2, 0.02, strike, 1.0, shift=0.03)
    np.testing.assert_allclose(plain.local_vol, 0.2)


@pytest.mark.exhaustive
def test_dupire_gives_a_shifted_models_local_vol_in_price_units():
    found = dupire_normal(FLAT, 0.02, [-0.01, 0.025], 1.0).local_vol
    np.testing.assert_allclose(found, [0.004, 0.011])


@pytest.mark.exhaustive
def test_dupire_moves_a_model_with_the_forward():
    """The smile of a local vol model must give that local vol back."""
    model, strike = iv.localvol.Kinked(0.008, 0.1, 0.1), np.array([0.025, 0.05])
    found = dupire_normal(model, lambda t: 0.03 + 0.002 * t, strike, 2.0).local_vol
    np.testing.assert_allclose(found, 0.008 + 0.2 * (strike - 0.034), 1e-9)


def test_one_svi_slice_says_why_it_has_no_local_vol():
    model = SVI(0.02, 0.1, -0.4, 0.0, 0.2)
    for surface in (model, model.implied_vol):
        with pytest.raises(ValueError, match=r"smile of one expiry.*Pass a surface"):
            dupire_lognormal(surface, 100.0, 90.0, 1.0)


def test_arbitrage_checks_the_method_that_it_is_given():
    class TwoSmiles(SABR):
        def falling_vol(self, forward, strike, expiry):
            return self.alpha / expiry

    model = TwoSmiles(0.2, 1.0, 0.0, 0.0, shift=0.03)
    found = arbitrage(model.falling_vol, -0.01, -0.01, 1.0)  # valid only with the model's shift
    assert found.calendar and not found.butterfly
    np.testing.assert_allclose(found.forward_variance, -0.04)


@pytest.mark.exhaustive
def test_arbitrage_of_an_asymptotic_smile():
    model = iv.models.VarianceGamma(0.12, 0.2, -0.14)
    found = arbitrage(model.long_expiry_vol, 1.0, 1.1, 2.0).forward_variance
    variance = lambda T: model.long_expiry_vol(1.0, 1.1, T) ** 2 * T  # noqa: E731
    np.testing.assert_allclose(found, slope_and_curvature(variance, 2.0, 1e-4)[0], 1e-7)


def test_arbitrage_sees_a_value_that_has_changed():
    state = {"vol": 0.2}

    def smile(forward, strike, expiry):
        return state["vol"]

    for state["vol"] in (0.2, 0.3):
        found = arbitrage(smile, 1.0, 1.0, 1.0).forward_variance
        np.testing.assert_allclose(found, state["vol"] ** 2)


def test_a_models_price_is_not_taken_for_its_vol():
    with pytest.raises(TypeError, match="vols, not prices"):
        smile_greeks(SHIFTED.price, 0.02, 0.025, 2.0)
