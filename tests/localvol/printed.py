"""The paper's formulas in mpmath, as printed or as corrected, with nothing rearranged."""

import itertools

import mpmath as mp
from mpmath.calculus.quadrature import GaussLegendre

_RULE = GaussLegendre(mp.mp).calc_nodes(4, 150)


def integral(function, edges):
    """By 24 Gauss points between each pair of edges."""
    return mp.fsum(
        (b - a) / 2 * weight * function((a + b) / 2 + (b - a) / 2 * x)
        for a, b in itertools.pairwise(edges)
        for x, weight in _RULE
    )


def first_three(local_vol, slope, spot, strike, knots=()):
    """Without drift: 3.7, 3.18, and 3.30 integrated by parts until one derivative is left."""
    with mp.workdps(45):
        spot, strike = mp.mpf(spot), mp.mpf(strike)
        inner = [mp.mpf(x) for x in knots if min(spot, strike) < x < max(spot, strike)]
        edges, y = sorted([spot, *inner, strike], reverse=strike < spot), strike - spot
        d = integral(lambda s: 1 / local_vol(s), edges)
        zeroth = y / d
        first = -(zeroth**3) / (2 * y**2) * mp.log(zeroth**2 / local_vol(strike) / local_vol(spot))
        q = (slope(strike) - slope(spot)) / 4
        q -= integral(lambda s: slope(s) ** 2 / local_vol(s), edges) / 8
        second = (zeroth * q / d - 3 * first) / d**2 + 3 * first**2 / (2 * zeroth)
        return [float(zeroth), float(first), float(second)]


def drifting_call(x0, strike, time, mu):
    """The call in the model B.1, from B.11 to B.14, B.19 and B.26 to B.28."""

    def transform(s):
        root = mp.sqrt(1 + 8 * s)
        l1, l2 = (1 + root) / 2, (1 - root) / 2

        def solution(a, b):
            def f(x):
                return x**a * mp.hyp1f1(-a, 2 * b, -2 * mu / x)

            inner = -a / (2 * b) * mp.hyp1f1(1 - a, 2 * b + 1, -2 * mu / x0) * 2 * mu / x0**2
            at_zero = (2 * mu) ** a * mp.gamma(2 * b) / (b * mp.gamma(b))
            return f(strike), f(x0), a * f(x0) / x0 + x0**a * inner, at_zero

        (k1, f1, d1, z1), (k2, f2, d2, z2) = solution(l1, l2), solution(l2, l1)
        if strike >= x0:
            top = z1 * f2 - f1 * z2 + (z1 * d2 - d1 * z2) * mu / s
            return k2 * top / (z2 * (f1 * d2 - d1 * f2) * s)
        c1 = (f2 + mu / s * d2) / ((d1 * f2 - f1 * d2) * s)
        return -(strike - x0 - mu / s) / s + c1 * k1 - c1 * z1 / z2 * k2

    with mp.workdps(20):
        x0, strike, time, mu = map(mp.mpf, (x0, strike, time, mu))
        return float(mp.invertlaplace(transform, time, method="talbot", degree=32))


def kink_density(z, t, x, b):
    """C.5, for a start ``x`` of zero or more."""
    tail = mp.sqrt(2 * mp.pi * t) * mp.ncdf(-(x + abs(z) - b * t) / mp.sqrt(t))
    if z > 0:
        direct = mp.exp(-((x - z - b * t) ** 2) / (2 * t))
    else:
        direct = mp.exp(2 * b * x - (x - z + b * t) ** 2 / (2 * t))
    return (direct + b * mp.exp(-2 * b * abs(z)) * tail) / mp.sqrt(2 * mp.pi * t)
