"""Raw columns by role, with a record of the cells in them that cannot be read."""

import dataclasses

import numpy as np
import polars as pl

from .._cells.numbers import as_text


@dataclasses.dataclass
class Batch:
    """Rows of a table, an option each, on their way to being read."""

    frame: pl.DataFrame
    columns: dict[str, pl.Series]
    is_first: bool
    """Only the first batch may stop the table for a column in which nothing can be read."""
    unreadable: pl.Series | None = None

    def blame(self, column: pl.Series, mask: np.ndarray | None, label: str = "") -> None:
        """Note these cells of the column, by its name and their text, against their rows."""
        if mask is None or not mask.any():
            return
        text = pl.lit(f"{label or column.name}: ") + pl.lit(as_text(column)).fill_null("")
        notes = pl.when(pl.lit(pl.Series(mask))).then(text)
        if self.unreadable is not None:
            both = pl.concat_str(self.unreadable, notes, separator="; ", ignore_nulls=True)
            self.unreadable = pl.select(both.replace("", None)).to_series()
        else:
            self.unreadable = pl.select(notes).to_series()
