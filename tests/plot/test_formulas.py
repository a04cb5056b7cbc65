"""The error map and the comparison of greeks, against values known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import impliedvol_jax as iv

STRIKE = np.array([70.0, 90.0, 150.0])


@pytest.mark.parametrize("covered", [False, True])
def test_error_map_shows_a_known_error(ax, covered):
    def expansion(k, L, *, covered, error):
        exact = np.asarray(iv.black.total_vol(k, L, covered=covered))
        return np.where(L > 10, exact * (1 + error), np.nan)

    iv.plot.error_map(expansion, covered=covered, error=3e-5, ax=ax)
    bands = ax.collections[0]
    filled = {
        level: path.vertices
        for level, path in zip(bands.levels, bands.get_paths(), strict=False)
        if len(path.vertices)
    }
    assert list(filled) == [-5]
    assert 10 < filled[-5][:, 1].min() < 11
    assert ("covered" in ax.get_ylabel()) == covered


def test_breakeven_moves(ax):
    iv.plot.normal_vs_lognormal(0.2, 100.0, STRIKE, 1e-4, quantity="breakeven", horizon=1e-4, ax=ax)
    lognormal, normal = (line.get_ydata() for line in ax.lines)
    assert_allclose(lognormal, 0.2)
    assert_allclose(normal, 0.002 * (STRIKE - 100) / np.log(STRIKE / 100), rtol=1e-6)


def test_vegas_share_a_unit(ax):
    iv.plot.normal_vs_lognormal(0.2, 100.0, STRIKE, 1.0, quantity="vega", ax=ax)
    d = np.log(100 / STRIKE) / 0.2 + 0.1
    assert_allclose(ax.lines[0].get_ydata(), 20 * np.exp(-d * d / 2) / np.sqrt(2 * np.pi))
    assert_allclose(ax.lines[1].get_ydata(), ax.lines[0].get_ydata(), rtol=0.01)


def test_ratios_near_their_limits(ax):
    iv.plot.greek_ratios(0.2, 100.0, STRIKE, 1e-4, ax=ax)
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    R = np.log(STRIKE / 100) / (STRIKE / 100 - 1)
    expected = {"gamma": R**2, "vega * forward": R, "theta": 1, "breakeven": 1 / R}
    for label, limit in expected.items():
        assert_allclose(drawn[label], limit, rtol=1e-4)


def test_misuse_names_the_remedy():
    with pytest.raises(ValueError, match="one of delta, gamma"):
        iv.plot.normal_vs_lognormal(0.2, 100.0, STRIKE, 1.0, quantity="speed")
    with pytest.raises(ValueError, match="strike must be a vector"):
        iv.plot.greek_ratios(STRIKE / 500, 100.0, 100.0, 1.0)
    with pytest.raises(ValueError, match="k must be two or more positive, rising"):
        iv.plot.error_map(iv.asymptotics.short_expiry, k=[0.0, 1.0])
