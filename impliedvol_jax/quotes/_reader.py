"""Turning the raw columns of a table into options, by rules settled on its first batch."""

import dataclasses
import datetime as dt
from collections.abc import Sequence

import numpy as np
import polars as pl

from . import _remarks, _units
from ._dates import DAYS_IN_YEAR, THIRD_FRIDAY, parse_tenor
from ._layout import find_layout
from ._names import PRICE_ROLES, QUOTE_ROLES, VOL_ROLES, same_name, side_of, understand
from ._numbers import NumberReader, as_text, distinct, is_missing
from ._quotes import Quotes
from ._roles import find_roles
from ._settings import Settings
from ._summary import QuoteError, Summary, shown
from ._symbols import column_form, split_symbols
from ._text import OVERFLOW
from ._times import Calendar, Moments, given_moment, given_years
from ._vocabulary import MORNING_ROOTS, TIME_UNITS, VENUES, Venue

MARKET_ROLES = ("forward", "spot", "rate", "dividend", "discount", "shift")
_NUMBER_ROLES = ("strike", "moneyness", "offset", *PRICE_ROLES, *VOL_ROLES, *MARKET_ROLES)


@dataclasses.dataclass
class _Batch:
    """Stacked columns by role, and a record of the cells in them that cannot be read."""

    frame: pl.DataFrame
    columns: dict[str, pl.Series]
    unreadable: pl.Series | None = None

    def blame(self, column: pl.Series, mask: np.ndarray | None, label: str = "") -> None:
        if mask is None or not mask.any():
            return
        text = pl.lit(f"{label or column.name}: ") + pl.lit(as_text(column)).fill_null("")
        notes = pl.select(pl.when(pl.lit(pl.Series(mask))).then(text)).to_series()
        if self.unreadable is not None:
            notes = pl.select(
                pl.concat_str(self.unreadable, notes, separator="; ", ignore_nulls=True).replace(
                    "", None
                )
            ).to_series()
        self.unreadable = notes


def _venue_of(names: list[str]) -> Venue | None:
    keys = {understand(name).key for name in names}
    for venue in VENUES:
        if any(keys >= set(signature.split()) for signature in venue.signatures):
            return venue
    return None


