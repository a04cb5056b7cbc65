"""Reading a sheet of an xlsx workbook."""

import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ..._core.extras import require
from .._settings import Settings
from .._summary import QuoteError, Summary, shown
from .header import MAX_COLUMNS, ROWS_SEARCHED, TableKind, find_header, no_header_error

MAX_WORKBOOK_BYTES = 2**29
MAX_SHEET_CELLS = 30_000_000


class Sheet(NamedTuple):
    """The table on a worksheet."""

    frame: pl.DataFrame
    """Every cell as text."""
    titles: tuple[str, ...]
    """The lines above the header."""


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse before parsing, since the parser holds the whole rectangle up to the last cell."""
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_WORKBOOK_BYTES:
        raise QuoteError(
            f"the workbook unpacks to {size:,} bytes, over the limit of {MAX_WORKBOOK_BYTES:,}; "
            "save it as CSV"
        )
    for name in archive.namelist():
        if "worksheets/" not in name or not name.endswith(".xml"):
            continue
        width = height = 0
        with archive.open(name) as sheet:
            tail = b""
            while chunk := sheet.read(2**22):
                # Cells that have a format and no value close their own tag, and take no room.
                found = re.findall(rb"""[<:]c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>/]*>""", tail + chunk)
                tail = chunk[-200:]
                for letters in {letters for letters, _ in found}:
                    width = max(width, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
                height = max(height, max((int(row[:12]) for _, row in found), default=0))
                if width > MAX_COLUMNS or width * height > MAX_SHEET_CELLS:
                    raise QuoteError(
                        f"a sheet spans {height:,} rows by {width:,} columns, over the limit of "
                        f"{MAX_SHEET_CELLS:,} cells or {MAX_COLUMNS:,} columns; save it as CSV"
                    )


def _exact_cells(workbook: Any, sheet: str) -> pl.DataFrame:
    """Every cell as text. Numbers are read apart, as the library rounds those it spells."""
    texts, numbers = (
        pl.DataFrame(workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind))
        for kind in ("string", "float")
    )
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        rounded = text.cast(pl.Float64, strict=False)
        columns.append(number.cast(pl.String).zip_with((rounded != number).fill_null(False), text))
    return pl.DataFrame(columns)


def read_workbook(
    path: Path, archive: zipfile.ZipFile, settings: Settings, summary: Summary, kind: TableKind
) -> Sheet:
    """The table and title lines of the chosen sheet, or of the first that holds this kind."""
    fastexcel = require("fastexcel", extra="excel", purpose="reading xlsx")
    _check_size(archive)
    rows: list[list[str]] = []
    try:
        workbook = fastexcel.read_excel(path.read_bytes())
        sheets = workbook.sheet_names
        if settings.sheet and settings.sheet not in sheets:
            raise QuoteError(f"--sheet takes one of {', '.join(map(shown, sheets))}")
        for sheet in [settings.sheet] if settings.sheet else sheets:
            cells = _exact_cells(workbook, sheet)
            first = cells.head(ROWS_SEARCHED).rows()
            rows = [[(cell or "").strip() for cell in row] for row in first]
            if header := find_header(rows, settings, kind):
                if len(sheets) > 1 and not settings.sheet:
                    summary.assume(f"the quotes are on sheet {shown(sheet)} alone (--sheet)")
                names = dict(zip(cells.columns, header.names, strict=False))
                table = cells[header.body :].select(pl.selectors.by_name(names)).rename(names)
                return Sheet(table, header.titles)
    except fastexcel.FastExcelError as error:
        raise QuoteError(f"the workbook cannot be read ({str(error).splitlines()[0]})") from None
    raise no_header_error(rows, kind)
