"""Time against error for each order of the expansions, beside the exact solver.

Run as ``python -m benchmarks.asymptotics``. With ``--accuracy`` it times nothing, and shows instead
where each order holds, in both precisions, and how good the error estimates are. ``--compile``
gives only the first table, the ratio of the compile times of orders 30 and 12. ``--digits``
compares high orders with mpmath.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np

import impliedvol_jax as iv
from benchmarks.timing import best_time, first_call_time, print_table
from tests.asymptotics import printed
from tests.asymptotics.exact import floats, total_vol

GAO_LEE_ORDERS = [(0, 1), (1, 1), (1, 2), (2, 3), (4, 5), (8, 9), (12, 13)]
GRUNSPAN_ORDERS = [1, 2, 3, 5, 8, 12]
HIGH_ORDERS = [8, 12, 20, 30, 40, 60]


def expansions(covered: bool) -> dict[str, Callable]:
    gao_lee = partial(iv.asymptotics.gao_lee, covered=covered)
    grunspan = partial(iv.asymptotics.grunspan, covered=covered)
    return {
        **{
            f"`gao_lee` {n}, {p}": partial(gao_lee, terms=n, iterations=p)
            for n, p in GAO_LEE_ORDERS
        },
        **{f"`grunspan` {order}": partial(grunspan, order=order) for order in GRUNSPAN_ORDERS},
    }


def log_uniform(low: float, high: float, size: int, seed: int) -> np.ndarray:
    return np.exp(np.random.default_rng(seed).uniform(np.log(low), np.log(high), size))


def errors(found: jax.Array, exact: jax.Array) -> np.ndarray:
    return np.abs(np.asarray(found, np.float64) / np.asarray(exact) - 1)


def cell(error: float) -> str:
    return "NaN" if np.isnan(error) else f"{error:.0e}"


def speed(size: int, covered: bool) -> None:
    k, L = jnp.asarray(log_uniform(0.01, 2, size, 0)), jnp.asarray(log_uniform(30, 700, size, 1))
    solve = partial(iv.black.total_vol, covered=covered)
    # The first compilation of a process also starts the compiler, which is nobody's cost.
    first_call_time(lambda: iv.asymptotics.roper_rutkowski(k, L))
    looped = {
        f"`grunspan` {n}": partial(iv.asymptotics.grunspan, order=n, covered=covered)
        for n in (13, 30)
    }
    rows, baseline = [], None
    for name, function in {"`black.total_vol`": solve, **expansions(covered), **looped}.items():
        call = partial(function, k, L)
        first, run = first_call_time(call), best_time(call)
        baseline = baseline or (run, first - run)
        error = errors(call(), solve(k, L))
        times = [1e9 * run / size, run / baseline[0], first - run, (first - run) / baseline[1]]
        rows.append([name, *times, f"{np.median(error):.0e}", f"{error.max():.0e}"])
    header = ["ns a pair", "ratio", "compile (s)", "ratio", "median error", "worst error"]
    print_table(["Terms, iterations or order", *header], rows)


def accuracy(size: int, covered: bool) -> None:
    levels = [5, 10, 20, 40, 100, 1000]
    # Inputs that float32 holds exactly, so that both precisions solve the same problem.
    k, L = np.broadcast_arrays(
        np.geomspace(0.05, 2, 200, dtype=np.float32), np.float32(levels)[:, None]
    )
    wide = k.astype(float), L.astype(float)
    exact = iv.black.total_vol(*wide, covered=covered)
    best = partial(iv.asymptotics.gao_lee_best, covered=covered)
    rows = []
    for name, function in {**expansions(covered), "`gao_lee_best`": lambda *x: best(*x)[0]}.items():
        worst = [*errors(function(*wide), exact).max(1), errors(function(k, L), exact)[-2].max()]
        rows.append([name, *map(cell, worst)])
    print_table(["", *(f"L = {level}" for level in levels), "float32, L = 100"], rows)

    k, L = log_uniform(1e-6, 30, size, 0), log_uniform(1, 1000, size, 1)
    exact = iv.black.total_vol(k, L, covered=covered)
    found = [function(k, L) for function in expansions(covered).values()]
    estimate = np.array([iv.asymptotics.total_vol_error(k, L, V, covered=covered) for V in found])
    error = np.array([errors(V, exact) for V in found])
    rows = []
    for low, high in (1e-13, 1e-4), (1e-4, 1e-2), (1e-2, 0.3), (0.3, np.inf):
        band = (error >= low) & (error < high)
        ratio = estimate[band] / error[band]
        extremes = np.nanmin(ratio), np.nanmax(ratio), np.nanmin(estimate[band])
        rows.append([f"{low:g} to {high:g}", band.sum(), *extremes])
    print_table(["True error", "Cases", "Least ratio", "Greatest ratio", "Least estimate"], rows)


def compile_times() -> None:
    """Seconds for the first call at orders 12 and 30, of each function with Grunspan's order."""
    ax, alphas = iv.asymptotics, [0.6, 2.1, -4.0, 30.0]
    functions = {
        "grunspan": ax.grunspan,
        "grunspan, covered": partial(ax.grunspan, covered=True),
        "grunspan_error": ax.grunspan_error,
        "grunspan_normal": lambda k, L, order: ax.grunspan_normal(1 / L, 1, 1 + k, 1, order=order),
        "grunspan_price": lambda k, L, order: ax.grunspan_price(k, k / L, order=order).price,
        "grunspan_coefficients": lambda k, L, order: ax.grunspan_coefficients(k, order=order),
        "grunspan_price_coefficients": lambda k, L, order: ax.grunspan_price_coefficients(
            k, order=order
        ),
        "invert_price_series": lambda k, L, order: ax.invert_price_series(
            L, 1.5, k, alphas, order=order
        ),
        "inversion_coefficients": lambda k, L, order: ax.inversion_coefficients(
            k, L, alphas, order=order
        ),
    }
    k, L = log_uniform(0.01, 2, 256, 0), log_uniform(30, 700, 256, 1)
    first_call_time(lambda: ax.roper_rutkowski(k, L))  # starts the compiler

    def gradient(function: Callable) -> Callable:
        return jax.jit(jax.grad(lambda k, L: function(k, L).sum(), (0, 1)))

    rows = []
    for name, function in functions.items():
        row: list[object] = [name]
        for wrap in lambda plain: plain, jax.jit, gradient:
            jax.clear_caches()
            low, high = (
                first_call_time(partial(wrap(partial(function, order=order)), k, L))
                for order in (12, 30)
            )
            row += [low, high / low]
        rows.append(row)
    ways = "plain", "jit", "gradient"
    print_table(["", *(x for way in ways for x in (f"{way}, 12 (s)", "30 over 12"))], rows)


