"""Time and error of each order of the local vol expansion, beside the solver.

Run ``python -m benchmarks.localvol``, with ``--accuracy`` for errors in float64 and float32.
"""

import argparse
import functools
import warnings

import jax
import numpy as np

import impliedvol_jax as iv
from benchmarks.timing import best_time, first_call_time, print_table
from tests.localvol.oracle import shifted_coefficients, shifted_normal_vol

SPOT = 0.03
EXPIRIES = np.array([[1.0], [10.0], [30.0]])
MODEL = iv.localvol.ShiftedLognormal(sigma0=0.008, b=0.1)


def speed(count: int, highest_order: int) -> None:
    strikes = SPOT + np.linspace(-0.02, 0.03, count)
    exact = shifted_normal_vol(0.014, 0.1, strikes - SPOT, EXPIRIES)
    problem = MODEL.local_vol, SPOT, strikes, EXPIRIES

    def solve(points: int) -> jax.Array:
        return iv.localvol.solve(*problem, points=points, steps=points // 4).normal_vol

    methods = {
        f"order {order}": functools.partial(iv.localvol.normal_vol, *problem, order=order)
        for order in range(highest_order + 1)
    }
    methods |= {f"solver, {n} points": functools.partial(solve, n) for n in (400, 800)}
    times = {name: (first_call_time(call), best_time(call)) for name, call in methods.items()}
    reference = times["solver, 800 points"][1]

    print(f"Shifted lognormal, {count} strikes by 3 expiries, JAX {jax.__version__}\n")
    header = ["Method", "First call, s", "Later calls, ms", "Time over the default solver's"]
    header += [f"Worst relative error, {expiry:g} y" for expiry in EXPIRIES.ravel()]
    rows = []
    for name, call in methods.items():
        first, later = times[name]
        errors = np.abs(call() / exact - 1).max(axis=1)
        rows.append([name, first, 1e3 * later, later / reference, *(f"{e:.0e}" for e in errors)])
    print_table(header, rows)


def coefficient_errors(orders: dict[type, int]) -> None:
    """For each floating type, the errors up to its order."""
    rows, count = [], max(orders.values()) + 1
    for dtype, order in orders.items():
        for low, high in ((0.5, 2), (0.1, 10), (0.02, 60)):
            strikes = (100 * np.geomspace(low, high, 15)).astype(dtype)
            exact = [shifted_coefficients(20, 0.1, float(k) - 100, order) for k in strikes]
            sigma = iv.localvol.coefficients(lambda s: 0.2 * s, 100.0, strikes, order=order)
            errors = np.abs(np.asarray(sigma).T / exact - 1).max(axis=0)
            cells = [f"{e:.0e}" for e in errors] + [""] * (count - len(errors))
            rows.append([dtype.__name__, f"{low} to {high}", *cells])
    print_table(["Type", "Strike over spot", *(f"sigma_{j}" for j in range(count))], rows)


def smile_errors(order: int) -> None:
    expiries = np.vstack([1 / 365, EXPIRIES])
    strikes = SPOT + 0.07 * np.expm1(0.2 * np.sqrt(expiries) * np.linspace(-2, 2, 41))
    exact = shifted_normal_vol(0.014, 0.1, strikes - SPOT, expiries)
    problems = [
        (MODEL.local_vol, SPOT, strikes.astype(dtype), expiries.astype(dtype))
        for dtype in (np.float64, np.float32)
    ]

    def worst(vol: jax.Array, reference: jax.Array) -> str:
        return f"{np.abs(np.asarray(vol, float) / np.asarray(reference) - 1).max():.1e}"

    rows = []
    for n in (200, 400, 800, 1600):
        vols = (iv.localvol.solve(*x, points=n, steps=n // 4).normal_vol for x in problems)
        rows.append([f"Solver, {n} points, {n // 4} steps", *(worst(v, exact) for v in vols)])
    for j in sorted({min(2, order), order}):
        wide, narrow = (iv.localvol.normal_vol(*x, order=j) for x in problems)
        rows.append([f"Rounding in the expansion, order {j}", "", worst(narrow, wide)])
    print_table(["Method", "float64", "float32"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strikes", type=int, default=32, help="strikes in each timed smile")
    parser.add_argument("--order", type=int, default=4, help="the highest order")
    parser.add_argument("--accuracy", action="store_true", help="measure errors, not times")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.accuracy:
        warnings.filterwarnings("ignore", "order=.* is more than")
        coefficient_errors({np.float64: options.order + 3, np.float32: options.order})
        smile_errors(options.order)
    else:
        speed(options.strikes, options.order)


if __name__ == "__main__":
    main()
