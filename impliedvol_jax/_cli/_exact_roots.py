"""Measuring the inverters' error against the roots that scripts/make_exact_roots.py stores."""

import importlib.resources
from typing import Any

import numpy as np
import polars as pl

CLAIMED_UNITS = 4


def read_roots() -> pl.DataFrame:
    """Quotes that are exact in float32, each with its vol and that vol's condition number."""
    table = importlib.resources.files(__package__) / "exact_roots.csv"
    return pl.read_csv(table.read_bytes(), infer_schema_length=None)


def worst_errors(dtype: Any) -> dict[tuple[str, str], float]:
    """The largest error by model and region, on the default device. It is NaN if any vol is.

    One unit is what rounding the price and the vol to ``dtype`` costs.
    """
    from .. import bachelier, black

    worst, inverters = {}, {"black": black.implied_vol, "bachelier": bachelier.implied_vol}
    for (model, region), rows in read_roots().group_by("model", "region", maintain_order=True):
        price, forward, strike, expiry = (
            rows[name].to_numpy().astype(dtype) for name in ("price", "forward", "strike", "expiry")
        )
        is_call = rows["is_call"].to_numpy() > 0
        # The discount is spelled out so that this checks the same compiled code as was timed.
        found = inverters[model](price, forward, strike, expiry, is_call, discount=1.0)
        error = abs(np.asarray(found, np.float64) / rows["vol"].to_numpy() - 1)
        unit = np.finfo(dtype).eps * (1 + rows["condition"].to_numpy())
        worst[model, region] = float(np.max(error / unit))
    return worst
