"""Write the exact roots against which `impliedvol demo` checks a device. Needs mpmath.

python -m scripts.make_exact_roots
"""

import csv
from pathlib import Path

import numpy as np

from tests import oracle

TABLE = Path(__file__).resolve().parent.parent / "impliedvol_jax/_cli/exact_roots.csv"
COLUMNS = ("model", "region", "price", "forward", "strike", "expiry", "is_call", "vol", "condition")
ROWS_PER_REGION = 40
SEED = 1  # not that of the accuracy tests, so that these are further cases


def rows():
    for model in (oracle.black, oracle.bachelier):
        for region in oracle.REGIONS:
            if (model, region) == (oracle.bachelier, "high_vol"):
                continue  # Bachelier's price scales with the vol, so no vol is high.
            # Inputs that are exact in float32 have the same root in both precisions.
            table = oracle.quote_table(model, region, ROWS_PER_REGION, np.float32, SEED)
            for *inputs, is_call, vol, condition in zip(*(x.tolist() for x in table), strict=True):
                yield model.__name__, region, *inputs, int(is_call), vol, f"{condition:.6g}"


if __name__ == "__main__":
    with TABLE.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *rows()])
