"""Tables and splines as local vols: each order is right, or NaN."""

import bisect
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline

from impliedvol_jax import localvol
from impliedvol_jax._core.functions import trace
from impliedvol_jax.localvol._knots import first_knot
from tests.support import quick_jit

from .printed import first_three

SPOT, MOST_KNOTS = 0.03, 2001
FEW = np.array([-0.05, 0.0, 0.021, 0.03, 0.034, 0.06, 0.2])
UNEVEN = SPOT + 0.2 * np.sinh(np.sort(np.random.default_rng(0).uniform(-2, 2, 300))) / np.sinh(2)


def smooth(s, floor=0.008, slope=0.2, centre=SPOT):
    return (floor**2 + slope**2 * (s - centre) ** 2) ** 0.5


def even(count):
    return np.linspace(-0.2, 0.26, count)


def pieces(kind, knots):
    """For each interval, the four coefficients of a cubic from the highest down."""
    values, zero = smooth(knots), np.zeros(len(knots) - 1)
    if kind == "steps":
        return np.stack([zero, zero, zero, values[:-1]])
    if kind == "lines":
        return np.stack([zero, zero, np.diff(values) / np.diff(knots), values[:-1]])
    return {"pchip": PchipInterpolator, "cubic": CubicSpline}[kind](knots, values).c


def in_jax(knots, table):
    """All are padded to one length, so that one compilation serves them."""
    starts = jnp.asarray(np.pad(knots[:-1], (0, MOST_KNOTS - len(knots)), constant_values=9.0))
    table = jnp.asarray(np.pad(table, ((0, 0), (0, MOST_KNOTS - len(knots)))))

    def local_vol(s):
        i = jnp.maximum(jnp.searchsorted(starts, s) - 1, 0)
        (a, b, c, d), u = table[:, i], s - starts[i]
        return ((a * u + b) * u + c) * u + d

    return local_vol


def exact(knots, table, spot, strike):
    def evaluate(s):
        i = bisect.bisect(knots, float(s)) - 1
        (a, b, c, d), u = table[:, i].tolist(), s - float(knots[i])
        return ((a * u + b) * u + c) * u + d, (3 * u * a + 2 * b) * u + c

    return first_three(lambda s: evaluate(s)[0], lambda s: evaluate(s)[1], spot, strike, knots)


def expand(local_vol, spot, strike, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "local_vol is not smooth enough")
        return np.asarray(localvol.coefficients(local_vol, spot, strike, **options))


def through_two(local_vol, spot, strike, drift=0.0):
    return expand(local_vol, spot, strike, drift=(drift,))


@pytest.mark.exhaustive
def test_first_order_of_an_interpolated_table():
    knots = even(2001)

    def table(s):
        return jnp.interp(s, knots, smooth(knots))

    with pytest.warns(UserWarning, match="not smooth enough for order 1.*use order=0"):
        sigma = localvol.coefficients(table, SPOT, [0.04, SPOT], order=1)
    expected = exact(knots, pieces("lines", knots), SPOT, 0.04)[:2]
    np.testing.assert_allclose(sigma[:, 0], expected, rtol=1e-11)
    np.testing.assert_allclose(sigma[1], [2.623e-5, np.nan], rtol=2e-4)


