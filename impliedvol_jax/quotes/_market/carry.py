"""What carries a spot to its forward: a rate, a continuous yield and cash dividends."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._cells.groups import typical
from .._summary import QuoteError

_NEWTON_STEPS = 8


class CashDividends(NamedTuple):
    """One underlying's dividends, as seen from each quote time of a batch."""

    times: np.ndarray
    """Years to each ex-date, with one row per schedule. NaN if the quote time is missing."""
    amounts: np.ndarray
    schedule: np.ndarray
    """Each option's row of ``times``. Options quoted at the same time share one."""

    def at(self, rows: np.ndarray | slice) -> "CashDividends":
        """The dividends of some of the options."""
        return self._replace(schedule=self.schedule[rows])

    def before(self, expiry: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each dividend's time and amount for every option. Both are 0 outside its life."""
        for times, amount in zip(self.times.T, self.amounts, strict=True):
            time = times[self.schedule]
            is_outside = (time <= 0) | (time > expiry)
            yield np.where(is_outside, 0, time), np.where(is_outside, 0, amount)

    def are_paid(self, expiry: np.ndarray) -> np.ndarray:
        """Whether each option has a dividend in its life."""
        return np.any([time * amount > 0 for time, amount in self.before(expiry)], axis=0)

    def present_value(self, drift: np.ndarray, expiry: np.ndarray) -> np.ndarray:
        """The part of the spot that is paid out in each option's life.

        ``drift`` is the rate less the yield. It discounts in place of the rate, because the
        yield accrues on the whole spot until the spot drops.
        """
        values = (amount * np.exp(-drift * time) for time, amount in self.before(expiry))
        return sum(values, np.zeros(len(expiry)))

    def check_against(self, spot: np.ndarray, drift: np.ndarray, expiry: np.ndarray) -> None:
        """Raise if the dividends would leave nothing of the spot."""
        value = self.present_value(drift, expiry)
        # One row with a stray spot only loses its own forward.
        usual_spot = typical(np.where(spot > 0, spot, np.nan))
        if len(rows := np.flatnonzero((value >= spot) & (value >= usual_spot))):
            raise QuoteError(
                f"the cash dividends are worth {value[rows[0]]:.6g}, which leaves nothing of the "
                f"spot of {spot[rows[0]]:.6g}; --cash-dividend takes the amount for one share, "
                "in the unit of the spot"
            )


class Carry(NamedTuple):
    """The market of each option in terms of its spot. Each array has one element per option."""

    spot: np.ndarray
    rate: np.ndarray
    dividend: np.ndarray
    """The continuous yield, on top of any cash dividends."""
    cash_dividends: CashDividends | None

    def at(self, rows: np.ndarray) -> "Carry":
        """The market of some of the options."""
        cash = self.cash_dividends and self.cash_dividends.at(rows)
        return Carry(self.spot[rows], self.rate[rows], self.dividend[rows], cash)

    def _paid_out(self, expiry: np.ndarray) -> np.ndarray | float:
        if self.cash_dividends is None:
            return 0.0
        return self.cash_dividends.present_value(self.rate - self.dividend, expiry)

    def forward(self, expiry: np.ndarray) -> np.ndarray:
        """The spot less the cash dividends, carried to expiry. NaN if they leave nothing."""
        paid_out = self._paid_out(expiry)
        remainder = np.where((paid_out > 0) & (paid_out >= self.spot), np.nan, self.spot - paid_out)
        return remainder * np.exp((self.rate - self.dividend) * expiry)

    def with_spot_for(self, forward: np.ndarray, expiry: np.ndarray) -> "Carry":
        """The same market with the spot that gives these forwards."""
        spot = forward * np.exp((self.dividend - self.rate) * expiry) + self._paid_out(expiry)
        return self._replace(spot=spot)

    def with_yield_for(self, forward: np.ndarray, expiry: np.ndarray) -> "Carry":
        """The same market with the yield that gives these forwards. NaN once options expire."""
        expiry = np.where(expiry > 0, expiry, np.nan)
        drift = np.log(forward / self.spot) / expiry
        if self.cash_dividends is not None:
            # The spot is the present value of the forward and the dividends. Its logarithm is
            # convex in the drift, and this start is below the root, so Newton cannot overshoot.
            payments = [(expiry, forward), *self.cash_dividends.before(expiry)]
            for _ in range(_NEWTON_STEPS):
                values = [(time, amount * np.exp(-drift * time)) for time, amount in payments]
                total = sum(value for _, value in values)
                duration = sum(time * value for time, value in values) / total
                drift = drift + np.log(total / self.spot) / duration
        return self._replace(dividend=self.rate - drift)
