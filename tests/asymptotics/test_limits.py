"""The ends of each domain: a limit where there is one, and NaN beyond it."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy import inf, nan

from impliedvol_jax import asymptotics as ax
from tests.support import quick_jit


def test_wing_slope_when_every_moment_is_finite():
    moments = np.array([inf, 0.125, -1, -inf, nan])
    slope, derivative = quick_jit(jax.vmap(jax.value_and_grad(ax.lee_wing_slope)))(moments)
    np.testing.assert_allclose(slope, [0, 1, nan, nan, nan], 1e-15)
    np.testing.assert_allclose(derivative, [0, -8 / 3, 0, 0, 0], 1e-15)


@pytest.mark.parametrize(
    "series",
    [
        partial(ax.gao_lee_price, 1.0, terms=3, covered=False),
        partial(ax.grunspan_price, 1.0, order=3, regime="short_expiry"),
        partial(ax.grunspan_price, 1.0, order=3, regime="extreme_strike"),
        partial(ax.at_the_money_price, terms=4),
        lambda vol: ax.normal_time_value_series(vol, 1.0, 2.0, 1.0, terms=3),
    ],
)
def test_zero_vol_has_no_time_value(series):
    expected = [[0, nan], [0, nan], [nan, nan], [nan, nan]]
    np.testing.assert_array_equal(series(np.array([0, -0.1])), expected)


def test_zero_vol_is_outside_the_series_of_the_covered_call():
    assert np.isnan(ax.gao_lee_price(1.0, 0.0, terms=3, covered=True)).all()
    assert np.isnan(ax.grunspan_price(1.0, 0.0, order=3, regime="long_expiry")).all()


def test_slope_of_the_at_the_money_price_at_zero():
    slope = quick_jit(jax.grad(lambda V: ax.at_the_money_price(V, terms=2).price))(0.0)
    np.testing.assert_allclose(slope, 1 / np.sqrt(2 * np.pi), 1e-15)


def test_at_the_money_vol_needs_a_price_below_the_forward():
    found = ax.at_the_money([0, -0.1, 1, 1.5], terms=5)
    np.testing.assert_array_equal(found, [0, nan, nan, nan])


def test_normal_time_value():
    found = ax.normal_time_value([0, 0, 1, 0, -1], 1.0, 2.0, [1, 0, 0, -1, 0])
    np.testing.assert_array_equal(found, [0, 0, 0, nan, nan])


def test_equivalence_error_at_zero_expiry():
    normal = 1.001 * 0.2 / np.log(2)
    error = ax.equivalence_error(0.2, normal, 0.25, 1.25, [0, 1e-9, -1], shift=0.75)
    np.testing.assert_allclose(error, [1e-3, 1e-3, nan], 2e-3)


def test_change_of_variable():
    np.testing.assert_array_equal(ax.gao_lee_F(2.0, [2, 0, -1]), [0, nan, nan])
    assert np.isnan(ax.gao_lee_G([0.0, 1.0], -0.5, covered=False)).all()
    assert ax.gao_lee_variance_series(0.0, 3.0, terms=3, covered=False) == 0


def test_coefficients_that_overflow_are_nan():
    z, options = np.array([1.0, 1e12]), {"order": 30, "regime": "short_expiry"}
    table = np.asarray(ax.grunspan_price_coefficients(z, **options))
    assert np.isfinite(table[:, 0]).all() and np.isnan(table[:, 1]).all()
    with jax.enable_x64(False):
        etas = np.asarray(ax.at_the_money_coefficients(terms=400))
    assert etas.dtype == np.float32 and np.isfinite(etas[:370]).all() and np.isnan(etas[-1])