@pytest.mark.parametrize(
    ("kind", "supported"), [("steps", 0), ("lines", 1), ("pchip", 2), ("cubic", 2)]
)
@pytest.mark.parametrize("knots", [FEW, UNEVEN, even(2001)], ids=["few", "uneven", "thousands"])
def test_each_order_is_right_or_nan(kind, supported, knots):
    on = knots[np.searchsorted(knots, 0.0299)]
    after, far = knots[knots > on][1], 0.15 if len(knots) < 10 else 0.008
    options = [(on, on + far), (on, on - far / 2), (on + 1e-5, after), (on - 1e-4, on + 2e-4)]
    options += [(on + 1e-5, on - far / 3), (on - 1e-11, on + far / 2)]
    if kind == "steps":  # the value on a step's edge is a matter of convention
        options = [(spot + 1e-13, strike + 1e-13) for spot, strike in options]
    table = pieces(kind, knots)
    sigma = through_two(in_jax(knots, table), *np.transpose(options))
    expected = np.transpose([exact(knots, table, *option) for option in options])
    # Near the money, the closed forms magnify the rounding in the table's own coefficients.
    for j, tolerance in enumerate([1e-12, 1e-7, 1e-3][: supported + 1]):
        np.testing.assert_allclose(sigma[j], expected[j], rtol=tolerance)
        np.testing.assert_allclose(sigma[j, :2], expected[j, :2], rtol=tolerance * 1e-3 + 1e-12)
    assert np.isnan(sigma[supported + 1 :]).all()


@pytest.mark.parametrize(
    ("kind", "orders"), [("steps", 0), ("lines", 1), ("pchip", 1), ("cubic", 2)]
)
def test_at_the_money(kind, orders):
    """On a knot a fractional power ends the series. Between knots, 3.20 and 3.31 hold."""
    table, spot = pieces(kind, FEW), np.array([0.034, 0.04])
    sigma = through_two(in_jax(FEW, table), spot, spot)
    np.testing.assert_array_equal(np.isfinite(sigma[:, 0]), np.arange(3) < orders)
    s, a1, a2, a3 = (np.polyval(np.polyder(table[:, 4], n), 0.006) for n in range(4))
    second = s * a1**4 / 640 - s**2 * a1**2 * a2 / 160 + s**3 * (a1 * a3 / 120 + a2**2 / 160)
    np.testing.assert_allclose(
        sigma[:, 1], [s, s * (2 * s * a2 - a1**2) / 24, second], 1e-11, 1e-25
    )


def test_second_order_of_a_cubic_spline_with_and_without_drift():
    spline = in_jax(even(401), pieces("cubic", even(401)))
    np.testing.assert_allclose(through_two(spline, SPOT, 0.04)[2], -7.42e-8, rtol=1e-3)
    strike = np.array([-0.15, 0.0, 0.06, 0.25, np.nan])
    expected = through_two(smooth, SPOT, strike, 0.002)
    for count, tolerance in ((401, 1e-4), (2001, 1e-6)):
        spline = in_jax(even(count), pieces("cubic", even(count)))
        np.testing.assert_allclose(through_two(spline, SPOT, strike, 0.002), expected, tolerance)


def test_knots_at_which_nothing_jumps_raise_no_alarm():
    knots, strike = even(401), np.array([-0.03, SPOT, SPOT + 1e-9, 0.0313, 0.2])
    for floor, slope in ((0.008, 0.0), (0.0, 0.2)):
        spline = in_jax(knots, CubicSpline(knots, 0.008 + slope * knots).c)
        sigma = localvol.coefficients(spline, SPOT, strike, drift=(0.002,))
        formula = functools.partial(smooth, floor=floor, slope=slope, centre=-0.04)
        line = through_two(formula, SPOT, strike, 0.002)
        np.testing.assert_allclose(sigma, line, rtol=1e-6, atol=1e-14)


def test_a_dip_below_zero_between_the_first_nodes_is_found():
    knots = even(2001)
    table = pieces("steps", knots)
    table[3, 1400] = -0.01
    sigma = through_two(in_jax(knots, table), SPOT, [0.1, 0.22])
    np.testing.assert_array_equal(np.isnan(sigma[0]), [False, True])


