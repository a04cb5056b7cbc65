"""Converting a pandas, Polars or Arrow table, and handing back the same kind."""

import os
from typing import Any

import numpy as np
import polars as pl

from ._header import label_kind
from ._names import make_unique, understand
from ._reader import Reader
from ._remarks import Origin
from ._settings import Settings
from ._summary import Summary
from ._table import RESULT_NAMES, Columns, converted_columns, new_names


class _PolarsTable:
    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame, self.names = frame, frame.columns

    def to_polars(self, settings: Settings) -> pl.DataFrame:
        return self._frame

    def extended(self, kept: dict[str, str], rows: np.ndarray | None, columns: Columns) -> Any:
        """The kept columns under their new names, at these rows, with the columns given."""
        own = {new: self._frame[old] for old, new in kept.items()}
        own = own if rows is None else {name: column.gather(rows) for name, column in own.items()}
        return pl.DataFrame(own | columns)


class _NarwhalsTable:
    def __init__(self, frame: Any) -> None:
        import narwhals as nw

        self._nw = nw
        try:
            self._frame = nw.from_native(frame, eager_only=True)
        except TypeError:
            remedy = "use read or convert_file" if isinstance(frame, str | os.PathLike) else None
            raise TypeError(
                f"convert takes a pandas, Polars or Arrow table, not {type(frame).__name__}; "
                f"{remedy or 'build or collect one first'}"
            ) from None
        # pandas allows any label, such as the numbers and dates that head a matrix.
        self._labels = dict(
            zip(make_unique([*map(str, self._frame.columns)]), self._frame.columns, strict=True)
        )
        self.names = list(self._labels)

    def _column(self, name: str, series: Any) -> pl.Series:
        nw, dtype = self._nw, series.dtype
        if (dtype.is_numeric() and dtype != nw.Decimal) or (
            dtype == nw.Boolean and not series.null_count()
        ):
            return pl.Series(name, series.to_numpy(), nan_to_null=True)
        if dtype == nw.Duration or (dtype == nw.Datetime and not dtype.time_zone):
            return pl.Series(
                name, series.to_numpy().astype("m8[us]" if dtype == nw.Duration else "M8[us]")
            )
        if dtype == nw.String and hasattr(series.to_native(), "__arrow_c_stream__"):
            try:
                return pl.Series(_ArrowStream(series.to_native())).alias(name)
            except ImportError:
                pass  # pandas without pyarrow
        missing = series.is_null().to_list()
        cells = (
            None if gone else str(x) for x, gone in zip(series.to_list(), missing, strict=True)
        )
        return pl.Series(name, cells, pl.String)

    def to_polars(self, settings: Settings) -> pl.DataFrame:
        """The columns that could have a role. The others never leave the user's frame."""
        is_selective = not (settings.columns or settings.group_by)
        is_selective &= len({understand(name).key for name in self.names}) == len(self.names)
        columns = []
        for name, label in self._labels.items():
            meaning = understand(name)
            if meaning.ranks or meaning.is_call is not None or not is_selective or label_kind(name):
                columns.append(self._column(name, self._frame.get_column(label)))
            else:
                columns.append(
                    pl.Series(name, dtype=pl.Null).extend_constant(None, len(self._frame))
                )
        return pl.DataFrame(self._index_columns() + columns)

    def _index_columns(self) -> list[pl.Series]:
        """The levels of a pandas index that name a role, or that label the rows of a matrix."""
        index = self._nw.maybe_get_index(self._frame)
        if index is None:
            return []
        is_matrix = all(map(label_kind, self.names))
        return [
            self._column(
                str(name or "index"),
                self._nw.from_native(index.get_level_values(level).to_series(), series_only=True),
            )
            for level, name in enumerate(index.names)
            if str(name) not in self.names
            and (understand(str(name)).ranks or (is_matrix and level == 0))
        ]

    def extended(self, kept: dict[str, str], rows: np.ndarray | None, columns: Columns) -> Any:
        """As for Polars. A pandas index stays as it is, repeated where a row became several."""
        frame = self._frame.drop(
            [label for name, label in self._labels.items() if name not in kept]
        )
        renamed = {self._labels[old]: new for old, new in kept.items() if old != new}
        frame = frame.rename(renamed) if renamed else frame
        namespace = frame.__native_namespace__()
        if frame.implementation.is_pandas_like():
            native = frame.to_native() if rows is None else frame.to_native().take(rows)
            arrays = {name: _for_pandas(column) for name, column in columns.items()}
            added = namespace.DataFrame(arrays, index=native.index)
            stale = [name for name in columns if name in native.columns]
            order = list(dict.fromkeys([*native.columns, *columns]))
            return namespace.concat([native.drop(columns=stale), added], axis=1)[order]
        added = pl.DataFrame(columns).to_arrow(compat_level=pl.CompatLevel.oldest())
        own = frame.to_native() if rows is None else frame.to_native().take(rows)
        merged = dict(zip(own.column_names, own.columns, strict=True))
        return namespace.table(
            merged | dict(zip(added.column_names, added.columns, strict=True)),
            metadata=own.schema.metadata,
        )


