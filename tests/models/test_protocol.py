"""A caller's own Fourier model, written from public names alone."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import impliedvol_jax as iv
from impliedvol_jax.models import NIG, FourierModel, Heston, Levy, parameter
from tests.support import ROOT, compilations

STRIKE = np.array([60.0, 90.0, 100.0, 115.0, 150.0])
HESTON = (0.04, 1.5, 0.06, 0.5, -0.7)


@pytest.fixture(scope="module")
def bates():
    """The manual's own class, which its page also calibrates."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/models.md").read_text("utf-8"), re.S)
    (code,) = (block for block in blocks if "class Bates" in block)
    assert not re.search(r"[. ]_[a-z]", code)
    exec(code, names := {"__name__": "manual"})
    return names["bates"]


def quantlib_puts(model, days):
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    process = ql.BatesProcess(curve, curve, spot, *vars(model).values())
    engine = ql.BatesEngine(ql.BatesModel(process), 1e-13, 100_000)
    for strike in STRIKE:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        yield option.NPV()


@pytest.mark.parametrize("days", [7, 91, 365, 3650])
def test_bates_agrees_with_quantlib(bates, days):
    rough = bates.replace(xi=1.2, intensity=3.0, jump_mean=0.05, jump_std=0.05)
    for model in (bates, rough):
        found = model.price(100.0, STRIKE, days / 365, "put")
        np.testing.assert_allclose(found, list(quantlib_puts(model, days)), 0, 1e-10)


def test_a_callers_model_compiles_once(bates):
    bates.price(100.0, STRIKE, 1.0)
    with compilations() as compiled:
        bates.replace(intensity=0.1).price(100.0, STRIKE[:2], 2.0)
    assert compiled == []


@pytest.mark.exhaustive
def test_a_subclass_that_replaces_the_cumulant():
    class Doubled(Heston):
        def cumulant(self, z, expiry):
            return super().cumulant(z, 2 * expiry)

        def strip(self, expiry):
            return super().strip(2 * expiry)

    model, heston = Doubled(*HESTON), Heston(*HESTON)
    np.testing.assert_allclose(model.price(100, STRIKE, 1), heston.price(100, STRIKE, 2), 1e-12)
    np.testing.assert_allclose(model.critical_moments(1.0), heston.critical_moments(2.0))
    with pytest.raises(NotImplementedError, match="closed forms"):
        model.large_strike_vol(100.0, 900.0, 1.0)


def test_the_cumulant_of_a_built_in_model():
    z, (alpha, beta, delta) = np.array([0.0, 1.0, 0.5 + 3j]), (6.0, -2.0, 0.3)

    def exponent(z):
        return delta * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + z) ** 2))

    model = NIG(alpha, beta, delta)
    np.testing.assert_allclose(model.cumulant(z, 2), 2 * (exponent(z) - z * exponent(1)), 0, 1e-14)
    assert model.strip(2.0) == (-4, 8)


def test_a_missing_method_is_named():
    class Empty(FourierModel):
        vol: float = parameter()

    with pytest.raises(NotImplementedError, match="Empty must define cumulant"):
        Empty(0.2).price(1.0, 1.0, 1.0)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [Levy, FourierModel])
def test_a_value_that_the_cumulant_reads_may_change(kind):
    state = {"vol": 0.2}

    class Black(FourierModel):
        def cumulant(self, z, expiry):
            return state["vol"] ** 2 * expiry * z * (z - 1) / 2

        def strip(self, expiry):
            return -jnp.inf, jnp.inf

    levy = Levy(lambda z: (state["vol"] * z) ** 2 / 2, strip=(-np.inf, np.inf))
    model = levy if kind is Levy else Black()
    for state["vol"] in (0.2, 0.3):
        np.testing.assert_allclose(model.implied_vol(100.0, STRIKE, 1.0), state["vol"], 1e-13)


@pytest.mark.exhaustive
def test_a_fit_sees_a_value_that_has_changed():
    state = {"base": 0.0}

    class Spread(iv.models.Model):
        spread: float = parameter()

        def implied_vol(self, forward, strike, expiry):
            return self.spread + state["base"] + 0 * strike

    for state["base"] in (0.0, 0.05):
        fit = iv.calibrate(Spread(0.1), 100.0, STRIKE, 1.0, 0.2)
        loss = iv.calibration.loss(Spread(0.1), 100.0, STRIKE, 1.0, 0.2)
        np.testing.assert_allclose([fit.model.spread, 0.1 + loss**0.5], 0.2 - state["base"], 1e-7)
    with compilations() as compiled:
        iv.calibrate(Spread(0.3), 100.0, STRIKE, 1.0, 0.2)
    assert compiled == []


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda variance, z: variance * z * z / 2, "vanish at z = 1"),
        (lambda variance, z: jnp.exp(variance * z * (z - 1) / 2), "vanish at z = 0"),
    ],
)
def test_a_cumulant_without_its_drift_or_its_logarithm_is_refused(formula, message):
    class Black(FourierModel):
        vol: float

        def cumulant(self, z, expiry):
            return formula(self.vol**2 * expiry, z)

    with pytest.raises(ValueError, match=message):
        Black(0.2)
