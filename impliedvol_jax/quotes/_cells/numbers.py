"""Reading columns of numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from .._summary import QuoteError, Summary, shown
from .groups import group_numbers, row_of_each
from .vocabulary import CURRENCIES, MISSING

_CURRENCY = rf"(?:(?:us|hk|[acr])?\p{{Sc}}|(?:{'|'.join(CURRENCIES)})\.?)"
# Futures exchanges flag a price as an ask, a bid or a settlement with a last letter.
_DECORATION = rf"^{_CURRENCY} ?| ?(?:{_CURRENCY}|%|bps?|[abs*])$"
# Bonds and grains are quoted in ticks: 1'16 is 1 + 16/64 or 1 + 16/32, depending on the contract.
_TICKS = r"[+-]?(?:[0-9]+'[0-9]{1,2}|0'[0-9]{3})[AB]?"
_EITHER = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


class ColumnView(NamedTuple):
    """An array that shares its memory with a Polars column."""

    values: np.ndarray
    column: pl.Series


class Numbers(NamedTuple):
    """A column read as numbers."""

    values: np.ndarray
    """float64, with NaN where a cell is missing or unreadable."""
    unreadable: np.ndarray | None = None
    """True where a cell is neither a number nor missing. ``None`` if there is no such cell."""
    view: ColumnView | None = None
    """Set if ``values`` needed no copy, so that the output can reuse the Polars column."""


class Distinct(NamedTuple):
    """A column as its distinct cells, so that each is parsed only once."""

    cells: list[str | None]
    positions: np.ndarray
    """Each row's index into ``cells``."""


class FewDistinct(NamedTuple):
    """A column that has only one or two distinct cells."""

    cells: list[str | None]
    is_second: pl.Series
    """True on the rows that hold the second of them."""


class _MarkEvidence(NamedTuple):
    """What a column's cells show about its decimal mark."""

    mark: str | None
    """The mark that most of the unambiguous cells need."""
    doubtful: str | None
    """A cell such as ``1,234``, which can be read with either mark."""


def _pattern(mark: str) -> str:
    """A number with this decimal mark, perhaps grouped in the Western, Indian or Swiss way."""
    gaps = ("," if mark == "." else r"\.", " ", "'", "_")
    whole = "|".join(
        ["[0-9]+", *(f"[1-9][0-9]{{0,2}}(?:{g}[0-9]{{2,3}})*{g}[0-9]{{3}}" for g in gaps)]
    )
    return rf"^[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?$"


def _folded(cells: pl.Expr) -> pl.Expr:
    text = cells.str.normalize("NFKC").str.to_lowercase().str.strip_chars()
    return text.str.replace_many(["\u2212", "\u2013", "\u2019", "\0"], ["-", "-", "'", ""])


def _bare(text: pl.Expr) -> pl.Expr:
    """Folded text without its currency or unit, and with an accountant's brackets as a sign."""
    text = text.str.replace(r'^="(.*)"$', "$1").str.replace(r"^\((.+)\)$", "-$1")
    return text.str.replace(rf"^([+-]) ?{_CURRENCY} ?", "$1").str.replace_all(_DECORATION, "")


def _mark_evidence(column: pl.Series) -> _MarkEvidence:
    bare = pl.select(_bare(_folded(pl.lit(column.drop_nulls().unique(maintain_order=True)))))
    cells = bare.to_series()
    point, comma = cells.str.contains(_pattern(".")), cells.str.contains(_pattern(","))
    lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
    doubtful = cells.filter(cells.str.contains(_EITHER))
    mark = "." if lead > 0 else "," if lead < 0 else None
    return _MarkEvidence(mark, doubtful[0] if len(doubtful) else None)


