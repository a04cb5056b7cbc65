"""The papers' formulas in mpmath, as printed or as docs/corrections.md corrects them.

They share no code with the library, and make no effort to avoid cancellation. ``side`` is 1 for
Gao and Lee's Case (+) and -1 for Case (-).
"""

import functools

import mpmath as mp
import numpy as np
from mpmath import exp, fac, fac2, log, pi, sqrt

HALF = mp.mpf(1) / 2


def evaluate(formula, *arrays, digits=50, **options):
    """A formula over arrays, rounded. If it returns a list, that is the first axis."""
    arrays = np.broadcast_arrays(*arrays)
    with mp.workdps(digits):
        points = zip(*(array.ravel().tolist() for array in arrays), strict=True)
        values = np.array([formula(*map(mp.mpf, x), **options) for x in points], float)
    return np.moveaxis(values, 0, -1).reshape(values.shape[1:] + arrays[0].shape)


def power_sum(coefficients, x):
    return mp.fsum(each * x**n for n, each in enumerate(coefficients))


def log_coefficients(a):
    """The logarithm of a series that starts with 1: Gao and Lee's ``f_n`` of (2.1)."""
    b = [0]
    for n in range(1, len(a)):
        b.append(a[n] - mp.fdot((j * b[j], a[n - j]) for j in range(1, n)) / n)
    return b


# Gao and Lee.


def F(k, V):
    return k**2 / (2 * V**2) - k / 2 + V**2 / 8


def G(k, u, side):
    return sqrt(2) * (sqrt(u + k) + side * sqrt(u))


def R(n, x, side):
    return 1 + side / (1 + x) ** (n - HALF)


def A(n, x, side):
    return (-1) ** n * odd_factorial(n - 1) * R(n + 1, x, side) / (2**n * R(1, x, side))


@functools.cache
def odd_factorial(n):
    """``(2n + 1)!!``, exactly."""
    return 1 if n < 1 else (2 * n + 1) * odd_factorial(n - 1)


def correction(k, u, terms, side):
    """(5.12) and (5.13)."""
    if terms == 0:
        return -log(u) / 2
    B = log_coefficients([A(n, k / u, side) for n in range(terms)])
    leading = -log(u) / 2 + log(1 / (2 * sqrt(pi))) + log(R(1, k / u, side))
    return leading + power_sum(B, 1 / u)


def gao_lee(k, L, terms, iterations, side):
    """(5.3) and (5.16)."""
    u = L
    for _ in range(iterations):
        u = L + correction(k, u, terms, side)
        if u <= 0:
            return mp.nan
    return G(k, u, side)


def gao_lee_price(k, V, terms, side):
    """(3.6) and (3.8)."""
    u = F(k, V)
    derivatives = (
        side * (-1) ** (n - 1) * fac2(2 * n - 3) / (2 * u) ** (n - HALF) * R(n, k / u, side)
        for n in range(1, terms + 1)
    )
    return side * exp(-u) / sqrt(2 * pi) * mp.fsum(derivatives)


def variance_series(k, u, terms, side):
    """Lemma 5.11."""
    total = (4 + 4 * side) * (u + k / 2)
    for m in range(1, 2 * terms, 2):
        a = side * 2 * pi / (mp.gamma(1 - m * HALF) * mp.gamma(-m * HALF) * mp.gamma(2 + m))
        total += a * k ** (m + 1) / (u + k / 2) ** m
    return total


def eq_7_6(k, L):
    shift = log(k**2 / (16 * pi))
    bracket = 1 + 3 * log(L) / (2 * L) - (k + shift) / (2 * L) + 9 * log(L) ** 2 / (4 * L**2)
    return k**2 / (2 * L) * (bracket - (9 + 6 * k + 6 * shift) * log(L) / (4 * L**2))


def corollary_7_7(k, L, limit, side, refined):
    rho_1, rho_2 = R(1, limit, side), R(2, limit, side)
    phi = L + log(rho_1 / sqrt(4 * pi * L))
    if not refined:
        return G(k, phi, side)
    u = L + log(R(1, k / phi, side) / sqrt(4 * pi * L)) - log(rho_1 / sqrt(4 * pi * L)) / (2 * L)
    return G(k, u - rho_2 / (2 * rho_1 * L), side)


def corollary_7_8(k, L, refined):
    variance = 8 * L - 4 * log(L) + 4 * k - 4 * log(pi)
    return sqrt(variance + refined * (2 * log(L) / L - (k**2 + 4 * k + 8 - 4 * log(pi)) / (2 * L)))


def corollary_7_4(k, alpha_minus_1, alpha_0):
    bracket = k + log(k**2 / (16 * pi)) + 2 * alpha_0 - 3 * log(alpha_minus_1)
    return [k**2 / (2 * alpha_minus_1), -(k**2) / (4 * alpha_minus_1**2) * bracket]


