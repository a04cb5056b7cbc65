"""Every model that a table can name finds known parameters from its own guess."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import impliedvol_jax as iv
from impliedvol_jax.quotes._for_cli import MODELS
from tests.quotes.smiles import calibrate

KNOWN = {
    "sabr": iv.models.SABR(2.0, 0.5, -0.4, 0.6),
    "normal-sabr": iv.models.NormalSABR(20.0, 0.0, 0.2, 0.5),
    "svi": iv.models.SVI(0.02, 0.1, -0.4, 0.05, 0.2),
    "heston": iv.models.Heston(0.04, 1.5, 0.06, 0.7, -0.7),
    "variance-gamma": iv.models.VarianceGamma(0.18, 0.2, -0.14),
    "nig": iv.models.NIG(6.0, -2.0, 0.3),
    "cgmy": iv.models.CGMY(0.5, 5.0, 10.0, 0.7),
    "merton": iv.models.Merton(0.15, 0.8, -0.12, 0.15),
    "cev": iv.localvol.CEV(3.0, 0.4),
    "shifted-lognormal": iv.localvol.ShiftedLognormal(8.0, 0.06),
    "quadratic": iv.localvol.Quadratic(20.0, 0.4, -0.3),
    "kinked": iv.localvol.Kinked(20.0, -0.1, 0.05),
}


def table_of(model, name, shift=0.0):
    expiry = np.repeat([0.25, 1.0, 2.0], 9)
    forward = 100 * np.exp(0.01 * expiry)
    strike = forward * np.exp(0.35 * np.sqrt(expiry) * np.tile(np.linspace(-1, 1, 9), 3))
    vol = np.asarray(MODELS[name].vols(model, forward, strike, expiry))
    columns = {"forward": forward - shift, "strike": strike - shift, "expiry": expiry}
    return pl.DataFrame(columns | {MODELS[name].vol: vol})


def test_none_is_left_out():
    assert {name: type(model) for name, model in KNOWN.items()} == {
        name: spec.model_class for name, spec in MODELS.items()
    }


@pytest.mark.variants
@pytest.mark.parametrize("name", KNOWN)
def test_known_parameters_are_recovered_and_load_again(name):
    """The table is shifted, so that each model must also get its shift back."""
    spec, table = MODELS[name], table_of(KNOWN[name], name, shift=30.0)
    fits, _ = calibrate(table, name, shift=30.0)
    assert set(fits["status"]) == {"converged"} and len(fits) == (3 if spec.is_per_expiry else 1)
    for parameter in spec.parameters:
        assert_allclose(fits[parameter], getattr(KNOWN[name], parameter), 1e-5)
    assert fits["butterfly_arbitrage"].sum() == fits["calendar_arbitrage"].sum() == 0
    for model in iv.quotes.read_models(fits):
        vols = spec.vols(model, *(table[x].to_numpy() for x in ("forward", "strike", "expiry")))
        assert_allclose(vols, table[spec.vol], 1e-7)
    for setting in spec.settings:
        assert fits[f"{setting}_standard_error"].to_list() == [None]


@pytest.mark.exhaustive
def test_the_order_of_an_expansion_can_be_fixed():
    fits, _ = calibrate(table_of(iv.localvol.CEV(3.0, 0.4, order=0), "cev"), "cev", fix="order=0")
    assert fits["max_error"][0] < 1e-9 and iv.quotes.read_models(fits)[0].order == 0
