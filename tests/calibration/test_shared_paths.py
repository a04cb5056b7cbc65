"""The fast vols that a Fourier model's fit starts on, against its full pricer."""

import jax
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax.calibration import _groups
from impliedvol_jax.calibration._targets import Targets
from impliedvol_jax.models import CGMY, NIG, Heston, Merton, VarianceGamma
from tests.support import exhaustive, quick_jit


def targets(strike, expiry):
    ones = np.ones_like(strike)
    return Targets(ones, strike, expiry, 0 * ones, ones, ones, ones, "implied_vol")


@quick_jit
def shared_vol(model, quotes):
    groups = _groups.find_groups(quotes, _groups.most_groups(len(quotes.strike), 3))
    rows = _groups.in_rows(quotes, groups)
    errors = _groups.errors_on_paths(model, _groups.find_paths(model, rows), rows)
    return errors.ravel()[groups.places]


def surface(expiries):
    return tuple(x.ravel() for x in np.meshgrid(np.linspace(0.75, 1.25, 9), expiries))


def test_hestons_shared_paths_match_the_full_pricer():
    strike, expiry = surface([0.04, 0.5, 30])
    strike[5], expiry[20] = np.nan, -1.0
    quotes = targets(strike, expiry)
    for model in Heston(0.19, 15.6, 0.075, 3.3, -0.51), Heston(0.1, 0.3, 0.1, 0.9, 0.6):
        expected = model.implied_vol(1.0, strike, expiry)
        np.testing.assert_allclose(shared_vol(model, quotes), expected, 1e-7)
    # From a start so poor that quotes lie 70 deviations out, there is still a number for each.
    assert np.isfinite(shared_vol(Heston(4e-4, 1.0, 4e-4, 0.01, 0.0), quotes)).sum() == 25


@pytest.mark.parametrize(
    "model",
    [
        exhaustive(model, id=type(model).__name__)
        for model in (
            VarianceGamma(0.2, 0.3, -0.25),  # its drift lies among the calls
            NIG(8.0, -3.0, 0.3),
            CGMY(0.5, 4.0, 12.0, 0.7),
            Merton(0.15, 0.8, -0.1, 0.15),
        )
    ],
)
def test_levy_shared_paths_match_the_full_pricer(model):
    strike, expiry = surface([0.04, 0.5, 5])
    expected = model.implied_vol(1.0, strike, expiry)
    np.testing.assert_allclose(shared_vol(model, targets(strike, expiry)), expected, 1e-6)


def test_groups_hold_neighbours_of_one_wing_on_the_host_and_under_a_trace():
    random = np.random.default_rng(0)
    quotes = targets(random.uniform(0.5, 1.5, 200), random.choice([0.1, 0.5, 2.0], 200))
    traced = quick_jit(lambda x: _groups.find_groups(x, _groups.most_groups(200, 3)))(quotes)
    for members, places in _groups.find_groups(quotes), jax.device_get(traced):
        np.testing.assert_array_equal(members.ravel()[places], np.arange(200))
        k, expiry = np.log(quotes.strike[members]), quotes.expiry[members]
        assert (expiry == expiry[:, :1]).all() and (k * k[:, :1] > 0).all()
        assert (np.diff(abs(k)) >= 0).all()


@pytest.mark.exhaustive
def test_quotes_that_the_shared_paths_miss_get_their_slopes_from_the_full_pricer():
    """With no diffusion, jumps of nearly one size defeat a fixed rule."""
    model = Merton(0.01, 2.0, -0.2, 0.01)
    strike, expiry = surface([0.1, 0.5, 1.0])
    exact = model.implied_vol(1.0, strike, expiry)
    assert np.nanmax(abs(shared_vol(model, targets(strike, expiry)) - exact)) > 1e-3
    vol = exact + 1e-5 * np.random.default_rng(0).normal(size=27)
    fit = iv.calibrate(model.replace(intensity=1.9), 1.0, strike, expiry, vol)
    assert fit.converged and fit.rmse < 1e-5

    slopes = quick_jit(jax.jacfwd(lambda model: model.implied_vol(1.0, strike, expiry)))(fit.model)
    jacobian = np.array(jax.tree.leaves(slopes))
    variance = np.sum(fit.residuals**2) / 23 * np.diag(np.linalg.inv(jacobian @ jacobian.T))
    np.testing.assert_allclose(jax.tree.leaves(fit.standard_errors), np.sqrt(variance), 1e-4)
