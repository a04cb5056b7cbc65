"""Everything a user can say about a table. The command line makes its flags from these fields."""

# ruff: noqa: RUF009  (`_setting` and `_switch` make dataclass fields)

import codecs
import dataclasses
import datetime as dt
import functools
import math
import zoneinfo
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from .._core.options import read_switch
from ._cells.dates import DAYS_IN_YEAR, THIRD_FRIDAY, parse_clock
from ._cells.names import MARKET_ROLES, STRIKE_ROLES
from ._cells.vocabulary import COLUMN_NAMES, TIME_UNITS, UNITS
from ._summary import QuoteError, shown

ROLES = tuple(role for role in COLUMN_NAMES if role != "unreadable")
SCALED = (*STRIKE_ROLES, "price", "vol", "expiry", *MARKET_ROLES)


def parse_number(value: Any) -> float:
    """A finite number; text may end in a unit, as in ``4.5%`` and ``25bp``."""
    factor = 1.0
    if isinstance(value, str):
        unit = next((unit for unit in UNITS if value.lower().endswith(unit)), "")
        value, factor = value[: len(value) - len(unit)], UNITS.get(unit, 1.0)
    try:
        number = float(value) / (1 / factor)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("one number, such as 0.045 or 4.5%")
    return number


def parse_switch(value: Any, name: str) -> bool:
    """The boolean keyword of this name. Text other than true, false, yes and no draws a warning."""
    return read_switch(value, name, lenient=True)


def _factor(value: Any) -> float:
    units = UNITS | TIME_UNITS
    try:
        factor = units.get(str(value).lower()) or parse_number(value)
    except ValueError:
        factor = 0.0
    if factor <= 0:
        raise ValueError(f"a positive factor or one of {', '.join(units)}")
    return factor


