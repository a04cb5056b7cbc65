"""Giving every option a forward, a discount factor and an absolute strike."""

import numpy as np

from .._summary import QuoteError, Summary
from .parity import Parity, fit_parity
from .quotes import Quotes


def _check_expiry(quotes: Quotes) -> None:
    if "expiry" in quotes.numbers:
        return
    if len(quotes) == 0:  # No cell shows what the columns hold, and none is needed.
        quotes.numbers["expiry"] = np.empty(0)
        return
    if "expiry_date" in quotes.moments:
        raise QuoteError(
            "the expiries are dates, and nothing says when the quotes were taken; pass --as-of"
        )
    raise QuoteError("nothing says when the options expire; pass --expiry or --column expiry=NAME")


def complete_market(quotes: Quotes, summary: Summary) -> Parity | None:
    """Fill in what the table lacks, and return the parity fit if the forwards came from one."""
    _check_expiry(quotes)
    numbers, parity = quotes.numbers, None
    expiry = numbers["expiry"]
    discount = numbers.get("discount")
    if discount is None and "rate" in numbers:
        discount = np.exp(-numbers["rate"] * expiry)

    if "forward" not in numbers:
        has_carry = "spot" in numbers and (discount is not None or "dividend" in numbers)
        if not has_carry and numbers.keys() >= {"price", "strike"}:
            parity, discount = _imply_forwards(quotes, discount, summary)
        elif "spot" in numbers:
            growth = np.exp(-numbers.get("dividend", 0.0) * expiry)
            numbers["forward"] = numbers["spot"] * growth / (1.0 if discount is None else discount)
            summary.assume("each forward is the spot carried to expiry (--forward)")
            if "dividend" not in numbers:
                summary.assume("there is no dividend (--dividend)")
        else:
            raise QuoteError("vols need a forward; pass --forward, --spot or --column forward=NAME")
    if discount is None:
        summary.assume("prices are undiscounted (--rate)")
    numbers["discount"] = np.broadcast_to(1.0, len(quotes)) if discount is None else discount
    _make_strikes_absolute(numbers, summary)
    return parity


def _imply_forwards(
    quotes: Quotes, discount: np.ndarray | None, summary: Summary
) -> tuple[Parity, np.ndarray]:
    numbers = quotes.numbers
    parity, chains = fit_parity(quotes, discount)
    forward = parity.forward[chains]
    is_implied = np.isfinite(parity.forward)
    if is_implied.any():
        what = "forward and discount factor" if discount is None else "forward"
        summary.assume(f"each expiry's {what} follow from put-call parity (--forward, --rate)")
    if discount is None:
        discount = parity.discount[chains]
        if not parity.is_rate_known[parity.expiry > 0].all():
            summary.assume("where parity cannot fix the rate, it is drawn towards zero (--rate)")
    lacking = ~is_implied & ~parity.is_misfit
    if "spot" in numbers and lacking.any():
        forward = np.where(lacking[chains], numbers["spot"] / discount, forward)
        summary.assume(
            "where no strike has both a call and a put, the forward is the spot carried to expiry "
            "with no dividend (--rate, --dividend)"
        )
    numbers["forward"] = forward
    return parity, discount


def _make_strikes_absolute(numbers: dict[str, np.ndarray], summary: Summary) -> None:
    strike = numbers.get("strike", np.nan)
    if "offset" in numbers:
        summary.assume("offsets are added to the forward to give strikes")
        strike = np.where(np.isnan(strike), numbers["forward"] + numbers.pop("offset"), strike)
    if "moneyness" in numbers:
        moneyness, base = numbers.pop("moneyness"), "spot" if "spot" in numbers else "forward"
        if (moneyness <= 0).any():
            raise QuoteError("moneyness must be strike over underlying, so it cannot be negative")
        summary.assume(f"moneyness is the strike over the {base}")
        strike = np.where(np.isnan(strike), numbers[base] * moneyness, strike)
    numbers["strike"] = np.asarray(strike)
