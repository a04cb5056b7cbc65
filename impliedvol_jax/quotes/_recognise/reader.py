"""Turning the raw columns of a table into options, by rules settled on its first batch."""

import numpy as np
import polars as pl

from .._cells.dates import THIRD_FRIDAY, parse_tenor
from .._cells.names import (
    MARKET_ROLES,
    PRICE_ROLES,
    QUOTE_ROLES,
    STRIKE_ROLES,
    VOL_ROLES,
    listed,
    same_name,
    side_of,
    understand,
)
from .._cells.numbers import NumberReader, as_text, distinct, is_missing, sample
from .._cells.symbols import column_form, split_symbols
from .._cells.vocabulary import MORNING_ROOTS, VENUES, Venue
from .._io.remarks import SECTION_EXPIRY, SECTION_TYPE, Origin, side_in
from .._io.text import OVERFLOW
from .._market.quotes import Quotes
from .._settings import Settings
from .._summary import QuoteError, Summary, shown
from .batch import Batch
from .expiries import Expiries
from .layout import find_layout
from .roles import find_roles
from .units import Units, settle

_NUMBER_ROLES = (*STRIKE_ROLES, *PRICE_ROLES, *VOL_ROLES, *MARKET_ROLES)
_WEEKLY_ROOTS = {root + suffix: root for root in MORNING_ROOTS for suffix in "WP"}


def _venue_of(names: list[str]) -> Venue | None:
    keys = {understand(name).key for name in names}
    for venue in VENUES:
        if any(keys.issuperset(signature.split()) for signature in venue.signatures):
            return venue
    return None


def _given_numbers(settings: Settings) -> dict[str, float]:
    given = vars(settings)
    return {role: given[role] for role in MARKET_ROLES if isinstance(given[role], float)}


def _overridden_roles(settings: Settings) -> set[str]:
    """The roles whose columns give way to a setting."""
    return set(_given_numbers(settings)).union(
        ("forward", "spot") if settings.forward == "parity" else (),
        ("forward",) if settings.spot is not None else (),
        ("discount",) if settings.rate is not None else (),
        ("type",) if settings.option_type else (),
        ("as_of", "clock") if settings.as_of is not None else (),
        ("expiry", "expiry_date") if settings.expiry not in (None, THIRD_FRIDAY) else (),
    )


def _column_named(given: str, frame: pl.DataFrame) -> str:
    for name in frame.columns:
        if name == given or same_name(given, name):
            return name
    raise QuoteError(f"--group-by {given} names none of {listed(frame.columns)}")