def _choice(*choices: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if str(value).lower() not in choices:
            raise ValueError(f"one of {', '.join(map(repr, choices))}")
        return str(value).lower()

    return check


def _pairs(keys: Sequence[str], parse: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
    def check(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            value = dict(item.partition("=")[::2] for item in _names(value))
        if not set(value) <= set(keys) or "" in value.values():
            raise ValueError(f"KEY=VALUE with a key among {', '.join(keys)}")
        return {key: parse(item) for key, item in value.items()}

    return check


def _names(value: Any) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(map(str, value))


def _zone(value: Any) -> str:
    try:
        return zoneinfo.ZoneInfo(str(value)).key
    except (KeyError, ValueError, OSError):
        raise ValueError("a time zone such as America/New_York") from None


def _clock(value: Any) -> dt.time:
    clock = value if isinstance(value, dt.time) else parse_clock(str(value))
    if clock is None:
        raise ValueError("a time of day such as 16:00")
    return clock


def _encoding(value: Any) -> str:
    try:
        "".encode(value)
    except LookupError:
        raise ValueError("an encoding such as cp1251 or gbk") from None
    return codecs.lookup(value).name


def _separator(value: Any) -> str:
    separator = {"tab": "\t", "\\t": "\t"}.get(value, value)
    if len(separator.encode()) != 1 or separator in '"\r\n':
        raise ValueError("one character, or tab")
    return separator


def _setting(
    group: str,
    parse: Callable[[Any], Any] | None,
    metavar: str | None,
    help: str,
    *,
    flag: str | None = None,
    repeats: bool = False,
) -> Any:
    about = {"group": group, "parse": parse, "metavar": metavar, "help": help}
    return dataclasses.field(default=None, metadata=about | {"flag": flag, "repeats": repeats})


def _switch(group: str, name: str, help: str) -> Any:
    return _setting(group, functools.partial(parse_switch, name=name), None, help)


def flag_of(field: dataclasses.Field) -> str:
    """The command line's name for a setting."""
    return field.metadata["flag"] or "--" + field.name.replace("_", "-")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of ``read`` and ``convert``. ``None`` leaves a matter to the table.

    Make one with ``Settings.parse``, which checks the values and gives them the types below.
    """

    as_of: Any = _setting(
        "Time", None, "TIME", "When the quotes were taken, such as 2026-03-13T16:00-04:00."
    )
    expiry: Any = _setting(
        "Time",
        None,
        "WHEN",
        f"Every option's expiry: a date, a tenor or years. {THIRD_FRIDAY} dates contract months.",
    )
    expiry_time: dt.time | None = _setting(
        "Time", _clock, "HH:MM", "The time of day at which options expire."
    )
    timezone: str | None = _setting("Time", _zone, "ZONE", "The zone of times that name none.")
    day_count: str | None = _setting(
        "Time", _choice(*DAYS_IN_YEAR), "RULE", f"{', '.join(DAYS_IN_YEAR)}; the first by default."
    )

    forward: Any = _setting(
        "Market",
        lambda value: (
            value if isinstance(value, str) and value == "parity" else parse_number(value)
        ),
        "NUMBER",
        "The forward, or 'parity' to imply it from calls and puts whatever the table holds.",
    )
    spot: float | None = _setting("Market", parse_number, "NUMBER", "The underlying's price.")
    rate: float | None = _setting("Market", parse_number, "NUMBER", "Continuous rate: 0.04 or 4%.")
    dividend: float | None = _setting(
        "Market", parse_number, "NUMBER", "Continuous dividend yield."
    )
    discount: float | None = _setting("Market", parse_number, "NUMBER", "The discount factor.")
    shift: float | None = _setting("Market", parse_number, "NUMBER", "The shift of lognormal vols.")

    columns: dict[str, str] | None = _setting(
        "Columns",
        _pairs(ROLES, str),
        "ROLE=NAME",
        "Take a role from this column, as in price=Last. ROLE=none ignores a guess.",
        flag="--column",
        repeats=True,
    )
    scale: dict[str, float] | None = _setting(
        "Columns",
        _pairs(SCALED, _factor),
        "ROLE=UNIT",
        "The unit of a column, as in vol=percent, vol=bp, expiry=days or strike=0.001.",
        repeats=True,
    )
    option_type: str | None = _setting(
        "Columns", _choice("call", "put"), "call|put", "Every option's type."
    )
    quoted_as: str | None = _setting(
        "Columns",
        _choice("price", "lognormal", "normal"),
        "KIND",
        "Whether the quotes are a price, or a lognormal or normal vol.",
    )
    in_underlying: bool | None = _switch(
        "Columns", "in_underlying", "Prices are in units of the underlying, as for inverse options."
    )
    group_by: tuple[str, ...] | None = _setting(
        "Columns", _names, "NAME", "A further column that tells chains apart.", repeats=True
    )

    date_order: str | None = _setting(
        "File", _choice("dmy", "mdy", "ymd"), "dmy|mdy|ymd", "How to read 03/04/27."
    )
    decimal: str | None = _setting("File", _choice(".", ","), "MARK", "The decimal mark.")
    separator: str | None = _setting("File", _separator, "CHAR", "The mark between cells.")
    encoding: str | None = _setting("File", _encoding, "NAME", "The text encoding.")
    sheet: str | None = _setting("File", str, "NAME", "The worksheet to read.")

    bid_ask: bool | None = _switch("Output", "bid_ask", "Add the vols of the bid and the ask.")
    greeks: bool | None = _switch("Output", "greeks", "Add Black's greeks.")
    breakeven: bool | None = _switch("Output", "breakeven", "Add the daily breakeven move.")
    to_shift: float | None = _setting(
        "Output", parse_number, "NUMBER", "The shift of the lognormal vols written, if it differs."
    )
    output_scale: dict[str, float] | None = _setting(
        "Output",
        _pairs(("lognormal_vol", "normal_vol"), _factor),
        "COLUMN=UNIT",
        "The unit of the vols written, as in normal_vol=bp.",
        repeats=True,
    )

    @classmethod
    def parse(cls, **keywords: Any) -> Self:
        """Settings from a caller's keywords or the command line's text. A bad value raises."""
        given, parsed = cls(**keywords), {}
        for field in _FIELDS:
            value = getattr(given, field.name)
            if value is None or field.metadata["parse"] is None:
                continue
            try:
                parsed[field.name] = field.metadata["parse"](value)
            except ValueError as error:
                raise QuoteError(f"{flag_of(field)} takes {error}, not {shown(value)}") from None
        return cls(**keywords | parsed)


_FIELDS = dataclasses.fields(Settings)
