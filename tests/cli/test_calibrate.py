"""``impliedvol calibrate`` recovers the parameters that made a file."""

import pytest
import QuantLib as ql

import impliedvol_jax as iv
from impliedvol_jax.quotes._for_cli import MODELS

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


def test_a_terminal_gets_a_table(impliedvol, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    run = impliedvol("calibrate - --model sabr --shift 2% --min-expiry 18M", CSV)
    assert ["rho", "-0.2"] in [line.split() for line in run.out.splitlines()]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model black", "one of heston"),
        ("--model sabr --fix beta", "NAME=NUMBER"),
        ("--model sabr --shift 2% --fix beta=3", "beta"),
        ("--model sabr --min-expiry 9Y", "no option"),
    ],
)
def test_faults(flags, cause, impliedvol):
    run = impliedvol(f"calibrate - {flags}", CSV)
    assert run.code == 1 and cause in run.err


@pytest.mark.parametrize("name", MODELS)
def test_every_named_model_exists(name):
    module, model = MODELS[name].path.split(".")
    assert issubclass(getattr(getattr(iv, module), model), iv.models.Model)
