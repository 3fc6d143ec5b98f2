"""Timing, memory and table output that every benchmark shares."""

import math
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Measured(NamedTuple):
    value: Any
    seconds: float
    megabytes: float = math.nan


def timed(function: Callable[..., Any], *args: Any, repeats: int = 1, **kwargs: Any) -> Measured:
    """The fastest of `repeats` calls."""
    best = math.inf
    for _ in range(repeats):
        started = time.perf_counter()
        value = function(*args, **kwargs)
        best = min(best, time.perf_counter() - started)
    return Measured(value, best)


def isolated(function: Callable[..., Any], *args: Any) -> Measured:
    """Call a module-level function in a new process, to learn its peak memory too."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, *args).result()


def _with_memory(function: Callable[..., Any], *args: Any) -> Measured:
    return timed(function, *args)._replace(megabytes=_peak_megabytes())


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # macOS counts bytes
    # On Linux ru_maxrss would include the parent's peak.
    return next(int(line.split()[1]) for line in status.read_text().splitlines() if line.startswith("VmHWM")) / 1024


def shared_path(relative: str) -> Path:
    """A path under RESILOPT_DATA; without it the benchmark ends, saying why."""
    path = Path(os.environ.get("RESILOPT_DATA", Path(__file__).parents[2] / "shared")) / relative
    if not path.exists():
        print(f"Skipped: {relative} is not redistributable; point RESILOPT_DATA to a folder that holds it.")
        sys.exit(0)
    return path


def print_table(title: str, rows: Iterable[Mapping[str, Any]]) -> None:
    """A Markdown table, each row printed as soon as it is measured."""
    print(f"\n### {title}\n")
    for position, row in enumerate(rows):
        if position == 0:
            print("| " + " | ".join(row) + " |\n|" + "---|" * len(row))
        print("| " + " | ".join(map(_cell, row.values())) + " |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "–" if value is None else str(value)
