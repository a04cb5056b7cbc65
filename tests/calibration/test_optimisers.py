import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import impliedvol_jax as iv
from impliedvol_jax.calibration import FitStatus
from tests.support import quick_jit

from .models import STRIKE, VOL, K, Parabola

START, QUOTES = Parabola(0.3, 0.0, 0.0), (100.0, STRIKE, 1.0, VOL)
BEST = np.polyfit(K, VOL, 2)[::-1]


@pytest.mark.variants
@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.03)], ids=["lbfgs", "adam"])
def test_optax_optimisers_reach_the_minimum(optimizer):
    fit = iv.calibrate(START, *QUOTES, optimizer=optimizer)
    assert fit.converged
    np.testing.assert_allclose(fit.model, BEST, 1e-5)


@pytest.mark.exhaustive
def test_a_diverging_optimiser_returns_its_best_point_and_says_so():
    fit = iv.calibrate(START, *QUOTES, optimizer=optax.sgd(1e3))
    assert fit.status == FitStatus.STALLED
    np.testing.assert_allclose(fit.model, START)


class Valley(iv.models.Model):
    """Rosenbrock's valley, beside a far larger error that nothing can lower."""

    x: float
    y: float

    _PATIENCE = iv.models.CGMY._PATIENCE

    def implied_vol(self, forward, strike, expiry):
        return 10 + jnp.stack([1e5 * (self.y - self.x**2), 0.2 * (1 - self.x), 5.0])


def test_a_costly_model_that_only_creeps_is_stopped_and_says_so():
    vol = np.full(3, 10.0)
    fit = quick_jit(lambda start: iv.calibrate(start, 1.0, 1.0, 1.0, vol))(Valley(-1.0, 1.0))
    assert fit.status == FitStatus.STALLED
    assert Valley._PATIENCE <= fit.steps < 100  # the whole valley takes about 170
    assert -1 < fit.model.x < 0.9


def test_a_loop_of_ones_own():
    vector, constrain = iv.calibration.unconstrain(
        START, fixed={"bend": BEST[2]}, bounds={"level": (0, None), "skew": (-1, 1)}
    )
    vol, optimizer = np.append(VOL, np.nan), optax.adam(0.05)

    def loss(vector):
        return iv.calibration.loss(constrain(vector), 100.0, np.append(STRIKE, np.nan), 1.0, vol)

    def step(_, carry):
        update, state = optimizer.update(jax.grad(loss)(carry[0]), carry[1])
        return carry[0] + update, state

    np.testing.assert_allclose(constrain(vector), [0.3, 0, BEST[2]], atol=1e-15)
    vector, _ = jax.lax.fori_loop(0, 500, step, (vector, optimizer.init(vector)))
    np.testing.assert_allclose(constrain(vector), BEST, 1e-6)


@pytest.mark.exhaustive
def test_float32_stays_float32_and_exports_for_accelerators():
    @jax.jit
    def fit(strike, vol):
        return iv.calibrate(START, 100.0, strike, 1.0, vol, bounds={"level": (0, None)})

    quotes = np.float32(STRIKE), np.float32(VOL)
    with jax.numpy_dtype_promotion("strict"):
        result = fit(*quotes)
        exported = jax.export.export(
            jax.jit(lambda *quotes: fit(*quotes).rmse), platforms=("cuda", "tpu")
        )(*quotes)
    assert result.converged
    assert result.model.bend.dtype == result.rmse.dtype == np.float32
    np.testing.assert_allclose(result.model, BEST, 2e-3)
    code = exported.mlir_module()
    assert "callback" not in code
    assert {"HIGHEST" in line for line in code.splitlines() if ".dot_general" in line} == {True}
