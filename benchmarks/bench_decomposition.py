"""The decomposition methods beside HiGHS on the extensive form, SCIP's Benders, mpi-sppy, and method auto.

Name parts to run only those, and after a colon single rows, as in `extensive:farmer,storm`.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, TypeVar

from pyomo.common.tee import capture_output

import resilopt as ro
import resilopt.decomposition as rd
from benchmarks.harness import Measured, isolated, print_table, shared_path, timed
from benchmarks.programs.farmer import large_farmer
from benchmarks.programs.netdes import netdes
from benchmarks.programs.peers import (
    PeerRun,
    extensive_arrays,
    highs_alone,
    mpisppy_hedging,
    mpisppy_l_shaped,
    scip_benders,
    scip_benders_on_models,
)
from benchmarks.programs.smps_sets import BINARY_FIRST_STAGE, LINEAR, MIXED_INTEGER, NETDES, SmpsSet
from benchmarks.programs.sslp import random_sslp, sslp
from resilopt.decomposition import integer_l_shaped
from resilopt.solvers import Status
from resilopt.solvers.mpi import current_world

Row = dict[str, Any]
Timed = TypeVar("Timed", Measured, PeerRun)
SAMPLED = ("farmer", "20term", "ssn", "storm")
SSLP = ("sslp_5_25_50", "sslp_15_45_5", "sslp_15_45_15")
VARIETIES = 10  # of each of three crops
GAP = 1e-4
PEER_MULTIPLE = 8  # a peer is stopped at so many times our time, and its ratio is then a lower bound
LEAST_SCIP_SECONDS, LEAST_HIGHS_SECONDS = 3, 30
MEMORY_SECONDS = 20  # for the extensive form, whose memory then only grows
# From their files, SCIP refuses these or ends without their optimum.
MISREAD_BY_SCIP = ("chem", "airl", "assets", "env-15", "env-1200", "stocfor2")


def ratio(value: float, finished: bool) -> str:
    return f"{value:.1f}" if finished else f"at least {value:.1f}"


def percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def with_mean(rows: Iterator[tuple[Row, float | None, bool]], column: str) -> Iterator[Row]:
    """Each row with its ratio in `column`, and then their geometric mean. A ratio of None is left out of it."""
    ratios, finished = [], True
    for row, value, exact in rows:
        if value is not None:
            ratios.append(value)
            finished &= exact
        yield row | {column: None if value is None else ratio(value, exact)}
    if len(ratios) > 1:
        yield dict.fromkeys(row) | {"instance": "geometric mean", column: ratio(geometric_mean(ratios), finished)}


def sampled(name: str, scenarios: int) -> rd.StochasticProgram:
    if name == "farmer":
        return large_farmer(scenarios, VARIETIES)
    return rd.read_smps(shared_path(f"data/smps/{name}"), samples=scenarios)


def load_code() -> None:
    rd.l_shaped(large_farmer(2, 1))
    rd.l_shaped(large_farmer(200, VARIETIES), gap=0.1)


def extensive_rows(names: Sequence[str], scenarios: int, multiple: float) -> Iterator[tuple[Row, float, bool]]:
    """The ratio is to the quicker of HiGHS's two methods. The second is stopped once it cannot be that."""
    load_code()
    for name in names:
        program = sampled(name, scenarios)
        ours = timed(rd.l_shaped, program, gap=GAP)
        arrays = extensive_arrays(program)
        interior = highs_alone(arrays, "ipm", GAP, max(multiple * ours.seconds, LEAST_HIGHS_SECONDS))
        simplex = highs_alone(arrays, "simplex", GAP, interior.seconds)
        peer = min(interior, simplex, key=lambda run: (not run.finished, run.seconds))
        row = {"instance": name, "L-shaped": ours.value.objective, "status": ours.value.status, "s": ours.seconds}
        row |= {"extensive form": peer.figure, "interior point, s": ratio(interior.seconds, interior.finished)}
        row |= {"simplex, s": ratio(simplex.seconds, simplex.finished)}
        yield row, peer.seconds / ours.seconds, peer.finished


def solve_sampled(name: str, scenarios: int) -> str:
    return rd.l_shaped(sampled(name, scenarios), gap=GAP).status


def solve_sampled_extensive(name: str, scenarios: int) -> bool:
    """By simplex, which takes less memory than the interior-point method."""
    return highs_alone(extensive_arrays(sampled(name, scenarios)), "simplex", GAP, MEMORY_SECONDS).finished