class NumberReader:
    """Reads the numeric columns of one table, and remembers the decimal mark of each."""

    def __init__(self, decimal: str | None, separator: str | None, summary: Summary) -> None:
        self._decimal, self._separator, self._summary = decimal, separator, summary
        self._marks: dict[str, str] = {}

    def read(
        self, column: pl.Series, neighbours: Iterable[pl.Series] = (), scale: float = 1.0
    ) -> Numbers:
        """The numbers in a column of any type.

        ``scale`` applies to cells without a unit of their own. The ``neighbours`` settle the
        decimal mark when the column cannot.
        """
        dtype = column.dtype
        if dtype == pl.Float64:
            return _from_floats(column, scale)
        if dtype != pl.String:
            if dtype.is_numeric() or dtype == pl.Null:
                return _from_floats(column.cast(pl.Float64), scale)
            column = as_text(column)
        plain = column.cast(pl.Float64, strict=False)
        is_plain = plain.null_count() == column.null_count()
        mark = self._decimal or self._marks.get(column.name)
        if mark is None and not (is_plain and self._is_surely_decimal(column)):
            mark = self._infer_mark(column, neighbours)
        if is_plain and mark != ",":
            return _from_floats(plain, scale)

        values = _scaled(plain.to_numpy(writable=True), scale)
        rows = (column.is_not_null() & (plain.is_null() | (mark == ","))).arg_true()
        unreadable = np.zeros(len(column), bool)
        where = rows.to_numpy()
        decorated = _read_decorated(column.gather(rows), mark or ".", scale)
        values[where], unreadable[where] = decorated.values, decorated.unreadable
        return Numbers(values, unreadable if unreadable.any() else None)

    def _is_surely_decimal(self, column: pl.Series) -> bool:
        """Whether the points in a column of plain numbers can be taken without further ado."""
        first_cells = column.head(20).to_list()
        if any(cell and len(cell.partition(".")[2]) not in (0, 3) for cell in first_cells):
            self._marks[column.name] = "."
            return True
        return not column.str.contains(".", literal=True).any()

    def _infer_mark(self, column: pl.Series, neighbours: Iterable[pl.Series]) -> str | None:
        ticks = [cell for cell in sample(column, 50) if re.fullmatch(_TICKS, cell.strip())]
        if len(ticks) > 1:  # Beside these, 1'235 is no Swiss thousand.
            raise QuoteError(
                f"column {shown(column.name)} has {shown(ticks[0])}, in ticks of a size that the "
                "file does not state; write them as decimals"
            )
        mark, doubtful = _mark_evidence(column)
        if mark is None and doubtful:
            others = (other for other in neighbours if other.dtype == pl.String)
            marks = {_mark_evidence(other.head(1000)).mark for other in others} - {None}
            if len(marks) == 1:
                mark = marks.pop()
            elif "." in doubtful and "," not in marks and self._separator != ";":
                mark = "."
            else:
                raise QuoteError(
                    f"column {shown(column.name)} has {shown(doubtful)}, where the mark may group "
                    "thousands or start the decimals; pass --decimal . or --decimal ,"
                )
        if mark:
            self._marks[column.name] = mark
        if mark == ",":
            self._summary.assume("numbers have a decimal comma (--decimal)")
        return mark


def _scaled(values: np.ndarray, scale: float) -> np.ndarray:
    # Dividing by 100 rounds once; multiplying by 0.01, which is itself rounded, does so twice.
    return values if scale == 1 else values / (1 / scale)


def _from_floats(floats: pl.Series, scale: float) -> Numbers:
    values = _scaled(floats.to_numpy(), scale)
    is_view = scale == 1 and not floats.has_nulls()
    return Numbers(values, view=ColumnView(values, floats) if is_view else None)


