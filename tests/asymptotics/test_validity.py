"""The error estimates against the true errors, and what happens outside the regimes."""

import jax
import numpy as np
import pytest

from impliedvol_jax import asymptotics as ax

from . import printed
from .exact import floats, normal_time_value, normal_vol, path, relative

both_cases = pytest.mark.parametrize("covered", [False, True])
QUICK_TO_COMPILE = {"xla_backend_optimization_level": 0}
SIZE = 400
RANDOM = np.random.default_rng(1)
STRIKES, EXPONENTS = 10 ** RANDOM.uniform(-8, 2, SIZE), 10 ** RANDOM.uniform(-1.5, 3, SIZE)
EXPONENTS[:20] = np.geomspace(3e3, 1e20, 20)
POINTS = {covered: path(STRIKES, EXPONENTS, covered) for covered in (False, True)}


def assert_estimates(estimate, error):
    """Within 5% of an error below 1%, within a factor 2 up to 30%, and never reassuring beyond."""
    estimate = np.asarray(estimate)
    small, moderate, large = error < 0.01, (error >= 0.01) & (error < 0.3), error >= 0.3
    assert small.any()
    np.testing.assert_allclose(estimate[small], error[small], 0.05, 3e-15)
    assert (np.abs(np.log2(estimate[moderate] / error[moderate])) < 1).all()
    assert not (estimate[large] < 0.15).any()
    assert np.isnan(estimate[np.isnan(error)]).all()


@both_cases
def test_gao_lee_estimate(covered):
    k, L, V = POINTS[covered]
    options = {"terms": 2, "iterations": 1 if covered else 3, "covered": covered}
    assert_estimates(ax.gao_lee_error(k, L, **options), relative(ax.gao_lee(k, L, **options), V))


@both_cases
def test_grunspan_estimate(covered):
    k, L, V = POINTS[covered]
    options = {"order": 5, "covered": covered}
    assert_estimates(ax.grunspan_error(k, L, **options), relative(ax.grunspan(k, L, **options), V))


@both_cases
def test_estimate_for_any_approximation(covered):
    k, L, V = POINTS[covered]
    guess = V * np.exp(RANDOM.choice([-1, 1], SIZE) * 10 ** RANDOM.uniform(-16, 0.7, SIZE))
    assert_estimates(ax.total_vol_error(k, L, guess, covered=covered), relative(guess, V))


def test_normal_estimate():
    distance = np.geomspace(0.01, 35, SIZE)
    price = floats(normal_time_value, 1.0, distance)
    vol = ax.grunspan_normal(price, 10.0, 10 + distance, 4.0, order=4)
    assert_estimates(ax.normal_vol_error(price, 10.0, 10 + distance, 4.0, vol), relative(vol, 0.5))


def test_equivalence_estimate():
    strike, expiry = np.array([[0.2], [1.0], [1.5]]), np.geomspace(1e-6, 4, 12)
    exact = floats(normal_vol, 0.5, 1.0, strike, expiry)
    normal = ax.lognormal_to_normal(0.5, 1.0, strike, expiry, order=0)
    lognormal = ax.normal_to_lognormal(exact, 1.0, strike, expiry, order=0)
    for pair, error in [
        ((np.full_like(exact, 0.5), normal), relative(normal, exact)),
        ((lognormal, exact), relative(lognormal, 0.5)),
    ]:
        assert_estimates(ax.equivalence_error(*pair, 1.0, strike, expiry), error)
        shifted = ax.equivalence_error(*pair, 0.25, strike - 0.75, expiry, shift=0.75)
        assert_estimates(shifted, error)


def test_equivalence_estimate_of_an_absurd_vol():
    error = ax.equivalence_error([1e-200, 60.0, 1e8], 0.2, 1.0, 1.3, 1.0)
    np.testing.assert_allclose(error, [np.nan, 1, 1])


@pytest.mark.variants
@both_cases
def test_best_order_beats_every_fixed_order(covered):
    k, L, V = POINTS[covered]
    best = ax.gao_lee_best(k, L, covered=covered)
    error = relative(best.total_vol, V)
    assert_estimates(best.error, error)
    np.testing.assert_array_equal(best.terms == 0, np.isnan(error))
    for terms in (2, 7):
        fixed = ax.gao_lee(k, L, terms=terms, iterations=terms + 1, covered=covered)
        chosen = np.asarray(best.terms == terms)
        assert chosen.any()
        np.testing.assert_allclose(best.total_vol[chosen], fixed[chosen], 1e-13)
        usable = relative(fixed, V) < 0.1
        assert (error[usable] <= 1.2 * relative(fixed, V)[usable] + 2e-15).all()
    assert error[EXPONENTS > 80].max() < 3e-15


def test_best_order_stops_at_max_terms():
    best = ax.gao_lee_best(1.0, 30.0, max_terms=1)
    assert best.terms == 1
    np.testing.assert_allclose(best.total_vol, float(printed.gao_lee(1.0, 30.0, 1, 2, -1)), 1e-15)


@pytest.mark.variants
@pytest.mark.parametrize(
    ("function", "failing"),
    [
        (lambda k, L: ax.gao_lee(k, L, terms=1, iterations=21), (0.1, 5)),
        (lambda k, L: ax.grunspan(k, L, order=2), (50, 5)),
        (lambda k, L: ax.short_expiry(k, L), (1e-9, 5)),
        (lambda k, L: ax.gao_lee_price(k, L / 300, terms=2).neg_log_price, (0.1, 300)),
    ],
)
def test_undefined_elements_are_nan_with_zero_derivatives(function, failing):
    bad = [failing, (0, 30), (1, 0), (1, -3), (1, np.inf), (np.inf, 30), (np.nan, 30), (1, 1e-300)]
    points = np.array([(1, 30), *bad], float)

    def first_order(x):
        value, gradient = jax.value_and_grad(lambda x: function(*x))(x)
        return gradient, (value, gradient)

    everything = jax.vmap(jax.jacrev(first_order, has_aux=True))
    hessian, (value, gradient) = jax.jit(everything, compiler_options=QUICK_TO_COMPILE)(points)
    assert np.isfinite(value[0]) and np.isfinite(hessian[0]).all() and gradient[0].all()
    assert np.isnan(value[1:]).all()
    assert not gradient[1:].any() and not hessian[1:].any()


@both_cases
def test_float32_reaches_its_own_rounding(covered):
    k, L, V = path(np.geomspace(1e-30, 1e3, 40), np.array([[60], [1e3], [1e8]]), covered)
    huge = 1, 1e36, np.sqrt(8e36 if covered else 0.5e-36)
    k, L, V = map(np.append, (k, L, V), huge)
    found = ax.gao_lee(np.float32(k), np.float32(L), terms=5, iterations=6, covered=covered)
    assert found.dtype == np.float32
    assert relative(found, V).max() < 5e-7


def test_misuse():
    with pytest.raises(ValueError, match="terms must be at least 0"):
        ax.gao_lee(1.0, 30.0, terms=-1, iterations=1)
    with pytest.raises(TypeError, match="iterations must be a Python integer"):
        ax.gao_lee(1.0, 30.0, terms=1, iterations=1.5)
    with pytest.raises(TypeError, match="for each iteration"):
        ax.gao_lee_scheme(1.0, 30.0, h=max, etas=3)
    with pytest.raises(TypeError, match="h must be a function"):
        ax.gao_lee_scheme(1.0, 30.0, h=0.5, etas=[None])
