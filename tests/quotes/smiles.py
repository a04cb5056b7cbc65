"""Tables of quotes from known SABR and SVI smiles, computed without the library."""

import datetime as dt
import math

import numpy as np
import polars as pl
import QuantLib as ql

import impliedvol_jax as iv
from tests.quotes.synthetic import black_price

AS_OF = dt.date(2026, 3, 13)
STRIKES = (60.0, 70.0, 80.0, 90.0, 97.0, 105.0, 112.0, 120.0, 135.0)
SABR = {73: (2.2, -0.5, 0.9), 365: (2.0, -0.4, 0.6)}
"""Alpha, rho and nu at beta = 0.5, by the days to expiry."""


def sabr_vol(parameters, forward, strike, expiry):
    alpha, rho, nu = parameters
    return ql.sabrVolatility(strike, forward, expiry, alpha, 0.5, nu, rho)


def svi_variance(parameters, k):
    a, b, rho, m, sigma = parameters
    return a + b * (rho * (k - m) + np.hypot(k - m, sigma))


def sabr_chain(smiles=SABR, underlying="ACME", as_of=AS_OF, strikes=STRIKES, noise=0.0):
    """Bids and asks out of the money, whose spread in vol widens into the wings.

    The columns that start with `true_` have no role, and hold what the tests compare with.
    """
    rows = []
    for days, parameters in smiles.items():
        expiry = days / 365
        forward, discount = 100 * math.exp(0.02 * expiry), math.exp(-0.04 * expiry)
        for number, strike in enumerate(strikes):
            vol = sabr_vol(parameters, forward, strike, expiry) + noise * math.sin(2.5 * number)
            half = 0.001 + 0.02 * math.log(strike / forward) ** 2
            bid, price, ask = (
                black_price(vol + side * half, forward, strike, expiry, strike > forward, discount)
                for side in (-1, 0, 1)
            )
            rows.append(
                {"underlying": underlying, "as_of": as_of}
                | {"expiry_date": as_of + dt.timedelta(days), "strike": strike}
                | {"is_call": strike > forward, "bid": bid, "ask": ask, "price": price}
                | {"forward": forward, "discount": discount}
                | {"true_years": expiry, "true_sigma": vol, "true_half": half}
            )
    return pl.DataFrame(rows)


def svi_table(smiles, k):
    """Vols at these values of log(strike / forward), from SVI parameters by expiry."""
    return pl.concat(
        pl.DataFrame(
            {"strike": 100 * np.exp(k), "vol": np.sqrt(svi_variance(parameters, k) / expiry)}
        ).with_columns(forward=100.0, expiry=expiry)
        for expiry, parameters in smiles.items()
    )


def calibrate(table, model="sabr", **keywords):
    """The fits, and the summary's text."""
    summary = iv.quotes.Summary()
    return iv.quotes.calibrate(table, model, summary=summary, **keywords), str(summary)
