"""A caller's own models, which know nothing of the library. They are quick to compile."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

STRIKE = np.linspace(80.0, 120.0, 9)
K = np.log(STRIKE / 100)
NOISE = 0.003 * np.random.default_rng(0).normal(size=9)
VOL = 0.2 - 0.3 * K + 0.5 * K**2 + NOISE


class Parabola(NamedTuple):
    level: float
    skew: float
    bend: float

    def implied_vol(self, forward, strike, expiry):
        k = jnp.log(strike / forward)
        return self.level + self.skew * k + self.bend * k**2


class Power(NamedTuple):
    level: float
    exponent: float

    def implied_vol(self, forward, strike, expiry):
        return self.level * (strike / forward) ** self.exponent
