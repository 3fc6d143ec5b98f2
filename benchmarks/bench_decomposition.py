"""The L-shaped methods against the extensive form and mpi-sppy, on two ranks, and at ten times the scenarios."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.harness import isolated, print_table, shared_path, timed
from benchmarks.programs.farmer import large_farmer
from benchmarks.programs.sslp import random_sslp, sslp
from resilopt.decomposition import integer_l_shaped, l_shaped, solve_extensive, to_mpisppy
from resilopt.solvers import Status
from resilopt.solvers.mpi import current_world

Row = dict[str, Any]
SSLP = ("sslp_5_25_50", "sslp_15_45_5", "sslp_15_45_15")
EXTENSIVE_SECONDS = 45
VARIETIES = 10  # of each of three crops
GAP = 1e-4


def ratio(value: float, finished: bool) -> str:
    return f"{value:.1f}" if finished else f"at least {value:.1f}"


def sslp_rows(quick: bool) -> Iterator[Row]:
    programs = [random_sslp(4, 10, 5)] if quick else [sslp(shared_path(f"data/sslp/{name}")) for name in SSLP]
    ratios, finished = [], []
    for program in programs:
        ours, peer = timed(integer_l_shaped, program), timed(solve_extensive, program, time_limit=EXTENSIVE_SECONDS)
        ratios.append(peer.seconds / ours.seconds)
        finished.append(peer.value.status == Status.OPTIMAL)
        row = {
            "instance": program.name,
            "objective": ours.value.objective,
            "status": ours.value.status,
            "integer L-shaped, s": ours.seconds,
            "extensive objective": peer.value.objective,
            "extensive, s": peer.seconds,
            "times faster": ratio(ratios[-1], finished[-1]),
            "target": None,
        }
        yield row
    mean = ratio(geometric_mean(ratios), all(finished))
    yield dict.fromkeys(row) | {"instance": "geometric mean", "times faster": mean, "target": 5}


def mpisppy_l_shaped(scenarios: int, optimum: float, seconds: float) -> float:
    """Its bound, once that is within the gap of the known optimum or the time is up. It has no gap test of its own."""
    from mpisppy.opt.lshaped import LShapedMethod

    deadline = time.perf_counter() + seconds

    class Converger:
        def __init__(self, method: Any, *_: int) -> None:
            self.method = method

        def convergence_value(self) -> float:
            return float((optimum - self.method._LShaped_bound) / abs(optimum))

        def is_converged(self) -> bool:
            return self.convergence_value() <= GAP or time.perf_counter() > deadline

    options = {"root_solver": "highs", "sp_solver": "highs", "max_iter": 10_000, "verbose": False}
    method = LShapedMethod(options, **to_mpisppy(large_farmer(scenarios, VARIETIES)))
    method.lshaped_algorithm(Converger)
    return float(method._LShaped_bound)


def farmer_rows(scenarios: int) -> Iterator[Row]:
    program = large_farmer(scenarios, VARIETIES)
    ours = timed(l_shaped, program, gap=GAP)

    def row(method: str, bound: float, seconds: float, target: int | None = None) -> Row:
        gap = (ours.value.objective - bound) / abs(ours.value.objective)
        times = ratio(seconds / ours.seconds, gap <= GAP)
        return {"method": method, "bound": bound, "s": seconds, "times L-shaped's time": times, "target": target}

    yield row("L-shaped", ours.value.bound, ours.seconds)
    extensive = timed(solve_extensive, program)
    yield row("extensive form", extensive.value.bound, extensive.seconds)
    with redirect_stdout(sys.stderr):
        peer = timed(mpisppy_l_shaped, scenarios, ours.value.objective, 6 * ours.seconds)
    yield row("mpi-sppy's L-shaped on HiGHS", peer.value, peer.seconds, 5)


def solve_on_these_ranks(scenarios: int) -> None:
    result = integer_l_shaped(random_sslp(5, 50, scenarios))
    if current_world().is_root:
        print(json.dumps({"objective": result.objective, "status": result.status, "s": result.seconds}))


def rank_rows(scenarios: int) -> Iterator[Row]:
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if launcher is None:
        print("Skipped: install the `mpi` extra.")
        return
    seconds = []
    for ranks in (1, 2):
        command = [launcher, "-n", str(ranks), sys.executable, "-m", "benchmarks.bench_decomposition"]
        done = subprocess.run([*command, "--ranks-run", str(scenarios)], capture_output=True, text=True, check=True)
        row = json.loads(done.stdout)
        seconds.append(row["s"])
        yield {"ranks": ranks, **row, "times faster": seconds[0] / row["s"], "target": 1.6 if ranks == 2 else None}


def solve_sized(method: str, scenarios: int) -> str:
    if method == "L-shaped":
        return l_shaped(large_farmer(scenarios, VARIETIES)).status
    return integer_l_shaped(random_sslp(5, 25, scenarios)).status


def growth_rows(scenarios: int) -> Iterator[Row]:
    """Memory is the peak above that of a run with one scenario."""
    for method in ("L-shaped", "integer L-shaped"):
        base, small, large = (isolated(solve_sized, method, count) for count in (1, scenarios, 10 * scenarios))
        small_memory, large_memory = small.megabytes - base.megabytes, large.megabytes - base.megabytes
        yield {
            "method": method,
            "scenarios": f"{scenarios:,} → {10 * scenarios:,}",
            "status": large.value,
            "s": f"{small.seconds:.1f} → {large.seconds:.1f}",
            "time grows": large.seconds / small.seconds,
            "MB": f"{small_memory:.0f} → {large_memory:.0f}",
            "memory grows": large_memory / small_memory if small_memory > 0 else None,
            "target": "about 10",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run at toy size")
    parser.add_argument("--ranks-run", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.ranks_run:
        solve_on_these_ranks(arguments.ranks_run)
        return
    farms, markets, fewest = (5, 2, 2) if arguments.quick else (1000, 2500, 200)
    print_table(f"Farmer, {farms:,} scenarios and {3 * VARIETIES} crops", farmer_rows(farms))
    print_table(f"Integer L-shaped on a server location problem made here, {markets} scenarios", rank_rows(markets))
    print_table("Ten times the scenarios", growth_rows(fewest))
    print_table("SSLP: integer L-shaped against HiGHS on the extensive form", sslp_rows(arguments.quick))


if __name__ == "__main__":
    main()
