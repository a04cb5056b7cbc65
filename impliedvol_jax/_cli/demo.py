"""``impliedvol demo``: convert a synthetic surface and report the error and the speed."""

import time
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import typer

_STRIKES_PER_EXPIRY = 1000


def _surface(size: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Skewed vols from a week to five years, out to four standard deviations each side."""
    row, column = np.divmod(np.arange(size), _STRIKES_PER_EXPIRY)
    expiry = np.geomspace(7 / 365, 5, row[-1] + 1)[row]
    deviations = np.linspace(-4, 4, _STRIKES_PER_EXPIRY)[column]
    forward = 100 * np.exp(0.02 * expiry)
    strike = forward * np.exp(deviations * 0.2 * np.sqrt(expiry))
    vol = 0.17 - 0.02 * deviations + 0.03 * np.sqrt(1 + deviations**2)
    market = {"forward": forward, "strike": strike, "expiry": expiry}
    return vol, market | {"is_call": strike >= forward, "discount": np.exp(-0.03 * expiry)}


def _timed(call: Callable[[], Any]) -> tuple[np.ndarray, float, float]:
    """The result, the seconds of the first call, and the seconds of the best of five more."""
    seconds = []
    for _ in range(6):
        start = time.perf_counter()
        result = call().block_until_ready()
        seconds.append(time.perf_counter() - start)
    return np.asarray(result), seconds[0], min(seconds[1:])


def demo(
    size: Annotated[int, typer.Option(min=1, help="The number of options.")] = 1_000_000,
) -> None:
    """Convert a synthetic surface, and print the measured error and speed."""
    import jax  # here, so that --help and --version need not wait for it

    from .. import Status, bachelier, black, lognormal_to_normal

    vol, market = _surface(size)
    forward, strike, expiry = market["forward"], market["strike"], market["expiry"]
    with jax.enable_x64(True):
        price = np.asarray(black.price(vol, **market))
        lognormal = _timed(lambda: black.implied_vol(price, **market))
        normal = _timed(lambda: bachelier.implied_vol(price, **market))
        converted = _timed(lambda: lognormal_to_normal(vol, forward, strike, expiry))
        solved = int(np.sum(np.asarray(black.status(price, **market)) == Status.OK))
        repriced = np.asarray(bachelier.price(normal[0], **market))

    print(f"{size:,} options on a skewed surface, in float64 on {jax.devices()[0].device_kind}.")
    print(f"{solved:,} have the status ok.\n")
    print(f"{'':<26}{'time':>9}{'ns/option':>11}{'first call':>12}  largest relative gap")
    for name, (_, first, best), gap, against in (
        ("price to lognormal vol", lognormal, lognormal[0] / vol, "the vol that made the price"),
        ("price to normal vol", normal, repriced / price, "the price, when priced again"),
        ("lognormal to normal vol", converted, converted[0] / normal[0], "the row above's vol"),
    ):
        print(
            f"{name:<26}{best * 1e3:>6.1f} ms{best / size * 1e9:>11.1f}{first:>10.2f} s"
            f"  {abs(gap - 1).max():.1e} from {against}"
        )
    print("\nThe first call includes compiling. A few of the options:\n")
    print(f"{'expiry':>8}{'strike':>10}{'type':>6}{'price':>12}{'lognormal':>11}{'normal':>10}")
    for i in np.unique(np.linspace(0, size - 1, 8).astype(int)):
        print(
            f"{market['expiry'][i]:>8.3f}{market['strike'][i]:>10.2f}"
            f"{'call' if market['is_call'][i] else 'put':>6}{price[i]:>12.6f}"
            f"{lognormal[0][i]:>11.2%}{normal[0][i]:>10.3f}"
        )
