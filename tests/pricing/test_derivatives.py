"""Autodiff against mpmath's derivatives of the formulas and of their roots."""

import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests import oracle
from tests.support import quick_jit

OPTIONS = {"black": ("discount", "shift"), "bachelier": ("discount",), "bsm": ("rate", "dividend")}
# vol, forward, strike, expiry, then the options. The first row of each is exactly at the money.
POINTS = {
    "black": [
        (0.2, 1.0, 1.0, 0.7, 0.9, 0.1),
        (0.3, 1.0, 1.4, 2.0, 0.9, 0.0),
        (1.5, 1.0, 0.6, 4.0, 1.1, 0.2),
        (0.6, 1.0, 1.0, 9.0, 1.0, 0.0),
    ],
    "bachelier": [(0.2, -1.0, -1.0, 0.7, 0.9), (0.3, 0.2, -0.4, 2.0, 0.9)],
    "bsm": [(0.2, 1.0, 1.0, 0.7, 0.03, 0.03), (0.3, 1.0, 1.4, 2.0, 0.1, -0.02)],
}


def exact_derivatives(function, point):
    """The gradient and Hessian by central differences, at a precision that makes them exact."""
    step, size = mp.mpf(10) ** -13, len(point)
    point, unit = np.array([mp.mpf(x) for x in point]), np.eye(size, dtype=int) * step
    gradient = [(function(*point + e) - function(*point - e)) / (2 * step) for e in unit]
    hessian = np.zeros((size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        corners = itertools.product((1, -1), repeat=2)
        total = sum(s * t * function(*point + s * unit[i] + t * unit[j]) for s, t in corners)
        hessian[i, j] = hessian[j, i] = total / (4 * step**2)
    return np.array(gradient, float), hessian


def assert_derivatives(function, exact, rows, *flags):
    def of_vector(x, *flags):
        return function(*x, *flags)

    both = quick_jit(jax.vmap(lambda *x: (jax.jacfwd(of_vector)(*x), jax.hessian(of_vector)(*x))))
    found = both(np.array(rows), *map(np.array, flags))
    for index, row in enumerate(rows):
        expected = exact_derivatives(lambda *x, i=index: exact(i, *x), row)
        for mine, truth in zip(found, expected, strict=True):
            np.testing.assert_allclose(mine[index], truth, 1e-10, 1e-14 * abs(truth).max())


@pytest.mark.variants
@pytest.mark.parametrize("name", ["price", "implied_vol"])
@pytest.mark.parametrize("model", OPTIONS)
def test_gradient_and_hessian_in_every_argument(model, name):
    cases = list(itertools.product(POINTS[model], (True, False)))

    def price(index, vol, *terms):
        return getattr(oracle, model)(vol, *terms[:3], cases[index][1], *terms[3:])

    def vol(index, target, *terms):
        return oracle.root(lambda vol: price(index, vol, *terms), target, cases[index][0][0])[0]

    def function(*args):
        options = dict(zip(OPTIONS[model], args[4:-1], strict=True))
        return getattr(getattr(iv, model), name)(*args[:4], args[-1], **options)

    rows, flags = zip(*cases, strict=True)
    if name == "implied_vol":
        rows = [(float(price(index, *row)), *row[1:]) for index, row in enumerate(rows)]
    assert_derivatives(function, price if name == "price" else vol, rows, flags)


@pytest.mark.exhaustive
@pytest.mark.parametrize("covered", [False, True])
def test_log_price_pair(covered):
    points = [(0.0, 0.3), (0.5, 0.2), (2.0, 3.0), (0.3, 6.0)]
    points += [(1.0, 80.0)] if covered else [(2.0, 0.02), (1e-3, 1e-4), (2.0, 4e-4)]

    def exact_L(_, k, V):
        return -mp.log((oracle.black_covered if covered else oracle.black_call)(k, V))

    def exact_V(index, k, L):
        return oracle.root(lambda V: exact_L(index, k, V), L, points[index][1])[0]

    assert_derivatives(lambda k, V: iv.black.neg_log_price(k, V, covered=covered), exact_L, points)
    rows = [(k, float(exact_L(0, mp.mpf(k), mp.mpf(V)))) for k, V in points]
    assert_derivatives(lambda k, L: iv.black.total_vol(k, L, covered=covered), exact_V, rows)


@pytest.mark.exhaustive
def test_conversions():
    points = [
        (0.2, 1.0, 1.0, 1.0),
        (0.3, 1.0, 0.6, 2.0),
        (0.02, 1.0, 7.4, 1.0),
        (1.0, 1.0, 1.2, 9.0),
    ]
    normal = np.asarray(iv.lognormal_to_normal(*np.array(points).T)).tolist()

    def exact(source, target, starts):
        def convert(index, vol, *terms):
            terms = (*terms, points[index][2] >= points[index][1])
            return oracle.root(lambda x: target(x, *terms), source(vol, *terms), starts[index])[0]

        return convert

    assert_derivatives(
        iv.lognormal_to_normal, exact(oracle.black, oracle.bachelier, normal), points
    )
    rows = [(vol, *point[1:]) for vol, point in zip(normal, points, strict=True)]
    to_lognormal = exact(oracle.bachelier, oracle.black, [point[0] for point in points])
    assert_derivatives(iv.normal_to_lognormal, to_lognormal, rows)


@pytest.mark.exhaustive
def test_fifth_derivative_through_the_money_and_in_the_wing():
    strikes, function = [1.0, 1.3, 2.2, 20.0], lambda f, p, k: iv.black.implied_vol(p, f, k, 1.0)
    prices = [float(oracle.black(0.25, 1, strike, 1)) for strike in strikes]
    for _ in range(5):
        function = jax.jacfwd(function)
    found = quick_jit(jax.vmap(function))(jnp.ones(4), np.array(prices), np.array(strikes))
    for mine, price, strike in zip(found, prices, strikes, strict=True):

        def vol(forward, price=price, strike=strike):
            return oracle.root(lambda vol: oracle.black(vol, forward, strike, 1), price, 0.25)[0]

        assert mine == pytest.approx(float(mp.diff(vol, 1, 5, h=mp.mpf(10) ** -9)), rel=1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("function", "first"),
    [
        (iv.black.price, 0.2),
        (iv.black.implied_vol, 8.0),
        (iv.bachelier.implied_vol, 8.0),
        (iv.lognormal_to_normal, 0.2),
    ],
)
def test_hessian_through_a_scan(function, first):
    """JAX 0.10 drops derivative rules here, and differentiates the kernels' own code."""
    strikes = jnp.array([100.0, 105.0, 95.0, 300.0])

    def both(x):
        looped = jax.lax.map(lambda strike: function(*x, strike, 1.0), strikes)
        return looped.sum(), function(*x, strikes, 1.0).sum()

    np.testing.assert_allclose(*quick_jit(jax.hessian(both))(np.array([first, 100.0])), 1e-10)


def test_the_slope_in_the_price_at_a_forward_near_overflow():
    price = iv.black.price(0.001, 1e307, 2e307, 1e4)
    vega = mp.diff(lambda vol: oracle.black(vol, 1e307, 2e307, 1e4), 0.001)
    slope = jax.grad(iv.black.implied_vol)(price, 1e307, 2e307, 1e4)
    assert slope == pytest.approx(float(1 / vega), rel=1e-10, abs=0)
