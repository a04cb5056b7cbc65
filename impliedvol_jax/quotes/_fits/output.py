"""The table of parameters: its columns and their order."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from .._table import new_names
from .arbitrage import ArbitrageCounts
from .fitting import FitResult
from .options import FitOptions


def _floats(values: Iterable[Any]) -> pl.Series:
    return pl.Series(list(values), dtype=pl.Float64)


def _integers(values: Iterable[int | None]) -> pl.Series:
    return pl.Series(list(values), dtype=pl.Int64)


def _names(lists: Iterable[list[str]]) -> pl.Series:
    return pl.Series([" ".join(names) or None for names in lists], dtype=pl.String)


def _fit_columns(results: list[FitResult], options: FitOptions) -> dict[str, pl.Series]:
    spec = options.spec
    columns = {"model": pl.Series([spec.name] * len(results))}
    columns |= {name: _floats(fit.values[name] for fit in results) for name in spec.columns}
    columns |= {
        "rmse": _floats(fit.rmse for fit in results),
        "max_error": _floats(np.fmax.reduce(abs(fit.residuals)) for fit in results),
        "quotes": _integers(fit.quote_count for fit in results),
        "status": pl.Series([fit.status for fit in results]),
    }
    # A setting has no standard error, but its column stays for the programs that expect it.
    return columns | {
        f"{name}_standard_error": _floats(fit.standard_errors.get(name) for fit in results)
        for name in spec.columns
        if name in spec.settings or name not in options.fixed
    }


def _market_columns(results: list[FitResult], first_rows: pl.DataFrame) -> dict[str, pl.Series]:
    """The terms that the quotes of one expiry share. They are empty for a fit to several."""
    has_one = pl.Series([bool(np.ptp(fit.quotes.expiry) == 0) for fit in results])
    columns = {
        name: _floats(fit.quotes.rows[name].median() for fit in results)
        for name in ("forward", "discount")
    }
    if "expiry_date" in first_rows.columns:
        columns["expiry_date"] = first_rows["expiry_date"]
    return {
        name: pl.select(pl.when(has_one).then(column)).to_series()
        for name, column in columns.items()
    }


def _quality_columns(
    results: list[FitResult], arbitrage: list[ArbitrageCounts]
) -> dict[str, pl.Series]:
    inside = [fit.is_inside for fit in results]
    return {
        "inside_spread": _floats(flags.mean() if flags.size else None for flags in inside),
        "butterfly_arbitrage": _integers(counts.butterfly for counts in arbitrage),
        "calendar_arbitrage": _integers(counts.calendar for counts in arbitrage),
        "on_bound": _names(fit.on_bound for fit in results),
        "undetermined": _names(fit.undetermined for fit in results),
    }


def parameter_table(
    results: list[FitResult], arbitrage: list[ArbitrageCounts], options: FitOptions
) -> pl.DataFrame:
    """One row per fit: its label, its parameters and errors, its market and its quality."""
    keys = list(results[0].quotes.label)
    first_rows = pl.concat(fit.quotes.rows[:1] for fit in results)
    market = _market_columns(results, first_rows)
    columns = {
        **_fit_columns(results, options),
        **{name: column for name, column in market.items() if name not in keys},
        **_quality_columns(results, arbitrage),
    }
    # A column of the user's that tells chains apart may be named like one of the results.
    labels = {new: first_rows[old] for new, old in zip(new_names(keys, columns), keys, strict=True)}
    return pl.DataFrame(labels | columns)
