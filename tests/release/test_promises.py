"""Programs and files from release 0.1.0 keep working. Its own code wrote the data read here."""

import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import polars as pl
import polars.testing
import pytest

import impliedvol_jax as iv
from tests.release import record
from tests.support import ROOT

RELEASE = ROOT / "tests/data/release_0_1_0"
INTERFACE, FLAGS, CONTENTS, PRICES = (
    json.loads((RELEASE / f"{name}.json").read_text())
    for name in ("interface", "flags", "contents", "prices")
)


def load(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


def read(path):
    return pl.read_csv(path) if path.suffix == ".csv" else pl.read_parquet(path)


def positional(parameters):
    return [each for each in parameters if "POSITIONAL" in each.split()[0]]


def test_names_signatures_and_defaults():
    today = record.interface()
    assert INTERFACE.keys() - today.keys() == set()
    for name, released in INTERFACE.items():
        if not isinstance(released, list):
            assert today[name] == released, name
            continue
        assert set(released) <= set(today[name]), name
        assert positional(today[name])[: len(positional(released))] == positional(released), name
        added = set(today[name]) - set(released)
        assert all("=" in each or each.startswith("VAR_") for each in added), name


def test_flags():
    today = record.flags()
    assert {name: today.get(name) for name in FLAGS} == FLAGS


@pytest.mark.variants
@pytest.mark.parametrize("name", record.COMMANDS)
def test_output_columns_stay_and_new_ones_come_last(name, impliedvol, tmp_path):
    shutil.copy(RELEASE / "chain.csv", tmp_path)
    assert impliedvol(f"{record.COMMANDS[name]} -o {name}").code == 0
    released, today = read(RELEASE / name), read(tmp_path / name)
    polars.testing.assert_frame_equal(today[:, : released.width], released, rel_tol=1e-5)


@pytest.mark.parametrize("name", [name for name in record.COMMANDS if name.startswith("convert")])
def test_stored_tables_convert_again(name):
    stored, again = read(RELEASE / name), iv.quotes.convert(iv.quotes.read(RELEASE / name))
    for column in ("strike", "expiry", "forward", "lognormal_vol", "normal_vol"):
        np.testing.assert_allclose(again[column], stored[column], 1e-12)


@pytest.mark.parametrize("name", CONTENTS)
def test_pickles_load_whole(name):
    value = load(name)
    assert type(value).__name__ == name and repr(value)
    for copy in (value, pickle.loads(pickle.dumps(value))):
        assert record.contents(copy) == CONTENTS[name]


@pytest.mark.variants
@pytest.mark.parametrize("name", sorted(PRICES, key=lambda name: name != "SABR"))
def test_pickled_models_price_as_they_did(name):
    np.testing.assert_allclose(load(name).price(100.0, 110.0, 0.5), PRICES[name], 1e-12)


@pytest.mark.exhaustive
def test_pickles_load_before_the_package_is_imported():
    """Each pickle is the first thing to import the package, as in a script that only loads one."""
    script = """
import pathlib, pickle, sys
for path in sorted(pathlib.Path(sys.argv[1]).glob("*.pickle")):
    for name in [name for name in sys.modules if name.startswith("impliedvol_jax")]:
        del sys.modules[name]
    print(type(pickle.loads(path.read_bytes())).__name__)
"""
    command = [sys.executable, "-c", script, RELEASE]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert run.stdout.split() == sorted(CONTENTS), run.stderr


def test_a_pickled_conversion_function_loads():
    written = b"cimpliedvol_jax._conversion\nlognormal_to_normal\n."
    assert pickle.loads(written) is iv.lognormal_to_normal
