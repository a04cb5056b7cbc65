"""The reference numbers in tests/data, whose README gives their meanings and sources."""

import csv
import json
from pathlib import Path

import numpy as np

DATA = Path(__file__).parent / "data"


def columns(name: str) -> np.ndarray:
    """The columns of a CSV file, in order, each number rounded correctly to a double."""
    with (DATA / f"{name}.csv").open(newline="") as file:
        _, *rows = csv.reader(file)
    return np.array([[float(cell) for cell in row] for row in rows]).T


def load(name: str) -> dict | list:
    """The contents of a JSON file."""
    return json.loads((DATA / f"{name}.json").read_text())


def published(name: str) -> list[dict]:
    """The cases of one set in published.json, each with the inputs that they have in common."""
    entry = load("published")[name]
    return [entry["inputs"] | case for case in entry["cases"]]