def memory_rows(names: Sequence[str], scenarios: int) -> Iterator[tuple[Row, float, bool]]:
    """Memory is a process's peak above that of one that solves two scenarios. Loading numba counts against us."""
    load_code()  # so that no process that is measured has to compile
    base = isolated(solve_sampled, "farmer", 2).megabytes
    for name in names:
        ours, peer = isolated(solve_sampled, name, scenarios), isolated(solve_sampled_extensive, name, scenarios)
        own, other = max(ours.megabytes - base, 1), max(peer.megabytes - base, 1)
        row = {"instance": name, "L-shaped": ours.value, "s": ours.seconds, "base, MB": base, "MB": own}
        yield row | {"extensive form, MB": other}, other / own, peer.value


def quickest(run: Callable[[], Timed]) -> Timed:
    """Of three runs if the first takes under a second, where one garbage collection can double the time."""
    first = run()
    return first if first.seconds > 1 else min(first, run(), run(), key=lambda one: one.seconds)


def solve_from_files(known: SmpsSet, method: str) -> rd.StochasticResult:
    return rd.solve(known.read(shared_path("data/smps")), method, gap=GAP)


def scip_rows(names: Sequence[str]) -> Iterator[tuple[Row, float | None, bool]]:
    """Our time includes reading, as does SCIP's from files. A set that SCIP ends wrongly is left out of the mean."""
    folder = shared_path("data/smps")
    load_code()
    scip_benders(LINEAR["lands"].files(folder), GAP, 1)
    for name in names:
        known, method = (LINEAR[name], "l-shaped") if name in LINEAR else (BINARY_FIRST_STAGE[name], "integer-l-shaped")
        ours = quickest(partial(timed, solve_from_files, known, method))
        limit = max(PEER_MULTIPLE * ours.seconds, LEAST_SCIP_SECONDS)
        if name in MISREAD_BY_SCIP:
            peer = quickest(partial(scip_benders_on_models, known.read(folder), -10 * abs(known.optimum), GAP, limit))
        else:
            peer = quickest(partial(scip_benders, known.files(folder), GAP, limit))
        right = peer.figure is not None and abs(peer.figure - known.optimum) <= 2 * GAP * abs(known.optimum)
        row = {"instance": name, "published": known.optimum, "ours": ours.value.objective, "s": ours.seconds}
        figure = "not read" if peer.figure is None else peer.figure if abs(peer.figure) < 1e20 else "no plan"
        row |= {"SCIP": figure, "from": "models" if name in MISREAD_BY_SCIP else "files", "its s": peer.seconds}
        yield row, peer.seconds / ours.seconds if right or not peer.finished else None, peer.finished


def mpisppy_rows(names: Sequence[str], scenarios: int) -> Iterator[Row]:
    """Both on HiGHS, on the farmer problem. mpi-sppy's rho is 1, as in its own farmer example."""
    for name in names:
        hedging = name == "progressive-hedging"
        program, gap = large_farmer(scenarios, 3 if hedging else VARIETIES), 1e-3 if hedging else GAP
        ours = timed(rd.solve, program, name, gap=gap)
        with capture_output(capture_fd=True):  # its HiGHS prints past Python
            peer = (mpisppy_hedging if hedging else mpisppy_l_shaped)(
                program, 1.0 if hedging else ours.value.objective, gap, PEER_MULTIPLE * ours.seconds
            )
        row = {"method": name, "gap, %": percent(ours.value.gap), "s": ours.seconds}
        row |= {"mpi-sppy's gap, %": percent(peer.figure), "its s": peer.seconds}
        yield row | {"times faster": ratio(peer.seconds / ours.seconds, peer.finished)}


def hard_rows(names: Sequence[str], methods: Sequence[str], seconds: float) -> Iterator[Row]:
    """Each run ends at a proven gap of 1 %, or at the time limit. L-shaped takes only netdes."""
    folder = shared_path("data/smps")
    for name in names:
        best = NETDES[name] if name in NETDES else MIXED_INTEGER[name].optimum
        program = netdes(folder / "netdes" / f"{name}.dat") if name in NETDES else MIXED_INTEGER[name].read(folder)
        for method in methods or ["l-shaped" if name in NETDES else "progressive-hedging"]:
            result = rd.solve(program, method, time_limit=seconds, gap=0.01)
            near = (p.seconds for p in result.history if p.objective is not None and p.objective <= 1.01 * best)
            row = {"instance": name, "method": result.method, "published": best, "plan": result.objective}
            row |= {"above it, %": percent(result.objective and result.objective / best - 1)}
            yield row | {"within 1 % after, s": next(near, None), "gap, %": percent(result.gap), "s": result.seconds}


