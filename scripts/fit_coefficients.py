"""Write coefficients.py in _numerics and _kernels. Needs mpmath and SciPy, and takes a minute.

python scripts/fit_coefficients.py
"""

from pathlib import Path

import mpmath as mp
import numpy as np
from scipy import optimize, special

mp.mp.dps = 60
PACKAGE = Path(__file__).resolve().parent.parent / "impliedvol_jax"
MILLS_OFFSET = 0.8


def chebyshev_points(low, high, count):
    angles = (mp.pi * (i + 0.5) / count for i in range(count))
    return [low + (high - low) * (1 - mp.cos(angle)) / 2 for angle in angles]


def fit_rational(points, values, scales, top, bottom):
    """Near-minimax P/Q of degrees (top, bottom) with Q(0) = 1, and its largest error over `scales`.

    Each pass is a linear fit weighted by the last denominator (Sanathanan and Koerner) and by the
    last errors (Lawson).
    """
    x, y, scales = (np.array(column, object) for column in (points, values, scales))
    powers = np.stack([x**n for n in range(max(top, bottom) + 1)], axis=1)
    design = np.hstack([powers[:, : top + 1], -y[:, None] * powers[:, 1 : bottom + 1]])
    denominator, emphasis, best = (1 + x) ** bottom, x * 0 + 1, (mp.inf,)
    for attempt in range(14):
        weight = emphasis / (scales * denominator) ** 2
        with mp.workdps(150):
            weighted = design.T * weight
            solution = list(mp.lu_solve((weighted @ design).tolist(), list(weighted @ y)))
        p, q = solution[: top + 1], [1, *solution[top + 1 :]]
        denominator = powers[:, : bottom + 1] @ np.array(q, object)
        error = abs(powers[:, : top + 1] @ np.array(p, object) / denominator - y) / scales
        best = min(best, (max(error), p, q))
        if attempt > 3:
            emphasis = emphasis * error / max(error)
    error, p, q = best
    if min(*p, *q) < 0:
        raise ValueError(f"degree ({top}, {bottom}) has a negative coefficient, which would cancel")
    return p, q, float(error)


def mills(x):
    return mp.erfc(x / mp.sqrt(2)) * mp.exp(x * x / 2) * mp.sqrt(mp.pi / 2)


def fit_atanh(degree):
    points = chebyshev_points(0, mp.mpf("0.0402"), 40)
    values = [(2 * mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 2) / z for z in points]
    series, _, error = fit_rational(points, values, [2 / z for z in points], degree, 0)
    return series, error


def fit_mills(degree):
    points = [4 * t / (1 - t) for t in chebyshev_points(0, 1, 120)]
    x = [point - MILLS_OFFSET for point in points]
    values = [1 / mills(each) - each for each in x]
    scales = [g * min(1 + each**2 / 2, 30) for each, g in zip(x, values, strict=True)]
    p, q, error = fit_rational(points, values, scales, degree, degree + 1)
    # Divide g(0) Q - P by x, which is the fit's variable less the offset.
    at_zero = mp.polyval(p[::-1], MILLS_OFFSET) / mp.polyval(q[::-1], MILLS_OFFSET)
    fall = [at_zero * q[-1]]
    for n in range(degree, 0, -1):
        fall.insert(0, at_zero * q[n] - p[n] + MILLS_OFFSET * fall[0])
    return (p, fall, q), error


def fit_bachelier(degree, reach):
    distances = [mp.sinh(t) for t in chebyshev_points(0, mp.asinh(reach), 150)]
    points = [mp.log1p(h / (mp.npdf(h) * (1 - h * mills(h)))) for h in distances]
    values = [(point / h) ** 2 for point, h in zip(points, distances, strict=True)]
    *rational, error = fit_rational(points, values, values, degree + 1, degree)
    return tuple(rational), error


def seed_samples():
    """A grid of k, log(call), log(covered call), V, and how much an error in V harms a step."""
    a = np.sinh(np.linspace(-6, 6, 161))
    a = np.concatenate([a, np.geomspace(1e-3, 0.1, 12), -np.geomspace(1e-3, 0.1, 12)])
    k, a = (grid.ravel() for grid in np.meshgrid(np.geomspace(1e-6, 1e5, 56), a))
    b = np.sqrt(a * a + 2 * k)
    total_vol = np.where(a > 0, 2 * k / (a + b), b - a)
    near, far = (special.erfcx(x / np.sqrt(2)) / 2 for x in (abs(a), b))
    log_small = np.log(np.where(a > 0, near - far, near + far)) - a * a / 2
    log_large = np.log1p(-np.exp(log_small))
    log_call, log_covered = np.where(a > 0, [log_small, log_large], [log_large, log_small])
    wing = np.where(a > 0, a * a / (4 + a * a), 0)
    return k, log_call, log_covered, total_vol, np.maximum(0.5 + wing, b / (2 + abs(a)) * 0.7)


