"""A batch's raw columns by role, and the record of the cells in them that cannot be read."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from .._cells.numbers import as_text


class RawBatch(NamedTuple):
    """Some rows of a table, one per option, before their cells are parsed."""

    frame: pl.DataFrame
    """All the columns, with or without a role."""
    columns: Mapping[str, pl.Series]
    """The column of each role, including those taken out of contract symbols."""
    is_first: bool
    """Only the first batch may stop the table for a column in which nothing can be read."""


class BadCells(NamedTuple):
    """The cells of one column that cannot be read."""

    column: pl.Series
    mask: np.ndarray | None
    """True on their rows. ``None`` if there are none."""
    label: str = ""
    """What to call the column, if not by its name."""


def describe_unreadable(bad_cells: Iterable[BadCells], notes: pl.Series | None) -> pl.Series | None:
    """For each row, any earlier ``notes`` and then the column and text of each of its bad cells."""
    for column, mask, label in bad_cells:
        if mask is None or not mask.any():
            continue
        text = pl.lit(f"{label or column.name}: ") + pl.lit(as_text(column)).fill_null("")
        note: pl.Expr = pl.when(pl.lit(pl.Series(mask))).then(text)
        if notes is not None:
            note = pl.concat_str(notes, note, separator="; ", ignore_nulls=True).replace("", None)
        notes = pl.select(note).to_series()
    return notes