class _ArrowStream:
    """Shows Polars a column's Arrow data alone, so that it takes it without a copy."""

    def __init__(self, column: Any) -> None:
        self.__arrow_c_stream__ = column.__arrow_c_stream__


def _for_pandas(column: np.ndarray | pl.Series) -> Any:
    return column.to_numpy() if isinstance(column, pl.Series) else column


def convert(frame: Any, *, summary: Summary | None = None, **settings: Any) -> Any:
    """Find the lognormal and normal implied vol of every option in a table.

    Columns and layout are recognised as in :func:`read`. Prices or vols are the input. Without a
    forward, or a spot and a rate, each expiry's forward comes from put-call parity. The vols are
    European, and are computed in float64 whatever JAX's setting.

    Args:
        frame: A pandas, Polars or Arrow table.
        summary: A :class:`Summary` to fill with counts, assumptions and hints.
        **settings: As for :func:`read`. ``bid_ask``, ``greeks`` and ``breakeven`` add columns.

    Returns:
        A table of the same kind with its index and other columns intact, a row an option, with
        ``expiry`` (years), ``strike``, ``is_call``, ``price``, ``forward``, ``discount``,
        ``lognormal_vol``, ``normal_vol`` and ``status``. A column of the table's own that has one
        of these names but another meaning is kept as ``expiry_date`` or ``input_<name>``.

    Raises:
        QuoteError: The table lacks something that every row needs, or is ambiguous.

    Example:
        >>> import polars as pl
        >>> chain = pl.DataFrame({"strike": [100, 90], "type": "call", "price": [7.9656, 9.0]})
        >>> result = iv.quotes.convert(chain, forward=100, expiry="1Y")
        >>> result["lognormal_vol"].round(4).to_list(), result["status"].to_list()
        ([0.2, nan], ['ok', 'below_intrinsic'])
    """
    if isinstance(frame, pl.LazyFrame):
        return convert(frame.collect(), summary=summary, **settings).lazy()
    options = Settings(**settings)
    table = _PolarsTable(frame) if isinstance(frame, pl.DataFrame) else _NarwhalsTable(frame)
    with np.errstate(all="ignore"):
        raw = table.to_polars(options)
        reader = Reader(raw, Origin([]), options, summary or Summary())
        stacked, rows = reader.stack(raw)
        quotes = reader.read(stacked)
        columns = converted_columns(quotes, reader, advise=summary is not None)

    own = table.names
    if reader.layout:
        own = [name for name in own if name in reader.layout.shared]
        made = [name for name in stacked.columns if name not in reader.layout.shared]
        columns = {name: stacked[name] for name in made if name not in columns} | columns
    return table.extended(_kept_names(own, raw, columns, reader), rows, columns)


def _kept_names(
    own: list[str], raw: pl.DataFrame, columns: Columns, reader: Reader
) -> dict[str, str]:
    """The new name of each of the table's columns. One that keeps a result's name is replaced."""
    replaced = {
        name
        for role, name in reader.roles.items()
        if name in own
        and name == ("is_call" if role == "type" else role)
        and (raw[name].dtype.is_numeric() or raw[name].dtype == pl.Boolean)
    }
    replaced |= columns.keys() if set(own) >= RESULT_NAMES else set()
    names = dict(zip(own, new_names(own, columns.keys() - replaced), strict=True))
    if reader.roles.get("expiry_date") == "expiry" and "expiry" in own and "expiry_date" not in own:
        names["expiry"] = "expiry_date"
    return names
