"""From the cash dividends in the settings to their times, as each quote sees them."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import polars as pl

from .._cells.dates import AmbiguousDateError, parse_moment
from .._cells.numbers import as_text
from .._market.carry import CashDividends
from .._market.quotes import Moments, QuoteBatch
from .._settings import CashDividend
from .._summary import QuoteError, Summary, shown
from .times import MOST_YEARS, DateReader, given_years


def _years_or_ex_date(dividend: CashDividend, order: str | None) -> float | dt.date:
    years = given_years(dividend.when)
    if years is not None and 0 <= years <= MOST_YEARS:
        return years
    try:
        ex_date = parse_moment(str(dividend.when), order) if years is None else None
    except AmbiguousDateError:
        ex_date = None
    if ex_date is None:
        raise QuoteError(
            "--cash-dividend takes an ex-date such as 2026-02-09, a tenor such as 3M, or up to "
            f"{MOST_YEARS} years from the quotes, not {shown(dividend.when)}"
        )
    return ex_date


class DividendReader:
    """Times the cash dividends for each batch of one table, which must have one underlying."""

    def __init__(
        self, dividends: Sequence[CashDividend], dates: DateReader, summary: Summary
    ) -> None:
        self._dates, self._summary = dates, summary
        self._when = [_years_or_ex_date(dividend, dates.order) for dividend in dividends]
        self._amounts = np.array([dividend.amount for dividend in dividends])
        self._underlyings: list[str] = []

    def read(self, quotes: QuoteBatch) -> CashDividends:
        """The dividends of a batch, with a schedule for each of its quote times."""
        self._check_underlying(quotes)
        ex_dates = [when for when in self._when if isinstance(when, dt.date)]
        if len(ex_dates) < len(self._when):
            self._summary.assume("a dividend's tenor or years count from each quote time")
        if not ex_dates or len(quotes) == 0:
            times = [np.nan if isinstance(when, dt.date) else when for when in self._when]
            return CashDividends(np.array([times]), self._amounts, np.zeros(len(quotes), np.intp))
        if quotes.as_of is None:
            raise QuoteError(
                f"the ex-date {ex_dates[0]} needs the time of the quotes, and nothing gives it; "
                "pass --as-of, or give --cash-dividend a tenor or years, as in 3M=0.26"
            )
        count = len(quotes.as_of.values)
        quote_times = Moments(quotes.as_of.values, np.arange(count))
        columns = [
            self._dates.years_to_ex_date(quote_times, when, quotes.expiry_date)
            if isinstance(when, dt.date)
            else np.full(count, when)
            for when in self._when
        ]
        schedule = quotes.as_of.positions.astype(np.intp)
        return CashDividends(np.stack(columns, axis=1), self._amounts, schedule)

    def _check_underlying(self, quotes: QuoteBatch) -> None:
        if quotes.underlying is not None:
            names = as_text(quotes.underlying).drop_nulls().unique(maintain_order=True).head(2)
            self._underlyings = list(dict.fromkeys([*self._underlyings, *names]))
        if len(self._underlyings) > 1:
            first, second = map(shown, self._underlyings[:2])
            raise QuoteError(
                f"--cash-dividend is for one underlying, and the table has {first} and {second}; "
                "convert each on its own, or leave it out so that each gets an implied carry"
            )
        if any(map(_varies, quotes.market_keys)):
            self._summary.assume("every group of --group-by has the same cash dividends")


def _varies(column: pl.Series) -> bool:
    return column.drop_nulls().n_unique() > 1
