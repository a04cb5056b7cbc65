"""The oracle's prices in the variables of the expansions, and the fit of an error's order."""

import mpmath as mp
import numpy as np

from tests import oracle


def neg_log_price(k, V, covered=False):
    """``L``, with the extra digits that a tiny ``V`` cancels."""
    price = oracle.black_covered if covered else oracle.black_call
    with mp.workdps(80 + max(0, int(-mp.log10(V)))):
        return -mp.log(price(abs(mp.mpf(k)), mp.mpf(V)))


def total_vol(k, L, covered=False):
    with mp.workdps(40):
        roots = [mp.sqrt(2 * (u + mp.mpf(k))) + mp.sqrt(2 * u) for u in (0.1, L)]
        ends = [mp.log(root if covered else 2 * k / root) for root in roots]
        return mp.exp(
            mp.findroot(
                lambda y: mp.log(neg_log_price(k, mp.exp(y), covered) / L), ends, "anderson"
            )
        )


def normal_time_value(deviation, distance):
    return oracle.bachelier(deviation, 0, abs(distance), 1)


def normal_vol(vol, forward, strike, expiry):
    """The normal vol with the price of a lognormal one."""
    market = forward, strike, expiry, strike >= forward
    start = vol * mp.sqrt(forward * strike) * mp.sinc(0.5j * mp.log(strike / forward)).real
    return oracle.root(lambda x: oracle.bachelier(x, *market), oracle.black(vol, *market), start)[0]


def floats(function, *arrays, **options):
    """An mpmath function over arrays, rounded."""
    return np.vectorize(lambda *x: float(function(*x, **options)), otypes=[float])(*arrays)


def path(k, exponents, covered=False):
    """``(k, L, V)`` at the given values of ``(k/V - V/2)**2 / 2``."""
    k, u = np.broadcast_arrays(np.asarray(k, float), np.asarray(exponents, float))
    roots = np.sqrt(u + k) + np.sqrt(u)
    V = np.sqrt(2) * (roots if covered else k / roots)
    return k, floats(neg_log_price, k, V, covered=covered), V


def relative(approximation, exact):
    return np.abs(np.asarray(approximation) / exact - 1)


def assert_order(error, rate, within=0.1):
    """The error falls as the stated rate does: the slope between their logarithms is 1."""
    slope = np.polyfit(np.log(rate), np.log(np.abs(error)), 1)[0]
    assert abs(slope - 1) < within, f"slope {slope:.3f}, errors {error}"
