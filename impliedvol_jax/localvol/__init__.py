"""Local volatility: the smile to any order in the expiry, Dupire's formula, and a solver.

The source is V. Costeanu and D. Pirjol, *Asymptotic Expansion for the Normal Implied Volatility
in Local Volatility Models*, and equation numbers are that paper's.
"""

from ._at_the_money import AtTheMoney, atm_lognormal_to_normal, atm_normal_to_lognormal
from ._dupire import Dupire, dupire_lognormal, dupire_normal
from ._expansion import coefficients, lognormal_vol, normal_vol
from ._kinks import KinkSeries, kink_density, kink_series, kink_term
from ._leading import (
    leading_lognormal_vol,
    leading_normal_vol,
    midpoint_normal_vol,
    stochastic_normal_vol,
)
from ._models import CEV, Kinked, Quadratic, ShiftedLognormal
from ._shifted import MeanAndVariance
from ._solver import Solution, solve
from ._table import from_table

__all__ = [
    "CEV",
    "AtTheMoney",
    "Dupire",
    "KinkSeries",
    "Kinked",
    "MeanAndVariance",
    "Quadratic",
    "ShiftedLognormal",
    "Solution",
    "atm_lognormal_to_normal",
    "atm_normal_to_lognormal",
    "coefficients",
    "dupire_lognormal",
    "dupire_normal",
    "from_table",
    "kink_density",
    "kink_series",
    "kink_term",
    "leading_lognormal_vol",
    "leading_normal_vol",
    "lognormal_vol",
    "midpoint_normal_vol",
    "normal_vol",
    "solve",
    "stochastic_normal_vol",
]
