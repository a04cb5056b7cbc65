"""Giving every American option a spot, a rate and a yield, and the forward that goes with them."""

from typing import NamedTuple

import numpy as np

from .._cells.groups import row_of_each
from .._summary import QuoteError, Summary
from .american_parity import front_spots, implied_yields
from .carry import Carry
from .parity import Parity, fit_parity
from .quotes import QuoteBatch

_SHORTEST_TELLING_EXPIRY = 1 / 12


class AmericanMarket(NamedTuple):
    """The market of each option of a batch."""

    carry: Carry
    forward: np.ndarray
    parity: Parity | None = None
    """The European fit that the spots or the yields started from, if any were implied."""


def american_market(
    quotes: QuoteBatch, expiry: np.ndarray, discount: np.ndarray | None, summary: Summary
) -> AmericanMarket:
    """Take what the table gives, and imply the rest from its calls and puts."""
    if discount is None and len(quotes):
        raise QuoteError(
            "American options need an interest rate, which their prices do not fix; pass --rate, "
            "as in --rate 4%, or --column rate=NAME"
        )
    if quotes.shift is not None and (np.abs(quotes.shift) > 0).any():
        raise QuoteError(
            "the table has a shift, and American vols cannot be shifted; pass --shift 0 to "
            "ignore it, or leave out --exercise american"
        )
    unknown = np.full(len(quotes), np.nan)
    rate = unknown if quotes.rate is None else quotes.rate
    if quotes.discount is not None:
        rate = -np.log(quotes.discount) / expiry
    given = Carry(
        spot=unknown if quotes.spot is None else quotes.spot,
        rate=rate,
        dividend=np.zeros(len(quotes)) if quotes.dividend is None else quotes.dividend,
        cash_dividends=quotes.cash_dividends,
    )
    if len(quotes) == 0:
        return AmericanMarket(given, unknown)
    if quotes.cash_dividends is not None:
        quotes.cash_dividends.check_against(given.spot, given.rate - given.dividend, expiry)
    if quotes.forward is not None:
        carry = _carry_to_forward(quotes, quotes.forward, given, expiry, summary)
        return AmericanMarket(carry, quotes.forward)

    is_implied = quotes.spot is None or quotes.dividend is None
    if is_implied and quotes.price is not None and quotes.strike is not None:
        return _implied_market(quotes, given, expiry, summary)
    if quotes.spot is None:
        raise QuoteError("American options need a spot; pass --spot, or --forward for futures")
    summary.assume("each forward is the spot carried to expiry (--forward)")
    if quotes.dividend is None:
        summary.assume("there is no dividend yield (--dividend)")
    return AmericanMarket(given, given.forward(expiry))


def _carry_to_forward(
    quotes: QuoteBatch, forward: np.ndarray, given: Carry, expiry: np.ndarray, summary: Summary
) -> Carry:
    """The market that has the table's own forwards."""
    if quotes.spot is None:
        summary.assume(
            "with a forward and no spot, the options are on futures, whose yield is the rate "
            "(--spot)"
        )
        if quotes.cash_dividends is not None:
            summary.hint(
                "the cash dividends are not used, as a forward without a spot is a futures price; "
                "pass --spot for options on a stock"
            )
        return Carry(forward, given.rate, given.rate, None)
    summary.assume("each yield is the one that carries the spot to the forward (--forward parity)")
    # Where the stated yield fits, keep it: rounding could give a yield of zero a sign, and
    # the sign decides whether early exercise can pay.
    misfit = np.abs(given.forward(expiry) / forward - 1)
    if quotes.dividend is not None and (misfit > 1e-4).any():
        summary.hint(
            "the dividend yield is not used, as it does not lead to the given forwards; if they "
            "allow for cash dividends, pass --cash-dividend, and to use the yield, remove the "
            "column of forwards"
        )
    fitted = given.with_yield_for(forward, expiry)
    return given._replace(dividend=np.where(misfit < 1e-14, given.dividend, fitted.dividend))


