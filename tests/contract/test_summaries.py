"""The rules of calling for what sums up all its options: each guess, the loss, and a fit."""

import jax
import numpy as np
import pandas as pd
import pytest

import impliedvol_jax as iv
from tests.calibration.models import Parabola
from tests.contract.cases import model_classes
from tests.support import compilations, exhaustive, quick_jit, sharding_over_devices

SABR = iv.models.SABR(0.2, 1.0, -0.4, 0.6)
every_guess = pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, id=name, marks=() if kind is iv.models.SABR else pytest.mark.exhaustive)
        for name, kind in model_classes().items()
        if kind.guess.__func__ is not iv.models.Model.guess.__func__
    ],
)
every_placement = pytest.mark.parametrize("place", ["device", "Auto", "Explicit"])


def quotes(length):
    strike = np.linspace(80, 120, length)
    k = np.log(strike / 100)
    return 100.0, strike, 1.0, 0.2 - 0.3 * k + 0.5 * k**2


def assert_same(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(expected), tolerance)


@every_guess
def test_guesses(kind):
    forward, strike, expiry, vol = quotes(8)
    with jax.debug_nans():
        expected = kind.guess(forward, strike, expiry, vol)
    with compilations() as compiled:
        for length in (5, 13):
            kind.guess(*quotes(length))
    assert compiled == []

    spoilt = np.r_[strike, np.nan, 100, 100], np.r_[vol, 0.2, np.nan, -1]
    assert_same(kind.guess(forward, spoilt[0], expiry, spoilt[1]), expected)
    with pytest.raises(ValueError, match="do not broadcast"):
        kind.guess(forward, strike, expiry, vol[:3])
    with pytest.warns(UserWarning, match="matched by position"):
        kind.guess(forward, pd.Series(strike), expiry, pd.Series(vol, range(1, 9)))
    for sharding in map(sharding_over_devices, ("device", "Auto", "Explicit")):
        placed = jax.device_put(strike, sharding)
        found = kind.guess(forward, placed, expiry, vol)
        assert_same(found, expected)
        assert jax.tree.leaves(found)[0].devices() == sharding.device_set
    assert_same(quick_jit(kind.guess)(forward, placed, expiry, vol), expected)


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", [SABR, Parabola(0.2, -0.2, 0.4)], ids=["own", "caller's"])
def test_bad_quotes_add_nothing_to_the_loss_or_its_gradient(model):
    strike, price = np.array([90.0, 110, np.nan, 100, 100]), np.array([3.0, 4, 5, np.nan, 5])

    def loss(model):
        words = ["p", "c", "c", "c", None]
        return iv.calibration.loss(model, 100.0, strike, 1.0, price=price, is_call=words)

    def of_good_quotes(model):
        option = 100.0, strike[:2], 1.0
        vol, shift = model.implied_vol(*option), getattr(model, "shift", 0.0)
        return ((iv.black.price(vol, *option, [False, True], shift=shift) - price[:2]) ** 2).mean()

    assert_same(loss(model), of_good_quotes(model))
    assert_same(*(quick_jit(jax.grad(function))(model) for function in (loss, of_good_quotes)))


def test_the_loss_compiles_nothing_for_a_new_length():
    iv.calibration.loss(SABR, *quotes(20))
    with compilations() as compiled:
        losses = [iv.calibration.loss(SABR, *quotes(length)) for length in (21, 300)]
    assert compiled == []
    *option, vol = quotes(300)
    np.testing.assert_allclose(losses[1], np.mean((SABR.implied_vol(*option) - vol) ** 2), 1e-13)


@pytest.mark.variants
@every_placement
@pytest.mark.parametrize("model", [SABR, Parabola(0.2, -0.2, 0.4)], ids=["own", "caller's"])
def test_the_loss_stays_where_the_quotes_are(model, place):
    forward, strike, expiry, vol = quotes(8)
    placed = jax.device_put(strike, sharding_over_devices(place))
    for loss in (iv.calibration.loss, quick_jit(iv.calibration.loss)):
        found = loss(model, forward, placed, expiry, vol)
        assert found.devices() == placed.devices()
        assert_same(found, iv.calibration.loss(model, forward, strike, expiry, vol))


@pytest.mark.parametrize("place", [exhaustive("device"), exhaustive("Auto"), "Explicit"])
def test_a_fit_stays_where_the_quotes_are(place):
    forward, strike, expiry, _ = quotes(8)
    vol, sharding = (
        np.array(SABR.implied_vol(forward, strike, expiry)),
        sharding_over_devices(place),
    )
    placed = jax.device_put(strike, sharding)
    fit = iv.calibrate(iv.models.SABR, forward, placed, expiry, vol, fixed={"beta": 1.0})
    vol[:] = np.nan
    assert fit.converged and fit.residuals.sharding.is_equivalent_to(sharding, 1)
    assert fit.model.rho.devices() == sharding.device_set
    assert_same(fit.model, SABR, 1e-7)
