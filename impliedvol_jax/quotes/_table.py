"""One table on its way from raw batches to tidy or converted columns."""

from collections.abc import Collection

import numpy as np
import polars as pl

from ._io.remarks import SECTION_EXPIRY, SECTION_TYPE
from ._io.text import OVERFLOW
from ._market.hints import find_hints
from ._market.parity import Parity
from ._market.quotes import Quotes
from ._recognise.reader import Reader
from ._summary import STATUS_NAMES

Columns = dict[str, np.ndarray | pl.Series]

_TIDY_ORDER = (
    *("underlying", "as_of", "expiry_date", "expiry", "strike", "moneyness", "offset", "is_call"),
    *("bid", "ask", "price", "spot", "rate", "dividend", "forward", "discount", "shift"),
    *("lognormal_vol", "normal_vol", "status"),
)
_KEPT_ROLES = ("symbol", "underlying", "root", "tenor", "type", "as_of", "clock", "am_settled")
_STATUSES = pl.Series("status", STATUS_NAMES)
RESULT_NAMES = frozenset(("lognormal_vol", "normal_vol", "status"))
MARKET_COLUMNS = ("underlying", "as_of")
"""The output columns that tell one market from another."""


def _in_order(columns: Columns) -> Columns:
    return {name: columns[name] for name in _TIDY_ORDER if name in columns} | columns


def to_series(name: str, column: np.ndarray | pl.Series) -> pl.Series:
    """A column for Polars. Results hold their status as codes, which are spelled out here."""
    if isinstance(column, pl.Series):
        return column if column.name == name else column.alias(name)
    if name == "status":
        if column.any():
            return _STATUSES[column.astype(np.uint32)]
        return _STATUSES.new_from_index(0, len(column))
    return pl.Series(name, column)


def to_frame(columns: Columns) -> pl.DataFrame:
    """The columns as a frame, without the checks and copies of Polars' general constructor."""
    first, *others = (to_series(name, column) for name, column in columns.items())
    return first.to_frame().hstack(others, in_place=True)


def _is_call(quotes: Quotes) -> np.ndarray | pl.Series:
    flags = quotes.side > 0
    if quotes.side.all():
        return flags
    return pl.Series(flags).scatter(np.flatnonzero(quotes.side == 0), None)


def converted_columns(
    quotes: Quotes, parity: Parity | None, reader: Reader, *, advise: bool
) -> Columns:
    """The option, its completed market and its results. Counts and any hints go in the summary."""
    from ._market.vols import find_vols  # Reading alone does not pay for importing JAX.

    settings, summary, numbers = reader.settings, reader.summary, quotes.numbers
    results = find_vols(quotes, settings)
    status = results["status"]
    counts = np.bincount(status).tolist() if status.any() else [len(status)]
    for name, count in zip(STATUS_NAMES, counts, strict=False):
        if count:
            summary.counts[name] += count
    if advise and len(quotes):
        for hint in find_hints(quotes, parity, status, results["lognormal_vol"]):
            summary.hint(hint)
    for kind, unit in (settings.output_scale or {}).items():
        names = results.keys() & {kind, f"bid_{kind}", f"ask_{kind}"}
        results |= {name: results[name] * (1 / unit) for name in names}

    columns: Columns = {name: numbers[name] for name in ("expiry", "strike", "forward", "discount")}
    if settings.to_shift is not None:
        columns["shift"] = np.broadcast_to(settings.to_shift, len(quotes))
    elif "shift" in numbers:
        columns["shift"] = numbers["shift"]
    columns |= results | {"is_call": _is_call(quotes)}
    originals = {id(values): column for values, column in quotes.originals}
    return _in_order({name: originals.get(id(values), values) for name, values in columns.items()})


def new_names(kept: list[str], written: Collection[str]) -> list[str]:
    """Names for the table's own columns that do not clash with those written beside them."""
    names = []
    for old in kept:
        new = old
        while new in written or (new != old and (new in kept or new in names)):
            new = f"input_{new}"
        names.append(new)
    return names


def tidy_frame(
    frame: pl.DataFrame, quotes: Quotes, reader: Reader, results: Columns
) -> pl.DataFrame:
    """What was read and any results, then the columns of ``frame`` that they do not repeat."""
    columns: Columns = {
        name: pl.Series(values, nan_to_null=True)
        for name, values in quotes.numbers.items()
        if name not in results
    }
    columns |= {
        name: m.column(name, reader.expiries.calendar.zone) for name, m in quotes.moments.items()
    }
    if quotes.underlying is not None:
        columns["underlying"] = quotes.underlying
    columns = _in_order(columns | {"is_call": _is_call(quotes)} | results)
    blank = pl.Series(dtype=pl.String).extend_constant(None, len(quotes))
    columns["unreadable"] = blank if quotes.unreadable is None else quotes.unreadable

    repeated = {
        name for role, name in reader.roles.items() if name in columns or role not in _KEPT_ROLES
    }
    repeated -= {reader.roles["expiry"]} if reader.has_tenors else set()
    repeated |= {OVERFLOW, SECTION_EXPIRY, SECTION_TYPE}
    if set(frame.columns) >= RESULT_NAMES:
        repeated |= results.keys()
    kept = [name for name in frame.columns if name not in repeated]
    others = zip(new_names(kept, columns), kept, strict=True)
    own = {new: frame[old] for new, old in others}
    return to_frame(columns | own)
