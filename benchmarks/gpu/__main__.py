"""Compile every family for an H100, and fail if one passes its budget. No GPU is used."""

import argparse
import re
import sys

import jax
import numpy as np

import impliedvol_jax as iv
from benchmarks.gpu.compiler import cost_on_h100
from benchmarks.gpu.programs import programs
from benchmarks.timing import print_table
from tests import approximate, oracle

MOST_UNITS = 4


def costs(pattern, failures):
    for name, function, (flags, *shapes), budget, dtypes in programs():
        for dtype in dtypes if re.search(pattern, name) else ():
            arguments = [jax.ShapeDtypeStruct(flags, bool)]
            arguments += [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
            cost = cost_on_h100(function, arguments)
            failures += [
                f"{name} in {dtype.__name__}: {getattr(cost, what):g} {what}, "
                f"but its budget is {getattr(budget, what):g}"
                for what in cost.excesses(budget)
            ]
            yield name, dtype.__name__, *cost


def errors(pattern, failures):
    for model, regions in ("black", oracle.REGIONS), ("bachelier", oracle.REGIONS[:3]):
        for region in regions if re.search(pattern, f"{model}.implied_vol") else ():
            error = approximate.worst_error(getattr(iv, model), getattr(oracle, model), region, 500)
            if not error <= MOST_UNITS:
                failures.append(f"{model}.implied_vol in {region}: {error:.2g} units of error")
            yield f"{model}.implied_vol", region, float(np.round(error, 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern for the names, such as Heston")
    pattern, failures = parser.parse_args().only, []
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    header = "Program", "Type", "Kernels", "Blocks", "Loop trips", "Temporary MB"
    print_table(header, costs(pattern, failures))
    print_table(
        ("float32 with CUDA's rounding", "Region", "Units of error"), errors(pattern, failures)
    )
    if failures:
        sys.exit("\n".join(["Over budget:", *failures]))


main()
