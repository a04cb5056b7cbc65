"""Which of a table's prices is the quote, and the units that only its numbers give away."""

import dataclasses

import numpy as np

from .._cells.groups import typical
from .._cells.names import VOL_ROLES, understand
from .._cells.numbers import as_text
from .._cells.vocabulary import Venue
from .._market.parity import forwards_of_inverse_options
from .._market.quotes import Quotes
from .._settings import Settings
from .._summary import QuoteError, Summary, shown

_LARGEST_LIKELY_VOL = 5.0


@dataclasses.dataclass
class Units:
    """What was settled on a table's first batch, to be applied to every batch."""

    prices: list[str]
    """The roles that the price comes from, the first that a row has. ``mid`` is among them."""
    vol_role: str | None
    strike_scale: float
    in_underlying: bool
    cash_symbols: str = ""
    """A pattern for the contracts to which ``in_underlying`` does not apply."""

    def apply(self, quotes: Quotes) -> None:
        """Leave one column of prices, in cash, and at most one of vols."""
        numbers = quotes.numbers
        for role in numbers.keys() & VOL_ROLES:
            numbers[self.vol_role or role] = numbers.pop(role)
        sources = [_source(numbers, role) for role in self.prices]
        for role in ("settle", "last"):
            numbers.pop(role, None)
        if sources:
            price = sources[0]
            for fallback in sources[1:]:
                price = np.where(np.isnan(price), fallback, price)
            numbers["price"] = price
        if self.strike_scale != 1:
            numbers["strike"] = numbers["strike"] / (1 / self.strike_scale)
        if self.in_underlying:
            _to_cash(quotes, _matches(quotes, self.cash_symbols))


def _source(numbers: dict[str, np.ndarray], role: str) -> np.ndarray:
    if role == "mid":
        bid, ask = numbers["bid"], numbers["ask"]
        return np.where((bid > 0) & (ask >= bid), (bid + ask) / 2, np.nan)
    # Exchanges write 0 for "has not traded" and "not quoted".
    return numbers[role] if role == "price" else np.where(numbers[role] == 0, np.nan, numbers[role])


def _matches(quotes: Quotes, pattern: str) -> np.ndarray:
    """Which rows have a symbol that fits the pattern, if there is one."""
    if not pattern or quotes.symbols is None:
        return np.zeros(len(quotes), bool)
    return as_text(quotes.symbols).str.contains(f"(?i){pattern}").fill_null(False).to_numpy()


def _to_cash(quotes: Quotes, is_cash: np.ndarray) -> None:
    """A unit of the underlying delivered at expiry is worth the discounted forward today."""
    numbers = quotes.numbers
    if not numbers.keys() & {"forward", "spot"}:
        numbers["forward"] = np.where(is_cash, np.nan, forwards_of_inverse_options(quotes))
    if "forward" in numbers and "spot" not in numbers:
        carry = np.exp(-numbers.get("rate", 0.0) * numbers.get("expiry", 0.0))
        worth = numbers["forward"] * numbers.get("discount", carry)
    else:
        worth = numbers["spot"]
    if "forward" in numbers and not numbers.keys() & {"rate", "discount"}:
        numbers["discount"] = worth / numbers["forward"]
    for role in numbers.keys() & {"price", "bid", "ask"}:
        numbers[role] = numbers[role] * np.where(is_cash, 1, worth)


def _price_roles(
    numbers: dict[str, np.ndarray], roles: dict[str, str], settings: Settings, summary: Summary
) -> list[str]:
    """Where the price comes from. A last trade, perhaps months old, never stands in for a mid."""
    has_sides = numbers.keys() >= {"bid", "ask"}
    mid = _source(numbers, "mid") if has_sides else np.array([])
    has_mids = not np.isnan(mid).all()
    if "price" in numbers:
        if (settings.columns or {}).keys() & {"price", "settle", "last"} or not has_mids:
            return ["price"]
        # One that is far from the market is some other price, such as the underlying's.
        if not abs(np.log(typical(numbers["price"] / mid))) > np.log(1.5):
            return ["price", "mid"]
    others: list[str] = [role for role in ("settle", "last") if role in numbers]
    if has_mids or (has_sides and not others):
        summary.assume("the price is the middle of bid and ask (--column price=NAME)")
        return ["mid"]
    others += [role for role in ("bid", "ask") if role in numbers]
    chosen = [role for role in others if (numbers[role] > 0).any()][:1] or others[:1]
    for role in chosen:
        summary.assume(f"the price is column {shown(roles[role])} (--column price=NAME)")
    return chosen


