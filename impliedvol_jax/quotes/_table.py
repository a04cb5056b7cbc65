"""One table on its way from raw batches to tidy or converted columns."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from ._hints import find_hints
from ._market import complete_market
from ._quotes import Quotes
from ._reader import Reader
from ._remarks import SECTION_EXPIRY, SECTION_TYPE
from ._text import OVERFLOW

Columns = dict[str, np.ndarray | pl.Series]

_TIDY_ORDER = (
    *("underlying", "as_of", "expiry_date", "expiry", "strike", "moneyness", "offset", "is_call"),
    *("bid", "ask", "price", "spot", "rate", "dividend", "forward", "discount", "shift"),
    *("lognormal_vol", "normal_vol", "status"),
)
_KEPT_ROLES = ("symbol", "underlying", "root", "tenor", "type", "as_of", "clock", "am_settled")
RESULT_NAMES = frozenset(("lognormal_vol", "normal_vol", "status"))


def _in_order(columns: Columns) -> Columns:
    return {name: columns[name] for name in _TIDY_ORDER if name in columns} | columns


def _is_call(quotes: Quotes) -> pl.Series:
    flags = pl.Series(quotes.side > 0)
    return flags if quotes.side.all() else flags.scatter(np.flatnonzero(quotes.side == 0), None)


def converted_columns(quotes: Quotes, reader: Reader, *, advise: bool) -> Columns:
    """The option, its market and its results. Counts go in the summary, and hints if wanted."""
    from ._vols import STATUS_NAMES, find_vols  # Reading alone does not pay for importing JAX.

    settings, summary, numbers = reader.settings, reader.summary, quotes.numbers
    parity = complete_market(quotes, summary)
    results = find_vols(quotes, settings)
    status = results["status"]
    counts = zip(STATUS_NAMES, np.bincount(status).tolist(), strict=False)
    summary.counts.update({name: count for name, count in counts if count})
    if advise and len(quotes):
        for hint in find_hints(quotes, parity, status, results["lognormal_vol"]):
            summary.hint(hint)
    for kind, unit in (settings.output_scale or {}).items():
        results |= {name: x * (1 / unit) for name, x in results.items() if name.endswith(kind)}

    columns: Columns = {name: numbers[name] for name in ("expiry", "strike", "forward", "discount")}
    if settings.to_shift is not None:
        columns["shift"] = np.broadcast_to(settings.to_shift, len(quotes))
    elif "shift" in numbers:
        columns["shift"] = numbers["shift"]
    names = pl.Series(STATUS_NAMES).gather(status)
    return _in_order(columns | results | {"is_call": _is_call(quotes), "status": names})


def new_names(kept: Iterable[str], written: Iterable[str]) -> list[str]:
    """Names for the table's own columns that do not clash with those written beside them."""
    written = list(written)
    wanted = [f"input_{name}" if name in written else name for name in kept]
    taken = set(written) | set(kept)
    return [
        new if new == old else next(c for c in _numbered(new) if c not in taken)
        for old, new in zip(kept, wanted, strict=True)
    ]


def _numbered(name: str) -> Iterable[str]:
    yield name
    yield from (f"{name}_{count}" for count in range(2, 10_000))


def tidy_frame(
    frame: pl.DataFrame, quotes: Quotes, reader: Reader, results: Columns
) -> pl.DataFrame:
    """What was read and any results, then the columns of ``frame`` that they do not repeat."""
    columns: Columns = {
        name: pl.Series(values, nan_to_null=True)
        for name, values in quotes.numbers.items()
        if name not in results
    }
    columns |= {name: m.column(name, reader.calendar.zone) for name, m in quotes.moments.items()}
    if quotes.underlying is not None:
        columns["underlying"] = quotes.underlying
    columns = _in_order(columns | {"is_call": _is_call(quotes)} | results)
    blank = pl.Series(dtype=pl.String).extend_constant(None, len(quotes))
    columns["unreadable"] = blank if quotes.unreadable is None else quotes.unreadable

    repeated = {
        name
        for role, name in reader.roles.items()
        if name in columns or not (role in _KEPT_ROLES or role in ("settle", "last"))
    }
    repeated |= {OVERFLOW, SECTION_EXPIRY, SECTION_TYPE}
    if set(frame.columns) >= RESULT_NAMES:
        repeated |= results.keys()
    kept = [name for name in frame.columns if name not in repeated]
    return pl.DataFrame(columns | dict(zip(new_names(kept, columns), frame[kept], strict=True)))
