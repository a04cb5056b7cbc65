"""``impliedvol convert`` as a user meets it."""

import dataclasses
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import impliedvol_jax as iv
from impliedvol_jax._cli._cache import cache_folder
from impliedvol_jax.quotes._for_cli import Settings, flag_of
from tests.quotes.synthetic import AS_OF, chain

ROOT = Path(iv.__file__).parent.parent
TRUTH = chain()
CSV = TRUTH.select("strike", "price", type="is_call", expiry="date").write_csv()


def test_standard_input_to_standard_output_with_a_summary(impliedvol):
    run = impliedvol(f"convert - --as-of {AS_OF}", CSV)
    assert run.code == 0
    for name in ("expiry", "strike", "price", "forward", "discount"):
        np.testing.assert_allclose(run.table[name], TRUTH[name], 1e-10)
    np.testing.assert_allclose(run.table["lognormal_vol"], TRUTH["vol"], 1e-9)
    assert run.err.startswith("24 options: 24 ok\n")
    assert "put-call parity" in run.err


def test_flags_reach_the_conversion(impliedvol):
    Path("in.csv").write_text("Level;Quote\n-0,5;60\n")
    run = impliedvol(
        "convert in.csv -o out.parquet -q --column strike=Level --column vol=Quote --expiry 1Y6M "
        "--scale strike=% --scale vol=bp --quoted-as normal --forward -10bp --shift 2%"
    )
    assert run == (0, "", "")
    row = pl.read_parquet("out.parquet").select(
        "expiry", "strike", "forward", "normal_vol", "status"
    )
    assert row.rows() == [(1.5, -0.005, -0.001, 0.006, "ok")]


def test_a_header_alone_gives_a_header_alone(impliedvol):
    run = impliedvol("convert -", "as_of,expiry,strike,type,bid,ask\n")
    assert (run.code, run.table.height, run.err[:9]) == (0, 0, "0 options")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("convert absent.csv", "absent.csv: No such file"),
        ("convert -", "--as-of"),
        ("convert - --as-of tomorrow", "--as-of takes a date"),
        ("convert - -o out.doc", "must end in"),
        ("convert - -o absent/out.csv", "folder"),
        ("convert - --scale vol", "--scale takes"),
    ],
)
def test_a_fault_is_one_line(line, cause, impliedvol):
    run = impliedvol(line, CSV)
    assert (run.code, run.out, run.err.count("\n")) == (1, "", 1)
    assert cause in run.err


def test_a_missing_extra_gives_the_install_line(impliedvol, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    message = impliedvol("convert - -o out.xlsx", CSV).err
    assert f'{sys.executable} -m pip install "' in message and message.strip().endswith('[excel]"')


def test_version(impliedvol):
    assert impliedvol("--version").out == f"impliedvol {iv.__version__}\n"


def test_every_flag_is_in_the_help_and_the_manual(impliedvol):
    flags = {flag_of(field) for field in dataclasses.fields(Settings)}
    plain_help = re.sub(r"\x1b\[[\d;]*m", "", impliedvol("convert --help").out)
    for text in (plain_help, (ROOT / "docs/command-line.md").read_text()):
        assert flags <= set(re.findall(r"--[a-z-]+", text))


def test_no_cache_where_none_can_be_made(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "file"))
    assert cache_folder() is None


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="uses the XDG cache folder")
def test_a_real_process_fills_its_cache_and_ends_quietly_on_a_closed_pipe(tmp_path):
    (tmp_path / "in.csv").write_text(CSV + CSV.partition("\n")[2] * 150)
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    # A plain install has neither pandas nor pyarrow.
    script = (
        "import runpy, sys; sys.modules.update(pandas=None, pyarrow=None);"
        "runpy.run_module('impliedvol_jax', run_name='__main__')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, "convert", tmp_path / "in.csv", "--as-of", str(AS_OF)],
        cwd=ROOT,
        env=environment | {"XDG_CACHE_HOME": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        assert b"lognormal_vol" in process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert any((tmp_path / "impliedvol-jax").iterdir())
