"""A surface as a long table of vols and local vols."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

if TYPE_CHECKING:
    from ....surface import Surface

_STRIKES_ON_A_WING = 25
_LEAST_REACH = 2.0  # standard deviations from the forward, however narrow the quotes


def _wing(forward: float, deviation: float, furthest: float) -> np.ndarray:
    """Strikes from the forward, which is left out, to the furthest. They thin out as they go."""
    reach = np.arcsinh(np.log(furthest / forward) / deviation)
    steps = np.sinh(np.linspace(0, reach, _STRIKES_ON_A_WING + 1)[1:-1])
    return np.append(forward * np.exp(deviation * steps), furthest)


def _strikes(forward: float, deviation: float, quoted: np.ndarray) -> np.ndarray:
    least = np.exp(_LEAST_REACH * deviation)
    low, high = min(quoted.min(), forward / least), max(quoted.max(), forward * least)
    below, above = _wing(forward, deviation, low), _wing(forward, deviation, high)
    return np.concatenate([below[::-1], [forward], above])


def vol_grid(surface: "Surface", quotes: pl.DataFrame) -> pl.DataFrame:
    """At each quoted expiry, the forward and strikes on both sides that span the quoted ones."""
    from ...._core.precision import in_float64

    chains = quotes.partition_by("expiry", maintain_order=True)
    expiries = np.array([chain["expiry"][0] for chain in chains])
    with in_float64():
        forwards = np.asarray(surface.forward(expiries))
        deviations = np.asarray(surface.vol(forwards, expiries)) * np.sqrt(expiries)
        quoted = (chain["strike"].to_numpy() for chain in chains)
        strike = np.concatenate(list(map(_strikes, forwards, deviations, quoted)))
        chain = np.repeat(np.arange(len(chains)), 2 * _STRIKES_ON_A_WING + 1)
        expiry = expiries[chain]
        columns = {
            "expiry": expiry,
            "strike": strike,
            "forward": forwards[chain],
            "discount": surface.discount(expiry),
            "vol": surface.vol(strike, expiry),
            "local_vol": surface.local_vol(strike, expiry),
        }
    grid = pl.DataFrame({name: np.asarray(column) for name, column in columns.items()})
    if "expiry_date" not in quotes.columns:
        return grid
    return grid.with_columns(pl.concat(each["expiry_date"][:1] for each in chains).gather(chain))
