"""The solver of Dupire's forward equation, against exact prices."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from impliedvol_jax import localvol
from impliedvol_jax.localvol._signatures import read_call
from impliedvol_jax.localvol._solver import _distinct
from tests.support import quick_jit

from .oracle import shifted_normal_vol, square_root_call, symmetric_kink_vol

SPOT = 0.03
EXPIRY = np.array([[1 / 365], [1.0], [10.0], [30.0]])
DEVIATIONS = np.linspace(-2, 2, 9)


def kinked(level, b_left, b_right):
    return lambda s: level + 2 * jnp.where(s < SPOT, b_left, b_right) * (s - SPOT)


def strikes(level, b):
    return SPOT + level * np.expm1(2 * b * np.sqrt(EXPIRY) * DEVIATIONS) / (2 * b)


@pytest.mark.parametrize(("level", "b"), [(0.014, 0.1), (0.03, 0.2), (0.008, -0.05)])
def test_shifted_lognormal_within_two_standard_deviations(level, b):
    strike = strikes(level, b)
    solution = localvol.solve(kinked(level, b, b), SPOT, strike, EXPIRY)
    exact = shifted_normal_vol(level, b, strike - SPOT, EXPIRY)
    np.testing.assert_allclose(solution.normal_vol, exact, rtol=1e-7)
    assert np.abs(solution.normal_vol - exact).max() < np.max(solution.error) < 1e-3 * exact.max()


@pytest.mark.exhaustive
def test_fourth_order_despite_both_kinks():
    problem = kinked(0.008, -0.1, 0.1), SPOT, np.full((4, 9), SPOT), EXPIRY
    exact = symmetric_kink_vol(0.008, 0.1, EXPIRY)
    coarse = localvol.solve(*problem, points=400, steps=100).normal_vol - exact
    np.testing.assert_allclose(
        np.log2(coarse / (localvol.solve(*problem).normal_vol - exact)), 4, 0.05
    )


def test_kinked_model_at_every_strike_and_the_square_root_term():
    strike = strikes(0.008, 0.02)
    solution = localvol.solve(kinked(0.008, -0.03, 0.2), SPOT, strike, EXPIRY)
    exact = localvol.Kinked(0.008, -0.03, 0.2).normal_vol(SPOT, strike, EXPIRY)
    np.testing.assert_allclose(solution.normal_vol, exact, rtol=1e-6)
    term = localvol.kink_term(kinked(0.008, -0.03, 0.2), SPOT, EXPIRY[0, 0])
    np.testing.assert_allclose(solution.normal_vol[0, 4] - 0.008, term, rtol=1e-3)


def test_bad_and_unresolved_elements():
    strike = np.tile([0.03, 0.04, 0.02, 1e3, -1e3, np.nan, np.inf, 0.03, 0.03], (4, 1))
    expiry = np.array([[1.0], [0.0], [-1.0], [np.nan]])
    price, vol, _ = localvol.solve(kinked(0.014, 0.1, 0.1), SPOT, strike, expiry)
    np.testing.assert_array_equal(np.isfinite(vol[0]), [1, 1, 1, 0, 0, 0, 0, 1, 1])
    np.testing.assert_array_equal(price[0, 3:7], [0, 1e3 + SPOT, np.nan, np.nan])
    intrinsic = np.where(np.isfinite(strike[1]), np.maximum(SPOT - strike[1], 0), np.nan)
    np.testing.assert_array_equal(price[1], intrinsic)
    assert np.isnan(price[2:]).all() and np.isnan(vol[1:]).all()
    assert np.isnan(localvol.solve(kinked(-0.01, 0.1, 0.1), SPOT, strike, EXPIRY).price).all()


def test_a_flat_table_shares_its_solves():
    expiry = np.tile(EXPIRY, 9)
    (_, distinct), index = _distinct([np.asarray(SPOT), expiry[::-1]])
    np.testing.assert_array_equal(distinct, EXPIRY[:, 0])
    np.testing.assert_array_equal(distinct[index], expiry[::-1])


def test_time_dependence_with_a_jump_and_drift():
    """A shifted lognormal model that moves with the forward and runs on a clock."""
    drift, expiry, y = (0.002, -0.0005), 5.0, np.linspace(-0.02, 0.05, 5)

    def forward(t):
        return SPOT + 0.002 * t - 0.0005 * t**2 / 2

    def local_vol(s, t):
        return (0.014 + 0.2 * (s - forward(t))) * jnp.sqrt(jnp.where(t < 1.7, t, 0.5))

    clock = 1.7**2 / 2 + 0.5 * (expiry - 1.7)
    is_call = np.array([[True], [False]])
    price, vol, _ = localvol.solve(
        local_vol, SPOT, forward(expiry) + y, expiry, is_call, drift=drift, jump_times=[1.7, 9.0]
    )
    exact = shifted_normal_vol(0.014, 0.1, y, clock) * np.sqrt(clock / expiry)
    np.testing.assert_allclose(vol[0], exact, rtol=1e-6)
    np.testing.assert_allclose(price[0] - price[1], -y, atol=1e-16)


@pytest.mark.exhaustive
def test_absorption_at_zero_and_its_gradient():
    strike, expiry = np.array([0.005, 0.03, 0.08]), np.array([[10.0], [np.nan]])

    def total(alpha):
        price = localvol.solve(lambda s: alpha * jnp.sqrt(s), SPOT, strike, expiry).price
        return jnp.nansum(price), price[0]

    gradient, price = quick_jit(jax.grad(total, has_aux=True))(0.05)
    down, exact, up = square_root_call(0.05 + np.c_[-1:2] * 1e-6, SPOT, strike, 10.0)
    np.testing.assert_allclose(price, exact, rtol=1e-5)
    np.testing.assert_allclose(gradient, (up - down).sum() / 2e-6, rtol=1e-5)


@pytest.mark.parametrize("options", [{"points": 10}, {"steps": 2}, {"width": 1.0}])
def test_misuse(options):
    with pytest.raises(ValueError, match="must be at least"):
        localvol.solve(lambda s: 0.01, SPOT, SPOT, 1.0, **options)


def test_an_optional_time():
    problem = lambda s, t=0.0: 0.01 * (1 + t), SPOT, SPOT, 1.0
    with pytest.warns(UserWarning, match=r"t keeps its default.*time_dependent=True"):
        np.testing.assert_allclose(localvol.solve(*problem).normal_vol, 0.01, rtol=1e-7)
    for switch, expected in ((True, 0.01 * np.sqrt(7 / 3)), ("no", 0.01)):
        vol = localvol.solve(*problem, time_dependent=switch).normal_vol
        np.testing.assert_allclose(vol, expected, rtol=1e-7)
    with pytest.raises(UserWarning, match=r"t keeps its default.*use solve"):
        localvol.normal_vol(*problem)


@pytest.mark.parametrize(
    ("local_vol", "time_dependent", "expected"),
    [
        (lambda s, scale=1: s * scale, None, 2),
        (lambda s, clock=0: s + clock, True, 5),
        (lambda s, scale=1, time=0: s * scale + time, True, 5),
        (lambda s, *, t=0: s + t, True, 5),
        (lambda s, t=0, /: s + t, True, 5),
        (lambda *x: sum(x), True, 5),
        (functools.partial(lambda s, t: s + t, t=1), None, 3),
        (lambda s, t, *, forward: s + t * forward, None, 23),
    ],
)
def test_how_a_local_vol_is_called(local_vol, time_dependent, expected):
    function, timed, centred = read_call(local_vol, time_dependent)
    assert function(2, *[3] * timed, *[7] * centred) == expected


def test_time_dependent_must_suit_the_function():
    for local_vol, switch in ((lambda s: s, True), (lambda s, t: s, False)):
        with pytest.raises(TypeError, match=f"time_dependent is {switch}, but"):
            localvol.solve(local_vol, SPOT, SPOT, 1.0, time_dependent=switch)


@pytest.mark.variants
@pytest.mark.parametrize(
    "model",
    [
        localvol.Kinked(0.008, -0.1, 0.15),
        localvol.Quadratic(0.008, 0.2, 0.3),
        localvol.CEV(0.05, 0.5, shift=0.01),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_models_local_vol_is_taken_as_it_is(model):
    spot = np.array([[0.02], [SPOT]])
    strike, expiry = spot + np.array([-0.005, 0.0, 0.008]), 0.25
    if isinstance(model, localvol.CEV):
        exact = square_root_call(0.05, spot + 0.01, strike + 0.01, expiry)
    else:  # the expansion of the quadratic model is exact to 1e-8 this early
        exact = model.price(spot, strike, expiry)
    price = localvol.solve(model.local_vol, spot, strike, expiry).price
    np.testing.assert_allclose(price, exact, rtol=1e-6)


def test_against_the_exact_solution_with_drift():
    model, expiry = localvol.ShiftedLognormal(0.008, 0.1), EXPIRY[1:]
    strike = SPOT + 0.002 * expiry + 0.014 * np.sqrt(expiry) * np.array([-0.7, 0.0, 1.0, 2.0])
    price = localvol.solve(model.local_vol, SPOT, strike, expiry, drift=0.002).price
    exact = model.price_with_drift(SPOT, strike, expiry, True, drift=0.002)
    np.testing.assert_allclose(price, exact, rtol=1e-6)


@pytest.mark.exhaustive
def test_a_wider_grid_reaches_further():
    strike, options = SPOT + np.array([0.07, 0.09]), {"points": 1000, "steps": 300, "width": 10.0}
    vol = localvol.solve(lambda s: 0.01, SPOT, strike, 1.0, **options).normal_vol
    np.testing.assert_allclose(vol, [0.01, np.nan], rtol=1e-3)


@pytest.mark.parametrize(
    "local_vol",
    [
        jnp.vectorize(lambda s, t=0.0: 0.01 * (1 + t)),
        functools.partial(lambda s, a, t: a * (1 + t), a=0.01),
    ],
)
def test_the_time_reaches_a_wrapped_local_vol(local_vol):
    found = localvol.solve(local_vol, 0.03, 0.03, 1.0, time_dependent=True).normal_vol
    assert found == pytest.approx(0.01 * (7 / 3) ** 0.5, rel=1e-6)
