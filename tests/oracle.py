"""The pricing formulas in mpmath, and tables of exact roots drawn from them."""

import functools

import mpmath as mp
import numpy as np

mp.mp.dps = 60


def black_call(k, V):
    """The out-of-the-money call on a unit forward."""
    return mp.ncdf(V / 2 - k / V) - mp.exp(k) * mp.ncdf(-V / 2 - k / V)


def black_covered(k, V):
    return mp.ncdf(k / V - V / 2) + mp.exp(k) * mp.ncdf(-V / 2 - k / V)


def black(vol, forward, strike, expiry, is_call=True, discount=1, shift=0):
    forward, strike, V = mp.mpf(forward) + shift, mp.mpf(strike) + shift, vol * mp.sqrt(expiry)
    sign, d1 = 1 if is_call else -1, mp.log(forward / strike) / V + V / 2
    return discount * sign * (forward * mp.ncdf(sign * d1) - strike * mp.ncdf(sign * (d1 - V)))


def bachelier(vol, forward, strike, expiry, is_call=True, discount=1):
    V = vol * mp.sqrt(expiry)
    d = (1 if is_call else -1) * (mp.mpf(forward) - strike) / V
    return discount * V * (d * mp.ncdf(d) + mp.npdf(d))


def bsm(vol, spot, strike, expiry, is_call=True, rate=0, dividend=0):
    forward = spot * mp.exp((mp.mpf(rate) - dividend) * expiry)
    return black(vol, forward, strike, expiry, is_call, mp.exp(-mp.mpf(rate) * expiry))


def root(function, target, start):
    """Where a positive function meets the target, and |d log root / d log target|, by secants."""
    goal = mp.log(target)
    old, new = mp.mpf(start), mp.mpf(start) * (1 + mp.mpf(2) ** -60)
    miss = mp.log(function(old)) - goal
    for _ in range(40):
        last_miss, miss = miss, mp.log(function(new)) - goal
        slope = (miss - last_miss) / (new - old)
        old, new = new, new - miss / slope
        if abs(new - old) < abs(new) * mp.eps ** (5 / 8):
            return new, abs(1 / (new * slope))
    raise ArithmeticError("the secant method did not settle")


def error_units(found, exact, condition):
    """Relative error over eps (1 + condition): 1 is what rounding the price and the vol costs."""
    found = np.asarray(found)
    return abs(found.astype(float) / exact - 1) / (np.finfo(found.dtype).eps * (1 + condition))


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


REGIONS = ("market", "near_money", "wings", "high_vol")


def draw(rng, region, size, dtype=np.float64):
    """Total vols and signed distances from the money in standard deviations."""
    side = rng.choice((-1, 1), size)
    if region == "market":
        V = rng.uniform(0.05, 1, size) * np.sqrt(log_uniform(rng, 1 / 365, 5, size))
        return V, rng.uniform(-4, 4, size)
    if region == "near_money":
        apart = rng.random(size) < 0.75
        return log_uniform(rng, 1e-8, 0.1, size), apart * side * log_uniform(rng, 1e-4, 6, size)
    if region == "wings":
        reach = 36 if dtype == np.float64 else 13
        return log_uniform(rng, 1e-3, 2, size), side * rng.uniform(4, reach, size)
    V = rng.uniform(2, 14, size)
    return V, side * log_uniform(rng, 1e-3, 30, size) / V


@functools.cache
def quote_table(model, region, rows, dtype=np.float64, seed=0):
    """Columns price, forward, strike, expiry, is_call, exact in `dtype`, then the root and its
    condition number. Rows are left out where that passes 1e10, or rounding hides the vol."""
    rng, info, table = np.random.default_rng(seed), np.finfo(dtype), []
    while len(table) < rows:
        (V,), (h,) = draw(rng, region, 1, dtype)
        if model is black:
            forward = log_uniform(rng, 0.01, 1e4)
            strike = forward * np.exp(h * V)
        else:
            forward = rng.uniform(-5, 10) * V
            strike = forward + h * V
        market = [float(dtype(x)) for x in (forward, strike, log_uniform(rng, 1 / 365, 10))]
        market.append((market[1] >= market[0]) != (rng.random() < 0.3))
        vol = mp.mpf(V / np.sqrt(market[2]))
        exact = model(vol, *market)
        price = float(dtype(float(exact)))
        if price < info.tiny or model(vol * 1.001, *market) / exact - 1 < 5 * info.eps:
            continue
        vol, condition = root(lambda vol, market=market: model(vol, *market), price, vol)
        if condition <= 1e10:
            table.append((price, *market, float(vol), float(condition)))
    *inputs, is_call, vol, condition = np.array(table).T
    return *(column.astype(dtype) for column in inputs), is_call > 0, vol, condition


@functools.cache
def log_price_table(covered, rows, dtype=np.float64, seed=0):
    """Columns k and L, exact in `dtype`, then the root V and its condition number."""
    rng, price, table = np.random.default_rng(seed), black_covered if covered else black_call, []
    while len(table) < rows:
        k = float(dtype((rng.random() < 0.9) * log_uniform(rng, 1e-8, 1e3)))
        a = rng.choice((-1, 1)) * log_uniform(rng, 1e-6, 1.4e4)
        V = mp.sqrt(mp.mpf(a) ** 2 + 2 * k) - a
        if V == 0 or ((a < 0) != covered and abs(a) > 9):
            continue
        L = float(dtype(float(-mp.log(price(k, V)))))
        V, condition = root(lambda V, k=k: -mp.log(price(k, V)), L, V)
        table.append((k, L, float(V), float(condition)))
    k, L, V, condition = np.array(table).T
    return k.astype(dtype), L.astype(dtype), V, condition
