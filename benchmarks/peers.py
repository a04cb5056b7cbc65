"""Inverters behind one interface, and the quotes to try them on.

Each entry takes (price, forward, strike, expiry, is_call), puts them in the form that its library
likes best, and returns a call to time. The preparing is not timed.
"""

import numpy as np

import impliedvol_jax as iv
from tests import oracle


def market_quotes(model, size, seed=0):
    """Prices of the `market` region: up to four standard deviations out, 30% in the money."""
    rng = np.random.default_rng(seed)
    V, h = oracle.draw(rng, "market", size)
    forward, expiry = (
        oracle.log_uniform(rng, *span, size) for span in ((0.01, 1e4), (1 / 365, 10))
    )
    V, strike = (
        (V, forward * np.exp(h * V)) if model is iv.black else (V * forward, forward * (1 + h * V))
    )
    terms = forward, strike, expiry, (strike >= forward) != (rng.random(size) < 0.3)
    return np.array(model.price(V / np.sqrt(expiry), *terms)), *terms


def ours(model):
    return lambda *quote: lambda: model.implied_vol(*quote)


def iv_engine(*quote):
    from iv_engine import implied_volatilities

    # It takes calls or puts, not both, so each side is timed and the results are merged later.
    sides = [([column[quote[4] == side] for column in quote[:4]], side) for side in (True, False)]
    return lambda: [implied_volatilities(*columns, side) for columns, side in sides]


def pyvolr(price, forward, strike, expiry, is_call):
    from pyvolr import black76

    sign = np.where(is_call, 1, -1).astype(np.int8)
    return lambda: black76.implied_vol(price, sign, forward, strike, expiry, 0.0, on_error="ignore")


def pyvolr_greeks(vol, forward, strike, expiry, is_call):
    from pyvolr import black76

    sign = np.where(is_call, 1, -1).astype(np.int8)
    return lambda: black76.greeks(sign, forward, strike, expiry, 0.0, vol)


def fast_vollib(price, forward, strike, expiry, is_call):
    from fast_vollib.jackel.jax_backend import jackel_iv_black_jax

    root = np.sqrt(expiry)  # it takes one expiry only
    return lambda: jackel_iv_black_jax(price, forward, strike, 1.0, is_call) / root


def pyfeng(name):
    def prepare(price, forward, strike, expiry, is_call):
        import pyfeng

        model, sign = getattr(pyfeng, name)(0.2), np.where(is_call, 1, -1)
        return lambda: model.impvol(price, strike, forward, expiry, cp=sign)

    return prepare


def quantlib(normal):
    def prepare(*quote):
        import QuantLib as ql

        def invert(price, forward, strike, expiry, is_call):
            kind = ql.Option.Call if is_call else ql.Option.Put
            try:
                if normal:
                    return ql.bachelierBlackFormulaImpliedVol(kind, strike, forward, expiry, price)
                rest = (1.0, 0.0, ql.nullDouble(), 1e-14)
                return (
                    ql.blackFormulaImpliedStdDev(kind, strike, forward, price, *rest) / expiry**0.5
                )
            except RuntimeError:
                return np.nan

        rows = list(zip(*(column.tolist() for column in quote), strict=True))
        return lambda: np.array([invert(*row) for row in rows])

    return prepare


def vols_from(prepare, *quote):
    """The result of an inverter as one array, in the order of the quotes."""
    result = prepare(*quote)()
    if not isinstance(result, list):
        return np.asarray(result)
    vols = np.empty_like(quote[0])
    vols[quote[4]], vols[~quote[4]] = result
    return vols


BLACK = {
    "impliedvol-jax": ours(iv.black),
    "iv-engine": iv_engine,
    "pyvolr": pyvolr,
    "fast-vollib": fast_vollib,
    "PyFENG": pyfeng("Bsm"),
    "QuantLib": quantlib(normal=False),
}
BACHELIER = {
    "impliedvol-jax": ours(iv.bachelier),
    "PyFENG": pyfeng("Norm"),
    "QuantLib": quantlib(normal=True),
}
