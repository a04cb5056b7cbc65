import impliedvol_jax as iv
from tests.contract import Case

OPTION = (100.0, 112.0, 1.5)


def method(kind, name):
    return lambda *args: getattr(kind(*args[3:]), name)(*args[:3])


def densities(forward, strike, expiry):
    def smile(forward, strike, expiry):
        return 0.2 * forward / strike + 0.01 * expiry

    return iv.models.arbitrage(smile, forward, strike, expiry)


SABR = (*OPTION, 2.0, 0.5, -0.3, 0.6, 5.0)
SVI = (*OPTION, 0.02, 0.1, -0.5, 0.05, 0.2)
CASES = [
    Case("models.SABR.implied_vol", method(iv.models.SABR, "implied_vol"), SABR),
    Case("models.NormalSABR.normal_vol", method(iv.models.NormalSABR, "normal_vol"), SABR),
    Case("models.SVI.implied_vol", method(iv.models.SVI, "implied_vol"), SVI),
    Case("models.SVI.price", method(iv.models.SVI, "price"), SVI),
    Case("models.arbitrage", densities, OPTION),
]
