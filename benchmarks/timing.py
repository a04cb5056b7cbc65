"""Clocks and tables for the benchmarks."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence

import jax
import numpy as np


def first_call_time(call: Callable[[], object]) -> float:
    """Seconds for one call, with any compiling, until its result is ready."""
    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def best_time(call: Callable[[], object], repeats: int = 7) -> float:
    """Seconds for the fastest of several calls, after one to warm up."""
    first_call_time(call)
    return min(first_call_time(call) for _ in range(repeats))


def median_ratios(
    calls: Mapping[str, Callable[[], object]], repeats: int
) -> tuple[float, dict[str, float]]:
    """The first call's seconds, and each call's time over that, as the medians of five runs.

    In a run the calls take turns, so that a slow spell of the machine falls on all of them.
    """
    runs = np.array([[best_time(call, repeats) for call in calls.values()] for _ in range(5)])
    ratios = np.median(runs / runs[:, :1], axis=0).tolist()
    return float(np.median(runs[:, 0])), dict(zip(calls, ratios, strict=True))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, with floats to three digits."""
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        cells = (
            f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in row
        )
        print("| " + " | ".join(cells) + " |", flush=True)
    print()
