"""The distributed example, in two real processes on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import polars as pl
import polars.testing
import pytest

from examples import distributed

ROOT = Path(__file__).parent.parent


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def run_two(data, output, **settings):
    command = [sys.executable, distributed.__file__, "fit", data, output, "--processes", "2"]
    command += ["--coordinator", free_address()]
    environment = {name: x for name, x in os.environ.items() if "_proxy" not in name.lower()}
    environment |= {"JAX_PLATFORMS": "cpu", "PYTHONPATH": str(ROOT), **settings}
    with contextlib.ExitStack() as stack:
        processes = []
        for rank in "01":
            process = subprocess.Popen(
                [*command, "--rank", rank], env=environment, stdout=subprocess.PIPE, text=True
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        outputs = [process.communicate(timeout=300)[0] for process in processes]
    assert [process.returncode for process in processes] == [0, 0]
    return [json.loads(text.splitlines()[-1]) for text in outputs]


@pytest.mark.exhaustive
def test_two_processes_give_the_result_of_one(tmp_path, capsys):
    distributed.generate(tmp_path / "data")
    files = sorted((tmp_path / "data").iterdir())
    distributed.fit_together(files, tmp_path / "alone")
    alone = json.loads(capsys.readouterr().out)
    assert alone.pop("status").startswith("converged")
    assert alone["quotes"] == 463
    assert [alone["alpha"], alone["rho"], alone["nu"]] == pytest.approx([0.2, -0.4, 0.7], rel=0.02)

    first, second = run_two(tmp_path / "data", tmp_path / "together")
    assert first == second
    assert first.pop("status").startswith("converged")
    assert first == pytest.approx(alone, rel=1e-7)
    for file in files:
        tables = (pl.read_parquet(tmp_path / run / file.name) for run in ("alone", "together"))
        polars.testing.assert_frame_equal(*tables, rel_tol=1e-14)


@pytest.mark.exhaustive
def test_two_processes_finish_on_a_warm_cache(tmp_path):
    distributed.generate(tmp_path / "data")
    settings = {
        "JAX_ENABLE_COMPILATION_CACHE": "true",
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    cold = run_two(tmp_path / "data", tmp_path / "cold", **settings)
    assert any((tmp_path / "cache").iterdir())
    warm = run_two(tmp_path / "data", tmp_path / "warm", **settings)
    assert warm == cold
    assert warm[0]["status"].startswith("converged")
