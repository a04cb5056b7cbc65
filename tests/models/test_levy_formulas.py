"""Each Lévy model's asymptotic formulas, against the printed ones in mpmath."""

import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from impliedvol_jax.models import CGMY, NIG, Levy, Merton, VarianceGamma
from tests.models import oracle, printed
from tests.support import exhaustive

LAWS = {
    VarianceGamma: oracle.variance_gamma,
    NIG: oracle.nig,
    CGMY: oracle.cgmy,
    Merton: oracle.merton,
}
# An ordinary model first, and then ones at the edges: narrow strips, thin tails, little diffusion.
PARAMETERS = {
    VarianceGamma: [(0.1213, 0.1686, -0.1436), (0.5, 2.0, 0.374), (0.3, 0.002, 0.1)],
    NIG: [(6.0, -2.0, 0.3), (1.2, 0.1995, 0.05)],
    CGMY: [(0.5, 5.0, 10.0, 0.4), (0.1, 0.9, 1.0005, 1.0), (2, 9, 4, -2.5), (0.02, 3, 8, 1.9)],
    Merton: [(0.2, 1.0, -0.1, 0.1), (0.0, 8.0, -0.56, 0.009), (0.04, 0.02, -1.5, 1.5)],
}
every_model = pytest.mark.parametrize(
    "kind", [VarianceGamma, *map(exhaustive, (NIG, CGMY, Merton))]
)


def merton(z, sigma, intensity, mean, std, upper):
    return (sigma * z) ** 2 / 2 + intensity * jnp.expm1(z * mean + (std * z) ** 2 / 2)


def own_merton(sigma, intensity, mean, std, upper=1e9):
    parameters = {"sigma": sigma, "intensity": intensity, "mean": mean, "std": std, "upper": upper}
    return Levy(merton, parameters, strip=lambda upper, **_: (-np.inf, upper))


@every_model
def test_short_expiry_is_the_integral_over_the_levy_measure(kind):
    models, ks, step = PARAMETERS[kind], [-0.7, -1e-4, 0.2], 0.2
    if kind is Merton:  # a Gaussian density needs short steps
        models, step = [models[0], models[2], (0.2, 3.0, 0.3, 0.1)], 0.03
    rows = [(*model, k) for model in models for k in ks]
    if kind is NIG:  # Bessel functions are slow
        rows = [rows[0], rows[-1]]
    *parameters, k = np.array(rows).T
    rates = [
        printed.jump_integral(printed.levy_density(kind.__name__, *model), k, step)
        for *model, k in rows
    ]
    variances = [
        printed.short_expiry_variance(k, min(k, 0) - mp.log(rate * 1e-12))
        for k, rate in zip(k, rates, strict=True)
    ]
    model, strike = kind(*parameters), 50 * np.exp(k)
    rate, vol = model.short_expiry_rate(50.0, strike), model.short_expiry_vol(50.0, strike, 1e-12)
    np.testing.assert_allclose(rate, 50 * np.array(rates, float), 1e-11)
    np.testing.assert_allclose(vol**2 * 1e-12, np.array(variances, float), 1e-11)


def test_short_expiry_where_one_jump_hardly_or_never_reaches_the_strike():
    # Two jumps would reach the first strike far more often, at any expiry that a float can hold.
    model = Merton(0.2, [1.0, 1.0, 1.0, 0.0, 1.0], -0.1, [0.01, 0.0, 0.0, 0.1, 0.1])
    strike = np.array([40.0, 80.0, 95.0, 80.0, 100.0])
    rate, vol = model.short_expiry_rate(100.0, strike), model.short_expiry_vol(100.0, strike, 1e-3)
    np.testing.assert_allclose(rate, [0, 0, 95 - 100 * np.exp(-0.1), 0, np.nan], 1e-14)
    np.testing.assert_array_equal(np.isnan(vol), [0, 1, 0, 1, 1])
    with mp.workdps(30):
        k, std = mp.log(0.4), mp.mpf(0.01)
        d = (k + 0.1) / std
        L = -mp.log(1e-3 * (mp.ncdf(d) - mp.exp(std**2 / 2 - 0.1 - k) * mp.ncdf(d - std)))
        assert vol[0] ** 2 * 1e-3 == pytest.approx(
            float(printed.short_expiry_variance(k, L)), 1e-12
        )


def test_variance_gamma_without_jumps_on_a_side():
    model, strike = VarianceGamma([0.2, 0.0, 0.0], [0.0, 0.3, 0.3], -0.1), [0.9, 1.1, 0.9]
    np.testing.assert_array_equal(np.sign(model.short_expiry_rate(1.0, strike)), [0, 0, 1])
    np.testing.assert_array_equal(np.isnan(model.short_expiry_vol(1.0, strike, 1e-6)), [1, 1, 0])