def corollary_7_6(half, three_halves):
    return [2 * pi * half**2, pi**2 / 3 * half**4 + 4 * pi * half * three_halves]


def eq_7_15(alpha_1, alpha_half, alpha_log, alpha_0):
    high, low = sqrt(2 * alpha_1 + 2), sqrt(2 * alpha_1)
    slope = 1 / high - 1 / low
    last = slope * (alpha_0 + log(R(1, 1 / alpha_1, -1) / sqrt(4 * pi * alpha_1)))
    last += (1 / (2 * low**3) - 1 / (2 * high**3)) * alpha_half**2
    return [high - low, slope * alpha_half, slope * (alpha_log - HALF), last]


def corollary_7_11(k, alpha_1, alpha_0, alpha_minus_1):
    constant = 4 * k + 8 * alpha_0 - 4 * log(alpha_1) - 4 * log(pi)
    top = k**2 + 4 * k + 8 - 4 * log(alpha_1 * pi) + 8 * alpha_0
    return [8 * alpha_1, constant, 8 * alpha_minus_1 - top / (2 * alpha_1)]


def eq_7_18(b, alpha_1, alpha_0, alpha_minus_1, side):
    x, both = b / alpha_1, alpha_1 + b
    gamma = alpha_0 + log(R(1, x, side) / sqrt(4 * pi * alpha_1))
    star = alpha_minus_1 - R(2, x, side) / (2 * alpha_1 * R(1, x, side))
    bottom = 2 * alpha_1 * both * (sqrt(both) + side * sqrt(alpha_1))
    star -= gamma * (both**1.5 + side * alpha_1**1.5) / bottom
    high, low = sqrt(2 * both), sqrt(2 * alpha_1)
    third = star / high - gamma**2 / (2 * high**3) + side * (star / low - gamma**2 / (2 * low**3))
    return [high + side * low, (1 / high + side / low) * gamma, third]


# Grunspan, lognormal.


def a(n, z):
    """Eqs. 4 and 5."""
    return odd_factorial(n) * mp.fsum(z**j / (fac(j) * odd_factorial(j)) for j in range(n + 1))


def b(n, z):
    """Eq. 7."""
    terms = ((-z) ** j * mp.binomial(n, j) / odd_factorial(j) for j in range(n + 1))
    return odd_factorial(n) * mp.fsum(terms)


def c(n, z):
    """Eqs. 9 and 10."""
    terms = (z**j / (fac(j) * odd_factorial(j - 1)) for j in range(n + 1))
    return odd_factorial(n - 1) * mp.fsum(terms)


POLYNOMIALS = {"short_expiry": a, "extreme_strike": b, "long_expiry": c}


def price_coefficients(z, order, regime):
    return [POLYNOMIALS[regime](n, z) for n in range(order + 1)]


def grunspan_price(x, theta, order, regime):
    """Eqs. 3, 6 and 8."""
    v, z = 2 * theta**2 / x**2, x**2 / 8
    if regime == "short_expiry":
        scale = x / (4 * sqrt(pi)) * v**1.5
    elif regime == "extreme_strike":
        scale, z = theta / (2 * sqrt(2 * pi)) * v * exp(-(theta**2) / 8), theta**2 / 4
    else:
        v = 8 / theta**2
        scale = sqrt(v / pi)
    series = power_sum(price_coefficients(z, order, regime), -v / 2)
    return scale * exp(x / 2 - 1 / v) * series


def at_the_money_price(theta, terms):
    """Eq. 36."""
    series = ((-HALF * theta**2 / 4) ** n / ((2 * n + 1) * fac(n)) for n in range(terms))
    return theta * mp.fsum(series) / sqrt(2 * pi)


def note_2(x, order, covered):
    """``beta``, ``gamma`` and the ``alpha_n`` that matter at this order, from the first."""
    alphas = [(-HALF) ** n * (c if covered else a)(n, x**2 / 8) for n in range(1, order - 1)]
    if covered:
        return HALF, log(sqrt(pi) * exp(-x / 2)), alphas
    return 3 * HALF, log(4 * sqrt(pi) * exp(-x / 2) / abs(x)), alphas