class Reader:
    """The rules for one table. Misuse and ambiguity raise; a bad cell only marks its row."""

    def __init__(
        self,
        first: pl.DataFrame,
        settings: Settings,
        summary: Summary,
        *,
        titles: Sequence[str] = (),
        file_name: str = "",
        separator: str | None = None,
    ) -> None:
        self.settings, self.summary = settings, summary
        self._titles, self._file_name = list(titles), file_name
        self._numbers = NumberReader(settings.decimal, separator, summary)
        self.layout = find_layout(first, self._titles, settings, summary)
        frame, _ = self.stack(first)
        self.roles = find_roles(frame, settings)
        self._drop_overridden_roles()
        self._form = column_form(frame[self.roles["symbol"]]) if "symbol" in self.roles else None
        self.venue = _venue_of(first.columns) or (self._form.venue if self._form else None)
        self.calendar = Calendar(self.venue, settings, summary)
        self._group_by = [self._named(name, frame) for name in settings.group_by or ()]
        self._check_roles(frame)
        self._side = self._side_of_table()
        self._constants: dict[str, dt.date] = {}
        self._settle_time(frame)
        self._units: _units.Units | None = None

    def stack(self, frame: pl.DataFrame) -> tuple[pl.DataFrame, np.ndarray | None]:
        """The batch with a row an option, and each one's source row if that differs."""
        return self.layout.stack(frame, self.settings) if self.layout else (frame, None)

    @property
    def implies_forwards(self) -> bool:
        """Whether forwards come from parity, so that a chain must be seen whole."""
        known = self.roles.keys() | self._given_numbers().keys()
        has_carry = "spot" in known and bool(known & {"rate", "dividend", "discount"})
        return "forward" not in known and not has_carry and bool(known & {*PRICE_ROLES})

    def _given_numbers(self) -> dict[str, float]:
        given = {role: getattr(self.settings, role) for role in MARKET_ROLES}
        return {role: value for role, value in given.items() if isinstance(value, float)}

    def _drop_overridden_roles(self) -> None:
        settings = self.settings
        dropped = set(self._given_numbers())
        if settings.forward == "parity":
            dropped |= {"forward", "spot"}
        dropped |= {"forward"} if settings.spot is not None else set()
        dropped |= {"discount"} if settings.rate is not None else set()
        dropped |= {"type"} if settings.option_type else set()
        dropped |= {"as_of", "clock"} if settings.as_of is not None else set()
        if settings.expiry not in (None, THIRD_FRIDAY):
            dropped |= {"expiry", "expiry_date"}
        self.roles = {role: name for role, name in self.roles.items() if role not in dropped}

    @staticmethod
    def _named(given: str, frame: pl.DataFrame) -> str:
        for name in frame.columns:
            if name == given or same_name(given, name):
                return name
        raise QuoteError(f"--group-by {given} names no column")

    def _check_roles(self, frame: pl.DataFrame) -> None:
        names = ", ".join(shown(name) for name in frame.columns[:30] if name.isprintable())
        if not self._form and not self.roles.keys() & {"strike", "moneyness", "offset"}:
            raise QuoteError(f"no column of strikes among {names}; pass --column strike=NAME")
        if not self.roles.keys() & QUOTE_ROLES:
            raise QuoteError(
                f"no column of prices or vols among {names}; pass --column price=NAME "
                "or --column vol=NAME"
            )

    def _side_of_table(self) -> float:
        """The type of every option, for a table that does not state it row by row."""
        if self.settings.option_type:
            return side_of(self.settings.option_type) or 0
        if "type" in self.roles or self._form or not self.roles.keys() & {*PRICE_ROLES}:
            return 0
        side = _remarks.side_in(" ".join([*self._titles, self._file_name]))
        if side is None:
            raise QuoteError(
                "nothing says which prices are calls and which are puts; pass "
                "--column type=NAME, or --option-type call or put"
            )
        kind = "call" if side > 0 else "put"
        self.summary.assume(
            f"every option is a {kind}, as the file's name or title says (--option-type)"
        )
        return side

    def _settle_time(self, frame: pl.DataFrame) -> None:
        """Choose between dates and spans of time, and find what the columns lack elsewhere."""
        settings, roles, calendar = self.settings, self.roles, self.calendar
        is_given = settings.expiry not in (None, THIRD_FRIDAY)
        self._years = given_years(settings.expiry) if is_given else None
        has_dates = "expiry_date" in roles or (bool(self._form) and not is_given)
        is_in_days = "expiry" in roles and understand(roles["expiry"]).unit == TIME_UNITS["days"]
        recount = settings.as_of is not None or settings.day_count or settings.expiry_time
        self._counts_dates = self._years is None and (
            "expiry" not in roles or (has_dates and bool(is_in_days or recount))
        )
        if self._counts_dates or roles.keys() & {"as_of", "expiry_date"}:
            check = None
            if self._form and "expiry_date" in roles:
                head = frame.head(1000)
                written = as_text(head[roles["expiry_date"]]).alias("written")
                check = split_symbols(head[roles["symbol"]], self._form).select(written, "expiry")
            calendar.learn_order(frame, self._titles, check)
        if settings.as_of is not None:
            self._constants["as_of"] = given_moment(settings.as_of, "--as-of", calendar.order)
        elif self._counts_dates and "as_of" not in roles:
            self._look_around("as_of", "as_of", "the quotes are as of")
        if is_given and self._years is None:
            self._constants["expiry_date"] = given_moment(
                settings.expiry, "--expiry", calendar.order
            )
        elif self._counts_dates and not has_dates:
            self._look_around("expiry", "expiry_date", "every option expires on")
        self.has_as_of = "as_of" in roles or "as_of" in self._constants
        if "expiry" in roles and not self.has_as_of:
            self._counts_dates = False
        if roles.get("expiry_date") == _remarks.SECTION_EXPIRY:
            self.summary.assume("each option expires on the date in the heading above it")

    def _look_around(self, role: str, name: str, claim: str) -> None:
        in_title = _remarks.moment_in_titles(role, self._titles, self.calendar.order)
        moment = in_title or _remarks.moment_in_file_name(role, self._file_name)
        if moment is None:
            return
        self._constants[name] = moment
        place, flag = "text around the table" if in_title else "name", role.replace("_", "-")
        self.summary.assume(f"{claim} {moment.isoformat()}, from the file's {place} (--{flag})")
        if role == "as_of" and moment.weekday() > 4:
            self.summary.hint(
                f"{moment:%Y-%m-%d} is a {moment:%A}, so the quotes may be from the last close; "
                "pass that time as --as-of"
            )

    def read(self, frame: pl.DataFrame) -> Quotes:
        """The options in a batch that has a row an option."""
        batch = _Batch(frame, {role: frame[name] for role, name in self.roles.items()})
        columns, size = batch.columns, frame.height
        if "unreadable" in columns and columns["unreadable"].null_count() < size:
            batch.unreadable = as_text(columns["unreadable"])
        if OVERFLOW in frame.columns and (extra := frame[OVERFLOW]).null_count() < size:
            batch.blame(extra, extra.is_not_null().to_numpy(), "beyond the table's columns")
        self._add_symbol_parts(batch)

        numbers = {
            role: self._read_numbers(batch, role) for role in _NUMBER_ROLES if role in columns
        }
        numbers |= {role: np.broadcast_to(x, size) for role, x in self._given_numbers().items()}
        side = self._read_sides(batch)
        moments = self._read_moments(batch)
        if (years := self._read_years(batch, moments)) is not None:
            numbers["expiry"] = years
        underlying = columns.get("underlying")
        if underlying is None and "root" in columns:
            weeklies = {root + suffix: root for root in MORNING_ROOTS for suffix in "WP"}
            underlying = as_text(columns["root"]).replace(weeklies)
        quotes = Quotes(
            numbers,
            side,
            moments,
            underlying,
            [frame[name] for name in self._group_by],
            [columns[role] for role in ("root", "tenor") if role in columns],
            batch.unreadable,
        )
        if self._units is None:
            self._units = _units.settle(quotes, self.roles, self.venue, self.settings, self.summary)
        self._units.apply(quotes)
        return quotes

    def _add_symbol_parts(self, batch: _Batch) -> None:
        """Fill the roles that have no column from the contract symbols."""
        if not self._form:
            return
        is_dated = self._counts_dates and "expiry_date" not in self._constants
        wanted = {"strike": "strike"} | ({} if self._side else {"type": "type"})
        wanted |= {"expiry_date": "expiry"} if is_dated else {}
        needed = wanted.keys() - batch.columns.keys()
        if needed or is_dated or self.implies_forwards:
            symbols = batch.columns["symbol"]
            parts = split_symbols(symbols, self._form)
            batch.columns.setdefault("root", parts["root"])
            batch.columns |= {role: parts[wanted[role]] for role in needed}
            if needed:
                batch.blame(symbols, (parts["root"].is_null() & symbols.is_not_null()).to_numpy())

    def _scale(self, role: str, column: pl.Series) -> float | None:
        family = "price" if role in PRICE_ROLES else "vol" if role in VOL_ROLES else role
        return (self.settings.scale or {}).get(family) or understand(column.name).unit

    def _read_numbers(self, batch: _Batch, role: str) -> np.ndarray:
        column = batch.columns[role]
        values, unreadable = self._numbers.read(column, batch.frame, self._scale(role, column) or 1)
        if role not in ("last", "settle") or self._units is None or role in self._units.prices:
            batch.blame(column, unreadable)
        if role == "offset" and not self._scale(role, column) and (abs(values) >= 1).any():
            raise QuoteError(
                f"the strikes are offsets such as {np.nanmax(abs(values)):g} in no stated unit; "
                "pass --scale offset=bp or offset=1, or --scale strike=1 if they are strikes"
            )
        return values

    def _read_sides(self, batch: _Batch) -> np.ndarray:
        column = batch.columns.get("type")
        if column is None:
            return np.full(batch.frame.height, self._side, np.int8)
        if column.dtype == pl.Boolean and not column.has_nulls():
            return 2 * column.to_numpy().view(np.int8) - 1
        cells, positions = distinct(column)
        sides = [(cell and side_of(cell)) or 0 for cell in cells]
        unknown = [
            not (side or is_missing(cell) or understand(cell or "").ranks.keys() & VOL_ROLES)
            for cell, side in zip(cells, sides, strict=True)
        ]
        if any(unknown) and not any(sides) and self._units is None:
            raise QuoteError(
                f"column {shown(column.name)} has {shown(cells[unknown.index(True)])}, not call or "
                "put; pass --column type=NAME, or --option-type call or put"
            )
        batch.blame(column, np.array(unknown)[positions] if any(unknown) else None)
        return np.array(sides, np.int8)[positions]

    def _read_moments(self, batch: _Batch) -> dict[str, Moments]:
        size = batch.frame.height
        moments = {name: Moments.constant(value, size) for name, value in self._constants.items()}
        for role in ("as_of", "expiry_date"):
            if (column := batch.columns.get(role)) is None:
                continue
            found = self.calendar.read(column, is_expiry=role == "expiry_date")
            if role == "as_of" and "clock" in batch.columns and not found.first_time:
                dates = as_text(found.column(column.name, None))
                column = dates + " " + as_text(batch.columns["clock"]).fill_null("")
                found = self.calendar.read(column, is_expiry=False)
            if found.unreadable is not None and not any(found.values) and self._units is None:
                raise QuoteError(
                    f"column {shown(column.name)} has {shown(column.filter(found.unreadable)[0])}, "
                    f"which is no date; pass {'--as-of' if role == 'as_of' else '--expiry'}"
                )
            batch.blame(column, found.unreadable)
            moments[role] = found
        return moments

    def _read_years(self, batch: _Batch, moments: dict[str, Moments]) -> np.ndarray | None:
        columns = batch.columns
        if self._years is not None:
            return np.broadcast_to(self._years, batch.frame.height)
        if not self._counts_dates:
            return self._read_spans(batch, columns["expiry"])
        if moments.keys() != {"as_of", "expiry_date"}:
            return None
        in_morning = None
        if "am_settled" in columns:
            in_morning = as_text(columns["am_settled"]).is_in(["1", "1.0", "true", "True"])
        elif "root" in columns:
            in_morning = as_text(columns["root"]).is_in(MORNING_ROOTS)
        mask = None if in_morning is None else in_morning.fill_null(False).to_numpy()
        return self.calendar.years(moments["as_of"], moments["expiry_date"], mask)

    def _read_spans(self, batch: _Batch, column: pl.Series) -> np.ndarray:
        """Years from a column of numbers, tenors or durations."""
        days_in_year = DAYS_IN_YEAR[self.settings.day_count or "act/365"]
        if column.dtype == pl.Duration:
            return column.dt.total_microseconds().to_numpy() / (86_400e6 * days_in_year)
        unit = self._scale("expiry", column)
        scale = 1 / days_in_year if unit == TIME_UNITS["days"] else unit or 1
        years, unreadable = self._numbers.read(column, batch.frame, scale)
        if unit is None and self._units is None:
            _units.check_years(years, column.name, self.summary)
        if unreadable is not None:
            cells, positions = distinct(column)
            tenors = np.array([cell and parse_tenor(cell) for cell in cells], object)
            tenors = np.where(tenors == "", None, tenors).astype(float)[positions]
            years = np.where(unreadable, tenors, years)
            batch.blame(column, unreadable & np.isnan(tenors))
            if not np.isnan(tenors).all():
                self.summary.assume("in a tenor, a month is 1/12 of a year and a day 1/365")
        return years
