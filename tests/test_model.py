import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import impliedvol_jax as iv
from impliedvol_jax.models import SABR, Heston, Model, parameter, setting
from tests.support import exhaustive, quick_jit


class Flat(Model):
    vol: float = parameter(low=0.0)


class ByVol(Flat):
    def implied_vol(self, forward, strike, expiry):
        return self.vol + 0 * strike


class ByNormalVol(Flat):
    def normal_vol(self, forward, strike, expiry):
        return iv.lognormal_to_normal(self.vol, forward, strike, expiry)


class ByPrice(Flat):
    def price(self, forward, strike, expiry, is_call=True, *, discount=1.0):
        return iv.black.price(self.vol, forward, strike, expiry, is_call, discount=discount)


@pytest.mark.parametrize("kind", [ByVol, ByNormalVol, ByPrice])
def test_any_one_method_gives_the_others(kind):
    model, strike = kind(0.2), np.array([20.0, 100.0, 130.0])
    puts = [ql.blackFormula(ql.Option.Put, K, 100, 0.2, 0.9) for K in strike[1:]]
    np.testing.assert_allclose(
        model.price(100.0, strike, 1.0, False, discount=0.9)[1:], puts, 1e-13
    )
    np.testing.assert_allclose(model.implied_vol(100.0, strike, 1.0), 0.2, 1e-13)
    at_the_money = puts[0] / 0.9 * np.sqrt(2 * np.pi)
    np.testing.assert_allclose(model.normal_vol(100.0, strike, 1.0)[1], at_the_money, 1e-13)


def test_a_model_with_no_method_says_so():
    with pytest.raises(NotImplementedError, match="Flat must define price"):
        Flat(0.2).price(1.0, 1.0, 1.0)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"alpha": 0}, ValueError, r"alpha must lie in \(0, inf\), not 0"),
        ({"rho": [0.5, 1.5]}, ValueError, r"rho must lie in \[-1, 1\], not 1.5"),
        ({"nu": np.inf}, ValueError, "nu must lie"),
        ({"nu": "0.3"}, TypeError, "nu must hold real numbers"),
        ({"volvol": 0.3}, TypeError, "it has .'alpha'"),
    ],
)
def test_known_bad_parameters_raise(change, error, message):
    with pytest.raises(error, match=message):
        SABR(0.2, 1, -1, 0).replace(**change)


def test_traced_bad_parameters_are_masked():
    valid = jax.jit(lambda rho: SABR(0.2, 1, rho, 0).is_valid())(np.array([-1, 1.01, np.nan]))
    assert valid.tolist() == [True, False, False]


def test_models_are_immutable_pytrees_of_floats():
    rho = np.array([0.1, 0.2])
    model = SABR(1, [0, 1], rho, 0.3)
    rho[0] = 5
    assert model.rho[0] == 0.1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.nu = 1.0
    slopes = jax.grad(lambda model: -model.alpha * model.beta.sum())(model)
    assert slopes.alpha == -1  # outside alpha's range, which must not raise
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)


def test_printing_is_short_and_escapes_text():
    class Labelled(Flat):
        label: str = setting()

    assert repr(SABR(1 / 3, 1, [0.1, 0.2], 0)) == (
        "SABR(alpha=0.333333, beta=1, rho=[0.1, 0.2], nu=0, shift=0)"
    )
    model = Labelled(np.ones(1000), "<b>$1$\x1b[2J")
    assert len(repr(model)) < 90
    assert "\x1b" not in repr(model)
    assert "&lt;b&gt;<span>$</span>1" in model._repr_html_()


def test_zero_expiry_needs_no_vol():
    class Falling(Flat):
        def implied_vol(self, forward, strike, expiry):
            return self.vol / jnp.sqrt(expiry) * jnp.log(strike) / jnp.log(forward)

    def total(vol, strike, expiry):
        return jnp.nansum(Falling(vol).price(100.0, strike, expiry, discount=0.9) ** 2)

    assert iv.models.SVI(0.02, 0.1, -0.4, 0.0, 0.2).price(100.0, 90.0, 0.0) == 10
    np.testing.assert_array_equal(Falling([0.2, np.nan]).price(100.0, 90.0, 0.0), [10, np.nan])
    gradient = quick_jit(jax.grad(total))
    found = gradient(0.2, np.array([90.0, -1.0, np.nan, 100.0]), np.array([0.0, 1.0, 1.0, 1.0]))
    price, vega = 0.9 * 7.965567455405804, 0.9 * 39.69525474770118
    np.testing.assert_allclose(found, 2 * price * vega, 1e-13)


def test_a_model_may_hold_arrays_that_do_not_broadcast():
    class Table(Model):
        vols: np.ndarray = parameter(low=0.0)

        def implied_vol(self, forward, strike, expiry):
            return np.interp(strike, [80.0, 100.0, 120.0], self.vols)

    found = Table([0.3, 0.2, 0.1]).price(100.0, [90.0, 100.0], [0.0, 1.0])
    np.testing.assert_allclose(found, [10, 7.965567455405804], 1e-14)
    discounted = quick_jit(lambda D: Table([0.3, 0.2, 0.1]).price(100.0, 100.0, 1.0, discount=D))
    np.testing.assert_allclose(discounted(0.5), found[1] / 2, 1e-14)


@pytest.mark.parametrize(
    "base", [SABR(0.2, 1, -0.3, 0.5), exhaustive(Heston(0.04, 1.5, 0.06, 0.7, -0.7))]
)
def test_a_subclass_may_add_fields(base):
    class Wider(type(base)):
        spread: float = parameter(low=0.0)
        desk: str = "rates"

        def implied_vol(self, forward, strike, expiry):
            return super().implied_vol(forward, strike, expiry) + self.spread

    model = Wider(*vars(base).values(), [0.0, 0.01])
    expected = base.implied_vol(100.0, 90.0, 1.0) + np.array([0.0, 0.01])
    np.testing.assert_allclose(model.implied_vol(100.0, 90.0, 1.0), expected, 1e-14)
    assert model.replace(spread=0.5).spread == 0.5
    with pytest.raises(TypeError, match="spread"):
        Wider(**vars(base))
