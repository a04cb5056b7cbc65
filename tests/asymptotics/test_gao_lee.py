"""The (N, P) iteration and its general form."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from impliedvol_jax import asymptotics as ax

from . import printed
from .exact import assert_order, floats, path, relative, total_vol

both_cases = pytest.mark.parametrize("covered", [False, True])
ORDERS = [(1, 1), (2, 3), (4, 5), (8, 9)]
# Every call here has this shape, so that each order compiles once.
GRID_K, GRID_L = (
    x.ravel() for x in np.meshgrid([0.1, 1, 5], [5.0, 10, 30, 100, 700], indexing="ij")
)
SIZE = GRID_K.size

# V / exact - 1 on that grid for each of ORDERS, from 50-digit arithmetic. NaN: an iterate is <= 0.
ERROR_TABLE = {
    False: """
        nan nan nan nan  2.4e-01 3.2e-02 1.2e-02 nan  1.1e-02 1.7e-04 3.7e-06 4.1e-08
        8.9e-04 2.0e-06 3.3e-09 1.3e-13  2.1e-05 4.1e-09 1.3e-13 1.6e-21
        4.8e-01 5.0e-01 nan nan  6.8e-02 7.5e-03 1.6e-03 3.0e-03  6.8e-03 1.1e-04 2.1e-06 1.5e-08
        6.6e-04 1.8e-06 2.9e-09 1.0e-13  1.7e-05 4.1e-09 1.3e-13 1.5e-21
        7.4e-02 1.9e-02 1.8e-02 nan  2.5e-02 2.3e-03 3.4e-04 2.3e-04
        4.1e-03 7.1e-05 1.1e-06 5.3e-09  4.9e-04 1.6e-06 2.4e-09 7.4e-14
        1.4e-05 4.0e-09 1.2e-13 1.4e-21""",
    True: """
        -6.5e-03 -3.7e-03 -1.7e-03 -8.9e-03  -2.3e-03 -4.1e-04 -4.2e-05 -8.7e-06
        -3.9e-04 -1.3e-05 -1.4e-07 -2.8e-10  -4.9e-05 -3.3e-07 -3.0e-10 -4.3e-15
        -1.5e-06 -9.2e-10 -1.7e-14 -9.3e-23  -5.8e-03 -3.0e-03 -1.2e-03 -5.7e-03
        -2.2e-03 -3.6e-04 -3.5e-05 -6.4e-06  -3.8e-04 -1.3e-05 -1.3e-07 -2.4e-10
        -4.8e-05 -3.3e-07 -3.0e-10 -4.1e-15  -1.5e-06 -9.2e-10 -1.7e-14 -9.3e-23
        -4.6e-03 -2.0e-03 -9.2e-04 -5.7e-03  -1.8e-03 -2.6e-04 -2.4e-05 -4.7e-06
        -3.5e-04 -1.1e-05 -1.0e-07 -1.7e-10  -4.7e-05 -3.1e-07 -2.7e-10 -3.5e-15
        -1.5e-06 -9.1e-10 -1.6e-14 -9.0e-23""",
}


def as_printed(k, L, terms, iterations, covered):
    """With enough digits to survive the cancellation at a tiny ``k``."""
    with mp.workdps(400):
        return printed.gao_lee(mp.mpf(k), mp.mpf(L), terms, iterations, 1 if covered else -1)


@both_cases
def test_table_of_errors(covered):
    exact = floats(total_vol, GRID_K, GRID_L, covered=covered)
    table = np.array(ERROR_TABLE[covered].split(), float).reshape(SIZE, -1)
    for (terms, iterations), expected in zip(ORDERS, table.T, strict=True):
        V = ax.gao_lee(GRID_K, GRID_L, terms=terms, iterations=iterations, covered=covered)
        half_digit = 0.0501 * 10 ** np.floor(np.log10(np.abs(expected)))
        np.testing.assert_array_equal(np.isnan(V), np.isnan(expected))
        assert not (np.abs(V / exact - 1 - expected) > half_digit + 7e-16).any()


@both_cases
@pytest.mark.parametrize(
    ("terms", "iterations", "span"),
    [(1, 1, (1e3, 1e6)), (2, 3, (1e3, 1e4)), (4, 5, (200, 600)), (8, 9, (50, 80))],
)
def test_order_of_the_error(terms, iterations, span, covered):
    k, L, V = path(1.0, np.geomspace(*span, SIZE), covered)
    found = ax.gao_lee(k, L, terms=terms, iterations=iterations, covered=covered)
    u = (k / V - V / 2) ** 2 / 2
    rate = u ** -(terms + 1.0) * (np.log(u) if iterations == terms else 1)
    assert_order(relative(found, V), rate, within=0.05)


@pytest.mark.parametrize("strike", [lambda u: 1 / u, np.sqrt, lambda u: u / 2, np.square])
def test_order_holds_as_the_strike_moves(strike):
    u = np.geomspace(300, 3000, SIZE)
    k, L, V = path(strike(u), u)
    error = np.abs(ax.gao_lee(k, L, terms=2, iterations=3) - V)
    assert_order(error, np.minimum(1, k / L) / L**2.5)


def test_twelve_terms_are_within_1e_12():
    found = ax.gao_lee(0.37, 60.0, terms=12, iterations=13)
    assert relative(found, float(total_vol(0.37, 60))) < 1e-12


@both_cases
def test_nothing_cancels_near_the_money(covered):
    k = np.geomspace(1e-300, 1e-3, SIZE)
    L = 30 - np.log(k)
    for terms, iterations in ORDERS[:3]:
        options = {"terms": terms, "iterations": iterations, "covered": covered}
        # The exponent is L + log(k) + ..., so it inherits the rounding of L.
        error = relative(ax.gao_lee(k, L, **options), floats(as_printed, k, L, **options))
        assert (error < 5e-16 * L / 30 + 5e-16).all()


@given(st.floats(-20, 4), st.floats(1.2, 12), st.booleans())
def test_agrees_with_the_printed_formulas(log_k, log_exponent, covered):
    k, L, _ = path(10**log_k, 10**log_exponent, covered)
    found = ax.gao_lee(np.full(SIZE, -k), np.full(SIZE, L), terms=4, iterations=5, covered=covered)
    assert relative(found[0], float(as_printed(float(k), float(L), 4, 5, covered))) < 2e-15


def test_low_orders_are_straight_line_code_and_high_ones_do_not_grow_with_iterations():
    def code(**options):
        return jax.jit(lambda k, L: ax.gao_lee(k, L, **options)).lower(GRID_K, GRID_L).as_text()

    assert "while" not in code(terms=2, iterations=3)
    assert code(terms=6, iterations=7).count("\n") == code(terms=6, iterations=70).count("\n")


@pytest.mark.exhaustive
def test_second_derivatives_survive_the_loop():
    def hessian(iterations):
        function = jax.hessian(lambda x: ax.gao_lee(*x, terms=1, iterations=iterations))
        return jax.jit(function)(np.array([0.5, 1e4]))

    # Both have converged, and only the second is a loop.
    np.testing.assert_allclose(hessian(3), hessian(21), 1e-8)


def test_correction_relates_exponent_and_log_price():
    u = np.geomspace(100, 1000, SIZE)
    k, L, _ = path(0.7, u)
    assert_order(L + ax.gao_lee_correction(k, u, terms=3) - u, u**-3.0, within=0.03)


def test_scheme_reproduces_a_corollary():
    """(6.6) is what Definition 5.3 gives when the last eta cancels the iterate's fine detail."""

    def h(k, u):
        return -jnp.log(np.pi * u) / 2

    def eta(k, L):
        return h(k, L) - h(k, L + h(k, L)) + jnp.log(L) / (4 * L)

    found = ax.gao_lee_scheme(-GRID_K, GRID_L, h=h, etas=[None, eta], covered=True)
    u = GRID_L - np.log(np.pi * GRID_L) / 2 + np.log(GRID_L) / (4 * GRID_L)
    np.testing.assert_allclose(found, np.sqrt(2 * (u + GRID_K)) + np.sqrt(2 * u), 1e-14)


