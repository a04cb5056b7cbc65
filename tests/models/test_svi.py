import itertools

import jax
import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax.models import SVI


def test_matches_the_formula_also_where_a_wing_cancels():
    rows = list(itertools.product([1e-9, 0.5, 1, 1.3, 1e9], [-1, -0.4, 0.999, 1], [1e-6, 0.3]))
    strike, rho, sigma = np.array(rows).T
    with mp.workdps(60):
        exact = [
            float(mp.sqrt(0.1 * (r * (mp.log(K) - 0.1) + mp.hypot(mp.log(K) - 0.1, s)) / 2))
            for K, r, s in rows
        ]
    np.testing.assert_allclose(SVI(0, 0.1, rho, 0.1, sigma).implied_vol(1, strike, 2), exact, 1e-15)


def test_negative_variance_is_refused_or_nan():
    with pytest.raises(ValueError, match=r"needs a \+ b sigma"):
        SVI(-0.05, 0.1, 0.0, 0.0, 0.2)
    vol = jax.jit(lambda a: SVI(a, 0.1, 0.0, 0.0, 0.2).implied_vol(1.0, 1.0, 1.0))
    np.testing.assert_allclose(vol(np.array([-0.05, -0.01])), [np.nan, 0.1])


def test_matches_the_formula_at_any_level_and_forward():
    a, strike = np.array([-0.01, 0.0, 0.03]), np.array([60.0, 95.0, 140.0])
    distances = [mp.log(mp.mpf(K) / 90) + 0.05 for K in strike]
    exact = [
        float(mp.sqrt((level + 0.2 * (0.3 * x + mp.hypot(x, 0.25))) / 0.5))
        for level, x in zip(a, distances, strict=True)
    ]
    np.testing.assert_allclose(
        SVI(a, 0.2, 0.3, -0.05, 0.25).implied_vol(90, strike, 0.5), exact, 1e-14
    )


def test_guess_keeps_a_given_level_and_the_least_variance():
    option = 1.0, np.linspace(0.6, 1.5, 9), 1.0
    vol = SVI(0.02, 0.1, -0.4, 0.0, 0.2).implied_vol(*option)
    free, held = SVI.guess(*option, vol), SVI.guess(*option, vol, a=-0.05)
    least = [x.a + x.b * x.sigma * np.sqrt(1 - x.rho**2) for x in (free, held)]
    assert held.a == -0.05
    np.testing.assert_allclose(*least, 1e-12)
