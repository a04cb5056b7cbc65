"""Random American options, and their prices from QuantLib."""

from typing import NamedTuple

import numpy as np
import QuantLib as ql

SPOT = 100.0
TODAY = ql.Date(5, 1, 2026)


class Options(NamedTuple):
    """One option, or a column for each field. The spot is `SPOT`."""

    vol: np.ndarray
    strike: np.ndarray
    days: np.ndarray
    is_call: np.ndarray
    rate: np.ndarray
    dividend: np.ndarray

    @property
    def terms(self):
        return SPOT, self.strike, self.days / 365, self.is_call

    @property
    def rates(self):
        return {"rate": self.rate, "dividend": self.dividend}

    def take(self, rows):
        return Options(*(column[rows] for column in self))

    def rows(self):
        return map(Options._make, zip(*(column.tolist() for column in self), strict=True))


def sample(size, seed=0):
    """Vols of 5% to 150%, a day to three years, rates and yields to 10%, 2.5 standard deviations.

    A sixth have no yield, and a sixth are on futures.
    """
    random = np.random.default_rng(seed)
    vol = 0.05 * 30 ** random.random(size)
    short, long = 1095 ** random.random(size), random.uniform(1, 1095, size)
    days = np.where(random.random(size) < 0.5, short, long).round().astype(int)
    offset = np.clip(random.uniform(-2.5, 2.5, size) * vol * np.sqrt(days / 365), -1.5, 1.5)
    rate, dividend = random.uniform(0, 0.1, (2, size))
    kind = np.arange(size) % 6
    dividend = np.select([kind == 0, kind == 1], [0, rate], dividend)
    return Options(vol, SPOT * np.exp(offset), days, random.random(size) < 0.5, rate, dividend)


def time_value(price, options):
    """The price less its value at zero vol, which is found by trying many times of exercise."""
    best = np.zeros_like(price)
    for share in np.linspace(0, 1, 201):
        time = share * options.days / 365
        gain = SPOT * np.exp(-options.dividend * time) - options.strike * np.exp(
            -options.rate * time
        )
        best = np.maximum(best, np.where(options.is_call, gain, -gain))
    return price - best


class QuantLibOption:
    """One option under the engine of Andersen, Lake and Offengenden, by default at its best."""

    def __init__(self, row, scheme=None, spot=SPOT):
        ql.Settings.instance().evaluationDate = TODAY
        count, self._vol = ql.Actual365Fixed(), ql.SimpleQuote(row.vol)
        dividend, rate = (
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, count))
            for each in (row.dividend, row.rate)
        )
        vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(self._vol), count)
        self.process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            dividend,
            rate,
            ql.BlackVolTermStructureHandle(vol),
        )
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if row.is_call else ql.Option.Put, row.strike)
        self._option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + row.days))
        scheme = scheme or ql.QdFpAmericanEngine.highPrecisionScheme()
        self.use(ql.QdFpAmericanEngine(self.process, scheme))

    def use(self, engine):
        self._option.setPricingEngine(engine)

    def price(self, vol):
        self._vol.setValue(vol)
        return self._option.NPV()


def grid_price(row, cash=(), spot=SPOT, size=800):
    """QuantLib's finite differences, with ``(day, amount)`` dividends. The error is near 1e-4."""
    option = QuantLibOption(row, spot=spot)
    dividends = [ql.FixedDividend(amount, TODAY + day) for day, amount in cash]

    def with_steps(steps):
        option.use(ql.FdBlackScholesVanillaEngine(option.process, dividends, steps, size, 2))
        return option.price(row.vol)

    # It exercises only after each step, which is an error of first order.
    return 2 * with_steps(2 * size) - with_steps(size)


def perpetual_put(vol, spot, strike, rate, dividend):
    """McKean's closed form: the price, for a spot outside the exercise region, and the boundary."""
    drift = (rate - dividend) / vol**2 - 0.5
    power = -drift - np.sqrt(drift**2 + 2 * rate / vol**2)
    boundary = strike * power / (power - 1)
    return (strike - boundary) * (spot / boundary) ** power, boundary
