"""A surface's vols beside the quotes, one by one and summed up by expiry."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from ..._table import new_names
from .selection import ASK_VOL, BID_VOL, IS_TWO_SIDED, VOL

if TYPE_CHECKING:
    from ....surface import Surface

_COLUMNS = (
    *("underlying", "as_of", "expiry_date", "expiry", "strike", "is_call", "bid", "ask"),
    *("forward", "discount", VOL, BID_VOL, ASK_VOL),
)


def residual_table(quotes: pl.DataFrame, surface: "Surface", symbol: str | None) -> pl.DataFrame:
    """The quotes with their fitted vols. ``symbol`` names a column of contracts to keep."""
    from ...._core.precision import in_float64

    with in_float64():
        options = (quotes[name].to_numpy() for name in ("forward", "strike", "expiry"))
        vols = np.asarray(surface.implied_vol(*options))
    fitted, bid, ask = pl.col("fitted_vol"), pl.col(BID_VOL), pl.col(ASK_VOL)
    bid, ask = bid.fill_nan(None), ask.fill_nan(None)
    beyond = (fitted - ask).clip(0).fill_null(0) - (bid - fitted).clip(0).fill_null(0)
    table = (
        quotes.select(name for name in _COLUMNS if name in quotes.columns)
        .with_columns(fitted_vol=vols)
        .with_columns(
            inside_spread=pl.when(IS_TWO_SIDED).then(beyond == 0),
            outside_by=pl.when(bid.is_not_null() | ask.is_not_null()).then(beyond),
        )
    )
    if symbol is None or symbol not in quotes.columns:
        return table
    return table.with_columns(quotes[symbol].alias(new_names([symbol], table.columns)[0]))


def errors_by_expiry(residuals: pl.DataFrame) -> pl.DataFrame:
    """One row per expiry: how many quotes are inside the spread, and the errors in vol."""
    error = (pl.col("fitted_vol") - pl.col(VOL)).filter(pl.col(VOL).is_not_nan())
    inside = pl.col("inside_spread")
    keys = [name for name in ("expiry_date", "expiry") if name in residuals.columns]
    return residuals.group_by(keys, maintain_order=True).agg(
        pl.col("forward", "discount").median(),
        quotes=pl.len().cast(pl.Int64),
        two_sided=inside.count().cast(pl.Int64),
        inside=inside.sum().cast(pl.Int64),
        inside_spread=inside.mean(),
        rmse=(error**2).mean().sqrt(),
        max_error=error.abs().max(),
    )