def example_rows(problem: Any, methods: Sequence[str], seconds: float) -> Iterator[Row]:
    """`found by` differs from the method where a fallback plan stands in."""
    reference = problem.solve()
    sign = -1 if problem.sense == "maximize" else 1
    for method in ("auto", *methods):
        result = reference if method == "auto" else problem.solve(method=method, time_limit=seconds)
        short = None if result.objective is None else sign * (result.objective / reference.objective - 1)
        row = {"method": method, "found by": result.method, "objective": result.objective}
        yield row | {"short of auto, %": percent(short), "gap, %": percent(result.gap), "s": result.seconds}


def sslp_rows(names: Sequence[str]) -> Iterator[tuple[Row, float, bool]]:
    for name in names:
        program = sslp(shared_path(f"data/sslp/{name}"))
        ours = timed(integer_l_shaped, program)
        peer = timed(rd.solve_extensive, program, time_limit=min(45, 3 * PEER_MULTIPLE * ours.seconds))
        row = {"instance": name, "integer L-shaped": ours.value.objective, "s": ours.seconds}
        row |= {"extensive form": peer.value.objective, "its s": peer.seconds}
        yield row, peer.seconds / ours.seconds, peer.value.status == Status.OPTIMAL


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
        yield {"ranks": ranks, **row, "times faster": seconds[0] / row["s"]}


def parts(
    quick: bool, multiple: float = PEER_MULTIPLE
) -> dict[str, tuple[str, Sequence[str], Callable[[Sequence[str]], Iterator[Row]]]]:
    """By name: the title, the rows, and how to run some of them."""
    few, many, minute = (10, 20, 1) if quick else (1000, 10_000, 60)
    hard, hedging = [*NETDES, *MIXED_INTEGER], "progressive-hedging"

    def example(problem: Any, name: str, seconds: float) -> Callable[[Sequence[str]], Iterator[Row]]:
        return lambda rows: example_rows(problem(ro.load_case(f"example:{name}")), rows, seconds)

    return {
        "extensive": (
            f"L-shaped against HiGHS on the extensive form, {few:,} scenarios",
            SAMPLED,
            lambda rows: with_mean(extensive_rows(rows, few, multiple), "times faster"),
        ),
        "memory": (
            f"Memory, {many:,} scenarios",
            SAMPLED,
            lambda rows: with_mean(memory_rows(rows, many), "times less"),
        ),
        "scip": (
            "L-shaped and integer L-shaped against SCIP's Benders",
            [*LINEAR, *BINARY_FIRST_STAGE],
            lambda rows: with_mean(scip_rows(rows), "times faster"),
        ),
        "mpi-sppy": (
            f"Against mpi-sppy's own methods, {max(few // 10, 3)} scenarios",
            [hedging, "l-shaped"],
            lambda rows: mpisppy_rows(rows, max(few // 10, 3)),
        ),
        "hard": (
            "Hard integer programs, by the method that solve picks",
            hard,
            lambda rows: hard_rows(rows, ["auto"], minute),
        ),
        "hard-decomposed": ("Hard integer programs, by decomposition", hard, lambda rows: hard_rows(rows, [], minute)),
        "rail-freight": (
            "example:rail-freight",
            ["generalized-benders", hedging],
            example(ro.InfrastructureProtection, "rail-freight", minute / 2),
        ),
        "six-node": ("example:six-node", [hedging], example(ro.TravelTimeResilience, "six-node", minute)),
        "sslp": (
            "SSLP: integer L-shaped against HiGHS on the extensive form",
            SSLP,
            lambda rows: with_mean(sslp_rows(rows), "times faster"),
        ),
        "ranks": (
            "Integer L-shaped on one rank and two, on a server location problem made here",
            ["2" if quick else "2500"],
            lambda rows: rank_rows(int(rows[0])),
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all of {', '.join(parts(quick=False))}")
    parser.add_argument("--quick", action="store_true", help="a smoke run at toy size, of each part's first row")
    parser.add_argument("--multiple", type=float, default=PEER_MULTIPLE, help="of our time, for the extensive form")
    parser.add_argument("--ranks-run", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.ranks_run:
        solve_on_these_ranks(arguments.ranks_run)
        return
    known = parts(arguments.quick, arguments.multiple)
    for part, _, chosen in (word.partition(":") for word in arguments.parts or known):
        if part not in known:
            parser.error(f"{part!r} is none of {', '.join(known)}")
        title, rows, run = known[part]
        if strays := [row for row in chosen.split(",") if chosen and row not in rows]:
            parser.error(f"{strays[0]!r} is none of {', '.join(rows)}")
        print_table(title, run(chosen.split(",") if chosen else rows[:1] if arguments.quick else rows))


if __name__ == "__main__":
    main()
