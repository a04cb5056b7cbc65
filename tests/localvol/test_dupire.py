"""Dupire's formula, against the ratio of price derivatives in mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax import localvol
from tests.support import quick_jit

STRIKE, EXPIRY = np.array([0.8, 1.0, 1.4]), np.array([0.1, 2.0, 1.0])


def surface(strike, expiry):
    return 0.2 - 0.05 * (strike - 1) / (1 + expiry) + 0.03 * (strike - 1) ** 2 + 0.01 * expiry


def forward(expiry):
    return 1 + 0.05 * expiry - 0.004 * expiry**2


def bachelier(strike, expiry):
    total, gap = surface(strike, expiry) * mp.sqrt(expiry), forward(expiry) - strike
    return gap * mp.ncdf(gap / total) + total * mp.npdf(gap / total)


def black(strike, expiry):
    total = surface(strike, expiry) * mp.sqrt(expiry)
    d = mp.log(forward(expiry) / strike) / total + total / 2
    return forward(expiry) * mp.ncdf(d) - strike * mp.ncdf(d - total)


@pytest.mark.parametrize("call", [bachelier, black])
def test_against_prices(call):
    def exact(strike, expiry):
        ageing, slope, density = (
            mp.diff(call, (strike, expiry), n) for n in [(0, 1), (1, 0), (2, 0)]
        )
        mu = mp.diff(forward, expiry)
        if call is bachelier:
            return float(mp.sqrt(2 * (ageing + mu * slope) / density))
        carry = mu / forward(expiry) * (call(strike, expiry) - strike * slope)
        return float(mp.sqrt(2 * (ageing - carry) / density) / strike)

    dupire = localvol.dupire_normal if call is bachelier else localvol.dupire_lognormal
    result = dupire(surface, forward, STRIKE, EXPIRY)
    np.testing.assert_allclose(result.local_vol, list(map(exact, STRIKE, EXPIRY)), rtol=1e-13)
    assert not np.any([result.butterfly, result.calendar])


def test_arbitrage_is_named_and_leaves_gradients_alone():
    strike = np.array([0.0, 0.0, 2.0, 0.0, np.nan, 0.0, 5.0])
    expiry = np.array([0.1, 1.0, 2.0, 2.0, 1.0, -1.0, 0.1])

    def total(level):
        def frown(strike, expiry):
            return level * jnp.sqrt(1 - 0.1 * strike**2) * jnp.exp(-expiry / 3)

        result = localvol.dupire_normal(frown, 0.0, strike, expiry)
        return jnp.nansum(result.local_vol), result

    gradient, result = quick_jit(jax.grad(total, has_aux=True))(5.0)
    np.testing.assert_array_equal(result.butterfly, [0, 1, 0, 1, 0, 0, 0])
    np.testing.assert_array_equal(result.calendar, [0, 0, 1, 1, 0, 0, 0])
    np.testing.assert_array_equal(np.isnan(result.local_vol), [0, 1, 1, 1, 1, 1, 1])
    density = 1 - 0.01 * (5 * np.exp(-0.1 / 3)) ** 2
    np.testing.assert_allclose(gradient, result.local_vol[0] / 5 / density, rtol=1e-13)


@pytest.mark.exhaustive
def test_the_solver_recovers_the_surface():
    def local_vol(level, time):
        return localvol.dupire_normal(surface, forward, level, time).local_vol

    solution = localvol.solve(local_vol, 1.0, STRIKE, 2.0, drift=(0.05, -0.008))
    np.testing.assert_allclose(solution.normal_vol, surface(STRIKE, 2.0), rtol=1e-6)
