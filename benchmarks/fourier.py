"""Accuracy of the Fourier models' vols on random parameters, in float64 and in float32."""

import argparse

import jax
import numpy as np

from benchmarks.timing import print_table
from impliedvol_jax.models import CGMY, NIG, Heston, Merton, VarianceGamma
from tests.models.oracle import HOUR, vol_errors

RANGES = {
    Heston: [(0.005, 0.5), (0.1, 10), (0.005, 0.5), (0.05, 3), (-0.99, 0.9)],
    VarianceGamma: [(0.05, 0.6), (0.02, 1.2), (-0.5, 0.2)],
    NIG: [(9, 60), (-8, 4), (0.05, 2)],
    CGMY: [(0.05, 3), (1, 30), (2, 30), (-0.5, 1.7)],
    Merton: [(0.05, 0.5), (0.05, 3), (-0.4, 0.2), (0.02, 0.5)],
}


def sample(kind, size):
    """Rows of parameters, expiry and strike, all exact in float32."""
    random = np.random.default_rng(0)
    parameters = random.uniform(*np.transpose(RANGES[kind]), (size, len(RANGES[kind])))
    expiry = np.exp(random.uniform(np.log(HOUR), np.log(50), size))
    width = np.where(np.arange(size) % 2, 1, np.sqrt(expiry))
    strike = np.exp(width * random.uniform(-1, 1, size))
    return np.column_stack([parameters, expiry, strike]).astype(np.float32)


def vols(kind, rows):
    *parameters, expiry, strike = rows.T
    return np.asarray(kind(*parameters).implied_vol(1.0, strike, expiry))


def measure(kind, size, exact):
    rows = sample(kind, size)
    wide, narrow = vols(kind, rows.astype(float)), vols(kind, rows)
    worst = vol_errors(kind, rows[:exact].tolist()).max()
    errors = np.nanquantile(np.abs(narrow / wide - 1), [0.5, 0.99, 1])
    failed = f"{np.isnan(wide).sum()}, {np.isnan(narrow).sum()}"
    return kind.__name__, *(f"{error:.0e}" for error in (worst, *errors)), failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2000, help="options for each model")
    parser.add_argument("--exact", type=int, default=20, help="how many to check with mpmath")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print_table(
        ["Model", "float64 worst", "float32 median", "99%", "worst", "NaN in float64, float32"],
        (measure(kind, options.size, options.exact) for kind in RANGES),
    )


if __name__ == "__main__":
    main()