def families() -> dict[str, tuple[Callable, Callable, tuple[np.ndarray, ...]]]:
    """Each function of an order ``n``, its formula in mpmath, and points at which to compare."""
    ax, alphas = iv.asymptotics, [0.5, 2.0, -4.0, 30.0]
    k, L = (x.ravel() for x in np.meshgrid([1 / 16, 2], [20.0, 40, 80]))
    V = k / np.sqrt(2 * L).round()

    def gao_lee(covered: bool) -> tuple[Callable, Callable, Any]:
        return (
            lambda k, L, n: ax.gao_lee(k, L, terms=n, iterations=n + 1, covered=covered),
            lambda k, L, n: printed.gao_lee(k, L, n, n + 1, 1 if covered else -1),
            (k, L),
        )

    def grunspan(covered: bool) -> tuple[Callable, Callable, Any]:
        return (
            lambda k, L, n: ax.grunspan(k, L, order=n, covered=covered),
            lambda k, L, n: printed.grunspan(k, L, n, covered),
            (k, L),
        )

    def price(regime: str, V: np.ndarray) -> tuple[Callable, Callable, Any]:
        return (
            lambda k, V, n: ax.grunspan_price(k, V, order=n, regime=regime).neg_log_price,
            lambda k, V, n: neg_log(printed.grunspan_price(k, V, n, regime)),
            (k, V),
        )

    def neg_log(price: mp.mpf) -> mp.mpf:
        return -mp.log(price) if price > 0 else mp.nan

    return {
        "`gao_lee`": gao_lee(False),
        "`gao_lee`, covered": gao_lee(True),
        "`grunspan`": grunspan(False),
        "`grunspan`, covered": grunspan(True),
        "`grunspan_normal`": (
            lambda p, d, n: ax.grunspan_normal(p, 1, 1 + d, 1, order=n),
            lambda p, d, n: printed.grunspan_normal(p, 1, 1 + d, 1, n),
            (np.exp(-L), k),
        ),
        "`invert_price_series`": (
            lambda k, L, n: ax.invert_price_series(L, 1.5, k, alphas, order=n),
            lambda k, L, n: printed.invert(L, 1.5, k, alphas, n),
            (k, L),
        ),
        "`at_the_money`": (
            lambda c, n: ax.at_the_money(c, terms=n),
            printed.at_the_money,
            (np.linspace(0.1, 0.7, 6),),
        ),
        "`gao_lee_variance_series`": (
            lambda k, u, n: ax.gao_lee_variance_series(k, u, terms=n),
            lambda k, u, n: printed.variance_series(k, u, n, -1),
            (k, L / 40),
        ),
        "`gao_lee_price`": (
            lambda k, V, n: ax.gao_lee_price(k, V, terms=n).neg_log_price,
            lambda k, V, n: neg_log(printed.gao_lee_price(k, V, n, -1)),
            (k, V),
        ),
        "`grunspan_price`, short expiry": price("short_expiry", V),
        "`grunspan_price`, extreme strike": price("extreme_strike", V),
        "`grunspan_price`, long expiry": price("long_expiry", np.sqrt(8 * L)),
        "`normal_time_value_series`": (
            lambda d, s, n: ax.normal_time_value_series(s, 0, d, 1, terms=n).neg_log_price,
            lambda d, s, n: neg_log(printed.normal_series(s, 0, d, 1, n)[0]),
            (k, V),
        ),
        "`at_the_money_price`": (
            lambda V, n: ax.at_the_money_price(V, terms=n).price,
            printed.at_the_money_price,
            (np.linspace(0.5, 3, 6),),
        ),
    }


