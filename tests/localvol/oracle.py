"""Independent values for the local vol tests, in mpmath."""

import mpmath as mp
import numpy as np

DIGITS = 50


def _normal_vol(time_value, distance, expiry, start):
    def log_value(vol):
        total = vol * mp.sqrt(expiry)
        z = abs(distance) / total
        return mp.log(total * (mp.npdf(z) - z * mp.ncdf(-z)))

    target = mp.log(time_value)
    return mp.findroot(lambda vol: log_value(vol) - target, (start, 0.999 * start))


def _shifted_normal_vol(level, b, y, expiry):
    forward, total = level / (2 * abs(b)), 2 * abs(b) * mp.sqrt(expiry)
    strike = forward + mp.sign(b) * y
    sign = 1 if strike >= forward else -1
    d = mp.log(forward / strike) / total + total / 2
    value = sign * (forward * mp.ncdf(sign * d) - strike * mp.ncdf(sign * (d - total)))
    start = 2 * b * y / mp.log(strike / forward) if y else level
    return _normal_vol(value, y, expiry, start / (1 + total**2 / 24))


@np.vectorize
def shifted_normal_vol(level, b, y, expiry):
    """The exact smile at ``y = strike - forward`` for the local vol ``level + 2 b y``."""
    with mp.workdps(DIGITS):
        return float(_shifted_normal_vol(*(mp.mpf(float(x)) for x in (level, b, y, expiry))))


def shifted_coefficients(level, b, y, order):
    """That smile's Taylor coefficients in the expiry, from a polynomial through short expiries."""
    with mp.workdps(2 * DIGITS):
        level, b, y = (mp.mpf(float(x)) for x in (level, b, y))
        times = [mp.mpf(i) / 10**4 for i in range(1, order + 6)]
        vols = [_shifted_normal_vol(level, b, y, time) for time in times]
        powers = mp.matrix([[time**n for n in range(len(times))] for time in times])
        return np.array([float(x) for x in mp.lu_solve(powers, vols)][: order + 1])


@np.vectorize
def square_root_call(alpha, spot, strike, expiry):
    """The call for ``dS = alpha sqrt(S) dW``, absorbed at zero: a Poisson mixture of gammas."""
    scale = alpha**2 * expiry / 2
    mean, cut = mp.mpf(spot / scale), mp.mpf(strike / scale)

    def term(n):
        above = (mp.gammainc(m, cut, regularized=True) for m in (n + 1, n))
        return mp.exp(-mean) * mean**n / mp.factorial(n) * (n * next(above) - cut * next(above))

    return float(scale * mp.fsum(map(term, range(1, int(mean + 10 * mp.sqrt(mean)) + 20))))


@np.vectorize
def symmetric_kink_vol(sigma0, b, expiry):
    """The paper's 5.2 to 5.4."""
    x = mp.mpf(b) * mp.sqrt(expiry)
    erf, factor = mp.erf(x / mp.sqrt(2)), mp.sqrt(mp.pi / 2)
    return float(sigma0 * (factor * (erf / x + x + x * erf) + mp.exp(-(x**2) / 2)) / 2)
