"""Time against error for each order of the expansions, beside the exact solver.

Run as ``python -m benchmarks.asymptotics``. With ``--accuracy`` it times nothing, and shows instead
where each order holds, in both precisions, and how good the error estimates are.
"""

import argparse
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import impliedvol_jax as iv
from benchmarks.timing import best_time, first_call_time, print_table

GAO_LEE_ORDERS = [(0, 1), (1, 1), (1, 2), (2, 3), (4, 5), (8, 9), (12, 13)]
GRUNSPAN_ORDERS = [1, 2, 3, 5, 8, 12]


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


def speed(size: int, covered: bool) -> None:
    k, L = jnp.asarray(log_uniform(0.01, 2, size, 0)), jnp.asarray(log_uniform(30, 700, size, 1))
    solve = partial(iv.black.total_vol, covered=covered)
    # The first compilation of a process also starts the compiler, which is nobody's cost.
    first_call_time(lambda: iv.asymptotics.roper_rutkowski(k, L))
    rows, baseline = [], None
    for name, function in {"`black.total_vol`": solve, **expansions(covered)}.items():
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
        rows.append([name, *("NaN" if np.isnan(e) else f"{e:.0e}" for e in worst)])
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000, help="number of (k, L) pairs")
    parser.add_argument("--covered", action="store_true", help="the covered-call expansions")
    parser.add_argument("--accuracy", action="store_true", help="errors only, with no timing")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", options.accuracy)
    (accuracy if options.accuracy else speed)(options.size, options.covered)


if __name__ == "__main__":
    main()
