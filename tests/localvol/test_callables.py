"""What a caller's function may be, and when it is compiled."""

import gc
import math
import weakref

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax import localvol
from impliedvol_jax._core.functions import trace
from impliedvol_jax._numerics.taylor import taylor_series
from tests.support import compilations, quick_jit

STRIKE = np.array([0.5, 2.0])
LOG_MEAN = (STRIKE - 1) / np.log(STRIKE)


def smile(local_vol, strike=STRIKE):
    return localvol.leading_normal_vol(local_vol, 1.0, strike)


def program(function):
    return trace(function, "local_vol", float).program


def test_new_closures_values_and_lengths_do_not_compile_the_kernel_again():
    smile(lambda s: 0.2 * s)
    with compilations() as compiled:
        for vol in (0.2, 0.3):
            np.testing.assert_allclose(smile(lambda s, vol=vol: vol * s), vol * LOG_MEAN, 1e-14)
        smile(lambda s: 0.2 * s, np.linspace(1, 2, 11))
    assert compiled == []


def test_arrays_that_the_function_holds_are_not_read_after_the_call():
    table = np.array([0.2, 0.2])
    vol = jax.vmap(lambda K: smile(lambda s: jnp.asarray(table).mean() * s, K))(STRIKE)
    table[:] = np.nan
    np.testing.assert_allclose(vol, 0.2 * LOG_MEAN, 1e-14)


def test_changed_state_is_seen():
    class Mutable:
        __hash__ = None
        vol = np.array(0.2)

        def __call__(self, s):
            return self.vol * s

    local_vol = Mutable()
    smile(local_vol)
    local_vol.vol[...] = 0.3
    np.testing.assert_allclose(smile(local_vol), 0.3 * LOG_MEAN, 1e-14)


@pytest.mark.parametrize(
    "make",
    [
        lambda a: lambda s: jax.lax.cond(s > 1, lambda: a * s, lambda: s),
        lambda a: lambda s: jax.lax.fori_loop(0, 3, lambda _, x: a * x, s),
        lambda a: lambda s: a * jax.nn.relu(s),
    ],
    ids=["cond", "loop", "custom rule"],
)
def test_nested_code_is_recognised(make):
    assert program(make(2.0)) == program(make(2.0))


def test_nested_constants_tell_programs_apart():
    def make(a):
        function = jax.custom_jvp(lambda s: a * s)
        function.defjvps(lambda ds, *_: a * ds)
        return function

    assert program(make(2.0)) == program(make(2.0)) != program(make(3.0))
    assert program(lambda s: s**2) != program(lambda s: s**3)


def test_gradients_reach_closures_and_pytrees_past_bad_strikes_and_nothing_leaks():
    def total(alpha, beta):
        local_vol = jax.tree_util.Partial(lambda alpha, s: alpha * s**beta, alpha)
        return jnp.nansum(smile(local_vol, np.array([2.0, -1.0, np.nan])))

    def exact(alpha, beta):
        return alpha * (1 - beta) / (2 ** (1 - beta) - 1)

    with jax.checking_leaks():
        gradient = quick_jit(jax.grad(total, (0, 1)))(0.2, 0.5)
    expected = [float(mp.diff(exact, (0.2, 0.5), n)) for n in ((1, 0), (0, 1))]
    np.testing.assert_allclose(gradient, expected, rtol=1e-13)


def test_the_function_is_not_kept_alive():
    def local_vol(s):
        return 0.2 * s

    smile(local_vol)
    reference = weakref.ref(local_vol)
    del local_vol
    gc.collect()
    assert reference() is None


def test_python_constants():
    np.testing.assert_allclose(smile(lambda s: 2), 2.0, rtol=1e-15)


@pytest.mark.parametrize(
    ("local_vol", "error", "message"),
    [
        (0.2, TypeError, "must be a function"),
        (localvol.CEV(0.2, 0.5), TypeError, "one of its methods"),
        (lambda s, t: s * t, TypeError, "use solve"),
        (lambda s: None, TypeError, "real number"),
        (lambda s: s * np.ones(2), ValueError, "jax.vmap"),
        (lambda s: math.sqrt(s), TypeError, "jax.numpy"),
        (lambda s: np.sqrt(s), TypeError, "jax.numpy"),
        (lambda s: s if s > 0 else 1.0, TypeError, "jnp.where"),
    ],
)
def test_misuse(local_vol, error, message):
    with pytest.raises(error, match=message):
        smile(local_vol)


@pytest.mark.exhaustive
def test_taylor_series_of_awkward_operations():
    def function(s):
        knots = jnp.array([0.0, 1.0, 2.0])
        smooth = jnp.arctan(s) / (1 + jnp.exp(s)) + jax.nn.softplus(s) + (s - 0.5) ** 3 + s**s
        scalar_only = jax.lax.cond(s > 0, jnp.sin, jnp.cos, s) + jnp.sum(jnp.tanh(s * knots))
        return smooth + scalar_only + jnp.interp(s, knots, knots**2) * jnp.abs(s)

    def exact(s):
        smooth = mp.atan(s) / (1 + mp.exp(s)) + mp.log1p(mp.exp(s)) + (s - 0.5) ** 3 + s**s
        return smooth + mp.sin(s) + mp.tanh(s) + mp.tanh(2 * s) + s * s

    series = jax.jit(taylor_series, static_argnums=1)(trace(function, "f", float), 4, 0.5, 1.0)
    np.testing.assert_allclose(series, [float(x) for x in mp.taylor(exact, 0.5, 4)], rtol=1e-13)
