"""Recovery by travel time, on the instances of Gokalp, Patil and Boyles and on Shelby County. Run it by part.

Instances numbered 0 and 1, and those with 16 links up to number 7, were open to tuning. All others are held out.
"""

import argparse
import math
import re
import time
from collections.abc import Iterator
from functools import cache
from itertools import product
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import isolated, print_table, shared_path
from resilopt import Case, Recovery, Result, load_case
from resilopt.data.assignment.damaged_states import TravelTimes
from resilopt.data.network.arrays import Ints
from resilopt.models.recovery.travel_time import TravelTimeService

NETWORKS = {
    "SiouxFalls": ("SiouxFalls/SiouxFalls_net.tntp", 4),
    "Anaheim": ("Anaheim/Anaheim_net.tntp", 4),
    "Chicago-Sketch": ("Chicago-Sketch/ChicagoSketch_net.tntp", 1),
}
"""Each one's file, and the multiple of its demand."""
HELD_OUT = {
    "8": [
        f"{network}-8-{number}"
        for network in ("SiouxFalls", "SiouxFalls_r", "Anaheim", "Anaheim_r")
        for number in (8, 9)
    ],
    "16": [
        f"{network}-16-{number}"
        for network in ("SiouxFalls", "SiouxFalls_r", "Anaheim", "Anaheim_r")
        for number in (8, 9)
    ],
    "32": ["Anaheim-32-2"],
}
SETTINGS: dict[str, Any] = {"metric": "travel-time", "routing": "ue", "crews": 1}
Row = dict[str, Any]


@cache
def stored(name: str) -> pd.DataFrame:
    return pd.read_csv(shared_path(f"data/repair-sequencing/{name}.csv"))


@cache
def network_case(network: str) -> Case:
    file, multiple = NETWORKS[network]
    case = load_case(shared_path(f"data/tntp/{file}"))
    demand = case.tables["demand"]
    return case.with_tables(demand=demand.assign(demand=demand["demand"].astype(float) * multiple))


def network_of(instance: str) -> str:
    return instance.rsplit("-", 2)[0].removesuffix("_r")


def instance_case(instance: str) -> Case:
    """Each listed one-way link has a bridge of its own, which is closed until it is repaired."""
    rows = stored("damage")[stored("damage")["instance"] == instance]
    links = rows["from"].astype(str) + "-" + rows["to"].astype(str)
    bridges = pd.DataFrame({"bridge": links, "link": links, "damage": 4, "repair_time": rows["repair_days"]})
    return network_case(network_of(instance)).with_tables(bridges=bridges)


def solved(instance: str, seed: int = 0) -> tuple[Recovery, Result]:
    problem = Recovery(instance_case(instance), **SETTINGS, seed=seed)
    return problem, problem.solve(time_limit=300 if "-32-" in instance or "Chicago" in instance else None)


def instance_rows(instances: list[str]) -> Iterator[Row]:
    """The stored orders are scored by our evaluator, at the gap at which our plan is."""
    for instance in instances:
        problem, result = solved(instance)
        runs = stored("results")[stored("results")["instance"] == instance]
        best = min(problem.evaluate(order.split()).summary["loss"] for order in runs["order"].unique())
        excess = result.summary["loss"] / best - 1
        yield {
            "instance": instance,
            "s": result.seconds,
            "loss": result.objective,
            "% over the best stored order": round(100 * excess, 3) + 0,
            "verdict": "WORSE" if excess > 1e-3 else "better" if excess < -1e-5 else "equal",
            "proven gap %": round(100 * (result.gap or 0.0), 3),
            "status": result.status.value,
            "their beam search, s": runs["seconds"][runs["method"].str.startswith("beam")].max(),
        }


def annealing_seconds(problem: Recovery, target: float, most_seconds: float, seed: int) -> tuple[float, float]:
    """(seconds, best loss) of simulated annealing that assigns each new state from cold, and remembers its value.

    It has our assignment at our search's gap, starts from the greedy order by each link's own detour, moves one link
    or swaps two, and is reheated after each cooling.
    """
    service, jobs = problem._inputs.service, problem._inputs.jobs
    assert isinstance(service, TravelTimeService)
    count, days, random = jobs.free, jobs.duration / jobs.ticks, np.random.default_rng(seed)

    @cache
    def delay(done: frozenset[int]) -> float:
        shares = service.shares(np.isin(np.arange(count), list(done)).astype(float))
        cold = TravelTimes(service.times.traffic, "ue")
        return cold.at(shares, service.loose.gap).total - service.intact_time

    def loss(order: Ints) -> float:
        return sum(delay(frozenset(order[:place].tolist())) * float(days[job]) for place, job in enumerate(order))

    started, everything = time.perf_counter(), frozenset(range(count))
    order = np.argsort([-delay(everything - {job}) / days[job] for job in range(count)])
    value = best = loss(order)
    step, steps = 0, 5 * count**2
    while best > target and time.perf_counter() - started < most_seconds:
        temperature, step = 3e-3 * best * 0.01 ** (step % steps / steps), step + 1
        reach = int(count ** random.random())
        first, trial = int(random.integers(count - reach)), order.copy()
        if (kind := random.integers(3)) == 0:
            trial[[first, first + reach]] = order[[first + reach, first]]
        else:
            trial[first : first + reach + 1] = np.roll(order[first : first + reach + 1], 1 if kind == 1 else -1)
        if (found := loss(trial)) < value - temperature * math.log(1 - random.random()):
            order, value, best = trial, found, min(best, found)
    return time.perf_counter() - started, best


