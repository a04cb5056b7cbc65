"""Time and error of each order of the local vol expansion, beside the solver.

Run ``python -m benchmarks.localvol``.
"""

import argparse
import functools

import jax
import numpy as np

import impliedvol_jax as iv
from benchmarks.timing import best_time, first_call_time, print_table

SPOT = 0.03
EXPIRIES = np.array([[1.0], [10.0], [30.0]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strikes", type=int, default=32, help="strikes in each smile")
    parser.add_argument("--order", type=int, default=4, help="the highest order")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    model = iv.localvol.ShiftedLognormal(sigma0=0.008, b=0.1)
    strikes = SPOT + np.linspace(-0.02, 0.03, options.strikes)
    exact = model.normal_vol(SPOT, strikes, EXPIRIES)
    problem = model.local_vol, SPOT, strikes, EXPIRIES

    def solve(points: int) -> jax.Array:
        return iv.localvol.solve(*problem, points=points, steps=points // 4).normal_vol

    methods = {
        f"order {order}": functools.partial(iv.localvol.normal_vol, *problem, order=order)
        for order in range(options.order + 1)
    }
    methods |= {f"solver, {n} points": functools.partial(solve, n) for n in (200, 400, 800)}
    times = {name: (first_call_time(call), best_time(call)) for name, call in methods.items()}
    reference = times["solver, 400 points"][1]

    print(f"Shifted lognormal, {options.strikes} strikes by 3 expiries, JAX {jax.__version__}\n")
    header = ["Method", "First call, s", "Later calls, ms", "Time over the default solver's"]
    header += [f"Worst relative error, {expiry:g} y" for expiry in EXPIRIES.ravel()]
    rows = []
    for name, call in methods.items():
        first, later = times[name]
        errors = np.abs(call() / exact - 1).max(axis=1)
        rows.append([name, first, 1e3 * later, later / reference, *(f"{e:.0e}" for e in errors)])
    print_table(header, rows)


if __name__ == "__main__":
    main()
