"""The vols, statuses and greeks of a batch, in float64 and on all local devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from ... import bachelier, black
from ..._core.elementwise import call_for_numpy, elementwise
from ..._core.status import Status
from ..._pricing.conversion import lognormal_to_normal, normal_to_lognormal
from .._settings import Settings
from .._summary import STATUS_NAMES, TABLE_STATUSES
from .quotes import Quotes

_NO_QUOTE, _ONE_SIDED, _CROSSED, _NO_FORWARD, _UNREADABLE = map(STATUS_NAMES.index, TABLE_STATUSES)

_ROWS_PER_DEVICE = 2**14


# A table needs several results from the same rows. Asking for them together traces, pads and
# dispatches once.
@elementwise()
def _from_price(
    price: Array,
    forward: Array,
    strike: Array,
    expiry: Array,
    is_call: Array,
    discount: Array,
    shift: Array,
) -> tuple[Array, Array, Array]:
    option = (price, forward, strike, expiry, is_call)
    return (
        black.implied_vol(*option, discount=discount, shift=shift),
        bachelier.implied_vol(*option, discount=discount),
        black.status(*option, discount=discount, shift=shift),
    )


def on_all_devices(function: Callable[..., Any], *arrays: np.ndarray, **options: np.ndarray) -> Any:
    """Apply an elementwise function to NumPy columns of one length, and return NumPy results.

    With several devices the rows go in sharded blocks of one fixed size, which compiles once.
    """
    size = len(arrays[0])
    if size <= _ROWS_PER_DEVICE or len(devices := jax.local_devices()) == 1:
        return call_for_numpy(function, *arrays, **options)
    block = _ROWS_PER_DEVICE * len(devices)
    sharding = jax.NamedSharding(jax.sharding.Mesh(np.array(devices), "rows"), jax.P("rows"))

    def place(start: int, column: np.ndarray) -> Array:
        rows = column[start : start + block]
        return jax.device_put(np.pad(rows, (0, block - len(rows)), mode="edge"), sharding)

    results = []
    for start in range(0, size, block):
        args, kwargs = jax.tree.map(functools.partial(place, start), (arrays, options))
        results.append(function(*args, **kwargs))
    return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:size], *results)


def _from_vol(
    kind: str,
    vol: np.ndarray,
    option: tuple[np.ndarray, ...],
    market: dict[str, np.ndarray],
    shift: np.ndarray,
) -> dict[str, np.ndarray]:
    """Price, both vols and status from vols of one kind. ``shift`` is that of the result."""
    forward, strike, expiry, _ = option
    contract = (forward, strike, expiry)
    if kind == "normal_vol":
        price = on_all_devices(bachelier.price, vol, *option, discount=market["discount"])
        normal = np.where(np.isnan(price), np.nan, vol)
    else:
        price = on_all_devices(black.price, vol, *option, **market)
        normal = on_all_devices(lognormal_to_normal, vol, *contract, shift=market["shift"])
    if kind == "lognormal_vol" and shift is market["shift"]:
        lognormal = np.where(np.isnan(normal), np.nan, vol)
    else:
        lognormal = on_all_devices(normal_to_lognormal, normal, *contract, shift=shift)
    is_valid = np.isfinite(normal) & (np.minimum(forward, strike) + shift > 0)
    status = np.select(
        [~is_valid, np.isnan(lognormal), lognormal == 0],
        [Status.INVALID_INPUT, Status.ABOVE_MAXIMUM, Status.NO_TIME_VALUE],
        Status.OK,
    )
    return {"price": price, "lognormal_vol": lognormal, "normal_vol": normal, "status": status}


def _table_status(quotes: Quotes, is_unquoted: np.ndarray, status: np.ndarray) -> np.ndarray:
    """The core's status with the table's own causes laid over it, the most basic last."""
    numbers = quotes.numbers
    status = status.astype(np.uint8)
    if (
        not status.any()
        and quotes.unreadable is None
        and quotes.side.all()
        and "bid" not in numbers
    ):
        return status
    status[np.isnan(numbers["forward"])] = _NO_FORWARD
    status[is_unquoted] = _NO_QUOTE
    if numbers.keys() >= {"bid", "ask"}:
        bid, ask = numbers["bid"], numbers["ask"]
        status[is_unquoted & ((bid > 0) | (ask > 0))] = _ONE_SIDED
        status[(bid > ask) & (ask > 0)] = _CROSSED
    status[numbers["expiry"] <= 0] = Status.EXPIRED
    lacks_strike = np.isnan(numbers["strike"]) & (status != _NO_FORWARD)
    status[lacks_strike | np.isnan(numbers["expiry"]) | (quotes.side == 0)] = Status.INVALID_INPUT
    if quotes.unreadable is not None:
        status[quotes.unreadable.is_not_null().to_numpy()] = _UNREADABLE
    return status


def find_vols(quotes: Quotes, settings: Settings) -> dict[str, np.ndarray]:
    """The result columns of a batch whose market is complete. ``status`` indexes its names."""
    with jax.enable_x64(True):
        return _find_vols(quotes, settings)


def _find_vols(quotes: Quotes, settings: Settings) -> dict[str, np.ndarray]:
    numbers, size = quotes.numbers, len(quotes)
    forward, strike, expiry = numbers["forward"], numbers["strike"], numbers["expiry"]
    kind = next((role for role in ("lognormal_vol", "normal_vol") if role in numbers), None)
    price = numbers["price"] if "price" in numbers else np.full(size, np.nan)
    is_unquoted = np.isnan(price)
    if kind:
        # A vol belongs to the call and the put alike. Price the one that is out of the money.
        quotes.side = np.where(
            (quotes.side == 0) & is_unquoted, 1 - 2 * (strike < forward), quotes.side
        )
    option = (forward, strike, expiry, quotes.side > 0)
    given = {
        "discount": numbers["discount"],
        "shift": numbers.get("shift", np.broadcast_to(0.0, size)),
    }
    shift = (
        given["shift"] if settings.to_shift is None else np.broadcast_to(settings.to_shift, size)
    )
    market = given | {"shift": shift}

    results = {"price": price}
    if "price" in numbers:
        found = on_all_devices(_from_price, price, *option, **market)
        results |= zip(("lognormal_vol", "normal_vol", "status"), found, strict=True)
    if kind:
        for name, values in _from_vol(kind, numbers[kind], option, given, shift).items():
            results[name] = np.where(is_unquoted, values, results.get(name, values))
        is_unquoted = is_unquoted & np.isnan(numbers[kind])
    status = results["status"] = _table_status(quotes, is_unquoted, results["status"])
    if status.any():
        is_void = (status > Status.INVALID_INPUT) | (quotes.side == 0) | (status == Status.EXPIRED)
        for name in ("lognormal_vol", "normal_vol"):
            results[name] = np.where(is_void, np.nan, results[name])

    if settings.bid_ask:
        is_sound = (status != _UNREADABLE) & (quotes.side != 0)
        for side in ("bid", "ask"):
            quote = numbers.get(side, np.nan)
            quote = np.where(is_sound & (quote > 0), quote, np.nan)
            lognormal, normal, _ = on_all_devices(_from_price, quote, *option, **market)
            results |= {f"{side}_lognormal_vol": lognormal, f"{side}_normal_vol": normal}
    vol = results["lognormal_vol"]
    if settings.greeks:
        results |= on_all_devices(black.greeks, vol, *option, **market)._asdict()
    if settings.breakeven:
        results["breakeven"] = on_all_devices(black.breakeven, vol, *option, **market)
    return results
