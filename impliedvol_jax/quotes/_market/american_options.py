"""Calling the functions of ``american`` on the rows of a table."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ... import american
from ..._core.dispatch import on_all_devices
from .._cells.groups import run_starts
from .carry import Carry

_IMPLIED_SPOT_ERROR = 1e-5  # as a share of the spot, when the quotes themselves are exact


class _Call(NamedTuple):
    """Options that can go through one call, because they share their cash dividends."""

    rows: np.ndarray
    cash_dividends: tuple[np.ndarray, np.ndarray] | None


class AmericanOptions(NamedTuple):
    """The arguments that a price or a vol needs besides the quote, one element per option."""

    strike: np.ndarray
    expiry: np.ndarray
    is_call: np.ndarray
    carry: Carry
    is_spot_implied: bool = False

    def price(self, vol: np.ndarray) -> np.ndarray:
        """The American prices at these vols."""
        return self._evaluate(american.price, vol)

    def implied_vol(self, price: np.ndarray) -> np.ndarray:
        """The American vols of these prices."""
        return self._evaluate(american.implied_vol, self._on_payoff(price))

    def status(self, price: np.ndarray) -> np.ndarray:
        """The ``Status`` of each price."""
        return self._evaluate(american.status, self._on_payoff(price))

    def greeks(self, vol: np.ndarray) -> dict[str, np.ndarray]:
        """The greeks in the spot at these vols, by name."""
        return self._evaluate(american.greeks, vol)._asdict()

    def _on_payoff(self, price: np.ndarray) -> np.ndarray:
        """The prices, with any that miss the payoff only by an implied spot's error put on it."""
        if not self.is_spot_implied:
            return price
        payoff = np.where(self.is_call, 1, -1) * (self.carry.spot - self.strike)
        error = _IMPLIED_SPOT_ERROR * self.carry.spot
        return np.where((payoff > error) & (np.abs(price - payoff) <= error), payoff, price)

    def _evaluate(self, function: Callable[..., Any], quote: np.ndarray) -> Any:
        if self.carry.cash_dividends is None or len(quote) == 0:
            return self._run(function, quote, slice(None), None)
        calls = list(self._calls())
        results = [self._run(function, quote, call.rows, call.cash_dividends) for call in calls]
        places = np.argsort(np.concatenate([call.rows for call in calls]))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[places], *results)

    def _calls(self) -> Iterator[_Call]:
        cash = self.carry.cash_dividends
        assert cash is not None
        # Options with no dividend in their life share one call, whenever they were quoted.
        schedule = np.where(cash.are_paid(self.expiry), cash.schedule, -1)
        order = np.argsort(schedule, kind="stable")
        for rows in np.split(order, run_starts([schedule[order]])[1:]):
            number = schedule[rows[0]]
            yield _Call(rows, None if number < 0 else (cash.times[number], cash.amounts))

    def _run(
        self,
        function: Callable[..., Any],
        quote: np.ndarray,
        rows: np.ndarray | slice,
        cash_dividends: tuple[np.ndarray, np.ndarray] | None,
    ) -> Any:
        return on_all_devices(
            function,
            quote[rows],
            self.carry.spot[rows],
            self.strike[rows],
            self.expiry[rows],
            self.is_call[rows],
            rate=self.carry.rate[rows],
            dividend=self.carry.dividend[rows],
            cash_dividends=cash_dividends,
        )
