"""Strikes that share a Fourier path are as accurate as on paths of their own."""

import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax.models import CGMY, NIG, Heston, Merton, VarianceGamma
from impliedvol_jax.models._fourier import groups
from tests.models import oracle
from tests.support import exhaustive

HESTON = 0.04, 1.5, 0.06, 0.7, -0.7
EXPIRY = np.geomspace(oracle.HOUR, 30, 12)[:, None]
STRIKE = np.exp(np.sinh(np.linspace(-4, 4, 150)) / 16)[None]


@pytest.fixture
def paths(monkeypatch):
    """A list that gains the number of paths in each round of groups."""
    counts, find = [], groups._find_groups

    def counted(*arguments):
        starts, lengths = find(*arguments)
        counts.append(len(starts))
        return starts, lengths

    monkeypatch.setattr(groups, "_find_groups", counted)
    return counts


@pytest.mark.parametrize(
    "model",
    [
        Heston(*HESTON),
        Heston(0.3, 0.2, 0.4, 3.0, 0.9),  # at long expiries no path fits beyond the pole
        VarianceGamma(0.2, 0.3, -0.1),  # its drift lies among the strikes
        exhaustive(NIG(15.0, -5.0, 0.5)),
        exhaustive(CGMY(0.5, 5.0, 10.0, -0.4)),
        exhaustive(Merton(0.02, 0.5, -0.3, 0.01)),  # the gaps between its jumps need the sum
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_surface_matches_its_options_priced_alone(model, paths, monkeypatch):
    together = model.implied_vol(1.0, STRIKE, EXPIRY)
    assert paths[0] < 90 and np.isfinite(together).all()
    monkeypatch.setattr(groups, "_GROUP_SIZES", ())
    np.testing.assert_allclose(together, model.implied_vol(1.0, STRIKE, EXPIRY), 2e-13)
    assert paths[-1] == together.size


def test_a_market_surface_needs_few_paths_and_matches_mpmath(paths):
    expiry, strike = np.geomspace(0.02, 5, 50), np.linspace(0.5, 2, 200)
    vols = np.asarray(Heston(*HESTON).implied_vol(1.0, strike[None], expiry[:, None]))
    assert sum(paths) < 500
    for row, column in (0, 0), (0, 66), (20, 67), (49, 199):
        exact = oracle.exact_vol(Heston, HESTON, expiry[row], strike[column], vols[row, column])
        assert vols[row, column] == pytest.approx(exact, rel=1e-13)


def test_only_equal_parameters_and_expiries_share_and_bad_rows_stay_apart():
    """With no vol of variance and no reversion, the vol is the root of the variance."""
    rng = np.random.default_rng(0)
    variance, strike = rng.choice([0.01, 0.04, 0.09, np.nan], 3000), rng.uniform(0.7, 1.4, 3000)
    expiry = rng.choice([0.0, 0.5, 2.0, -1.0, np.nan], 3000)
    strike[::7], strike[::50] = 1.0, -1.0
    model = Heston(variance, 0.0, 0.0, 0.0, 0.0)
    expected = iv.black.price(np.sqrt(variance), 1.0, strike, expiry)
    np.testing.assert_allclose(model.price(1.0, strike, expiry), expected, 1e-12)
