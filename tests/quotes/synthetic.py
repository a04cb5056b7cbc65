"""A small market with known vols, priced without the library, and ways to write it to text."""

import datetime as dt
import io
import math

import polars as pl

import impliedvol_jax as iv

AS_OF = dt.date(2026, 3, 13)
EXPIRIES = (dt.date(2026, 6, 19), dt.date(2026, 12, 18))
SPOT, RATE, DIVIDEND = 5000.0, 0.04, 0.015
STRIKES = (3800.0, 4600.0, 4800.0, 5000.0, 5200.0, 5400.0)


def normal_cdf(x):
    return math.erfc(-x / math.sqrt(2)) / 2


def black_price(vol, forward, strike, expiry, is_call, discount=1.0):
    sign, total = (1 if is_call else -1), vol * math.sqrt(expiry)
    d1 = math.log(forward / strike) / total + total / 2
    return (
        discount
        * sign
        * (forward * normal_cdf(sign * d1) - strike * normal_cdf(sign * (d1 - total)))
    )


def bachelier_price(vol, forward, strike, expiry, is_call):
    total = vol * math.sqrt(expiry)
    d = (1 if is_call else -1) * (forward - strike) / total
    return total * (d * normal_cdf(d) + math.exp(-d * d / 2) / math.sqrt(2 * math.pi))


def chain(strikes=STRIKES, spot=SPOT, as_of=AS_OF):
    """A call and a put at each expiry and strike, with everything that is true of them."""
    rows = []
    for date in EXPIRIES:
        years = (date - as_of).days / 365
        forward, discount = spot * math.exp((RATE - DIVIDEND) * years), math.exp(-RATE * years)
        for strike in strikes:
            vol = 0.2 - 0.15 * math.log(strike / forward)
            for is_call in (True, False):
                price = black_price(vol, forward, strike, years, is_call, discount)
                market = {"forward": forward, "discount": discount, "vol": vol, "price": price}
                rows.append(
                    {"date": date, "expiry": years, "strike": strike, "is_call": is_call} | market
                )
    return pl.DataFrame(rows)


def read_text(text, **settings):
    stream = io.BytesIO(text) if isinstance(text, bytes) else io.StringIO(text)
    return iv.quotes.read(stream, **settings)


def convert_with_summary(frame, **settings):
    summary = iv.quotes.Summary()
    return iv.quotes.convert(frame, summary=summary, **settings), summary
