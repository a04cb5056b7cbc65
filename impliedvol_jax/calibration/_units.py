"""Noticing vols that are quoted in percent or basis points."""

import numpy as np

from .._core.arrays import on_host
from .._core.notices import warn
from ._targets import Targets

# A vol is suspect above the first of these. Above the second it is so only if its total vol is
# above the third, since options on a coin or a small stock reach 500% for a few days.
_ABSURD_VOL, _HIGH_VOL, _HIGH_TOTAL_VOL = 8.0, 3.0, 1.5
_LEAST_LEVEL = 0.01  # rates near zero are no less volatile than rates of 1%


def warn_of_units(quotes: Targets) -> None:
    """Warn if known vols are too large for decimals, or normal vols for the strikes' unit."""
    arrays = [on_host(x) for x in (quotes.value, quotes.forward, quotes.strike, quotes.expiry)]
    if quotes.method == "price" or any(array is None for array in arrays):
        return
    value, forward, strike, expiry = np.broadcast_arrays(*arrays)  # type: ignore[arg-type]
    level = np.maximum(abs(forward), abs(strike))
    usable = np.isfinite(value) & np.isfinite(level) & (value > 0) & (expiry > 0)
    if not usable.any():
        return
    is_normal = quotes.method == "normal_vol"
    unit = max(level[usable].max(), _LEAST_LEVEL) if is_normal else 1.0
    typical, years = (_middle(array[usable]) for array in (value, expiry))
    vol = typical / unit
    if vol <= _ABSURD_VOL and (vol <= _HIGH_VOL or vol * years**0.5 <= _HIGH_TOTAL_VOL):
        return
    if not is_normal:
        warn(
            f"the vols are about {typical:.3g}, which is {typical:.0%}. They look like percent: "
            "vols are decimals, so divide them by 100"
        )
    elif strike[usable].any() or forward[usable].any():
        warn(
            f"the normal vols are about {typical:.3g}, beside forwards and strikes of at most "
            f"{level[usable].max():.3g}. They look like basis points (bp) or percent: normal vols "
            "are in the unit of the forward, so divide them by 10,000 or 100"
        )


def _middle(values: np.ndarray) -> float:
    return float(np.sort(values)[len(values) // 2])
