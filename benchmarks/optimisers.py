"""The library's own loop beside Optimistix's: `python -m benchmarks.optimisers`.

Optimistix gets its public `least_squares`, the same guess and the coordinates of `unconstrain`.
Each fits the SVI smiles of a whole SPX table, one call each, and then Heston on DAX.
"""

import argparse
import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx

import impliedvol_jax as iv
from benchmarks import market_data
from benchmarks.timing import first_call_time, print_table

SOLVER = optx.LevenbergMarquardt(rtol=1e-8, atol=1e-8)


def own(start, *quotes):
    return iv.calibrate(start, *quotes, lee_bound=False).rmse


@jax.jit
def optimistix(start, forward, strike, expiry, vol):
    vector, constrain = iv.calibration.unconstrain(start)

    def errors(vector, _):
        found = constrain(vector).implied_vol(forward, strike, expiry)
        return jnp.where(vol > 0, found - vol, 0)

    solution = optx.least_squares(errors, SOLVER, vector, max_steps=500, throw=False)
    return jnp.sqrt((errors(solution.value, None) ** 2).sum() / (vol > 0).sum())


def svi_problems(folder: Path) -> list[tuple]:
    """Smiles padded to one length, so that Optimistix too compiles only once."""
    day = market_data.spx_table(folder, market_data.SPX_DAYS[0])
    smiles = [day.where(day.expiry == expiry) for expiry in np.unique(day.expiry)]
    width = max(len(smile.vol) for smile in smiles)

    def padded(smile: market_data.Surface) -> list[np.ndarray]:
        spare = 0, width - len(smile.vol)
        return [*(np.pad(x, spare, "edge") for x in smile[:3]), np.pad(smile.vol, spare)]

    return [(iv.models.SVI.guess(*smile), *padded(smile)) for smile in smiles]


def compare(name: str, problems: list[tuple]) -> list[list]:
    def run(fit):
        return np.array([fit(*problem) for problem in problems])

    fits = {"own loop": own, "Optimistix": optimistix}
    first = {
        key: first_call_time(functools.partial(fit, *problems[0])) for key, fit in fits.items()
    }
    errors = {key: run(fit) for key, fit in fits.items()}
    least = np.fmin(*errors.values())
    return [
        [
            f"{name}: {key}",
            f"{np.sum(errors[key] < 1.001 * least)} of {len(problems)}",
            first[key],
            1e3 * min(first_call_time(functools.partial(run, fit)) for _ in range(3)) / len(least),
        ]
        for key, fit in fits.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shared = Path(__file__).parents[2] / "shared"
    parser.add_argument("--data", type=Path, default=shared, help="the folder that holds quotes/")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)  # so that first calls do compile
    rows = compare("SVI", svi_problems(options.data))
    rows += compare("Heston", [(iv.models.Heston(0.1, 1.0, 0.1, 0.5, -0.5), *market_data.dax())])
    print_table(["Fits", "within 0.1% of the lesser error", "first call, s", "ms a fit"], rows)


if __name__ == "__main__":
    main()
