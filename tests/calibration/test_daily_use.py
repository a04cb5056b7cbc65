"""Fitting day after day: nothing compiles again, and a doubtful fit says why."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import impliedvol_jax as iv
from impliedvol_jax.models import SABR, SVI, Heston, NormalSABR, VarianceGamma
from tests.support import compilations, exhaustive, quick_jit

from .models import STRIKE, VOL, K, Parabola

BETA = {"beta": 1.0}


@pytest.mark.parametrize(
    ("model", "fixed"),
    [
        pytest.param(SABR(0.2, 1.0, -0.4, 0.6), BETA, id="SABR"),
        exhaustive(SVI(0.02, 0.1, -0.4, 0.0, 0.2), {}, id="SVI"),
        exhaustive(Heston(0.04, 1.5, 0.06, 0.7, -0.7), {}, id="Heston"),
        exhaustive(VarianceGamma(0.2, 0.3, -0.25), {}, id="VarianceGamma"),
        exhaustive(iv.localvol.CEV(2.0, 0.5), {}, id="CEV"),
    ],
)
def test_other_counts_of_quotes_and_expiries_compile_nothing(model, fixed):
    def fit(strikes, expiries):
        options = 100.0, np.linspace(80, 120, strikes), np.geomspace(0.1, 2, expiries)[:, None]
        vol = np.asarray(model.implied_vol(*options))
        with compilations() as compiled:
            result = iv.calibrate(type(model), *options, vol, fixed=fixed)
        np.testing.assert_allclose(
            jax.tree.leaves(result.model), jax.tree.leaves(model), 1e-6, 1e-8
        )
        assert result.residuals.shape == vol.shape
        return compiled

    fit(9, 3)
    assert fit(8, 3) == fit(61, 17) == []


def test_a_callers_formula_compiles_once_if_it_treats_each_quote_alone():
    iv.calibrate(Parabola(0.3, 0.0, 0.0), 100.0, STRIKE, 1.0, VOL)
    with compilations() as compiled:
        fit = iv.calibrate(Parabola(0.3, 0.0, 0.0), 100.0, STRIKE[:7], 1.0, VOL[:7])
    assert compiled == []
    np.testing.assert_allclose(fit.model, np.polyfit(K[:7], VOL[:7], 2)[::-1], 1e-6)


@pytest.mark.parametrize(
    "shape",
    [lambda k: k - k.mean(), lambda k: k[::-1], lambda k: k + K**2, lambda k: k / len(k)],
    ids=["mean", "reversed", "closure", "length"],
)
def test_a_callers_formula_that_needs_all_the_quotes_sees_them_as_given(shape):
    class Line(NamedTuple):
        level: float
        slope: float

        def implied_vol(self, forward, strike, expiry):
            return self.level + self.slope * shape(jnp.log(strike / forward))

    fit = iv.calibrate(Line(0.3, 0.0), 100.0, STRIKE, 1.0, VOL)
    np.testing.assert_allclose(fit.model, np.polyfit(shape(K), VOL, 1)[::-1], 1e-6)


@pytest.mark.exhaustive
def test_an_optax_optimiser_compiles_nothing_within_a_size_class():
    start, optimizer = Parabola(0.3, 0.0, 0.0), optax.lbfgs()
    iv.calibrate(start, 100.0, STRIKE, 1.0, VOL, optimizer=optimizer)
    with compilations() as compiled:
        fit = iv.calibrate(start, 100.0, STRIKE[:7], 1.0, VOL[:7], optimizer=optimizer)
    assert compiled == []
    expected = np.polyval(np.polyfit(K[:7], VOL[:7], 2), K[:7]) - VOL[:7]
    np.testing.assert_allclose(fit.residuals, expected, atol=1e-7)


@pytest.mark.variants
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_plain_call_and_a_traced_one_agree(dtype):
    def fit(vol):
        return iv.calibrate(SABR, 100.0, STRIKE.astype(dtype), 1.0, vol, fixed=BETA)

    plain, traced = (call(VOL.astype(dtype)) for call in (fit, quick_jit(fit)))
    assert plain.message == traced.message == "converged: reached a minimum"
    tolerance = np.finfo(dtype).eps ** 0.4
    for name in vars(plain).keys() - {"steps"}:
        pairs = (jax.tree.leaves(getattr(each, name)) for each in (plain, traced))
        for ours, theirs in zip(*pairs, strict=True):
            assert ours.dtype == theirs.dtype, name
            assert ours.dtype == bool or isinstance(ours, jax.Array), name
            np.testing.assert_allclose(ours, theirs, tolerance, tolerance / 100)


def test_the_message_names_what_is_on_a_bound_or_undetermined():
    def message(*quotes, **options):
        return iv.calibrate(Parabola(0.3, 0.0, 0.0), 100.0, *quotes, **options).message

    assert message(STRIKE, 1.0, VOL, bounds={"bend": (None, 0.1)}).endswith("; on a bound: bend")
    assert message(STRIKE, 1.0, VOL, bounds={"bend": (None, 2.0)}).endswith("a minimum")
    assert message(np.full(9, 100.0), 1.0, VOL).endswith("; undetermined: skew, bend")


def test_a_flat_smile_fixes_no_correlation():
    fit = iv.calibrate(SABR, 100.0, STRIKE, 1.0, np.full(9, 0.2), fixed=BETA)
    assert fit.converged and fit.on_bound["nu"] and fit.undetermined["rho"]
    assert not (fit.on_bound["alpha"] or fit.undetermined["alpha"])


@pytest.mark.exhaustive
def test_a_parameter_with_no_effect_leaves_the_others_determined():
    fit = iv.calibrate(SABR, 100.0, STRIKE, 1.0, VOL, fixed={"beta": 1.0, "nu": 0.0})
    assert fit.message.endswith("undetermined: rho")
    # The model is flat, so alpha is the mean of the vols; rho costs a degree of freedom.
    np.testing.assert_allclose(fit.standard_errors.alpha, np.std(VOL, ddof=2) / 3, 1e-6)


def test_percent_and_basis_points_draw_a_warning():
    with pytest.warns(UserWarning, match="percent") as caught:
        iv.calibrate(SABR, 100.0, STRIKE, 1.0, 100 * VOL, fixed=BETA, max_steps=0)
    assert caught[0].filename == __file__
    rates = NormalSABR(0.008, 0.0, 0.0, 0.3), 0.03, np.linspace(0.01, 0.05, 9), 1.0
    for normal_vol in 80.0, 0.8:
        with pytest.warns(UserWarning, match="basis points"):
            iv.calibrate(*rates, normal_vol=normal_vol, fixed="beta", max_steps=0)


def test_high_vols_that_are_real_draw_none():
    coin = iv.calibrate(SABR, 100.0, STRIKE, 2 / 365, 20 * VOL, fixed=BETA)
    index = iv.calibrate(
        NormalSABR(60.0, 0.0, 0.0, 0.3), 400.0, 4 * STRIKE, 1.0, normal_vol=400 * VOL, fixed="beta"
    )
    assert coin.converged and index.converged
