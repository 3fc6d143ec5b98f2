"""What a user waits for besides solving: compiling at a first run, checking, reading files and saving.

python -m benchmarks.bench_report [first-run] [check] [from-file] [save] [--quick]
"""

import compileall
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import resilopt as ro
from benchmarks.harness import print_table, shared_path, timed

PARTS = {"first-run", "check", "from-file", "save"}
FIRST_RUNS = (
    "solve recovery example:county --metric apmf --json",
    "plan example:river-city --out out",
    "solve investment example:river-city --json",
    "solve building example:office --json",
    "assign example:river-city",
)


def austin(bridges: int = 600, damaged: int = 60) -> ro.Case:
    """Austin's roads, which have no coordinates, with seeded bridges, emergency nodes and counted nodes."""
    tables, random = ro.load_case(shared_path("data/austin/Austin_net.tntp")).tables, np.random.default_rng(0)
    nodes, links = tables["nodes"], tables["links"]
    nodes["emergency"] = nodes["node"].isin(random.choice(nodes["node"], 12, replace=False))
    nodes["counted"] = nodes["emergency"] | nodes["node"].isin(random.choice(nodes["node"], 150, replace=False))
    damage = np.where(np.arange(bridges) < damaged, random.integers(1, 5, bridges), 0)
    seeded = {
        "bridge": [f"B{number}" for number in range(bridges)],
        "link": random.choice(links["link"], bridges, replace=False),
        "reliability": random.uniform(0.5, 0.95, bridges).round(3),
        "retrofit_cost": random.integers(50, 900, bridges) * 1000,
        "damage": damage,
        "repair_time": damage * random.integers(5, 60, bridges),
    }
    return ro.load_case({"nodes": nodes, "links": links, "bridges": pd.DataFrame(seeded)})


def saving(time_limit: float) -> dict[str, Any]:
    solved = timed(ro.plan, austin(), emergency={"crews": 4}, recovery={"crews": 6}, time_limit=time_limit)
    with TemporaryDirectory() as folder:
        saved = timed(solved.value.save, folder)
        megabytes = saved.value.stat().st_size / 1e6
    return {
        "time limit, s": time_limit,
        "solving, s": solved.seconds,
        "saving, s": saved.seconds,
        "saving / solving": saved.seconds / solved.seconds,
        "page, MB": megabytes,
    }


def seconds_of(arguments: Sequence[object], repeats: int = 1, **variables: str) -> float:
    command = [sys.executable, "-m", "resilopt", *map(str, arguments)]
    options = {"env": os.environ | variables, "check": True, "capture_output": True}
    return timed(subprocess.run, command, repeats=repeats, **options).seconds


def first_runs() -> Iterator[dict[str, Any]]:
    for arguments in FIRST_RUNS:
        with TemporaryDirectory() as folder:
            command = [Path(folder, word) if word == "out" else word for word in arguments.split()]
            first, second = (seconds_of(command, NUMBA_CACHE_DIR=folder) for _ in range(2))
        yield {"command": arguments, "first, s": first, "second, s": second, "first − second, s": first - second}


def checks() -> Iterator[dict[str, Any]]:
    for case in ("example:county", shared_path("cases/shelby-county"), shared_path("cases/shelby-money")):
        yield {"case": Path(case).name, "best of 3, s": seconds_of(["check", case], repeats=3)}


def assigning_from_file() -> dict[str, Any]:
    path = shared_path("data/tntp/Chicago-Sketch/ChicagoSketch_net.tntp")
    loaded = timed(ro.load_case, path, repeats=3)
    return {
        "loading the case, s": loaded.seconds,
        "assigning it, s": timed(ro.assign, loaded.value, gap=1e-4, repeats=3).seconds,
        "the command, s": seconds_of(["assign", path, "--gap", 1e-4], repeats=3),
    }


def compile_bytecode() -> None:
    """As pip does when it installs."""
    for package in ("", ".data", ".decomposition", ".models", ".solvers"):
        compileall.compile_dir(import_module(f"resilopt{package}").__path__[0], quiet=2)


if __name__ == "__main__":
    parts = PARTS & set(sys.argv) or PARTS
    compile_bytecode()
    if "first-run" in parts:
        print_table("A first run, with an empty cache of kernels, and the second", first_runs())
    if "check" in parts:
        print_table("resilopt check", checks())
    if "from-file" in parts:
        print_table("Chicago-Sketch from its TNTP files to a gap of 1e-4, best of 3", [assigning_from_file()])
    if "save" in parts:
        print_table("Saving a plan for Austin with 600 bridges", [saving(10 if "--quick" in sys.argv else 45)])
