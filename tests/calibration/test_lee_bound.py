"""Fitted SVI wings against Lee's bound, with SciPy's bounded least squares as the referee."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
from scipy.optimize import least_squares

import impliedvol_jax as iv
from impliedvol_jax.models import SVI
from tests.support import exhaustive, quick_jit

# Nearly a straight line, which an unbounded fit bends with a wing of absurd slope.
SKEW = 5859.0, np.arange(5560.0, 6121, 70), 0.107
SKEW_VOL = np.array([0.1887, 0.1791, 0.1698, 0.1606, 0.1516, 0.143, 0.1347, 0.1276, 0.1223])

K = np.linspace(-0.6, 0.6, 25)
OPTIONS = 1.0, np.exp(K), 2.0


def steepest(model):
    return np.max(model.b * (1 + abs(model.rho)))


def raw_vol(a, b, rho, m, sigma):
    return np.sqrt((a + b * (rho * (K - m) + np.hypot(K - m, sigma))) / 2)


def test_a_narrow_skew_gets_sane_wings_at_almost_no_cost():
    fit = iv.calibrate(SVI, *SKEW, SKEW_VOL)
    assert fit.converged and steepest(fit.model) <= 2
    assert fit.rmse < 1.01 * 9.6075e-5  # the least error with no bound
    assert fit.model.implied_vol(5859.0, 7000.0, 0.107) < 1
    assert "on a bound: b" in fit.message and steepest(fit.model) > 1.999
    moved = iv.calibrate(SVI(-0.0057, 1.5e7, 1 - 1e-8, 0.155, 7e-6), *SKEW, SKEW_VOL, max_steps=0)
    assert steepest(moved.model) < 2 and moved.model.is_valid()


@pytest.mark.parametrize("rho", [-0.6, 0.0])
def test_steep_quotes_put_the_fit_on_the_bound(rho):
    vol = raw_vol(0.1, 2.5, rho, 0.0, 0.3)

    def errors(x):
        a, left, right, m, sigma = x
        return raw_vol(a, (left + right) / 2, (right - left) / (left + right), m, sigma) - vol

    bounds = [-np.inf, 0, 0, -np.inf, 0], [np.inf, 2, 2, np.inf, np.inf]
    best = least_squares(errors, [0.3, 1, 1, 0, 0.3], bounds=bounds, ftol=1e-14, gtol=1e-14)
    fit = iv.calibrate(SVI, *OPTIONS, vol, max_rmse=1.0)
    assert fit.converged and 2 - 1e-5 < steepest(fit.model) <= 2
    np.testing.assert_allclose(fit.rmse, np.sqrt(np.mean(best.fun**2)), 1e-6)
    assert "on a bound: b" in fit.message


@pytest.mark.variants
@pytest.mark.parametrize(
    ("options", "b", "rho"),
    [
        ({"lee_bound": "no"}, 2.5, -0.6),
        ({"fixed": {"rho": -0.6}}, 1.25, -0.6),
        ({"fixed": {"b": 1.6}}, 1.6, -0.25),
        ({"fixed": {"b": 2.0}}, 2.0, 0.0),
        ({"fixed": {"b": 2.5}}, 2.5, -0.6),
        ({"fixed": {"b": 2.5, "rho": -0.6}}, 2.5, -0.6),
        ({"bounds": {"b": (2.2, None)}}, 2.5, -0.6),
        ({"bounds": {"b": (1.6, 5)}}, 1.6, -0.25),
        ({"bounds": {"rho": (None, -0.9)}}, 2 / 1.9, -0.9),
    ],
    ids=str,
)
def test_what_the_caller_holds_or_bounds_wins(options, b, rho):
    fit = iv.calibrate(SVI, *OPTIONS, raw_vol(0.1, 2.5, -0.6, 0.0, 0.3), max_rmse=1.0, **options)
    assert fit.converged
    np.testing.assert_allclose([fit.model.b, fit.model.rho], [b, rho], 1e-5)
    assert ("beyond Lee's bound" in fit.message) == (b == 2.5)


@pytest.mark.exhaustive
def test_the_guess_suits_a_fixed_level_below_zero():
    assert iv.calibrate(SVI, *SKEW, SKEW_VOL, fixed={"a": -0.01}).rmse < 2e-4


class Wrapped(NamedTuple):
    smiles: list

    def implied_vol(self, forward, strike, expiry):
        return self.smiles[0].implied_vol(forward, strike, expiry)


@pytest.mark.parametrize(
    "start",
    [
        exhaustive(Wrapped([SVI(0.1, 1.0, 0.0, 0.0, 0.3)]), id="nested"),
        exhaustive(SVI(0.1, 1.0, np.zeros((2, 1)), 0.0, 0.3), id="one b for two smiles"),
    ],
)
def test_the_bound_holds_for_any_arrangement_of_smiles_and_under_jit(start):
    vol = np.stack([raw_vol(0.1, 2.5, rho, 0.0, 0.3) for rho in (-0.6, -0.3)])

    def fitted(vol):
        model = iv.calibrate(start, *OPTIONS, vol).model
        return jax.tree.leaves(model, lambda node: isinstance(node, SVI))[0]

    for model in fitted(vol), quick_jit(fitted)(vol):
        assert 1.99 < steepest(jax.device_get(model)) <= 2


def test_smiles_built_by_hand_and_unconstrain_keep_their_ranges():
    model = SVI(0.1, 2.5, -0.6, 0.0, 0.3)
    vector, constrain = iv.calibration.unconstrain(model)
    np.testing.assert_allclose(vector[1], np.log(2.5))
    np.testing.assert_allclose(jax.tree.leaves(constrain(vector)), jax.tree.leaves(model), 1e-14)