@pytest.mark.parametrize(
    "bend",
    [
        jnp.abs,
        jax.nn.relu,
        lambda y: jnp.clip(y, -1.0, 0.0),
        lambda y: y * jnp.floor(y),
        lambda y: y * jnp.sign(y),
        lambda y: jnp.max(jnp.array([1.0, -2.0]) * y),
        lambda y: jax.lax.cond(y > 0, lambda: y, lambda: -y),
        lambda y: jax.lax.cond(y > -1, lambda: abs(y), lambda: -y),
    ],
    ids=["abs", "relu", "clip", "floor", "sign", "max", "cond", "inside cond"],
)
def test_every_way_of_writing_a_knot_is_seen(bend):
    function = trace(lambda s: 0.01 + 0.1 * bend(s - 0.04), "local_vol", np.dtype(float))
    found, knot = quick_jit(first_knot)(function, np.linspace(0.03, 0.055, 5))
    assert found and abs(knot - 0.04) < 1e-16


@pytest.mark.exhaustive
def test_a_kink_hidden_in_a_loop_gives_nan():
    def local_vol(s):
        return jax.lax.fori_loop(0, 2, lambda _, vol: vol + 0.1 * abs(s - 0.04), 0.01 + 0 * s)

    sigma = expand(local_vol, SPOT, [0.035, 0.05], order=1)
    np.testing.assert_array_equal(np.isnan(sigma), [[False, False], [False, True]])


@pytest.mark.exhaustive
def test_gradients_in_the_values_the_knots_the_spot_and_the_strike():
    def first(x):
        def table(s):
            return jnp.interp(s, x[:7], x[7:14])

        strike = x[15] + np.array([0.0, np.nan])
        return jnp.nansum(localvol.coefficients(table, x[14], strike, order=1)[1])

    def oracle(x):
        table = np.stack([*np.zeros((2, 6)), np.diff(x[7:14]) / np.diff(x[:7]), x[7:13]])
        return exact(x[:7], table, x[14], x[15])[1]

    gradient, step = quick_jit(jax.grad(first)), 1e-8 * np.cos(np.arange(16))
    for values in (smooth(FEW), np.full(7, 0.01)):
        x = np.concatenate([FEW, values, [0.025, 0.07]])
        np.testing.assert_allclose(
            gradient(x) @ step, (oracle(x + step) - oracle(x - step)) / 2, 1e-6
        )


def test_a_short_table_gives_the_natural_quintic_spline_of_the_logarithm():
    knots, natural = FEW[1:6], [(3, 0.0), (4, 0.0)]
    spline = make_interp_spline(knots, np.log(smooth(knots)), k=5, bc_type=(natural, natural))
    local_vol, inside = localvol.from_table(knots, smooth(knots)), np.linspace(0, 0.06, 51)
    np.testing.assert_allclose(local_vol(inside), np.exp(spline(inside)), rtol=1e-10)
    ends = [(0.0, -0.0105), (0.06, 0.013)]
    flat = [np.exp(spline(x) + u * spline(x, 1) + u**2 / 2 * spline(x, 2)) for x, u in ends]
    beyond = np.resize([-0.1, 0.34, -1e300, 1e300, np.nan, np.inf], 51)
    np.testing.assert_allclose(local_vol(beyond)[:6], [*flat, *flat, np.nan, np.nan], rtol=1e-9)
    np.testing.assert_allclose(localvol.from_table([1, 3], [1, 4])(2), 2, rtol=1e-15)


def test_the_ends_are_accurate_for_a_smooth_table_and_tame_for_a_noisy_one():
    knots, levels = np.linspace(0, 1, 21) ** 1.1, np.linspace(0, 1, 201)
    quintic = np.polynomial.Polynomial([0.0, 1.0, -2.0, 3.0, 0.3, 0.1])
    local_vol = localvol.from_table(knots, np.exp(quintic(knots)))
    np.testing.assert_allclose(local_vol(levels), np.exp(quintic(levels)), rtol=1e-9)
    zigzag = localvol.from_table(knots, 1 + 0.01 * (-1.0) ** np.arange(21))
    np.testing.assert_allclose(zigzag(levels), 1, atol=0.02)


