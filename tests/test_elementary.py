"""The quick exponentials, against NumPy's."""

import jax
import numpy as np
import pytest

from impliedvol_jax._numerics.elementary import quick_exp, quick_expm1


@pytest.mark.parametrize(("dtype", "reach"), [(np.float64, 700), (np.float32, 80)])
def test_quick_exponentials(dtype, reach):
    size = np.geomspace(1e-20, reach, 2000)
    x = np.concatenate([-size, size, [-1e30, np.nan]]).astype(dtype)
    allowed = 4 * np.finfo(dtype).eps * (1 + np.abs(x[:-2]))
    for quick, exact, limit in ((quick_exp, np.exp, 0), (quick_expm1, np.expm1, -1)):
        *found, lowest, missing = np.asarray(jax.jit(quick)(x))
        assert np.all(np.abs(found / exact(x[:-2].astype(float)) - 1) < allowed)
        assert lowest == limit and np.isnan(missing)