def annealing_rows(instances: list[str], most_ratio: float, seeds: int) -> Iterator[Row]:
    """Both are timed until they are first within 0.1 % of our final plan. Our whole run has its bound and reports."""
    ratios: dict[str, list[float]] = {}
    for instance, seed in product(instances, range(seeds)):
        problem, result = solved(instance, seed)
        target = result.summary["loss"] * 1.001
        ours = next(at.seconds for at in result.history if at.objective is not None and at.objective <= target)
        theirs, best = annealing_seconds(problem, target, most_ratio * ours, seed)
        for group in (network_of(instance), "all"):
            ratios.setdefault(group, []).append(theirs / ours)
        yield {
            "instance": instance,
            "seed": seed,
            "ours, s": ours,
            "our whole run, s": result.seconds,
            "annealing, s": theirs,
            "its % over our plan": 100 * (best / result.summary["loss"] - 1),
            "ratio": f"{'' if best <= target else 'at least '}{theirs / ours:.1f}",
        }
    print("\nGeometric means:", ", ".join(f"{group} {geometric_mean(each):.1f}" for group, each in ratios.items()))


def shelby_case(damaged: int) -> Case:
    """The data has no bridges. Ours carry both ways of roads drawn at random, with random damage and repair times."""
    case, random = load_case(shared_path("data/shelby-traffic/transpo_net.tntp")), np.random.default_rng(0)
    links = case.tables["links"]
    both = links.merge(links, left_on=["from", "to"], right_on=["to", "from"], suffixes=("", "_back"))
    roads = both[both["from"] < both["to"]].drop_duplicates("link").sample(damaged, random_state=0)
    damage, names = random.integers(2, 5, damaged), [f"B{number}" for number in range(damaged)]
    days = (np.array([0, 0, 10, 75, 230])[damage] * random.uniform(0.5, 1.5, damaged)).round()
    return case.with_tables(
        bridges=pd.DataFrame({"bridge": names, "link": roads["link"], "damage": damage, "repair_time": days}),
        bridge_links=pd.DataFrame({"bridge": names, "link": roads["link_back"]}),
    )


def solve_shelby(damaged: int, routing: str, seconds: float) -> Row:
    result = Recovery(shelby_case(damaged), metric="travel-time", routing=routing, crews=8).solve(time_limit=seconds)
    rivals = {"busiest first": result.summary["baseline"], "TIPW plan": result.summary.get("tipw_plan")}
    saved = {
        f"% less than {name}": rival and 100 * (1 - result.summary["loss"] / rival["loss"])
        for name, rival in rivals.items()
    }
    return {"loss": result.objective, "proven gap %": 100 * (result.gap or 0.0), **saved}


def shelby_rows(damaged: int, routings: list[str], seconds: float) -> Iterator[Row]:
    for routing in routings:
        run = isolated(solve_shelby, damaged, routing, seconds)
        yield {"routing": routing, "time limit": seconds, "s": run.seconds, "MB": run.megabytes, **run.value}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="8, 16, 32, annealing, shelby; default all")
    parser.add_argument("--instances", help="a regular expression, instead of the first held-out ones")
    parser.add_argument("--seconds", type=float, default=300, help="the time limit on Shelby County")
    parser.add_argument("--routing", nargs="+", default=["shortest", "ue"], help="on Shelby County")
    parser.add_argument("--penalty", type=float, help="of a trip given up; 1e5 spares all but those cut off")
    parser.add_argument("--seeds", type=int, default=2, help="runs of each instance against annealing")
    parser.add_argument("--quick", action="store_true", help="a smoke run at toy size")
    options = parser.parse_args()
    SETTINGS["penalty"] = options.penalty
    for instance in ("SiouxFalls-8-0", "SiouxFalls-16-0")[: 1 if options.quick else 2]:
        solved(instance)  # compiles and loads the kernels
    if options.quick:
        print_table("Smoke run", instance_rows(["SiouxFalls-8-1"]))
        print_table("Smoke run", annealing_rows(["SiouxFalls-8-1"], 1, 1))
        return
    names = stored("damage")["instance"].drop_duplicates()
    chosen = [name for name in names if re.search(options.instances, name)] if options.instances else []
    for part in options.parts or [*HELD_OUT, "annealing", "shelby"]:
        if part == "annealing":
            rows = annealing_rows(chosen or HELD_OUT["16"], 50, options.seeds)
            print_table("Seconds to our plan, against simulated annealing on cold assignments", rows)
        elif part == "shelby":
            print_table("Shelby County, 100 bridges, 8 crews", shelby_rows(100, options.routing, options.seconds))
        else:
            instances = [name for name in chosen if f"-{part}-" in name] if chosen else HELD_OUT[part]
            print_table(f"{part} links, one crew, user equilibrium", instance_rows(instances))


if __name__ == "__main__":
    main()
