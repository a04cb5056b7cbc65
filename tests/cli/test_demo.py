"""``impliedvol demo``, and the exact roots that it carries."""

import re

import jax
import mpmath as mp
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax._cli._exact_roots import read_roots
from impliedvol_jax._core.placement import default_device
from tests import oracle


def test_the_stored_roots_are_exact():
    roots = read_roots()
    inputs = roots.select("price", "forward", "strike", "expiry").to_numpy()
    np.testing.assert_array_equal(inputs.astype(np.float32), inputs)
    assert set(roots["region"]) == set(oracle.REGIONS)
    for model, _, price, *market, vol, condition in roots.rows():
        exact, slope = oracle.root(
            lambda vol, model=model, market=market: getattr(oracle, model)(vol, *market),
            mp.mpf(price),
            vol,
        )
        assert float(exact) == vol and condition == pytest.approx(float(slope), rel=1e-5)


def test_it_names_the_device_times_both_precisions_and_holds_the_claim(impliedvol):
    run = impliedvol("demo --size 1500 --device cpu:1")
    assert (run.code, run.err) == (0, "")
    for text in ("on cpu:1 (cpu)", "float64 on cpu:1", "float32 on cpu:1", "1,500 have the status"):
        assert text in run.out
    gaps = re.findall(r"vol(?: +[\d.]+){5} s  (\S+) from", run.out)
    assert len(gaps) == 6 and max(map(float, gaps[:3])) < 1e-13 < min(map(float, gaps[3:]))
    assert run.out.count(" 4  ok\n") == 7 and run.out.endswith("at most 4 units holds.\n")


def test_without_float64_the_cpu_does_that_part(impliedvol, without_float64, monkeypatch):
    seen, invert = set(), iv.black.implied_vol

    def noting(price, *market, **keywords):
        seen.add((price.dtype.name, jax.enable_x64.value, default_device().id))
        return invert(price, *market, **keywords)

    monkeypatch.setattr(iv.black, "implied_vol", noting)
    run = impliedvol("demo --size 1 --device cpu:3")
    assert run.code == 0 and "cannot compute in float64" in run.out
    assert "float64 on cpu:0" in run.out and "float32 on cpu:3" in run.out
    assert seen == {("float64", True, 0), ("float32", False, 3)}


@pytest.mark.parametrize(
    ("model", "dtype", "factor"),
    [("black", np.float64, 1 + 4e-15), ("bachelier", np.float32, np.nan)],
)
def test_one_wrong_vol_fails_it(model, dtype, factor, impliedvol, monkeypatch):
    invert = getattr(iv, model).implied_vol
    wings = read_roots().filter(model=model, region="wings")

    def spoiled(price, *market, **keywords):
        is_hit = (np.asarray(price) == wings["price"][5]) & (price.dtype == dtype)
        found = np.asarray(invert(price, *market, **keywords))
        return jax.device_put(np.where(is_hit, found * factor, found))

    monkeypatch.setattr(getattr(iv, model), "implied_vol", spoiled)
    run = impliedvol("demo --size 1")
    assert (run.code, run.err) == (1, "impliedvol: the claim of at most 4 units fails\n")
    assert re.findall(r"(\w+, \w+) .* FAILED", run.out) == [f"{model.title()}, wings"]


def test_an_absent_device_is_one_line(impliedvol):
    run = impliedvol("demo --device tpu")
    assert (run.code, run.out, run.err.count("\n")) == (1, "", 1) and "cpu:0" in run.err
