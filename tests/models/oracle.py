"""High-precision prices from the textbook cumulants, sharing no code with the package."""

import itertools

import mpmath as mp
import numpy as np

import impliedvol_jax as iv

# The examples of Gao and Lee's section 8.
PAPER_HESTON = iv.models.Heston(0.0654, 0.6067, 0.0429 / 0.6067, 0.2928, -0.7571)
PAPER_VG = iv.models.VarianceGamma(sigma=0.1213, nu=0.1686, theta=-0.1436)
HOUR, DAY = 1 / (365 * 24), 1 / 365
_RULE = mp.calculus.quadrature.GaussLegendre(mp.mp).get_nodes(-1, 1, degree=4, prec=120)


def heston(v0, kappa, theta, xi, rho, expiry):
    """The cumulant, and the ends of its strip."""
    v0, kappa, theta, xi, rho, expiry = map(mp.mpf, (v0, kappa, theta, xi, rho, expiry))

    def cumulant(z):
        beta = kappa - rho * xi * z
        d = mp.sqrt(beta**2 - xi**2 * z * (z - 1))
        g, decay = (beta - d) / (beta + d), mp.exp(-d * expiry)
        level = (beta - d) * expiry - 2 * mp.log((1 - g * decay) / (1 - g))
        return (kappa * theta * level + v0 * (beta - d) * (1 - decay) / (1 - g * decay)) / xi**2

    def has_exploded(s):
        chi = rho * xi * s - kappa
        delta = chi**2 - xi**2 * s * (s - 1)
        root = mp.sqrt(abs(delta))
        if delta < 0:
            return 2 * mp.atan2(root, chi) / root < expiry
        return chi > 0 and mp.log((chi + root) / (chi - root)) / root < expiry

    def end(order):
        low, high = mp.mpf(-40), mp.mpf(25)
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (low, middle) if has_exploded(order(mp.exp(middle))) else (middle, high)
        return order(mp.exp(low))

    return cumulant, end(lambda room: -room), end(lambda room: 1 + room)


def _levy(exponent, expiry, lower, upper):
    return lambda z: expiry * (exponent(z) - z * exponent(mp.mpf(1))), lower, upper


def variance_gamma(sigma, nu, theta, expiry):
    sigma, nu, theta = map(mp.mpf, (sigma, nu, theta))
    root = mp.sqrt(theta**2 + 2 * sigma**2 / nu)
    ends = (-theta - root) / sigma**2, (-theta + root) / sigma**2
    return _levy(lambda z: -mp.log(1 - nu * z * (theta + sigma**2 * z / 2)) / nu, expiry, *ends)


def nig(alpha, beta, delta, expiry):
    alpha, beta = mp.mpf(alpha), mp.mpf(beta)

    def exponent(z):
        return delta * (mp.sqrt(alpha**2 - beta**2) - mp.sqrt(alpha**2 - (beta + z) ** 2))

    return _levy(exponent, expiry, -alpha - beta, alpha - beta)


def cgmy(C, G, M, Y, expiry):
    G, M, Y = mp.mpf(G), mp.mpf(M), mp.mpf(Y) + mp.mpf("1e-18")  # off the poles at 0 and 1
    scale, constant = C * mp.gamma(-Y), M**Y + G**Y
    return _levy(lambda z: scale * ((M - z) ** Y + (G + z) ** Y - constant), expiry, -G, M)


def merton(sigma, intensity, mean, std, expiry):
    sigma, mean, std = map(mp.mpf, (sigma, mean, std))

    def exponent(z):
        return (sigma * z) ** 2 / 2 + intensity * mp.expm1(z * mean + (std * z) ** 2 / 2)

    return _levy(exponent, expiry, -mp.inf, mp.inf)


def fourier_neg_log_price(cumulant, lower, upper, k):
    """``L`` by Gauss-Legendre panels on a straight ray from near the saddle point."""
    k = mp.mpf(k)

    def log_integrand(z):
        return cumulant(z) + k * (1 - z) - mp.log(z * (z - 1))

    pole, span = (1, upper - 1) if k >= 0 else (0, lower)
    grid = [pole + span / (1 + mp.mpf(1.3) ** -n) for n in range(-100, 30)]
    start = min(grid, key=lambda u: log_integrand(u).real)
    height, near = log_integrand(start).real, min(abs(start - pole), abs(pole + span - start))
    rays = [mp.expj(mp.pi / 2 + lean) for lean in (-0.3, 0.3)]
    ray = min(rays, key=lambda ray: log_integrand(start + 1e12 * ray).real)

    def integrand(r):
        return mp.exp(log_integrand(start + r * ray) - height) * ray

    edges = [0, near / 64]
    while abs(integrand(edges[-1])) * edges[-1] > 1e-26 * near:
        edges.append(2 * edges[-1])
    total = sum(
        weight * (b - a) / 2 * integrand((a + b + x * (b - a)) / 2).imag
        for a, b in itertools.pairwise(edges)
        for x, weight in _RULE
    )
    return min(k, 0) - height - mp.log(total / mp.pi)


def merton_neg_log_price(sigma, intensity, mean, std, expiry, k):
    """``L`` by Merton's series."""
    k, mean, std, expected = mp.mpf(k), mp.mpf(mean), mp.mpf(std), mp.mpf(intensity) * expiry
    side, growth, total = 1 if k >= 0 else -1, mean + std**2 / 2, 0
    for n in range(int(60 + 3 * expected)):
        log_forward = n * growth - expected * mp.expm1(growth)
        V = mp.sqrt(mp.mpf(sigma) ** 2 * expiry + n * std**2)
        d = (log_forward - k) / V + V / 2
        price = mp.exp(log_forward) * mp.ncdf(side * d) - mp.exp(k) * mp.ncdf(side * (d - V))
        total += side * price * mp.exp(-expected) * expected**n / mp.factorial(n)
    return min(k, 0) - mp.log(total)


def black_vol(k, L, expiry, start):
    """The root of Black's formula, by Newton's method on its logarithm."""
    k, V = abs(mp.mpf(k)), mp.mpf(start) * mp.sqrt(expiry)
    for _ in range(8):
        d = V / 2 - k / V
        price = mp.ncdf(d) - mp.exp(k) * mp.ncdf(d - V)
        V -= (mp.log(price) + L) * price / mp.npdf(d)
    return float(V / mp.sqrt(expiry))


def exact_vol(kind, parameters, expiry, strike, start):
    """The vol of a model of this ``kind`` on a unit forward, from a ``start`` that is close."""
    laws = {"Heston": heston, "VarianceGamma": variance_gamma, "NIG": nig, "CGMY": cgmy}
    with mp.workdps(45):
        k = mp.log(strike)
        if kind is iv.models.Merton:
            L = merton_neg_log_price(*parameters, expiry, k)
        else:
            L = fourier_neg_log_price(*laws[kind.__name__](*parameters, expiry), k)
        return black_vol(k, L, expiry, start)


def vol_errors(kind, rows):
    """Relative errors of ``kind``'s vols, for rows of its parameters, the expiry and the strike."""
    *parameters, expiry, strike = np.array(rows, float).T
    vols = np.asarray(kind(*parameters).implied_vol(1.0, strike, expiry))
    exact = [exact_vol(kind, row[:-2], *row[-2:], vol) for row, vol in zip(rows, vols, strict=True)]
    return np.abs(vols / exact - 1)
