"""The expansion to any order, against exact smiles and the paper's closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from impliedvol_jax import localvol
from tests import reference
from tests.support import quick_jit

from .oracle import shifted_coefficients, shifted_normal_vol

SPOT = 0.03


def family(constant=0.0, slope=0.0, scale=0.0, power=1.0, root=0.0, centre=0.0, floor=1.0):
    """Every local vol below, in one form, so that one compilation serves them all."""
    return lambda s: (
        constant + slope * s + scale * s**power + root * jnp.sqrt((s - centre) ** 2 + floor)
    )


def quadratic(sigma0, gamma, rho):
    offset = sigma0 / gamma
    return family(root=gamma, centre=SPOT - rho * offset, floor=(1 - rho**2) * offset**2)


def through_four(local_vol, spot, strike, drift=(0.0, 0.0, 0.0)):
    return np.asarray(localvol.coefficients(local_vol, spot, strike, order=4, drift=drift))


@pytest.mark.exhaustive
def test_reference_values():
    for name, case in reference.load("localvol_expansion").items():
        p, points = case["parameters"], case["points"]
        if name == "cev":
            local_vol = family(scale=p["alpha"], power=p["beta"])
        elif "rho" in p:
            local_vol = quadratic(p["sigma0"], p["gamma"], -p["rho"])
        else:
            local_vol = family(p["sigma0"], 2 * p["b"])
        sigma = through_four(
            local_vol, p["S0"], [x["K"] for x in points], (p["mu0"], p["mu1"], 0.0)
        )
        expected = [[x[f"sigma_{j}"] for x in points] for j in range(4)]
        np.testing.assert_allclose(sigma[:4], expected, rtol=1e-10, err_msg=name)


def test_shifted_lognormal_through_the_money():
    y = np.array([-0.02, -1e-3, 0.0, 1e-9, 1e-6, 0.01, 0.2])
    expected = np.stack([shifted_coefficients(0.014, 0.1, x, 4) for x in y], axis=1)
    error = np.abs(through_four(family(0.008, 0.2), SPOT, SPOT + y) / expected - 1).max(axis=1)
    np.testing.assert_array_less(error, [2e-15, 2e-14, 1e-12, 1e-10, 1e-8])


def test_lognormal_at_far_strikes():
    ratio = np.geomspace(0.02, 60, 9)
    expected = [shifted_coefficients(20.0, 0.1, 100 * (m - 1), 2)[2] for m in ratio]
    sigma = through_four(family(slope=0.2), 100.0, 100 * ratio)
    np.testing.assert_allclose(sigma[2], expected, rtol=1e-9)


def test_closed_forms_at_the_spot():
    """3.20 and 3.31, the latter corrected and with its drift terms."""
    s, a1, a2, a3, a4 = (0.05 * np.prod(0.5 - np.arange(n)) * SPOT ** (0.5 - n) for n in range(5))
    mu0, mu1 = 0.002, -0.0005
    second = s * a1**4 / 640 - s**2 * a1**2 * a2 / 160 + s**3 * (a1 * a3 / 120 + a2**2 / 160)
    second += s**4 * a4 / 240 + mu0**2 * a1**2 / (24 * s) - mu1 * a1 / 12
    sigma = through_four(family(scale=0.05, power=0.5), SPOT, SPOT, (mu0, mu1, 0.0))
    np.testing.assert_allclose(sigma[:3], [s, s * (2 * s * a2 - a1**2) / 24, second], rtol=1e-12)


def test_the_third_term_of_the_drift():
    """To first order, a drift moves the local vol by its mean displacement along the path.

    At the spot that is ``mu_k T^(k + 1) (1 / (k + 2) - 1 / 2) / (k + 1)``, which for ``k = 1``
    gives the corrected 3.31.
    """
    plain, moved = (through_four(family(0.008, 0.2), SPOT, SPOT, (0.0, 0.0, x)) for x in (0, 0.003))
    np.testing.assert_allclose((moved - plain)[:4], [0, 0, 0, -0.2 * 0.003 / 12], rtol=1e-12)


@pytest.mark.exhaustive
def test_each_order_with_drift_approaches_the_solver_at_its_rate():
    local_vol, drift = quadratic(0.008, 0.5, -0.4), (0.004, -0.002, 0.0)
    strike, expiry = 0.034, np.array([0.25, 0.5])
    exact = localvol.solve(local_vol, SPOT, strike, expiry, drift=drift, points=1600, steps=400)
    terms = through_four(local_vol, SPOT, strike, drift)[:, None] * expiry ** np.c_[:5]
    error = np.abs(terms.cumsum(axis=0) - np.asarray(exact.normal_vol))
    np.testing.assert_allclose(np.log2(error[:, 1] / error[:, 0]), np.r_[1:6], atol=0.35)


def test_table_4_1():
    expiry = np.array([1.0, 2, 5, 10, 20, 30])
    printed = [
        [0.0199, 0.0395, 0.0971, 0.1885, 0.3562, 0.5058],
        [-0.0001, -0.0005, -0.0029, -0.0115, -0.0438, -0.0942],
        [0.0000, 0.0000, 0.0001, 0.0005, 0.0042, 0.0138],
    ]
    exact = localvol.ShiftedLognormal(0.03 - 0.4 * SPOT, 0.2).normal_vol(SPOT, SPOT, expiry)
    terms = through_four(family(0.03 - 0.4 * SPOT, 0.4), SPOT, SPOT)[:3, None] * expiry ** np.c_[:3]
    np.testing.assert_array_equal((100 * (terms.cumsum(0) - np.asarray(exact))).round(4), printed)


@pytest.mark.parametrize(
    "local_vol",
    [
        family(-0.002, 0.2),
        family(root=0.2, centre=0.01, floor=0.0),
        family(-1e-6, root=0.2, centre=0.01, floor=1e-14),
    ],
    ids=["crosses zero", "touches zero between nodes", "dips between nodes"],
)
def test_a_zero_on_the_path_spoils_that_strike_alone(local_vol):
    sigma = through_four(local_vol, SPOT, [0.04, 0.0037, 0.02, np.nan, np.inf])
    np.testing.assert_array_equal(np.isnan(sigma), [[False, True, False, True, True]] * 5)


def test_smiles_sum_the_series():
    strike, expiry = np.array([0.02, 0.03, 0.05]), np.array([[0.0], [2.0], [-1.0], [np.nan]])
    options = {"order": 4, "drift": (0.0, 0.0, 0.0)}
    vol = localvol.normal_vol(family(0.008, 0.2), SPOT, strike, expiry, **options)
    exact = shifted_normal_vol(0.014, 0.1, strike - SPOT, np.array([[1e-14], [2.0]]))
    np.testing.assert_allclose(vol[:2], exact, rtol=1e-12)
    assert np.isnan(vol[2:]).all()
    vol = localvol.lognormal_vol(family(0.008, 0.2), SPOT, strike, 2.0, shift=0.04, **options)
    np.testing.assert_allclose(vol, 0.2, rtol=1e-12)


def test_a_negative_sum_is_not_a_vol():
    options = {"order": 4, "drift": (0.0, 0.0, 0.0)}
    assert np.isnan(localvol.normal_vol(family(0, 0, 0.05, 0.5), SPOT, SPOT, 500.0, **options))


@pytest.mark.exhaustive
def test_memory_is_bounded_at_a_million_strikes():
    def total(beta, strike):
        return localvol.normal_vol(lambda s: 0.05 * s**beta, SPOT, strike, 1.0, order=1).sum()

    lowered = quick_jit(jax.value_and_grad(total)).lower(0.5, jax.ShapeDtypeStruct((10**6,), float))
    assert lowered.compile().memory_analysis().temp_size_in_bytes < 150e6


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"order": -1}, ValueError, "at least 0"),
        ({"order": 1.5}, TypeError, "Python integer"),
        ({"nodes": 2}, ValueError, "at least 4"),
        ({"drift": lambda t: t}, TypeError, "coefficients"),
    ],
)
def test_misuse(options, error, message):
    with pytest.raises(error, match=message):
        localvol.coefficients(family(0.01), SPOT, 0.04, **options)
