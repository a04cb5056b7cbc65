"""Importing what only an optional feature needs."""

import importlib
import importlib.metadata
import shlex
import sys
from pathlib import Path
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message holds the line that installs it."""


def _project() -> str:
    """The installed package, which pip then extends, or else the folder that it runs from."""
    try:
        return importlib.metadata.distribution("impliedvol-jax").name
    except importlib.metadata.PackageNotFoundError:
        return str(Path(__file__).parents[2])


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """The named module, or an error that says how to install the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}; run: "
            f'{shlex.quote(sys.executable)} -m pip install "{_project()}[{extra}]"'
        ) from error
