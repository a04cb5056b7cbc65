"""Models of the smile. Each is an immutable pytree with a price, a lognormal and a normal vol."""

from .._model import Model, parameter
from ._arbitrage import Arbitrage, arbitrage
from ._heston import Heston
from ._levy import CGMY, NIG, Levy, Merton, VarianceGamma
from ._sabr import SABR, NormalSABR
from ._svi import SVI

__all__ = [
    "CGMY",
    "NIG",
    "SABR",
    "SVI",
    "Arbitrage",
    "Heston",
    "Levy",
    "Merton",
    "Model",
    "NormalSABR",
    "VarianceGamma",
    "arbitrage",
    "parameter",
]
