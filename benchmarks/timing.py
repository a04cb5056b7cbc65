"""Clocks and tables for the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence

import jax


def first_call_time(call: Callable[[], object]) -> float:
    """Seconds for one call, with any compiling, until its result is ready."""
    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def best_time(call: Callable[[], object], repeats: int = 7) -> float:
    """Seconds for the fastest of several calls, after one to warm up."""
    first_call_time(call)
    return min(first_call_time(call) for _ in range(repeats))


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