def inversion_terms(z, beta, alphas, order):
    """``v / lambda`` and its reciprocal in powers of ``lambda``, at a fixed ``z``.

    This is the corrected recursion of Proposition 4, with ``z = beta log(lambda) - gamma``.
    """
    g = log_coefficients([1, *map(mp.mpf, alphas), *[mp.mpf(0)] * order][: max(order - 1, 1)])
    w, inverse, log_w, powers = [1], [1], [0], [[1] + [0] * order]
    for n in range(order - 1):
        powers.append([])
        for p in range(1, n + 1):
            powers[p].append(mp.fdot(powers[p - 1][: n - p + 1], w[n - p :: -1]))
        if n:
            log_w.append(w[n] - mp.fdot((j * log_w[j], w[n - j]) for j in range(1, n)) / n)
        composed = mp.fdot((g[p], powers[p][n - p]) for p in range(1, n + 1))
        inverse.append(beta * log_w[n] + composed if n else z)
        w.append(-mp.fdot(inverse[1:], w[::-1]))
    return w, inverse


def invert(L, beta, gamma, alphas, order, reciprocal=False):
    w, inverse = inversion_terms(-beta * log(L) - gamma, beta, alphas, order)
    return power_sum(inverse, 1 / L) * L if reciprocal else power_sum(w, 1 / L) / L


def inversion_table(beta, gamma, alphas, order):
    """The ``a_ij`` of Proposition 4 with ``j < i``, row by row."""
    rows = [[mp.mpf(1)]]
    for i, constant in enumerate(inversion_terms(-gamma, beta, alphas, order)[0][1:], 1):
        above = [*rows[-1], 0]
        rows.append(
            [constant, *(-beta * (i * above[j - 1] / j + above[j]) for j in range(1, i + 1))]
        )
    return [entry for row in rows for entry in row]


def grunspan(x, L, order, covered):
    """Proposition 5, to any order."""
    series = invert(L, *note_2(x, order, covered), order, reciprocal=covered)
    return sqrt((8 if covered else x**2 / 2) * series) if series > 0 else mp.nan


def eq_67(L, beta, gamma, alpha_1):
    small = 1 / L
    bracket = 1 + beta * small * log(small) - gamma * small - beta**2 * small**2 * log(small)
    return (bracket + (beta * gamma + alpha_1) * small**2) / small


def eq_68(x, L):
    """The vol of Note 3, in its corrected and explicit form."""
    small = 1 / (L + x / 2)
    q, logarithm = x**2 * small / 2, log(small)
    g, alpha_1 = log(2 * sqrt(2 * pi / q)) + q / 8, -3 * HALF + q / 8
    third = logarithm**2 + (1 - 2 * g) * logarithm + g**2 - g - alpha_1
    third += (q / 8 - HALF) * (g - logarithm)
    return sqrt(x**2 / 2 * (small + (g - logarithm) * small**2 + third * small**3))


def etas(terms):
    """Eq. 70."""
    eta = [mp.mpf(1)]
    for n in range(1, terms):
        eta.append(mp.fsum(eta[j] * eta[n - 1 - j] / ((j + 1) * (2 * j + 1)) for j in range(n)))
    return eta


def at_the_money(price, terms):
    """Eq. 69."""
    series = (eta * (pi * price**2 / 4) ** n / (2 * n + 1) for n, eta in enumerate(etas(terms)))
    return sqrt(2 * pi) * price * mp.fsum(series)


# Grunspan, normal.


def normal_series(vol, forward, strike, expiry, terms):
    """Corollary 1: the sum and its bound."""
    ratio = vol**2 * expiry / (forward - strike) ** 2
    scale = (vol**2 * expiry) ** 1.5 / (sqrt(2 * pi) * (forward - strike) ** 2) * exp(-HALF / ratio)
    total = mp.fsum(odd_factorial(n) * (-ratio) ** n for n in range(terms))
    return [scale * total, scale * odd_factorial(terms) * ratio**terms]


def grunspan_normal(time_value, forward, strike, expiry, order, unit="forward"):
    """Proposition 2, to any order."""
    distance = abs(strike - forward)
    scale = abs(forward) if unit == "forward" else distance
    alphas = [(-HALF) ** n * odd_factorial(n) for n in range(1, order - 1)]
    gamma = log(4 * sqrt(pi) * scale / distance)
    v = invert(-log(time_value / scale), 3 * HALF, gamma, alphas, order)
    return distance * sqrt(v / (2 * expiry)) if v > 0 else mp.nan


def conversion(vol, forward, strike, expiry, order, to_normal):
    """Corollary 2 with its next order, or that series reverted."""
    x = log(strike / forward)
    mean = (strike - forward) / x
    h = log(mean / sqrt(strike * forward))
    first, second = -h / x**2, (3 * h**2 / 2 + 3 * h - x**2 / 8) / x**4
    if to_normal:
        return mean * vol * power_sum([1, first, second][: order + 1], vol**2 * expiry)
    series = [1, -first, 3 * first**2 - second]
    return vol / mean * power_sum(series[: order + 1], (vol / mean) ** 2 * expiry)
