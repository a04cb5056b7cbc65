"""Prices and vols of the exponential Lévy models."""

import jax.numpy as jnp
import numpy as np
import pytest

from impliedvol_jax.models import CGMY, NIG, Heston, Levy, Merton, VarianceGamma
from tests.models.oracle import DAY, HOUR, PAPER_VG, vol_errors

OPTIONS = [(HOUR, 0.99), (DAY, 2.0), (1.0, 1.0), (50.0, 0.1)]
CASES = {
    VarianceGamma: [
        *((0.12, 0.2, -0.14, *option) for option in OPTIONS),
        (0.12, 0.2, -0.14, 0.01, 1.0005),  # between the forward and the drift
        (0.3, 1.5, 0.6, 2.0, 5.0),  # the upper critical moment is 1.03
        (0.12, 0.2, -0.14, 1e-7, 1.2),
    ],
    NIG: [(15.0, -5.0, 0.5, *option) for option in OPTIONS],
    CGMY: [
        *((1.0, 5.0, 8.0, 0.7, *option) for option in OPTIONS),
        *((0.3, 5.0, 8.0, Y, 0.5, 0.8) for Y in (-0.5, 0.0, 1.0, 1.9)),
    ],
    Merton: [
        *((0.15, 0.5, -0.1, 0.15, *option) for option in OPTIONS),
        (0.15, 0.0, -0.1, 0.15, DAY, 2.0),
        (0.2005, 6.0, 0.045, 0.14, 0.057, 0.5),  # the cumulant overflows during the search
        (0.05, 8.0, -0.2, 0.005, 10.0, 1.1),  # the integrand vanishes and revives
        (0.0377, 0.17, -0.46, 0.1, 0.23, 1.53),  # in a gap between numbers of jumps
        (0.14, 2.85, -0.27, 0.0, DAY, 0.9),
    ],
}


def merton(z, sigma, intensity, mean, std):
    return (sigma * z) ** 2 / 2 + intensity * (jnp.exp(mean * z + (std * z) ** 2 / 2) - 1)


def kou(z, sigma, rate, up, down):
    return (sigma * z) ** 2 / 2 + rate * (z / (up - z) - z / (down + z))


def tempered_stable(z, G, M, Y):
    return Y * (Y - 1) * ((M - z) ** Y - M**Y + (G + z) ** Y - G**Y)


@pytest.mark.parametrize("kind", CASES)
def test_vols_match_high_precision(kind):
    np.testing.assert_array_less(vol_errors(kind, CASES[kind]), 1e-13)


def test_variance_gamma_on_a_steady_clock_is_black():
    model = PAPER_VG.replace(nu=0.0)
    np.testing.assert_allclose(model.implied_vol(1.0, [0.5, 1.0, 2.0], DAY), 0.1213, 1e-14)
    np.testing.assert_array_equal(model.critical_moments(), [-np.inf, np.inf])


@pytest.mark.exhaustive
def test_own_cumulant_matches_the_built_in_model():
    sigma, (expiry, strike) = np.array([[0.15], [0.3]]), np.array(OPTIONS).T
    own = Levy(merton, {"sigma": sigma, "intensity": 0.5, "mean": -0.1, "std": 0.15})
    expected = Merton(sigma, 0.5, -0.1, 0.15).implied_vol(1.0, strike, expiry)
    np.testing.assert_allclose(own.implied_vol(1.0, strike, expiry), expected, 1e-12)


@pytest.mark.exhaustive
def test_strip_of_own_cumulant_ends_at_poles_and_branch_points():
    up, down = np.array([1.5, 25.0, 80.0]), np.array([0.2, 10.0, 300.0])
    poles = Levy(kou, {"sigma": 0.2, "rate": 0.5, "up": up, "down": down})
    np.testing.assert_allclose(poles.critical_moments(), [-down, up], 1e-12)
    branches = Levy(tempered_stable, {"G": down, "M": up, "Y": [0.5, 0.9, 1.5]})
    np.testing.assert_allclose(branches.critical_moments(), [-down, up], 1e-8)
    given = poles.replace(strip=lambda up, down, **_: (-down, up))
    np.testing.assert_array_equal(given.critical_moments(), [-down, up])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: VarianceGamma(0.2, 2.0, 0.5), r"nu \(theta \+ sigma\*\*2 / 2\) < 1"),
        (lambda: NIG(3.0, 2.5, 1.0), "beta < alpha - 1"),
        (lambda: CGMY(1.0, 5.0, 5.0, 2.0), "Y must lie in"),
        (lambda: Merton(0.2, -1.0, 0.0, 0.1), "intensity must lie in"),
        (lambda: Levy(jnp.exp), r"cumulant\(0\) = 0"),
        (lambda: Levy(lambda z: z * z, strip=(-1, 0.5)), "strip must hold 0 and 1"),
    ],
)
def test_known_bad_parameters_raise(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("kind", [Heston, *CASES])
def test_guesses_have_the_level_and_skew_of_the_quotes(kind):
    strike = np.linspace(0.85, 1.15, 7)
    vol = np.array(PAPER_VG.implied_vol(1.0, strike, 0.5))
    quotes = np.where(strike == strike[1], np.nan, vol)
    guessed = np.asarray(kind.guess(1.0, strike, 0.5, quotes).implied_vol(1.0, strike, 0.5))
    np.testing.assert_allclose(guessed, vol, 0.12)
    assert guessed[0] - guessed[-1] > 0.5 * (vol[0] - vol[-1])
