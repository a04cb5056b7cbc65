"""The first fit in a new process, beside another version: `python -m benchmarks.first_fit`.

It needs the git history. Release 0.1.0 also needs Optimistix, which the `bench` extra has.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import market_data
from benchmarks.timing import print_table

ROOT = Path(__file__).parents[1]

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
    command = [sys.executable, "-c", SCRIPT, json.dumps(case, default=np.ndarray.tolist)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return float(subprocess.check_output(command, cwd=source, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="a4eb5cc", help="a commit; by default release 0.1.0")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    forward, strike, expiry, vol = surface = market_data.dax()
    smile = forward[3], strike[:, 0], expiry[3], vol[:, 3]
    cases = [["SVI", smile, {}], ["SABR", smile, {"beta": 1.0}], ["Heston", surface, {}]]
    archive = subprocess.check_output(
        ["git", "archive", options.against, "impliedvol_jax"], cwd=ROOT
    )
    with tempfile.TemporaryDirectory() as other, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(other, filter="data")
        rows = []
        for case in cases:
            runs = [
                [first_fit_time(source, case) for source in (ROOT, Path(other))]
                for _ in range(options.repeats)
            ]
            ours, theirs = np.min(runs, axis=0)
            rows.append([case[0], ours, theirs, ours / theirs])
    print_table(["First fit", "s", f"s at {options.against}", "share"], rows)


if __name__ == "__main__":
    main()
