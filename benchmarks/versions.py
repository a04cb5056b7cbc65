"""Running a script on this version of the library, or on an earlier one from the git history."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "a4eb5cc"  # 0.1.0


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """A folder that holds the package as it was at this commit."""
    archive = subprocess.check_output(["git", "archive", commit, "impliedvol_jax"], cwd=ROOT)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        yield Path(folder)


def start_script(source: Path, script: str, *arguments: str) -> subprocess.Popen[str]:
    """A new process that imports the package from this folder, with pipes to talk to it."""
    command = [sys.executable, "-c", script, *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        command, cwd=source, env=os.environ | {"PYTHONPATH": str(source)}, **pipes
    )