def _implied_market(
    quotes: QuoteBatch, carry: Carry, expiry: np.ndarray, summary: Summary
) -> AmericanMarket:
    """The given market, with the spots or the yields that it lacks from calls and puts."""
    grouping = quotes.grouping()
    market = grouping.market[row_of_each(grouping.chain)]
    parity = fit_parity(quotes, grouping, np.exp(-carry.rate * expiry))
    if quotes.spot is None:
        spots = front_spots(quotes, parity, carry, grouping)
        carry = carry._replace(spot=spots[grouping.market])
        if np.isfinite(spots).any():
            until_then = "no yield" if quotes.dividend is None else "the given yield"
            summary.assume(
                "the spot follows from the calls and puts of the front expiry, with "
                f"{until_then} until then (--spot)"
            )
        if carry.cash_dividends is not None:
            carry.cash_dividends.check_against(carry.spot, carry.rate - carry.dividend, expiry)
    if quotes.dividend is None:
        has_spot = np.bincount(grouping.chain, np.isfinite(carry.spot)) > 0
        yields = _yields_of_all_chains(quotes, parity, carry, market, has_spot, summary)
        carry = carry._replace(dividend=yields[grouping.chain])
    return AmericanMarket(carry, carry.forward(expiry), parity)


def _yields_of_all_chains(
    quotes: QuoteBatch,
    parity: Parity,
    carry: Carry,
    market: np.ndarray,
    has_spot: np.ndarray,
    summary: Summary,
) -> np.ndarray:
    """Each chain's own yield, or else that of its neighbours, or else zero."""
    own = implied_yields(quotes, parity, carry)
    borrowed = _interpolated(own, parity.expiry, market)
    # A chain whose prices are in a wrong unit must not be given plausible vols.
    is_lacking = np.isnan(own) & ~parity.is_misfit & (parity.expiry > 0) & has_spot
    on_top = "" if carry.cash_dividends is None else ", on top of the cash dividends,"
    if np.isfinite(own).any():
        summary.assume(
            f"each expiry's yield{on_top} is the one at which call and put vols agree near the "
            "forward (--dividend, --forward)"
        )
    if (is_lacking & np.isfinite(borrowed)).any():
        summary.assume(
            "an expiry with no usable call and put at one strike takes its yield from its "
            "neighbours (--dividend)"
        )
    if (is_lacking & np.isnan(borrowed)).any():
        summary.assume(
            "where no expiry has a usable call and put at one strike, there is no dividend yield "
            "(--dividend)"
        )
    return np.where(is_lacking, np.nan_to_num(borrowed), own)


def _interpolated(yields: np.ndarray, expiry: np.ndarray, market: np.ndarray) -> np.ndarray:
    """Each chain's yield from the known ones on either side in its market, NaN if it has none.

    The yield times the expiry is interpolated, since a small error in the spot adds a constant to
    that, and a large amount to the yield of a short expiry.
    """
    known = np.flatnonzero(np.isfinite(yields))
    if len(known) == 0:
        return yields
    # Complex numbers sort by one part and then the other.
    key = market + 1j * np.nan_to_num(expiry)
    known = known[np.argsort(key[known])]
    place = np.searchsorted(key[known], key)
    before, after = known[np.maximum(place - 1, 0)], known[np.minimum(place, len(known) - 1)]
    has_before = (place > 0) & (market[before] == market)
    has_after = (place < len(known)) & (market[after] == market)

    total = yields * expiry
    slope = np.where(
        has_after,
        (total[after] - total[before]) / (expiry[after] - expiry[before]),
        # The yield of a few days is mostly noise, which must not be scaled up to years.
        total[before] / np.maximum(expiry[before], _SHORTEST_TELLING_EXPIRY),
    )
    continued = (total[before] + slope * (expiry - expiry[before])) / expiry
    return np.select([has_before, has_after], [continued, yields[after]], np.nan)