@pytest.mark.exhaustive
def test_from_table_is_good_through_order_two():
    knots = even(2001)
    strike = np.array([SPOT, SPOT + 1e-9, 0.0301, 0.04, -0.1, 0.26, -0.2, 0.3])
    local_vol = localvol.from_table(knots, smooth(knots))
    for spot in (SPOT, SPOT - 1e-7, 0.0301):
        sigma = localvol.coefficients(local_vol, spot, strike, drift=(0.002,))
        expected = through_two(smooth, spot, strike, 0.002)
        np.testing.assert_allclose(sigma[:, :5], expected[:, :5], rtol=1e-3)
        np.testing.assert_allclose(sigma[:, 3:5], expected[:, 3:5], rtol=1e-8)
    assert np.isfinite(localvol.coefficients(local_vol, strike, strike, drift=(0.0,))).all()


def test_from_table_is_differentiable_in_the_values():
    def at_a_level(values):
        return localvol.from_table(FEW, values)(0.045)

    values, gradient = smooth(FEW), quick_jit(jax.grad(at_a_level))
    step = 1e-6 * values * np.cos(np.arange(7))
    expected = (at_a_level(values + step) - at_a_level(values - step)) / 2
    np.testing.assert_allclose(gradient(values) @ step, expected, rtol=1e-7)
    np.testing.assert_array_equal(gradient(-values), 0)


@pytest.mark.parametrize(
    ("levels", "values", "message"),
    [
        ([1.0], [1.0], "at least 2"),
        ([1.0, 2.0], [1.0, 2.0, 3.0], "of one length"),
        ([[1.0, 2.0]] * 2, [[1.0, 2.0]] * 2, "one-dimensional"),
        ([1.0, np.nan], [1.0, 1.0], r"levels\[1\] is nan"),
        ([1.0, 2.0, 2.0], [1.0] * 3, r"must increase, but levels\[2\]"),
        ([1.0, 2.0], [1.0, 0.0], r"positive and finite, but values\[1\]"),
    ],
)
def test_bad_tables(levels, values, message):
    with pytest.raises(ValueError, match=message):
        localvol.from_table(levels, values)


@pytest.mark.exhaustive
def test_the_midpoint_correction_refuses_a_kink():
    vol = localvol.midpoint_normal_vol(lambda s: 0.01 + abs(s - 0.06), 0.04, [0.05, 0.07])
    np.testing.assert_array_equal(np.isnan(vol), [False, True])


@pytest.mark.parametrize(
    ("levels", "values"),
    [
        ([50, 80, 95, 99, 100, 101, 105, 120, 200], [17, 19, 19.6, 19.9, 20, 19.9, 20.3, 22, 36]),
        ([50, 90, 100, 100.5, 110, 200], [15, 18, 20, 20.3, 21, 40]),
        ([0, 100, 100.001, 100.002, 300], [30, 20, 20.01, 20, 25]),
    ],
)
def test_a_table_with_wide_intervals_beside_narrow_ones_stays_near_its_values(levels, values):
    levels, values = np.array(levels, float), np.array(values, float)
    local_vol, grid = localvol.from_table(levels, values), np.linspace(*levels[[0, -1]], 1001)
    np.testing.assert_allclose(local_vol(levels), values, 1e-12)
    after = np.searchsorted(levels, grid).clip(1, len(levels) - 1)
    nearest = np.clip(local_vol(grid), *np.sort([values[after - 1], values[after]], axis=0))
    np.testing.assert_allclose(local_vol(grid), nearest, 0.02)


def test_a_strike_on_the_piece_of_the_spot_warns_of_a_knot_close_by():
    levels = np.linspace(-0.2, 0.26, 2001)
    values = np.hypot(0.008, 0.2 * (levels - 0.03))
    with pytest.warns(UserWarning, match="not smooth enough for order 1 near the spot"):
        localvol.normal_vol(lambda s: jnp.interp(s, levels, values), 0.0301, 0.0301, 5.0, order=1)
