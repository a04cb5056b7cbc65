"""A batch of options once it has been read, and how its rows fall into chains."""

import dataclasses
import datetime as dt
from typing import Any

import numpy as np
import polars as pl

from .._cells.groups import group_numbers
from .._cells.vocabulary import USUAL_CLOSE


@dataclasses.dataclass
class Moments:
    """A column of dates or times, as its distinct values and each row's position among them."""

    values: list[Any]
    positions: np.ndarray
    unreadable: np.ndarray | None = None
    spans: np.ndarray | None = None
    """Years on the rows that give a tenor or a number in place of an expiry date, else NaN."""

    @classmethod
    def constant(cls, moment: dt.date, size: int) -> "Moments":
        """The same moment on every row."""
        return cls([moment], np.zeros(size, np.intp))

    @property
    def first_time(self) -> dt.datetime | None:
        """A value that has a time of day, if any has."""
        return next((value for value in self.values if isinstance(value, dt.datetime)), None)

    def without_midnight(self) -> "Moments":
        """The values as dates, if every time among them is midnight."""
        if any(isinstance(v, dt.datetime) and v.time() != dt.time() for v in self.values):
            return self
        dates = [value.date() if isinstance(value, dt.datetime) else value for value in self.values]
        return dataclasses.replace(self, values=dates)

    def seconds(self, zone: dt.tzinfo, usual_time: dt.time) -> np.ndarray:
        """Seconds since 1970 on each row, with a zone and a time of day for values lacking them."""
        instants = [
            value and _instant(value, zone, usual_time).timestamp() for value in self.values
        ]
        return np.array(instants, float)[self.positions]

    def column(self, name: str, zone: dt.tzinfo | None) -> pl.Series:
        """The values as dates, as times in UTC, or as bare times if their zone is unknown."""
        first = self.first_time
        if first is None:
            return pl.Series(name, self.values, pl.Date).gather(self.positions)
        micros = np.round(self.seconds(zone or dt.UTC, USUAL_CLOSE) * 1e6)
        dtype = pl.Datetime("us", "UTC" if zone or first.tzinfo else None)
        return pl.Series(name, micros).cast(pl.Int64, strict=False).cast(dtype)


def _instant(value: dt.date, zone: dt.tzinfo, usual_time: dt.time) -> dt.datetime:
    moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, usual_time)
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)


@dataclasses.dataclass
class Quotes:
    """Options in the library's units, a row each."""

    numbers: dict[str, np.ndarray]
    """float64 columns by role, NaN where a cell is missing. Only the roles that the table fills."""
    side: np.ndarray
    """1 for a call, -1 for a put, 0 if not stated."""
    moments: dict[str, Moments]
    """``as_of`` and ``expiry_date``, where they are known."""
    underlying: pl.Series | None
    market_keys: list[pl.Series]
    """Columns that, with the underlying and the quote time, tell one market from another."""
    chain_keys: list[pl.Series]
    """Columns that, with the expiry, tell a market's chains apart."""
    unreadable: pl.Series | None = None
    """On rows with a cell that cannot be read, its column and text."""
    symbols: pl.Series | None = None
    """The contracts' names, if the table has them."""
    originals: list[tuple[np.ndarray, pl.Series]] = dataclasses.field(default_factory=list)
    """The arrays that are mere views of the table's columns, and those columns."""

    def __len__(self) -> int:
        return len(self.side)

    def head(self, size: int) -> "Quotes":
        """The first rows, with what it takes to sort them into chains."""
        return Quotes(
            {role: values[:size] for role, values in self.numbers.items()},
            self.side[:size],
            {role: Moments(m.values, m.positions[:size]) for role, m in self.moments.items()},
            None if self.underlying is None else self.underlying[:size],
            [column[:size] for column in self.market_keys],
            [column[:size] for column in self.chain_keys],
            None if self.unreadable is None else self.unreadable[:size],
        )

    def markets(self) -> np.ndarray:
        """A number for each underlying at each quote time."""
        labels = [self.underlying] if self.underlying is not None else []
        keys = [column.hash().to_numpy() for column in labels + self.market_keys]
        keys += [self.moments["as_of"].positions] if "as_of" in self.moments else []
        return group_numbers(keys) if keys else np.zeros(len(self), np.intp)

    def chains(self, markets: np.ndarray) -> np.ndarray:
        """A number for each set of options that share a forward."""
        keys = [markets, *(column.hash().to_numpy() for column in self.chain_keys)]
        if "expiry_date" in self.moments:
            keys.append(self.moments["expiry_date"].positions)
        if "expiry" in self.numbers:
            keys.append(np.fmax(self.numbers["expiry"], -np.inf))  # NaN is unequal to itself
        return group_numbers(keys)
