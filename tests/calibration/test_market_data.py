"""The figures in the docs, on outside data, and Heston on a surface of the same shape."""

import numpy as np
import pytest

import impliedvol_jax as iv
from benchmarks import calibration, market_data
from tests.support import compilations


@pytest.mark.exhaustive
def test_sabr_recovers_every_smile_of_the_swaption_cube(shared):
    cube, true = market_data.swaption_cube(shared)
    fit = calibration.fit_sabr(*cube)
    assert fit.message == "238 converged"
    np.testing.assert_allclose(fit.model.rho, true["Rho"], 0, 1e-9)
    np.testing.assert_allclose(fit.model.nu, true["Volvol"], 0, 1e-9)


@pytest.mark.exhaustive
def test_svi_stays_inside_the_spx_spreads(shared):
    chain, bid, ask = market_data.spx_smiles(shared)
    fit = calibration.fit_svi(*chain, (ask - bid) ** -2)
    assert fit.message == "57 converged, 1 too_few_quotes"
    vol = chain.vol + fit.residuals
    assert ((bid <= vol) & (vol <= ask)).sum() == np.isfinite(chain.vol).sum() == 954


@pytest.mark.exhaustive
def test_heston_reaches_quantlibs_dax_error_from_random_starts():
    surface = market_data.dax()
    for start in calibration.random_heston_starts(20):
        fit = iv.calibrate(iv.models.Heston(*start), *surface)
        assert fit.converged
        np.testing.assert_allclose(1e4 * np.sum(fit.residuals**2), 177.23333, 1e-7)


@pytest.mark.exhaustive
def test_heston_recovers_itself_from_its_own_guess():
    expiry, strike = np.geomspace(0.05, 5, 8), np.linspace(70, 130, 13)[:, None]
    forward, model = 100 * np.exp(0.02 * expiry), iv.models.Heston(0.03, 1.5, 0.06, 0.9, -0.7)
    vol = np.array(model.implied_vol(forward, strike, expiry))
    vol[0, 0] = np.nan
    fit = iv.calibrate(iv.models.Heston, forward, strike, expiry, vol)
    assert fit.converged
    assert fit.rmse < 1e-13  # only the full pricer is this close
    np.testing.assert_allclose(list(vars(fit.model).values()), list(vars(model).values()), 1e-10)


@pytest.mark.exhaustive
def test_every_smile_of_a_whole_spx_table_is_sane_and_only_the_first_compiles(shared):
    day = market_data.spx_table(shared, market_data.SPX_DAYS[0])
    first, *others = (day.where(day.expiry == expiry) for expiry in np.unique(day.expiry))
    fits = [iv.calibrate(iv.models.SVI, *first)]
    with compilations() as compiled:
        fits += [iv.calibrate(iv.models.SVI, *smile) for smile in others]
    assert compiled == [] and len(fits) > 55
    assert all(fit.converged and fit.model.b * (1 + abs(fit.model.rho)) <= 2 for fit in fits)