def fit_seed():
    k, log_call, log_covered, total_vol, harm = seed_samples()
    call, root = np.exp(log_call), np.sqrt(k)

    def error(parameters):
        """The error in log V of the formula in black_inverse._seed."""
        m0, m1, w1, n0, n0_wing, d1, d1_wing, d2 = parameters
        m = m0 * k / (1 + m1 * root)
        logit = log_covered - log_call + np.log((call + m) / (call + m + 1))
        z, wing = abs(logit), np.where(logit > 0, 1 / (1 + w1 * root), 0)
        square = z * z * (n0 + n0_wing * wing + 2 * d2 * z)
        square /= 1 + z * (d1 + d1_wing * wing + d2 * z)
        span = np.sqrt(abs(square)) + np.sqrt(abs(square) + 2 * k)
        return np.log(np.where(logit > 0, 2 * k / span, span) / total_vol)

    parameters, emphasis = np.array([0.62, 0.53, 0.7, 0.39, 0.04, 0.45, 0.7, 0.11]), 1.0
    for _ in range(20):
        weight = harm * np.sqrt(emphasis)
        parameters = optimize.least_squares(lambda p, w=weight: error(p) * w, parameters).x
        miss = abs(error(parameters)) * harm
        emphasis = emphasis * (0.2 + miss / miss.max())
        emphasis /= emphasis.mean()
    return parameters.round(5).tolist(), abs(error(parameters)).max()


def table(name, fitted, label):
    coefficients, error = fitted
    if isinstance(coefficients, tuple):
        parts = "".join(f"    (\n{lines(part, 8)}    ),\n" for part in coefficients)
        label += f", degree ({len(coefficients[0]) - 1}, {len(coefficients[-1]) - 1})"
    else:
        parts = lines(coefficients, 4)
    return f"# {label}, error {error:.0e}.\n{name} = (\n{parts})\n"


def lines(numbers, indent):
    rows = (numbers[start : start + 3] for start in range(0, len(numbers), 3))
    return "".join(" " * indent + " ".join(f"{float(c)!r}," for c in row) + "\n" for row in rows)


def write(layer, *tables):
    header = [
        '"""Fitted coefficients, lowest power first. Written by scripts/fit_coefficients.py."""\n',
        "# fmt: off\n",
    ]
    (PACKAGE / layer / "coefficients.py").write_text("\n".join([*header, *tables]))


def main():
    write(
        "_numerics",
        "# Polynomials P with 2 atanh(s) = s (2 + s^2 P(s^2)) for |s| <= 0.2; relative errors.\n",
        table("ATANH_ROUGH", fit_atanh(1), "For early steps"),
        table("ATANH_SINGLE", fit_atanh(2), "For float32"),
        table("ATANH_DOUBLE", fit_atanh(6), "For float64"),
    )
    write(
        "_kernels",
        "# Polynomials (P, F, Q) in x + MILLS_OFFSET >= 0, with g = P / Q = g(0) - x F / Q,\n"
        "# where g(x) = 1 / R(x) - x and R is the Mills ratio.\n"
        "# Errors are relative, divided by min(1 + x^2 / 2, 30), since g fades beside x.\n"
        f"MILLS_OFFSET = {MILLS_OFFSET}\n",
        table("MILLS_ROUGH", fit_mills(3), "For early steps"),
        table("MILLS_SINGLE", fit_mills(5), "For float32"),
        table("MILLS_DOUBLE", fit_mills(11), "For float64"),
        "# Rationals in l = log(1 + distance / time value) for (l / h)^2, with h the distance\n"
        "# from the money in Bachelier standard deviations. Errors are relative.\n",
        table("BACHELIER_SINGLE", fit_bachelier(7, 19), "For float32, l in [0, 189]"),
        table("BACHELIER_DOUBLE", fit_bachelier(21, 54), "For float64, l in [0, 1470]"),
        "# Parameters of black_inverse._seed, on k in [1e-6, 1e5] and |k / V - V / 2| <= 200.\n",
        table("BLACK_SEED", fit_seed(), "Relative to V"),
    )


if __name__ == "__main__":
    main()
