"""Fitting the library's models and a caller's own, to each kind of quote."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from benchmarks.calibration import fit_svi
from impliedvol_jax.models import SABR, SVI, Model, NormalSABR, parameter

from .models import NOISE, STRIKE, VOL, K, Power


def assert_recovers(fit, model, tolerance=1e-7):
    assert np.all(fit.converged), fit
    np.testing.assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(model), tolerance)


@pytest.mark.exhaustive
def test_normal_sabr_guesses_its_start_from_normal_vols_at_negative_rates():
    model, strike = NormalSABR(0.006, 0.0, 0.3, 0.5), np.linspace(-0.02, 0.02, 9)
    vol = model.normal_vol(-0.004, strike, 2.0)
    fit = iv.calibrate(NormalSABR, -0.004, strike, 2.0, normal_vol=vol, fixed={"beta": 0})
    assert_recovers(fit, model)


@pytest.mark.exhaustive
def test_shifted_sabr_guesses_its_start_from_discounted_prices():
    model, strike = SABR(0.03, 0.7, -0.3, 0.5, 0.03), np.linspace(-0.02, 0.02, 9)
    kind = {"is_call": strike > 0, "discount": 0.9}
    price = model.price(-0.004, strike, 2.0, **kind)
    fit = iv.calibrate(SABR, -0.004, strike, 2.0, price=price, fixed={"shift": 0.03}, **kind)
    assert_recovers(fit, model)


def test_svi_fits_narrow_and_wide_smiles_at_least_as_well_as_the_truth():
    random = np.random.default_rng(1)
    low, high = [0, 0.02, -0.95, -0.2, 0.03], [0.05, 0.4, 0.5, 0.3, 0.5]
    # The SPX chain's shape, so that the two tests share one compilation.
    model, ones = SVI(*random.uniform(low, high, (58, 5)).T[..., None]), np.ones((58, 18))
    strike = np.exp(np.linspace(0.15, 1, 58)[:, None] * np.linspace(-1, 1, 18))
    noise = 1e-4 * random.normal(size=strike.shape)
    fit = fit_svi(ones, strike, ones, np.array(model.implied_vol(1.0, strike, 1.0)) + noise, ones)
    assert fit.converged.all()
    assert fit.model.is_valid().all()
    assert (fit.rmse < np.sqrt(np.mean(noise**2, axis=1))).all()


def test_a_fixed_value_out_of_range_raises():
    with pytest.raises(ValueError, match=r"fixed beta must lie in \[0, 1\]"):
        iv.calibrate(SABR, 100.0, STRIKE, 1.0, VOL, fixed={"beta": 50})


def test_a_model_with_only_lognormal_vols_is_compared_with_normal_vols():
    model = Power(0.2, -0.5)
    vol = iv.lognormal_to_normal(model.implied_vol(100.0, STRIKE, 1.0), 100.0, STRIKE, 1.0)
    loss = iv.calibration.loss(model, 100.0, STRIKE, 1.0, normal_vol=vol + 0.5)
    np.testing.assert_allclose(loss, 0.25, 1e-12)


class Floor(Model):
    level: float = parameter(low=0.0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Nested:
    floor: Floor
    terms: dict
    shape: Callable

    def implied_vol(self, forward, strike, expiry):
        k = self.shape(strike / forward)[..., None]
        return self.floor.level + (self.terms["sizes"][None] * k ** self.terms["powers"][None]).sum(
            -1
        )


@pytest.mark.exhaustive
def test_a_nested_pytree_with_arrays_integers_and_a_function_starts_on_a_bound():
    start = Nested(Floor(0), {"sizes": np.zeros(2), "powers": np.array([1, 2])}, jnp.log)
    fit = iv.calibrate(start, 100.0, STRIKE, 1.0, VOL)
    bend, skew, level = np.polyfit(K, VOL, 2)
    np.testing.assert_allclose(
        [fit.model.floor.level, *fit.model.terms["sizes"]], [level, skew, bend], 1e-6
    )
    assert fit.model.shape is jnp.log
    loss = iv.calibration.loss(fit.model, 100.0, STRIKE, 1.0, VOL)
    assert loss < np.mean(NOISE**2)
    assert iv.calibration.unconstrain(start, fixed="terms")[0].shape == (1,)
