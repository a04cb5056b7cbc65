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
