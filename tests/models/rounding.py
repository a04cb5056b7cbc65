"""Print the manual's table of rounding errors in the saddle-point expansions.

Run it as ``python -m tests.models.rounding``. It is too slow to be a test.
"""

import jax
import mpmath as mp
import numpy as np

from impliedvol_jax.models import CGMY, NIG, Merton, VarianceGamma
from tests.models import oracle, printed

EXPIRY = 5.0
RANDOM = np.random.default_rng(0)


def spread(low, high):
    return float(np.exp(RANDOM.uniform(np.log(low), np.log(high))))


def draw_variance_gamma():
    return spread(0.02, 0.6), spread(0.003, 2), RANDOM.uniform(-0.6, 0.3)


def draw_nig():
    alpha = spread(0.7, 200)
    return alpha, (2 * alpha - 1) * RANDOM.uniform(0.01, 0.99) - alpha, spread(0.01, 5)


def draw_cgmy():
    return spread(0.01, 10), spread(0.05, 100), 1 + spread(0.05, 100), RANDOM.uniform(-1, 1.95)


def draw_merton():
    return spread(0.01, 1), spread(0.01, 30), RANDOM.uniform(-0.6, 0.3), spread(0.005, 0.8)


MODELS = {
    VarianceGamma: (oracle.variance_gamma, draw_variance_gamma),
    NIG: (oracle.nig, draw_nig),
    CGMY: (oracle.cgmy, draw_cgmy),
    Merton: (oracle.merton, draw_merton),
}


def sample(law, draw):
    """Parameters, a strike rate, and the printed alphas and betas."""
    parameters = draw()
    K, lower, upper = law(*parameters, 1)
    while True:
        u = mp.mpf(RANDOM.uniform(max(float(lower), -5), min(float(upper), 6)))
        if abs(rate := mp.diff(K, u)) < 15:
            problem = (K, u) if rate > 0 else (lambda z: K(1 - z), 1 - u)
            return parameters, rate, printed.alphas(*problem, 0), printed.joint_betas(*problem)


def row(kind):
    with mp.workdps(70):
        samples = [sample(*MODELS[kind]) for _ in range(150)]
    parameters, rate, alphas, betas = (np.array(x, float) for x in zip(*samples, strict=True))
    model, strike = kind(*parameters.T), np.exp(rate * EXPIRY)
    errors = [np.abs(np.array(model.saddle_point_terms(rate)[1:]) / alphas.T - 1).max(axis=0)]
    for terms in (2, 3):
        exact = betas[:, :terms] @ EXPIRY ** -np.arange(terms)
        found = np.asarray(model.joint_vol(1.0, strike, EXPIRY, terms=terms))
        errors.append(np.abs(found / exact - 1)[exact > 0])
    cells = [f"{np.nanmedian(each):.0e}, {np.nanmax(each):.0e}" for each in errors]
    return " | ".join([kind.__name__, *cells, str(sum(np.isnan(each).sum() for each in errors))])


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for kind in MODELS:
        print(f"| {row(kind)} |", flush=True)