def _read_decorated(cells: pl.Series, mark: str, scale: float) -> Numbers:
    """Cells that may have thousands separators, a currency or a unit."""
    text, bare = pl.col("text"), pl.col("bare")
    digits = bare.str.replace_all(f"[^0-9e{mark}+-]", "").str.replace(",", ".", literal=True)
    is_infinite = bare.str.contains("^[+-]?inf(?:inity)?$")
    number = pl.when(bare.str.contains(_pattern(mark))).then(digits).when(is_infinite).then(bare)
    is_percent, is_bp = text.str.contains(r"%\)?$"), text.str.contains(r"bps?\)?$")
    per_unit = pl.when(is_percent).then(1e2).when(is_bp).then(1e4).otherwise(1 / scale)
    parsed = (
        cells.to_frame("text")
        .lazy()
        .select(_folded(text))
        .with_columns(bare=_bare(text))
        .select(
            number=number.cast(pl.Float64, strict=False),
            per_unit=per_unit,
            missing=text.is_in(MISSING) | bare.is_in(MISSING),
        )
        .collect()
    )
    values = parsed["number"].to_numpy() / parsed["per_unit"].to_numpy()
    return Numbers(values, np.isnan(values) & ~parsed["missing"].to_numpy())


def as_text(column: pl.Series) -> pl.Series:
    """Any column as text, nested ones too."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        cells = [None if cell is None else str(cell) for cell in column.to_list()]
        return pl.Series(column.name, cells, pl.String)
    return column.cast(pl.String)


def few_distinct(column: pl.Series) -> FewDistinct | None:
    """A column's distinct cells, unless it has more than two or some are missing.

    Comparing is far cheaper than hashing for a column such as calls and puts.
    """
    cells: list[str | None] = list(dict.fromkeys(_evenly_spaced(column, 5)))
    if len(cells) > 2 or not cells or column.has_nulls():
        return None
    differs = column != cells[0]
    seconds = (column == cells[1]).sum() if len(cells) == 2 else 0
    return FewDistinct(cells, differs) if differs.sum() == seconds else None


def distinct(column: pl.Series) -> Distinct:
    """A column's distinct cells as text, and each row's position among them."""
    if column.dtype == pl.String:
        if few := few_distinct(column):
            return Distinct(few.cells, few.is_second.to_numpy().view(np.uint8))
        cells = column.unique(maintain_order=True).drop_nulls()
        codes = column.cast(pl.Enum(cells)).to_physical()
        if column.has_nulls():
            return Distinct([*cells, None], codes.cast(pl.UInt32).fill_null(len(cells)).to_numpy())
        return Distinct(cells.to_list(), codes.to_numpy())
    if not (column.dtype.is_numeric() or column.dtype in (pl.Date, pl.Datetime)):
        return distinct(as_text(column))
    keys = column.to_physical()
    positions = group_numbers([(keys.fill_null(-1) if keys.has_nulls() else keys).to_numpy()])
    return Distinct(as_text(column[row_of_each(positions)]).to_list(), positions)


def is_missing(cell: str | None) -> bool:
    """Whether a cell is empty or holds a marker for a missing value."""
    return cell is None or cell.strip().lower() in MISSING


def _evenly_spaced(column: pl.Series, count: int) -> list[Any]:
    """About this many cells. The step is odd, so that alternating calls and puts both show."""
    size = len(column)
    return [column.item(row) for row in range(0, size, size // count | 1)]


def sample(column: pl.Series, size: int = 8) -> list[str]:
    """A few cells that are not missing, as text, from all along a column."""

    def filled(cells: list[Any]) -> list[str]:
        return [text for text in map(str, cells) if not is_missing(text)]

    cells = filled(_evenly_spaced(column, size))
    return cells or filled(column.drop_nulls().head(1000).to_list())[:size]


def with_numbers_restored(frame: pl.DataFrame) -> pl.DataFrame:
    """Text columns as numbers where nothing is lost by it, such as the zeros of ``007``."""
    for column in frame:
        if column.dtype != pl.String or column.null_count() == len(column):
            continue
        for dtype in (pl.Int64, pl.Float64):
            numbers = column.cast(dtype, strict=False)
            if numbers.null_count() == column.null_count():
                is_code = column.str.contains(
                    r"^0[0-9]|^[0-9]{16}|^[0-9]+[eE][0-9]|^[a-zA-Z]"
                ).any()
                frame = frame if is_code else frame.with_columns(numbers)
                break
    return frame
