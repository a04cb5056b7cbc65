"""The Fourier models share their methods, so each is tried on a model that compiles quickly."""

from impliedvol_jax.models import NIG, Heston, Levy, VarianceGamma
from tests.contract import Case


def heston(xi):
    return Heston(0.04, 1.5, 0.06, xi, -0.7)


def nig(delta):
    return NIG(6.0, -2.0, delta)


def cubic(z, variance):
    return z * z * (variance - 1e-3 * z)


def skewed(variance):
    return Levy(cubic, {"variance": variance}, strip=(-5, 5))


CASES = [
    Case(
        "models.Heston.implied_vol",
        lambda xi, strike: heston(xi).implied_vol(1.0, strike, 0.5),
        (0.7, 1.0),
    ),
    Case("models.NIG.price", lambda delta, expiry: nig(delta).price(1.0, 0.9, expiry), (0.3, 0.5)),
    Case(
        "models.Heston.critical_moments",
        lambda xi, expiry: heston(xi).critical_moments(expiry),
        (0.7, 2.0),
    ),
    Case(
        "models.Heston.large_strike_vol",
        lambda xi, strike: heston(xi).large_strike_vol(1.0, strike, 2.0, terms=1),
        (0.7, 0.1),
    ),
    Case(
        "models.VarianceGamma.critical_moments",
        lambda sigma, nu: VarianceGamma(sigma, nu, -0.1).critical_moments(),
        (0.2, 0.3),
    ),
    Case(
        "models.NIG.short_expiry_vol",
        lambda expiry, strike: nig(0.3).short_expiry_vol(1.0, strike, expiry),
        (1e-4, 1.3),
    ),
    Case(
        "models.Levy.saddle_point_terms",
        lambda variance, rate: skewed(variance).saddle_point_terms(rate),
        (0.04, 0.12),
    ),
    Case(
        "models.Levy.long_expiry_vol",
        lambda variance, strike: skewed(variance).long_expiry_vol(1.0, strike, 9.0, terms=2),
        (0.04, 1.0),
    ),
    Case(
        "models.Levy.joint_vol",
        lambda variance, strike: skewed(variance).joint_vol(1.0, strike, 2.0, terms=1),
        (0.04, 1.05),
    ),
]
