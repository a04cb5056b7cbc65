"""High orders run in loops. They give the same series, and their code does not grow with it."""

from functools import partial

import jax
import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax import asymptotics as ax
from tests.support import exhaustive, quick_jit, sharding_over_devices

from . import printed
from .printed import evaluate

# At the first two points even the last term of order 30 is far above rounding.
K, L = np.array([0.3, 6.0, 1.5]), np.array([16.0, 19.0, 90.0])
ALPHAS = [0.6, 2.1, -4.0, 30.0]


def inverted(k, L, order, invert=ax.invert_price_series, reciprocal=False):
    return invert(L, 0.8, k, ALPHAS, order=order, reciprocal=reciprocal)


def normal(k, L, order, formula=ax.grunspan_normal):
    return formula(2**-L, 1.0, 1 + k, 2.0, order=order)


FAMILIES = {
    "grunspan": (ax.grunspan, partial(printed.grunspan, covered=False)),
    "covered": (partial(ax.grunspan, covered=True), partial(printed.grunspan, covered=True)),
    "invert": (inverted, partial(inverted, invert=printed.invert)),
    "reciprocal": (
        partial(inverted, reciprocal=True),
        partial(inverted, invert=printed.invert, reciprocal=True),
    ),
    "normal": (normal, partial(normal, formula=printed.grunspan_normal)),
    "correction": (
        lambda k, u, order: ax.gao_lee_correction(k, u, terms=order),
        lambda k, u, order: printed.correction(k, u, order, -1),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_order_thirty(name):
    function, formula = FAMILIES[name]
    np.testing.assert_allclose(function(K, L, order=30), evaluate(formula, K, L, order=30), 1e-13)


@pytest.mark.parametrize(
    ("name", "order"),
    [("grunspan", 9), exhaustive("correction", 13)],
)
def test_derivatives_in_a_loop(name, order):
    function, formula = (partial(each, order=order) for each in FAMILIES[name])
    gradient = quick_jit(jax.grad(lambda k, L: function(k, L).sum(), (0, 1)))(K, L)
    for found, which in zip(gradient, [(1, 0), (0, 1)], strict=True):
        expected = evaluate(lambda *x, which=which: mp.diff(formula, x, which), K, L, digits=20)
        np.testing.assert_allclose(found, expected, 1e-12)


def test_table_sums_to_the_series():
    table = np.asarray(ax.grunspan_coefficients(-1.5, order=14))
    found = np.polynomial.polynomial.polyval2d(1 / L, -np.log(L), table)
    expected = evaluate(lambda L: printed.invert(L, *printed.note_2(1.5, 14, False), 14), L)
    np.testing.assert_allclose(found, expected, 1e-13)


def test_table_of_any_series():
    table = np.asarray(ax.inversion_coefficients(0.8, 0.3, ALPHAS, order=14))
    found = np.polynomial.polynomial.polyval2d(1 / L, -np.log(L), table)
    np.testing.assert_allclose(found, evaluate(FAMILIES["invert"][1], 0.3, L, order=14), 1e-13)


@pytest.mark.exhaustive
def test_best_order_in_a_loop():
    best = ax.gao_lee_best(K, L, max_terms=26)
    for k, size, V, terms in zip(K, L, best.total_vol, best.terms.tolist(), strict=True):
        expected = evaluate(printed.gao_lee, k, size, terms=terms, iterations=terms + 1, side=-1)
        np.testing.assert_allclose(V, expected, 1e-14)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["invert", "correction"])
def test_loops_in_float32_on_an_explicit_mesh(name):
    function, formula = FAMILIES[name]
    k = np.float32([0.25, 0.5, 1, 2])
    with jax.numpy_dtype_promotion("strict"):
        placed = jax.device_put(k, sharding_over_devices("Explicit"))
        found = quick_jit(partial(function, order=30))(placed, np.float32(60))
    assert found.dtype == np.float32 and found.sharding.shard_shape((4,)) == (1,)
    np.testing.assert_allclose(found, evaluate(formula, k, 60, order=30), 5e-7)


def program(function, order, gradient=False):
    def total(k, L):
        return function(k, L, order=order).sum()

    return jax.jit(jax.grad(total, (0, 1)) if gradient else total).lower(K, L).as_text()


def test_order_twelve_has_no_loop_and_order_thirty_is_shorter():
    low, high = program(ax.grunspan, 12), program(ax.grunspan, 30)
    assert "while" not in low and high.count("\n") < low.count("\n")


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "function",
    [
        *(FAMILIES[name][0] for name in ("invert", "correction")),
        lambda k, L, order: ax.grunspan_coefficients(k, order=order),
    ],
)
def test_code_stops_growing(function):
    """The gradient's program includes that of the value."""
    sizes = [program(function, order, gradient=True).count("\n") for order in (30, 60)]
    assert sizes[1] < 1.05 * sizes[0]
