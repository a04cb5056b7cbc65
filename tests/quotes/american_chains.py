"""American chains that QuantLib prices at known vols."""

import datetime as dt
import functools
import math

import polars as pl
import QuantLib as ql
from numpy.testing import assert_allclose

from .synthetic import convert_with_summary

AS_OF = dt.date(2026, 3, 13)
SPOT, RATE, YIELD = 100.0, 0.05, 0.02
DAYS = (14, 182, 365)
STRIKES = (90.0, 95.0, 98.0, 100.0, 102.0, 105.0, 110.0)
DIVIDENDS = ((60, 1.5), (240, 1.5))  # days to the ex-date, and the amount
AMERICAN = {"exercise": "american", "rate": RATE}
TERMS = ("expiry", "strike", "is_call", "price")


def quantlib_price(vol, strike, days, is_call, spot=SPOT, dividend=YIELD, cash=()):
    today, count = ql.Date(AS_OF.day, AS_OF.month, AS_OF.year), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, dividend, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count)),
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike),
        ql.AmericanExercise(today, today + days),
    )
    if cash := [(today + day, amount) for day, amount in cash if day <= days]:
        schedule = ql.DividendVector(*map(list, zip(*cash, strict=True)))
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, schedule, 800, 400))
    else:
        scheme = ql.QdFpAmericanEngine.accurateScheme()
        option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
    return option.NPV()


def true_forward(days, spot=SPOT, dividend=YIELD, cash=()):
    growth = math.exp((RATE - dividend) / 365)
    paid = sum(amount * growth ** (days - day) for day, amount in cash if day <= days)
    return spot * growth**days - paid


@functools.cache
def chain(spot=SPOT, yields=(YIELD,) * 3, cash=()):
    """A call and a put at each expiry and strike, with everything that is true of them."""
    return pl.DataFrame(
        {
            "date": AS_OF + dt.timedelta(days),
            "expiry": days / 365,
            "strike": strike,
            "is_call": is_call,
            "price": quantlib_price(vol, strike, days, is_call, spot, dividend, cash),
            "vol": vol,
            "dividend": dividend,
            "forward": true_forward(days, spot, dividend, cash),
        }
        for days, dividend in zip(DAYS, yields, strict=True)
        for strike in STRIKES
        for vol in [0.3 - 0.2 * math.log(strike / spot)]
        for is_call in (True, False)
    )


def convert(truth, *columns, **settings):
    return convert_with_summary(truth.select(*TERMS, *columns), **AMERICAN | settings)


def assert_recovered(result, truth, tolerance=1e-5):
    assert_allclose(result["lognormal_vol"], truth["vol"], 0, tolerance)
    assert_allclose(result["forward"], truth["forward"], tolerance)
    assert_allclose(result["discount"], (-RATE * truth["expiry"]).exp(), 1e-14)
