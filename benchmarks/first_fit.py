"""The first fit in a new process, beside another version: `python -m benchmarks.first_fit`.

It needs the git history. Release 0.1.0 also needs Optimistix, which the `bench` extra has.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from benchmarks import market_data, versions
from benchmarks.timing import print_table

# The clock starts after JAX is up, and takes in the import of the calibrator.
SCRIPT = """
import json, sys, time
import jax
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)
jax.devices()
import impliedvol_jax as iv
name, quotes, fixed = json.loads(sys.argv[1])
start = time.perf_counter()
fit = jax.block_until_ready(iv.calibrate(getattr(iv.models, name), *quotes, fixed=fixed))
print(time.perf_counter() - start)
assert fit.converged
"""


def first_fit_time(source: Path, case: list) -> float:
    with versions.start_script(source, SCRIPT, json.dumps(case, default=np.ndarray.tolist)) as run:
        seconds = float(run.stdout.read())
    if run.returncode:
        raise RuntimeError(f"the fit of {case[0]} failed in {source}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", default=versions.RELEASE, help="a commit; by default release 0.1.0"
    )
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    forward, strike, expiry, vol = surface = market_data.dax()
    smile = forward[3], strike[:, 0], expiry[3], vol[:, 3]
    cases = [["SVI", smile, {}], ["SABR", smile, {"beta": 1.0}], ["Heston", surface, {}]]
    with versions.checkout(options.against) as other:
        rows = []
        for case in cases:
            runs = [
                [first_fit_time(source, case) for source in (versions.ROOT, other)]
                for _ in range(options.repeats)
            ]
            ours, theirs = np.min(runs, axis=0)
            rows.append([case[0], ours, theirs, ours / theirs])
    print_table(["First fit", "s", f"s at {options.against}", "share"], rows)


if __name__ == "__main__":
    main()
