"""Normal and lognormal vols of equal price, order by order in the expiry."""

import jax
import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax import asymptotics as ax

from .exact import assert_order, floats, normal_vol, relative

STRIKES = 100 * np.exp([-6, -2.001, -0.4, 0, 1e-9, 0.4, 1.999, 6])[:, None]
EXPIRIES = np.geomspace(0.25, 2, 4)


@pytest.fixture(scope="module")
def normal():
    return floats(normal_vol, 0.2, 100, STRIKES, EXPIRIES)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_order_in_both_directions(order, normal):
    there = relative(ax.lognormal_to_normal(0.2, 100, STRIKES, EXPIRIES, order=order), normal)
    back = relative(ax.normal_to_lognormal(normal, 100, STRIKES, EXPIRIES, order=order), 0.2)
    for error in (*there, *back):
        assert_order(error, EXPIRIES ** (order + 1), within=0.02)


def test_shift_moves_forward_and_strike(normal):
    for convert, vol in (ax.lognormal_to_normal, 0.2), (ax.normal_to_lognormal, normal):
        shifted = convert(vol, -28, STRIKES - 128, EXPIRIES, order=2, shift=128)
        np.testing.assert_allclose(shifted, convert(vol, 100, STRIKES, EXPIRIES, order=2), 1e-13)


def test_smooth_through_the_money_and_across_the_change_of_formula():
    def printed(strike):
        x = mp.log(strike)
        h = mp.log(mp.sinh(x / 2) / (x / 2))
        return (strike - 1) / x * (1 - h / x**2 + (1.5 * h * h + 3 * h - x * x / 8) / x**4)

    def derivatives(strike):
        slope = jax.value_and_grad(lambda K: ax.lognormal_to_normal(1.0, 1.0, K, 1.0, order=2))
        (value, first), (_, second) = jax.jvp(slope, (strike,), (1.0,))
        return value, first, second

    strikes = np.exp([0, 1e-14, -1e-7, 1e-3, -0.5, 2 - 1e-9, 2 + 1e-9, -2 - 1e-9, 30])
    with mp.workdps(150):
        nudge = mp.mpf(10) ** -18
        exact = [list(map(float, mp.diffs(printed, K + nudge, 2))) for K in strikes]
    found = np.transpose(jax.jit(jax.vmap(derivatives))(strikes))
    np.testing.assert_allclose(found[:, 0], np.array(exact)[:, 0], 1e-15)
    np.testing.assert_allclose(found, exact, 1e-13)


def test_domain():
    vol, forward, expiry = np.transpose(
        [(0.2, 1, 0), (0, 1, 1), (-0.2, 1, 1), (0.2, -1, 1), (0.2, 1, -1), (5, 1, 1)]
    )
    found = ax.lognormal_to_normal(vol, forward, 1.0, expiry, order=1)
    np.testing.assert_allclose(found, [0.2, 0, np.nan, np.nan, np.nan, np.nan], 1e-15)
    with pytest.raises(ValueError, match="order must be 0, 1 or 2"):
        ax.normal_to_lognormal(0.2, 1.0, 1.0, 1.0, order=3)
