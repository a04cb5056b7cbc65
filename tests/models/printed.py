"""The formulas of Gao and Lee's section 8 in mpmath, as printed or corrected.

The paper treats high strikes only. Low ones come from ``K(1 - u)``, as its Remark 8.9 says.
"""

import mpmath as mp


def levy_density(name, *parameters):
    """The rate at which jumps of each size arrive."""
    if name == "VarianceGamma":
        sigma, nu, theta = map(mp.mpf, parameters)
        tilt, decay = theta / sigma**2, mp.sqrt(theta**2 + 2 * sigma**2 / nu) / sigma**2
        return lambda x: mp.exp(tilt * x - decay * abs(x)) / (nu * abs(x))
    if name == "NIG":
        alpha, beta, delta = map(mp.mpf, parameters)
        scale = alpha * delta / mp.pi
        return lambda x: scale * mp.exp(beta * x) * mp.besselk(1, alpha * abs(x)) / abs(x)
    if name == "CGMY":
        C, G, M, Y = map(mp.mpf, parameters)
        return lambda x: C * mp.exp(-M * x if x > 0 else G * x) / abs(x) ** (1 + Y)
    _, intensity, mean, std = map(mp.mpf, parameters)  # Merton
    return lambda x: intensity * mp.npdf(x, mean, std)


def jump_integral(density, k, step=0.25):
    """Corollary 8.3's ``a``, for the option that is out of the money."""
    k = mp.mpf(k)

    def integrand(log_excess):
        excess = mp.sign(k) * mp.exp(log_excess)
        return abs(mp.expm1(excess) * excess) * density(k + excess)

    # The trapezoid rule, outwards from the peak until the terms stop counting.
    step, peak = mp.mpf(step), max(range(-8, 3), key=integrand)
    total = integrand(peak)
    for direction in (step, -step):
        node = peak + direction
        while (term := integrand(node)) > 1e-15 * total:
            total, node = total + term, node + direction
    return mp.exp(k) * total * step


def short_expiry_variance(k, L):
    """``W`` of (7.6)."""
    k, log = abs(mp.mpf(k)), mp.log(L)
    shift = k + mp.log(k**2 / (16 * mp.pi))
    second = 9 * log**2 / 4 - (9 + 6 * shift) * log / 4
    return k**2 / (2 * L) * (1 + (3 * log - shift) / (2 * L) + second / L**2)


def alphas(K, u, offset):
    """Lemma 8.5, for the strike rate whose saddle point is ``u``."""
    value, b, K2, K3, K4 = mp.diffs(K, u, 4)
    Q, Q1, Q2 = mp.diffs(lambda z: mp.exp(offset * (1 - z)) / (2 * mp.pi * z * (1 - z)), u, 2)
    gamma_0 = mp.sqrt(2 * mp.pi / K2) * Q
    bracket = 2 * Q2 - 2 * K3 * Q1 / K2 + (5 * K3**2 / (6 * K2**2) - K4 / (2 * K2)) * Q
    gamma_minus_1 = -bracket * mp.sqrt(mp.pi / 8) / K2**1.5
    return b * (u - 1) - value, -mp.log(abs(gamma_0)), -gamma_minus_1 / gamma_0


def long_expiry_terms(K, u, k):
    """The three terms of (8.7), without their powers of the expiry."""
    alpha_1, alpha_0, alpha_minus_1 = alphas(K, u, k)
    log = mp.log(alpha_1 * mp.pi)
    inverse = 8 * alpha_minus_1 - (k**2 + 4 * k + 8 - 4 * log + 8 * alpha_0) / (2 * alpha_1)
    return 8 * alpha_1, 4 * k + 8 * alpha_0 - 4 * log, inverse


def joint_betas(K, u):
    """(7.18) and (7.19), for the strike rate whose saddle point is ``u``."""
    (alpha, alpha_0, alpha_minus_1), b, sign = alphas(K, u, 0), mp.diff(K, u), mp.sign(1 - u)
    R1, R2 = (1 + sign * (1 + b / alpha) ** -power for power in (0.5, 1.5))
    gamma = alpha_0 + mp.log(R1 / mp.sqrt(4 * mp.pi * alpha))
    high, low = mp.sqrt(2 * alpha + 2 * b), sign * mp.sqrt(2 * alpha)
    star = alpha_minus_1 - R2 / (2 * alpha * R1)
    star -= gamma * (high**3 + low**3) / ((high * low) ** 2 * (high + low))
    third = sum(star / root - gamma**2 / (2 * root**3) for root in (high, low))
    return high + low, (1 / high + 1 / low) * gamma, third


def explosion_time(b, c, rho, s):
    """``T*(s)``, on the branch that suits the signs of chi and Delta."""
    chi = s * rho * c + b
    delta = chi**2 - c**2 * (s**2 - s)
    if 0 <= s <= 1 or (delta >= 0 and chi <= 0):
        return mp.inf
    root = mp.sqrt(abs(delta))
    if delta == 0:
        return 2 / chi
    return 2 * mp.atan2(root, chi) / root if delta < 0 else 2 * mp.atanh(root / chi) / root


def heston_betas(v0, a, b, c, rho, s):
    """The expiry at which ``s`` is critical, and the betas of (8.1) in its wing."""
    v0, a, b, c, rho, s = map(mp.mpf, (v0, a, b, c, rho, s))

    def sigma_of(s):
        chi = s * rho * c + b
        delta, slope = chi**2 - c**2 * (s**2 - s), 2 * rho * c * chi - c**2 * (2 * s - 1)
        rest = (2 * rho * c * delta - slope * chi) / (delta * (chi**2 - delta))
        return explosion_time(b, c, rho, s) * slope / (2 * delta) + rest

    T, chi, sigma = explosion_time(b, c, rho, s), s * rho * c + b, abs(sigma_of(s))
    A = (2 * v0 / (sigma * c**2)) ** 0.25 / (2 * mp.sqrt(mp.pi))
    A *= (sigma * v0 * s * (s - 1) / 2) ** (-a / c**2)
    A *= mp.exp(-v0 * (chi - mp.diff(sigma_of, s) / sigma**2) / c**2 - a * T * chi / c**2)
    alpha_1, alpha_half = s - 1 if s > 1 else -s, -2 / c * mp.sqrt(2 * v0 / sigma)
    alpha_log, alpha_0 = 0.75 - a / c**2, mp.log(s * (s - 1) / A)
    high, low = mp.sqrt(2 * alpha_1 + 2), mp.sqrt(2 * alpha_1)
    slope, R1 = 1 / high - 1 / low, 1 - (1 + 1 / alpha_1) ** -0.5
    last = slope * (alpha_0 + mp.log(R1 / mp.sqrt(4 * mp.pi * alpha_1)))
    last += (low**-3 - high**-3) / 2 * alpha_half**2
    return T, (high - low, slope * alpha_half, slope * (alpha_log - 0.5), last)
