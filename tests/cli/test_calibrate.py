"""``impliedvol calibrate`` recovers the parameters that made a file."""

import inspect

import polars.testing
import pytest
import QuantLib as ql
import typer

import impliedvol_jax as iv
from impliedvol_jax._cli import app
from tests.quotes.smiles import sabr_chain

SMILES = {
    ("A", 1.0): (0.04, -0.3, 0.4),
    ("A", 2.0): (0.05, -0.2, 0.3),
    ("B", 1.0): (0.03, 0.1, 0.5),
}
CSV = "ticker,expiry,strike,forward,vol\n" + "".join(
    f"{ticker},{expiry},{strike},0.001,"
    f"{ql.shiftedSabrVolatility(strike, 0.001, expiry, alpha, 0.5, nu, rho, 0.02)}\n"
    for (ticker, expiry), (alpha, rho, nu) in SMILES.items()
    for strike in (-0.01, -0.005, 0.0, 0.005, 0.01, 0.02)[ticker == "B" :]
)


def test_shifted_sabr_for_each_underlying_and_expiry(impliedvol):
    fits = impliedvol("calibrate - --model SABR --shift 2%", CSV).table
    assert fits.select("underlying", "expiry").rows() == list(SMILES)
    for found, expected in zip(
        fits.select("alpha", "rho", "nu").rows(), SMILES.values(), strict=True
    ):
        assert found == pytest.approx(expected, abs=1e-7)
    assert fits["quotes"].to_list() == [6, 6, 5]
    assert set(fits["status"]) == {"converged"} and fits["max_error"].max() < 1e-9


def test_a_stray_option_in_the_money_is_left_out(impliedvol):
    header, *rows = CSV.splitlines()
    sides = [f"{row},{'call' if float(row.split(',')[2]) > 0.001 else 'put'}" for row in rows]
    text = "\n".join([f"{header},type", *sides, "A,1.0,-0.012,0.001,2.5,call"])
    fits = impliedvol("calibrate - --model SABR --shift 2%", text).table
    assert fits["quotes"].to_list() == [6, 6, 5] and fits["max_error"].max() < 1e-9


def test_a_fixed_shift_is_the_shift(impliedvol):
    fixed = impliedvol("calibrate - --model sabr --fix shift=0.02", CSV)
    assert fixed == impliedvol("calibrate - --model sabr --shift 2%", CSV)
    assert fixed.table["shift"].to_list() == [0.02] * 3


def test_the_flags_are_the_keywords(impliedvol, tmp_path):
    flags = {each.name for each in typer.main.get_command(app).commands["calibrate"].params}
    keywords = set(inspect.signature(iv.quotes.calibrate).parameters)
    assert keywords - flags == {"table_or_file", "fixed", "summary", "progress", "settings"}

    (chain := sabr_chain(noise=0.002)).write_csv(tmp_path / "chain.csv")
    line = "calibrate chain.csv --model sabr --weights spread --min-delta 1% --max-delta 0.45"
    line += " --min-moneyness 65% --max-moneyness 1.25 --no-lee-bound -o fits.parquet"
    assert impliedvol(line).code == 0
    assert impliedvol(f"{line} --start fits.parquet --start nu=1").code == 0
    ranges = {"min_delta": 0.01, "max_delta": 0.45, "min_moneyness": 0.65, "max_moneyness": 1.25}
    expected = iv.quotes.calibrate(chain, "sabr", weights="spread", **ranges)
    found = polars.read_parquet(tmp_path / "fits.parquet")
    polars.testing.assert_frame_equal(found, expected, rel_tol=1e-4)


def test_the_input_is_not_replaced_and_the_advice_works(impliedvol, tmp_path):
    (tmp_path / "quotes.csv").write_text(CSV)
    run = impliedvol("calibrate quotes.csv --model sabr --shift 2% -o quotes.csv")
    assert run.code == 1 and "choose another name" in run.err and "--" not in run.err
    assert (tmp_path / "quotes.csv").read_text() == CSV


@pytest.mark.parametrize(
    ("is_terminal", "flag", "has_bar"), [(True, "", True), (True, "-q", False), (False, "", False)]
)
def test_the_progress_bar(is_terminal, flag, has_bar, impliedvol, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    run = impliedvol(f"calibrate - --model sabr --shift 2% {flag}", CSV)
    assert ("Fitting" in run.err) == has_bar and "Fitting" not in run.out and len(run.table) == 3


def test_a_terminal_gets_a_table(impliedvol, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    run = impliedvol(
        "calibrate - --model sabr --shift 2% --min-expiry 18M", CSV.replace("A", "\x1b[A")
    )
    assert "\x1b" not in run.out and "None" not in run.out
    assert ["rho", "-0.2"] in [line.split() for line in run.out.splitlines()]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model black", "one of heston"),
        ("--model sabr --fix beta", "NAME=NUMBER"),
        ("--model sabr --shift 2% --fix beta=3", "beta"),
        ("--model sabr --min-expiry 9Y", "no option is left after --min-expiry"),
        (
            "--model normal-sabr --min-moneyness 0.8 --forward -1 --quoted-as normal --scale vol=%",
            "positive forwards",
        ),
        ("--model sabr --bound nu=1", "--bound takes NAME=LOW:HIGH"),
        ("--model sabr --start yesterday.csv", "--start takes a file or NAME=VALUE"),
    ],
)
def test_faults(flags, cause, impliedvol):
    run = impliedvol(f"calibrate - {flags}", CSV)
    assert run.code == 1 and cause in run.err