class Reader:
    """The rules for one table. Misuse and ambiguity raise; a bad cell only marks its row."""

    def __init__(
        self, first: pl.DataFrame, origin: Origin, settings: Settings, summary: Summary
    ) -> None:
        self.settings, self.summary = settings, summary
        self.layout = find_layout(first, origin.titles, settings, summary)
        frame, _ = self.stack(first)
        overridden = _overridden_roles(settings)
        self.roles = roles = {
            role: name
            for role, name in find_roles(frame, settings).items()
            if role not in overridden
        }
        self._form = column_form(frame[roles["symbol"]]) if "symbol" in roles else None
        if not self._form and not roles.keys() & STRIKE_ROLES:
            raise QuoteError(f"no strikes among {listed(frame.columns)}; pass --column strike=NAME")
        if not roles.keys() & QUOTE_ROLES:
            raise QuoteError(
                f"no prices or vols among {listed(frame.columns)}; pass --column price=NAME "
                "or --column vol=NAME"
            )
        self._group_by = [_column_named(name, frame) for name in settings.group_by or ()]
        self._side = self._side_of_table(origin)
        self._venue = _venue_of(first.columns) or (self._form.venue if self._form else None)
        self._numbers = NumberReader(settings.decimal, origin.separator, summary)
        self.expiries = Expiries(frame, roles, self._form, self._venue, origin, settings, summary)
        spans = frame[roles["expiry"]] if "expiry" in roles else None
        self.has_tenors = (
            spans is not None and spans.dtype == pl.String and any(map(parse_tenor, sample(spans)))
        )
        self._units: Units | None = None

    def stack(self, frame: pl.DataFrame) -> tuple[pl.DataFrame, np.ndarray | None]:
        """The batch with a row an option, and each one's source row if that differs."""
        return self.layout.stack(frame, self.settings) if self.layout else (frame, None)

    @property
    def implies_forwards(self) -> bool:
        """Whether forwards come from parity, so that a chain must be seen whole."""
        known = self.roles.keys() | _given_numbers(self.settings).keys()
        has_carry = "spot" in known and bool(known & {"rate", "dividend", "discount"})
        return "forward" not in known and not has_carry and bool(known & {*PRICE_ROLES})

    def _side_of_table(self, origin: Origin) -> int:
        """The type of every option, for a table that does not state it row by row."""
        if self.settings.option_type:
            return side_of(self.settings.option_type)
        if "type" in self.roles or self._form or not self.roles.keys() & PRICE_ROLES:
            return 0
        side = side_in(" ".join([*origin.titles, origin.file_name]))
        if not side:
            raise QuoteError(
                "nothing says which prices are calls and which are puts; pass "
                "--column type=NAME, or --option-type call or put"
            )
        kind = "call" if side > 0 else "put"
        self.summary.assume(f"every option is a {kind}, by the name or title (--option-type)")
        return side

    def read(self, frame: pl.DataFrame) -> Quotes:
        """The options in a batch that has a row an option."""
        columns, size = {role: frame[name] for role, name in self.roles.items()}, frame.height
        batch = Batch(frame, columns, is_first=self._units is None)
        if "unreadable" in columns and columns["unreadable"].null_count() < size:
            batch.unreadable = as_text(columns["unreadable"])
        if OVERFLOW in frame.columns and (extra := frame[OVERFLOW]).null_count() < size:
            batch.blame(extra, extra.is_not_null().to_numpy(), "beyond the table's columns")
        self._add_symbol_parts(batch)

        side, moments = self._read_sides(batch), self.expiries.moments(batch)
        numbers, unreadable = {}, {}
        for role in filter(columns.__contains__, _NUMBER_ROLES):
            numbers[role], unreadable[role] = self._read_numbers(batch, role)
        for role, value in _given_numbers(self.settings).items():
            numbers[role] = np.broadcast_to(value, size)
        if (years := self.expiries.years(batch, moments, self._numbers)) is not None:
            numbers["expiry"] = years
        underlying = columns.get("underlying")
        if underlying is None and "root" in columns:
            underlying = as_text(columns["root"]).replace(_WEEKLY_ROOTS)
        market_keys = [frame[name] for name in self._group_by]
        chain_keys = [columns[role] for role in ("root", "tenor") if role in columns]
        quotes = Quotes(numbers, side, moments, underlying, market_keys, chain_keys)
        quotes.symbols, quotes.originals = columns.get("symbol"), self._numbers.take_originals()

        if self._units is None:
            self._units = settle(quotes, self.roles, self._venue, self.settings, self.summary)
            self._state_roles()
        for role, mask in unreadable.items():
            if role in numbers and (role in self.roles or role == "strike"):
                batch.blame(columns[role], mask)
        quotes.unreadable = batch.unreadable
        self._units.apply(quotes)
        return quotes

    def _state_roles(self) -> None:
        """Say which columns were taken, other than those named just as their role."""
        guessed = [
            f"{role.removesuffix('_date')}={shown(name)}"
            for role, name in self.roles.items()
            if understand(name).key not in (role.replace("_", ""), "iscall", "expiry")
            and name not in (SECTION_EXPIRY, SECTION_TYPE)
        ]
        if guessed:
            self.summary.assume(f"the columns are {', '.join(guessed)} (--column)")

    def _add_symbol_parts(self, batch: Batch) -> None:
        """Fill the roles that have no column from the contract symbols."""
        if not self._form:
            return
        wanted = {"strike": "strike"} | ({} if self._side else {"type": "type"})
        wanted |= {"expiry_date": "expiry"} if self.expiries.reads_dates else {}
        needed = wanted.keys() - batch.columns.keys()
        if needed or self.expiries.reads_dates or self.implies_forwards:
            symbols = batch.columns["symbol"]
            parts = split_symbols(symbols, self._form)
            batch.columns.setdefault("root", parts["root"])
            batch.columns.update({role: parts[wanted[role]] for role in needed})
            if needed:
                batch.blame(symbols, (parts["root"].is_null() & symbols.is_not_null()).to_numpy())

    def _read_numbers(self, batch: Batch, role: str) -> tuple[np.ndarray, np.ndarray | None]:
        column = batch.columns[role]
        family = "price" if role in PRICE_ROLES else "vol" if role in VOL_ROLES else role
        scale = (self.settings.scale or {}).get(family) or understand(column.name).unit
        if role == "offset" and not scale and column.dtype == pl.String:
            bare = [cell for cell in sample(column, 1000) if cell[-1].isdigit()]
            if large := [cell for cell in bare if cell.lstrip("+-")[0] != "0"]:
                raise QuoteError(
                    f"the strikes are offsets such as {shown(large[0])} in no stated unit; pass "
                    "--scale offset=bp or offset=1, or --scale strike=1 if they are strikes"
                )
        return self._numbers.read(column, batch.frame, scale or 1)

    def _read_sides(self, batch: Batch) -> np.ndarray:
        column = batch.columns.get("type")
        if column is None:
            return np.full(batch.frame.height, self._side, np.int8)
        says_put = understand(column.name).key in ("isput", "put")
        if column.dtype == pl.Boolean and not column.has_nulls():
            return 2 * (column.to_numpy() != says_put).view(np.int8) - 1
        cells, positions = distinct(column)
        sides = [side_of(cell or "", true_means=-1 if says_put else 1) for cell in cells]
        unknown = [
            not (side or is_missing(cell) or understand(cell or "").ranks.keys() & VOL_ROLES)
            for cell, side in zip(cells, sides, strict=True)
        ]
        if any(unknown) and not any(sides) and batch.is_first:
            raise QuoteError(
                f"column {shown(column.name)} has {shown(cells[unknown.index(True)])}, not call or "
                "put; pass --column type=NAME, or --option-type call or put"
            )
        if "1" in cells and not says_put:
            self.summary.assume(f"in column {shown(column.name)}, 1 is a call")
        batch.blame(column, np.array(unknown)[positions] if any(unknown) else None)
        return np.array(sides, np.int8).take(positions)
