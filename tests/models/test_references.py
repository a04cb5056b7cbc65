"""Outside reference values."""

import numpy as np
import pytest

from impliedvol_jax.models import CGMY, Heston, VarianceGamma
from tests import reference
from tests.models.oracle import PAPER_HESTON, PAPER_VG

HESTON = (Heston, ("v0", "kappa", "theta", "xi", "rho"))


@pytest.mark.parametrize(
    ("name", "model"), [("heston", PAPER_HESTON), ("variance_gamma", PAPER_VG)]
)
def test_high_precision_vols(name, model):
    k, expiry, V, log_price = reference.columns(name)
    np.testing.assert_allclose(model.implied_vol(1.0, np.exp(k), expiry), V / expiry**0.5, 1e-14)
    price = model.price(1.0, np.exp(k), expiry, k >= 0)
    np.testing.assert_allclose(price, np.exp(log_price), 1e-12, np.finfo(float).tiny)


@pytest.mark.parametrize(
    ("name", "kind", "fields", "tolerance"),
    [
        ("heston_lewis", *HESTON, 3e-14),
        ("heston_andersen_case1", *HESTON, 5e-9),
        ("heston_fang_oosterlee_T1", *HESTON, 2e-8),  # the printed value is 1.6e-8 too high
        ("vg_fang_oosterlee", VarianceGamma, ("sigma", "nu", "theta"), 5e-10),
        ("cgmy_fang_oosterlee", CGMY, "CGMY", 5e-10),
    ],
)
def test_published_prices(name, kind, fields, tolerance):
    for given in reference.published(name):
        forward = given["S"] * np.exp((given["r"] - given["q"]) * given["T"])
        option = forward, given["K"], given["T"], given["type"] == "call"
        model = kind(*(given[field] for field in fields))
        price = model.price(*option, discount=np.exp(-given["r"] * given["T"]))
        assert float(price) == pytest.approx(float(given["price"]), rel=0, abs=tolerance)