def digits() -> None:
    """High orders against the same truncated series in mpmath, and against the exact vol."""
    rounding, truncation = [], []
    for name, (function, formula, points) in families().items():
        # Inputs that float32 holds exactly, so that both precisions solve the same problem.
        wide = [x.astype(np.float32).astype(float) for x in points]
        narrow = [x.astype(np.float32) for x in points]
        double, single = (np.array([function(*x, n) for n in HIGH_ORDERS]) for x in (wide, narrow))
        at_each_order = partial(lambda f, *x: [f(*x, n) for n in HIGH_ORDERS], formula)
        expected = printed.evaluate(at_each_order, *wide, digits=30)
        # A series that has moved by 1% since the lowest order has diverged at that point.
        useful = errors(expected, expected[0]) < 0.01
        assert useful.any(1).all()
        worst = [np.where(useful, errors(found, expected), 0).max(1) for found in (double, single)]
        rounding.append([name, *summary(worst[0], np.float64), *summary(worst[1], np.float32)])
        if name.startswith(("`gao_lee`", "`grunspan`")):
            exact = floats(total_vol, *wide, covered="covered" in name)
            for level in np.unique(wide[1]):
                row = errors(double, exact)[:, wide[1] == level].max(1)
                truncation.append([name, int(level), *map(cell, row)])
    header = ["", "float64: highest order", "worst error", "float32: highest order", "worst error"]
    print_table(header, rounding)
    print_table(["", "L", *map(str, HIGH_ORDERS)], truncation)
    coefficient_digits()


def summary(error: np.ndarray, dtype: type) -> tuple[int, str]:
    """The last of `HIGH_ORDERS` up to which the error is under 10 epsilons, and the worst one."""
    good = np.logical_and.accumulate(error < 10 * np.finfo(dtype).eps)
    return [0, *HIGH_ORDERS][good.sum()], f"{error.max():.0e}"


def coefficient_digits() -> None:
    """The worst relative error of an entry in each table of coefficients."""
    ax, points = iv.asymptotics, np.array([1 / 16, 0.5, 2])
    tables = {
        "`grunspan_coefficients`": (
            lambda k, n: np.asarray(ax.grunspan_coefficients(k, order=n))[1:][np.tril_indices(n)],
            lambda k, n: printed.inversion_table(*printed.note_2(k, n, False), n),
        )
    }
    for regime, polynomial in printed.POLYNOMIALS.items():
        tables[f"`grunspan_price_coefficients`, `{polynomial.__name__}`"] = (
            lambda z, n, regime=regime: ax.grunspan_price_coefficients(z, order=n, regime=regime),
            lambda z, n, regime=regime: printed.price_coefficients(z, n, regime),
        )
    rows = []
    for name, (function, formula) in tables.items():
        expected = {n: printed.evaluate(formula, points, n=n) for n in HIGH_ORDERS}
        for dtype in np.float64, np.float32:
            worst = [
                errors(function(points.astype(dtype), n), x).max() for n, x in expected.items()
            ]
            rows.append([name, dtype.__name__, *map(cell, worst)])
    print_table(["", "Type", *map(str, HIGH_ORDERS)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000, help="number of (k, L) pairs")
    parser.add_argument("--covered", action="store_true", help="the covered-call expansions")
    parser.add_argument("--accuracy", action="store_true", help="errors only, with no timing")
    parser.add_argument("--digits", action="store_true", help="high orders against mpmath")
    parser.add_argument("--compile", action="store_true", help="compile times of high orders only")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", options.accuracy or options.digits)
    if options.digits:
        digits()
    elif options.accuracy:
        accuracy(options.size, options.covered)
    else:
        # These come first, while no order 12 has been compiled.
        compile_times()
        if not options.compile:
            speed(options.size, options.covered)


if __name__ == "__main__":
    main()
