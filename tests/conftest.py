"""Running the command inside the test process, where compiled code is shared."""

import io
import signal
import sys
from typing import NamedTuple

import polars as pl
import pytest

from impliedvol_jax._cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def table(self):
        return pl.read_csv(self.out.encode())


@pytest.fixture
def impliedvol(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("impliedvol_jax._cli.use_compilation_cache", lambda: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(line, stdin=""):
        monkeypatch.setattr(sys, "argv", ["impliedvol", *line.split()])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