@pytest.mark.exhaustive
def test_short_expiry_of_own_cumulant_is_right_or_nan():
    # In this thin tail two jumps overtake one, even at the tiny expiry that stands for the limit.
    strike = np.append(np.linspace(30, 95, 66), 105.0)
    found = np.asarray(own_merton(0.2, 1.0, -0.02, 0.015).short_expiry_vol(100.0, strike, 1e-3))
    expected = np.asarray(Merton(0.2, 1.0, -0.02, 0.015).short_expiry_vol(100.0, strike, 1e-3))
    kept = ~np.isnan(found)
    assert kept[strike > 70].all()
    np.testing.assert_allclose(found[kept], expected[kept], 1e-9)

    # The first has no jumps, and the second's strip leaves no room for the call's path.
    model = own_merton(0.2, [0.0, 1.0], -0.1, 0.1, upper=[1e9, 1.0005])
    assert np.isnan(model.short_expiry_rate(100.0, 120.0)).all()


def along_saddles(kind):
    """Parameters, a saddle, its strike rate, and the cumulant and saddle for a positive rate."""
    for parameters in PARAMETERS[kind]:
        K, lower, upper = LAWS[kind](*parameters, 1)
        for u in map(mp.mpf, [-2.5, -0.4, -0.007, 0.3, 0.8, 1 + 1e-5, 1.6, 3.2]):
            if lower < u < upper and abs(rate := mp.diff(K, u)) < 100:
                reflected = (K, u) if rate > 0 else (lambda z, K=K: K(1 - z), 1 - u)
                yield parameters, float(u), float(rate), reflected


@every_model
def test_saddle_point_terms_are_as_printed(kind):
    with mp.workdps(50):
        rows = [row for row in along_saddles(kind) if abs(row[1] - 1) > 0.1]
        parameters, saddle, rate, reflected = zip(*rows, strict=True)
        alphas = [
            printed.alphas(*problem, 0.3 * np.sign(b))
            for problem, b in zip(reflected, rate, strict=True)
        ]
    found = kind(*np.array(parameters).T).saddle_point_terms(rate, offset=0.3)
    np.testing.assert_allclose(found, [saddle, *np.array(alphas, float).T], 1e-9)


@every_model
def test_joint_smile_is_as_printed(kind):
    with mp.workdps(70):
        parameters, _, rate, reflected = zip(*along_saddles(kind), strict=True)
        betas = np.array([printed.joint_betas(*problem) for problem in reflected], float)
    terms = 3 if kind is VarianceGamma else 2  # the third is slow to compile
    expected = betas[:, :terms] @ 5.0 ** -np.arange(terms)
    model, strike = kind(*np.array(parameters).T), 2 * np.exp(5 * np.array(rate))
    found = model.joint_vol(2.0, strike, 5.0, terms=terms)
    np.testing.assert_allclose(found, np.where(expected > 0, expected, np.nan), 1e-7)


@pytest.mark.parametrize("terms", [1, 2, 3])
def test_long_expiry_smile_is_as_printed(terms):
    k, expiry, expected = np.array([-0.6, 0.0, 0.4]), 20.0, []
    with mp.workdps(40):
        K, _, _ = oracle.variance_gamma(*PARAMETERS[VarianceGamma][0], 1)
        u = mp.findroot(lambda z: mp.diff(K, z), 0.5)
        for each in map(mp.mpf, k):
            problem = (K, u) if each >= 0 else (lambda z: K(1 - z), 1 - u)
            series = printed.long_expiry_terms(*problem, abs(each))[:terms]
            expected.append(float(mp.sqrt(sum(x / expiry**n for n, x in enumerate(series)))))
    found = oracle.PAPER_VG.long_expiry_vol(2.0, 2 * np.exp(k), expiry, terms=terms)
    np.testing.assert_allclose(found, expected, 1e-11)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [Merton, own_merton])
def test_a_lattice_has_no_saddle_point_expansion(kind):
    model = kind([0.0, 0.1, 0.0], 2.0, -0.1, [0.0, 0.0, 0.05])
    terms = np.array(model.saddle_point_terms(0.05))
    assert np.isnan(terms[:, 0]).all()
    expected = Merton([0.1, 0.0], 2.0, -0.1, [0.0, 0.05]).saddle_point_terms(0.05)
    np.testing.assert_allclose(terms[:, 1:], expected, 1e-11)


@pytest.mark.exhaustive
def test_joint_smile_is_nan_where_rounding_would_spoil_it():
    parameters, strike = (0.2, 1.2, 0.5), np.exp(np.linspace(-1, 3, 200))
    model, expiry = VarianceGamma(*parameters), np.array([[0.25], [5.0]])
    single = np.asarray(model.joint_vol(1.0, strike.astype(np.float32), expiry.astype(np.float32)))
    double, kept = np.asarray(model.joint_vol(1.0, strike, expiry)), ~np.isnan(single)
    assert (~kept & ~np.isnan(double)).any() and kept[1].mean() > 0.9
    np.testing.assert_allclose(single[kept], double[kept], 3e-3)


@pytest.mark.parametrize("method", ["joint_vol", "long_expiry_vol"])
def test_there_is_no_fourth_term(method):
    with pytest.raises(ValueError, match="terms must be at most 3"):
        getattr(oracle.PAPER_VG, method)(1.0, 1.1, 5.0, terms=4)
