"""From columns of dates, times and tenors to years until expiry."""

import dataclasses
import datetime as dt
import re
import zoneinfo
from typing import Any

import numpy as np
import polars as pl

from . import _dates
from ._numbers import distinct, is_missing
from ._settings import Settings
from ._summary import QuoteError, Summary, shown
from ._vocabulary import MORNING_SETTLEMENT, Venue

MOST_YEARS = 60
_USUAL_CLOSE = dt.time(16)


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
        micros = np.round(self.seconds(zone or dt.UTC, _USUAL_CLOSE) * 1e6)
        dtype = pl.Datetime("us", "UTC" if zone or first.tzinfo else None)
        return pl.Series(name, micros).cast(pl.Int64, strict=False).cast(dtype)


def _instant(value: dt.date, zone: dt.tzinfo, usual_time: dt.time) -> dt.datetime:
    moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, usual_time)
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)


def given_moment(value: Any, flag: str, order: str | None) -> dt.date:
    """The date or time that a setting states."""
    try:
        moment = _dates.parse_moment(str(value), order)
    except _dates.AmbiguousDateError:
        moment = None
    if moment is None:
        raise QuoteError(
            f"{flag} takes a date or time such as 2026-03-13 or 2026-03-13T16:00-04:00, "
            f"not {shown(value)}"
        )
    return moment


def given_years(value: Any) -> float | None:
    """The years that ``--expiry`` states, unless it states a date."""
    if isinstance(value, dt.timedelta):
        return value / dt.timedelta(365)
    if re.fullmatch(r"[+-]?\d{0,4}(\.\d*)?(e-\d+)?", text := str(value)) and re.search(r"\d", text):
        return float(text)
    return _dates.parse_tenor(text)


class Calendar:
    """Reads the dates of one table, and holds what was settled about them."""

    def __init__(self, venue: Venue | None, settings: Settings, summary: Summary) -> None:
        self._venue, self._settings, self._summary = venue, settings, summary
        self.order = settings.date_order
        zone = settings.timezone or (venue.zone if venue else None)
        self.zone: dt.tzinfo | None = zoneinfo.ZoneInfo(zone) if zone else None

    def learn_order(
        self, frame: pl.DataFrame, titles: list[str], check: pl.DataFrame | None
    ) -> None:
        """Settle day and month from every date in the table, or from rows whose date is known.

        ``check`` has a column of dates as the table writes them and one of the same dates in ISO.
        """
        if self.order:
            return
        texts = list(titles)
        for column in frame:
            first = column.drop_nulls().head(3).to_list() if column.dtype == pl.String else []
            if any(re.match(r"\W*\d\d?([-/.])\d\d?\1\d\d", cell) for cell in first):
                texts += column.drop_nulls().unique().head(10_000).to_list()
        self.order = _dates.date_order(texts)
        if self.order is None and check is not None and len(texts) > len(titles):
            rows = check.drop_nulls().head(1000).unique().rows()
            orders = [
                order
                for order in ("dmy", "mdy", "ymd")
                if all(str(_dates.parse_moment(text, order))[:10] == iso for text, iso in rows)
            ]
            self.order = orders[0] if len(orders) == 1 else None
        if self.order:
            self._summary.assume(f"dates are in the order {self.order} (--date-order)")

    def read(self, column: pl.Series, *, is_expiry: bool) -> Moments:
        """A column of dates or times."""
        if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
            self.zone = self.zone or _zone_of(column.dtype.time_zone)
        cells, positions = distinct(column)
        values = [self._moment(column.name, cell, is_expiry) for cell in cells]
        failed = [not v and not is_missing(cell) for v, cell in zip(values, cells, strict=True)]
        if not any(failed):
            return Moments(values, positions)
        years = [
            given_years(cell) if is_expiry and fails else None
            for cell, fails in zip(cells, failed, strict=True)
        ]
        spans = np.array(years, float)
        spans[spans > MOST_YEARS] = np.nan
        return Moments(values, positions, (failed & np.isnan(spans))[positions], spans[positions])

    def _moment(self, name: str, cell: str | None, is_expiry: bool) -> dt.date | None:
        if cell is None:
            return None
        try:
            moment = _dates.parse_moment(cell, self.order)
        except _dates.AmbiguousDateError:
            raise QuoteError(
                f"column {shown(name)} has {shown(cell)}, and nothing settles which part is the "
                "day; pass --date-order dmy, mdy or ymd"
            ) from None
        if moment is None and is_expiry and (friday := _dates.third_friday(cell)):
            if self._settings.expiry == _dates.THIRD_FRIDAY:
                return friday
            raise QuoteError(
                f"column {shown(name)} has {shown(cell)}, which is not a whole date; pass "
                f"--expiry DATE, or --expiry {_dates.THIRD_FRIDAY} if it is a month and a year"
            )
        return moment

    def years(self, as_of: Moments, expiry: Moments, in_morning: np.ndarray | None) -> np.ndarray:
        """Years from each quote to its expiry. ``in_morning`` marks options settled at the open."""
        settings, assume = self._settings, self._summary.assume
        close = self._venue.expiry_time if self._venue else _USUAL_CLOSE
        usual_time = settings.expiry_time or close
        quoted, expires = as_of.first_time, expiry.first_time
        # Between bare dates the days are whole, whatever daylight saving does in between.
        zone = (self.zone or (quoted and quoted.tzinfo)) if quoted or expires else None
        place = f"in {zone}" if zone else "on the quotes' clock"
        if not quoted:
            assume(f"a bare quote date means {close:%H:%M} on that day (--as-of)")
        elif not quoted.tzinfo and (zone or (expires and expires.tzinfo)):
            assume(f"quote times are in {zone or dt.UTC} (--timezone)")
        if not expires and not settings.expiry_time:
            assume(f"options expire at {usual_time:%H:%M} {place} (--expiry-time, --timezone)")
        if not settings.day_count:
            assume("years are act/365 (--day-count)")

        end = expiry.seconds(zone or dt.UTC, usual_time)
        if in_morning is not None and in_morning.any() and not (settings.expiry_time or expires):
            assume(f"those settled at the open, such as SPX, expire at {MORNING_SETTLEMENT:%H:%M}")
            end = np.where(in_morning, expiry.seconds(zone or dt.UTC, MORNING_SETTLEMENT), end)
        start = as_of.seconds(zone or dt.UTC, close)
        return _dates.year_fraction(start, end, settings.day_count or "act/365")


def _zone_of(name: str) -> dt.tzinfo | None:
    return None if name == "UTC" else zoneinfo.ZoneInfo(name)