def test_scheme_with_the_standard_correction_is_gao_lee():
    def h(k, u):
        return ax.gao_lee_correction(k, u, terms=2)

    found = ax.gao_lee_scheme(GRID_K, GRID_L, h=h, etas=[None] * 3)
    np.testing.assert_allclose(found, ax.gao_lee(GRID_K, GRID_L, terms=2, iterations=3), 1e-13)


def test_bad_elements_leave_the_gradient_of_a_shared_parameter_alone():
    @jax.jit
    @jax.grad
    def gradient(weight, L):
        V = ax.gao_lee_scheme(0.1, L, h=lambda k, u: weight * jnp.log(k / u), etas=[None] * 2)
        return jnp.nansum(V)

    alone = gradient(1.5, np.full(4, 30.0)) / 4
    assert alone != 0
    np.testing.assert_allclose(gradient(1.5, np.array([30.0, 2.0, -1.0, np.nan])), alone, 1e-13)


@both_cases
def test_variance_series(covered):
    u = np.geomspace(10, 40, SIZE)
    exact = 2 * (np.sqrt(u + 2) + (1 if covered else -1) * np.sqrt(u)) ** 2
    error = ax.gao_lee_variance_series(2.0, u, terms=3, covered=covered) - exact
    assert_order(error, (u + 1) ** -7.0, within=0.01)
    first_omitted = 5 / 8192 * 2**8 / (u + 1) ** 7
    np.testing.assert_allclose(error, first_omitted if covered else -first_omitted, 0.1)


def test_scheme_sees_a_value_that_has_changed():
    state = {"offset": 0.0}

    def h(k, u):
        return state["offset"]

    for state["offset"] in (0.0, 2.0):
        u = 30 + state["offset"]
        found = ax.gao_lee_scheme(2.0, 30.0, h=h, etas=[None])
        np.testing.assert_allclose(found, np.sqrt(2 * (u + 2)) - np.sqrt(2 * u), 1e-13)
