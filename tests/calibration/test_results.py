"""What a fit reports, against linear regression, where all of it is known."""

import jax
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax.calibration import FitStatus

from .models import STRIKE, VOL, K, Parabola

ONES = np.ones(9)


def fit(vol=VOL, weights=ONES, strike=STRIKE, start=(0.3, 0, 0), **options):
    return iv.calibrate(Parabola(*start), 100.0, strike, 1.0, vol, weights=weights, **options)


def test_weighted_fit_and_standard_errors_match_regression():
    weights = np.linspace(1, 5, 9)
    coefficients, covariance = np.polyfit(K, VOL, 2, w=np.sqrt(weights), cov=True)
    residuals = np.polyval(coefficients, K) - VOL
    result = fit(weights=weights)
    assert result.converged
    np.testing.assert_allclose(result.model, coefficients[::-1], 1e-7)
    np.testing.assert_allclose(result.standard_errors, np.sqrt(np.diag(covariance))[::-1], 1e-9)
    np.testing.assert_allclose(result.residuals, residuals, atol=1e-9)
    np.testing.assert_allclose(result.rmse**2, np.average(residuals**2, weights=weights), 1e-10)
    loss = iv.calibration.loss(result.model, 100.0, STRIKE, 1.0, VOL, weights=weights)
    np.testing.assert_allclose(loss, result.rmse**2, 1e-12)


def test_unusable_quotes_are_left_out_and_unweighted_ones_still_get_residuals():
    vol, strike, weights = VOL.copy(), STRIKE.copy(), ONES.copy()
    vol[0], vol[2], strike[4], weights[6] = np.nan, 0, -5, 0
    kept = [1, 3, 5, 7, 8]
    result = fit(vol, weights, strike)
    np.testing.assert_allclose(result.model, np.polyfit(K[kept], VOL[kept], 2)[::-1], 1e-7)
    assert np.flatnonzero(np.isnan(result.residuals)).tolist() == [0, 2, 4]
    assert result.quote_count == 5


@pytest.mark.parametrize(
    ("options", "status", "has_model"),
    [
        ({"vol": np.resize([0.1, 0.5], 9)}, FitStatus.POOR_FIT, True),
        ({"vol": np.where(K > 0.1, VOL, np.nan)}, FitStatus.TOO_FEW_QUOTES, True),
        ({"vol": VOL * np.nan}, FitStatus.TOO_FEW_QUOTES, False),
        ({"start": (np.nan, 0, 0)}, FitStatus.INVALID_START, False),
        ({"max_steps": 1}, FitStatus.MAX_STEPS, True),
    ],
)
def test_a_bad_fit_is_never_converged(options, status, has_model):
    result = fit(**options)
    assert result.status == status
    assert not result.converged
    assert np.isfinite(result.model.level) == np.isfinite(result.rmse) == has_model
    assert result.message.startswith(status.name.lower())


def test_one_strike_does_not_determine_a_parabola():
    assert np.isinf(fit(strike=110 * ONES).standard_errors).all()


@pytest.mark.exhaustive
def test_a_minimum_on_a_bound_converges():
    result = fit(bounds={"bend": (None, 0.1), "skew": (-0.2, 0.5)})
    assert result.converged
    corner = [np.mean(VOL + 0.2 * K - 0.1 * K**2), -0.2, 0.1]
    np.testing.assert_allclose(result.model, corner, 0, 1e-7)  # a transform only nears its bound


@pytest.mark.exhaustive
def test_a_batch_keeps_its_fits_apart():
    weights = np.stack([ONES, -ONES, ONES, ONES])
    vol, limit = np.stack([VOL, VOL, np.nan * VOL, VOL]), np.array([1, 1, 1, 1e-4])
    result = jax.vmap(lambda *row: fit(*row[:2], max_rmse=row[2]))(vol, weights, limit)
    assert result.message == "1 converged, 1 poor_fit, 1 too_few_quotes, 1 invalid_weights"
    skew = fit().model.skew
    np.testing.assert_allclose(result.model.skew, [skew, np.nan, np.nan, skew], 1e-7)


def test_a_second_call_compiles_nothing(caplog):
    fit()
    with jax.log_compiles():
        fit(list(VOL + 0.01), start=(np.float64(0.25), -1, 0.1))
    assert "Compiling" not in caplog.text


def test_printing_escapes_the_callers_names():
    result = fit()
    assert repr(result).splitlines()[0] == "Parabola fit (converged: reached a minimum)"
    assert f"{result.standard_errors.skew:.6g}" in repr(result)
    named = {"<i>": result.model.level}
    page = type(result)(**vars(result) | {"model": named, "standard_errors": named})._repr_html_()
    assert "&lt;i&gt;" in page
    assert "<i>" not in page


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fixed": "slope"}, ValueError, "no parameter 'slope'; it has .'level'"),
        ({"fixed": Parabola._fields}, ValueError, "every parameter is fixed"),
        ({"bounds": {"skew": (1, 0)}}, ValueError, "no room for skew"),
        ({"weights": -ONES}, ValueError, "not negative"),
        ({"vol": VOL[:4]}, ValueError, "do not broadcast"),
        ({"price": VOL}, TypeError, "exactly one"),
        ({"optimizer": "adam"}, TypeError, "optax"),
        ({"start": (np.ones((2, 1)), 0, 0)}, ValueError, "use jax.vmap"),
    ],
)
def test_misuse_raises_with_the_remedy(options, error, message):
    with pytest.raises(error, match=message), jax.numpy_rank_promotion("allow"):
        fit(**options)
