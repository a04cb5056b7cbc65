"""Importing what only an optional feature needs."""

import importlib
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message holds the line that installs it."""


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """The named module, or an error that says how to install the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}; in the project's folder, run: "
            f'python -m pip install ".[{extra}]"'
        ) from error
