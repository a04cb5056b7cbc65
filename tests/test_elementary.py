"""The quick and the complex exponentials, against NumPy's."""

import jax
import numpy as np
import pytest

from impliedvol_jax._numerics import complex_functions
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


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_the_complex_exponential_is_right_at_any_angle(dtype):
    turns = np.pi * np.arange(-9, 10)
    angle = np.concatenate(
        [turns, turns / 2, np.linspace(-40, 40, 999), np.geomspace(1e-20, 1e4, 99)]
    )
    z, eps = (0.3 + 1j * angle).astype(dtype), np.finfo(dtype).eps
    exact = z.astype(np.clongdouble)
    np.testing.assert_allclose(jax.jit(complex_functions.exp)(z), np.exp(exact), 6 * eps)
    small = 1j * z.imag[abs(angle) < 1]
    found = jax.jit(complex_functions.expm1)(small)
    np.testing.assert_allclose(found, np.expm1(small.astype(np.clongdouble)), 6 * eps)
    np.testing.assert_allclose(abs(complex_functions.exp(np.asarray(1e30j, dtype))), 1, 6 * eps)
