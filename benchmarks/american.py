"""American vols beside a secant on QuantLib's QdFpAmericanEngine: speed, error and compile time."""

import argparse
import statistics

import jax
import numpy as np
import QuantLib as ql

import impliedvol_jax as iv
from benchmarks.timing import first_call_time, print_table
from tests.american.oracle import SPOT, QuantLibOption, sample, time_value

SCHEMES = {
    "fast": ql.QdFpAmericanEngine.fastScheme,
    "accurate": ql.QdFpAmericanEngine.accurateScheme,
}


def secant(option, price, vol):
    """QuantLib's vol, from a European one, to the tolerance that its error justifies."""
    miss = option.price(vol) - price
    step = -0.01 * vol
    for _ in range(30):
        vol, before = vol + step, miss
        miss = option.price(vol) - price
        if miss == before:
            break
        step = max(step * miss / (before - miss), -vol / 2)
        if abs(step) < 1e-7:
            break
    return vol + step


def quantlib_solver(options, price, scheme):
    """A call that finds the vols. Building QuantLib's objects and the seeds is not timed."""
    european = iv.bsm.implied_vol(price, *options.terms, **options.rates)
    seeds = np.nan_to_num(european, nan=1.5).tolist()
    engines = [QuantLibOption(row, scheme()) for row in options.rows()]
    return lambda: np.array(list(map(secant, engines, price.tolist(), seeds)))


def errors(vol, options):
    return [f"{each:.0e}" for each in np.quantile(np.abs(vol - options.vol), [0.5, 0.99, 1])]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="options to time")
    parser.add_argument("--exact", type=int, default=2000, help="options whose error is measured")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    def solver(options, price):
        return lambda: iv.american.implied_vol(price, *options.terms, **options.rates)

    first = first_call_time(
        lambda: iv.american.implied_vol(6.0, SPOT, 100.0, 1.0, False, rate=0.05, dividend=0.0)
    )
    options = sample(2 * arguments.size)
    price = np.asarray(iv.american.price(options.vol, *options.terms, **options.rates))
    rows = np.flatnonzero(time_value(price, options) > 5e-5 * SPOT)[: arguments.size]
    options, price = options.take(rows), price[rows]

    ours, theirs = solver(options, price), quantlib_solver(options, price, SCHEMES["fast"])
    ours()
    runs = [(first_call_time(ours), first_call_time(theirs)) for _ in range(5)]
    micros = [1e6 * statistics.median(each) / len(price) for each in zip(*runs, strict=True)]
    print_table(
        ["First call, s", "us a vol", "QuantLib fast, us", "Ratio, median of 5"],
        [[first, *micros, statistics.median(slow / quick for quick, slow in runs)]],
    )

    options = options.take(slice(arguments.exact))
    price = np.array([QuantLibOption(row).price(row.vol) for row in options.rows()])
    found = {"impliedvol-jax": solver(options, price)()}
    found |= {
        f"QuantLib {name}": quantlib_solver(options, price, x)() for name, x in SCHEMES.items()
    }
    print_table(
        ["Error in vol", "Median", "99%", "Worst"],
        ([name, *errors(vol, options)] for name, vol in found.items()),
    )


if __name__ == "__main__":
    main()
