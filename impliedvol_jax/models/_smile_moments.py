"""The rough moments of the log return that a set of quotes implies, for starting a calibration."""

from typing import NamedTuple

from jax import Array

from .._core.arrays import ArrayLike, namespace
from .._core.decorator import array_function
from .._core.masking import is_positive


class SmileMoments(NamedTuple):
    expiry: Array  # a typical one, to which the next three refer
    vol: Array
    kurtosis: Array  # the excess
    asymmetry: Array  # skewness / sqrt(3 kurtosis), as in an NIG law
    short_vol: Array
    long_vol: Array


def summarise_smiles(
    forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike
) -> SmileMoments:
    """Summarise lognormal vols, ignoring any that are NaN. It takes NumPy arrays too."""
    xp = namespace(vol)
    valid = is_positive(forward) & is_positive(strike) & is_positive(expiry) & is_positive(vol)
    forward, strike, expiry, vol = (xp.where(valid, x, 1) for x in (forward, strike, expiry, vol))
    x = xp.log(strike / forward) / (vol * xp.sqrt(expiry))
    nearness = xp.where(valid, 1 / (1 + x**4), 0)

    def mean(values: Array, tilt: Array | float = 1.0) -> Array:
        return xp.sum(nearness * tilt * values) / xp.sum(nearness * tilt)

    # By Gram-Charlier, vol / level = 1 + skewness x / 6 + kurtosis (x**2 - 1) / 24.
    level, typical = mean(vol), xp.exp(mean(xp.log(expiry)))
    smile, line = vol / level - 1, x - mean(x)
    slope = mean(smile * line) / (mean(line**2) + 1e-3)
    bowl = x**2 - mean(x**2) - line * mean(x**2 * line) / (mean(line**2) + 1e-3)
    kurtosis = xp.maximum(24 * mean(smile * bowl) / (mean(bowl**2) + 1e-3), 2 * (6 * slope) ** 2)
    # The last bound keeps the tails thin enough for the forward to be finite.
    kurtosis = xp.minimum(xp.clip(kurtosis, 0.3, 6), 0.5 / (level**2 * typical))
    asymmetry = xp.clip(6 * slope / xp.sqrt(3 * kurtosis), -0.4, 0.4)
    return SmileMoments(
        typical, level, kurtosis, asymmetry, mean(vol, expiry**-2), mean(vol, expiry**2)
    )


smile_moments = array_function(reduces=True)(summarise_smiles)