def _vol_role(
    numbers: dict[str, np.ndarray], roles: dict[str, str], settings: Settings, summary: Summary
) -> str | None:
    """The kind of the table's vols. Raises if they are too large to be decimals."""
    role = next((role for role in VOL_ROLES if role in numbers), None)
    if role is None:
        return None
    kind = f"{settings.quoted_as}_vol" if settings.quoted_as in ("lognormal", "normal") else role
    if kind == "vol":
        kind = "lognormal_vol"
        summary.assume("the quotes are lognormal vols (--quoted-as)")
    vol = typical(np.where(numbers[role] > 0, numbers[role], np.nan))
    level = 1.0
    if kind == "normal_vol":
        sizes = [
            typical(abs(numbers[key])) for key in ("forward", "spot", "strike") if key in numbers
        ]
        level = np.nanmax([0.02, *sizes])
    is_stated = "vol" in (settings.scale or {}) or understand(roles[role]).unit
    if vol > _LARGEST_LIKELY_VOL * level and not is_stated:
        raise QuoteError(
            f"column {shown(roles[role])} has {vol:g}, too large for a decimal vol; pass --scale "
            "vol=percent, vol=bp or vol=1, and --quoted-as normal or price if it is not lognormal"
        )
    return kind


def _are_in_underlying(quotes: Quotes, price: np.ndarray, is_cash: np.ndarray) -> bool:
    """Whether the prices, other than those known to be cash, are too small to be cash."""
    numbers = quotes.numbers
    price, strike = np.where(is_cash, np.nan, price), np.where(is_cash, np.nan, numbers["strike"])
    intrinsic = quotes.side * (numbers.get("forward", numbers.get("spot", np.nan)) - strike)
    is_deep = intrinsic > 0.05 * strike
    return (typical(price) < 1 and typical(strike) > 200) or typical(
        price[is_deep] / intrinsic[is_deep]
    ) < 0.2


def settle(
    quotes: Quotes, roles: dict[str, str], venue: Venue | None, settings: Settings, summary: Summary
) -> Units:
    """Decide on a table's units from its first batch, and take unused prices out of ``roles``."""
    numbers = quotes.numbers
    prices = _price_roles(numbers, roles, settings, summary)
    for role in {"price", "settle", "last"} - set(prices):
        roles.pop(role, None)
    units = Units(
        prices, _vol_role(numbers, roles, settings, summary), 1, bool(settings.in_underlying)
    )
    if venue is None or not prices or "strike" not in numbers:
        return units
    # A vendor's habit applies only while the numbers bear it out: the file may have been edited.
    price, strike = _source(numbers, prices[0]), numbers["strike"]
    is_tiny = bool((price > 0).any()) and not (price > 2e-3 * np.nanmax(strike, initial=0)).any()
    if venue.strike_scale != 1 and is_tiny and "strike" not in (settings.scale or {}):
        units.strike_scale = venue.strike_scale
        summary.assume(
            f"strikes are scaled by {1 / venue.strike_scale:,.0f}, as {venue.name} writes them "
            "(--scale strike=1)"
        )
    if venue.quotes_in_underlying and settings.in_underlying is None:
        is_cash = _matches(quotes, venue.cash_symbols)
        is_forward = understand(roles.get("spot", "")).key == "underlyingprice"
        # Where the first rows are all in cash, only a column's name can speak for later ones.
        if is_forward if is_cash.all() else _are_in_underlying(quotes, price, is_cash):
            units.in_underlying, units.cash_symbols = True, venue.cash_symbols
            summary.assume(
                f"prices are in the underlying, as on {venue.name}, unless the symbol names a "
                "stablecoin (--no-in-underlying)"
            )
            if is_forward and "forward" not in numbers:
                roles["forward"], numbers["forward"] = roles.pop("spot"), numbers.pop("spot")
    return units
