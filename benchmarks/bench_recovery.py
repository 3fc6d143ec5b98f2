"""All-pairs max flow and Stage III, against networkx, igraph and the papers' searches. About 20 minutes."""

import argparse
import math
import time
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any

import igraph  # type: ignore[import-untyped]
import networkx as nx
import numpy as np

from benchmarks.harness import isolated, print_table, shared_path, timed
from resilopt import Case, Recovery, geometric_case, load_case
from resilopt.data.metrics.apmf import FlowNetwork, link_capacities
from resilopt.data.metrics.pathways import find_pathways
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.roads import RoadNetwork, read_road_network
from resilopt.models.recovery.measures import all_measures
from resilopt.models.recovery.methods.evolution import CHANG, cycle_ga
from resilopt.models.recovery.service import FlowService

# Chang's twelve classes as (nodes, links, damaged), at the middle of each range of damage.
CLASSES = [(nodes, 2 * nodes, nodes - 5 + more) for nodes in (20, 30, 40, 50) for more in (0, 10, 20)]
CHANGS_SETTINGS: dict[str, Any] = {"metric": "apmf", "objective": "loss", "theta": 0.01, "crews": 3}
MOST_PEER_SECONDS = 40
Row = dict[str, Any]


def road_of(case: Case) -> RoadNetwork:
    with case.reading() as reader:
        return read_road_network(reader)


def networkx_graph(road: RoadNetwork, capacity: Floats) -> "nx.Graph[int]":
    """In tenths, as whole numbers: networkx's cuts can go wrong on floats."""
    graph: nx.Graph[int] = nx.Graph()
    tenths = np.round(10 * capacity).astype(int).tolist()
    graph.add_weighted_edges_from(
        zip(road.network.tail.tolist(), road.network.head.tolist(), tenths, strict=True), "capacity"
    )
    return graph


def total_of_tree(edges: list[tuple[int, int, float]]) -> float:
    """APMF from a Gomory-Hu tree's edges."""
    part = {node: {node} for edge in edges for node in edge[:2]}
    total = 0.0
    for one, other, flow in sorted(edges, key=lambda edge: -edge[2]):
        total += 2 * flow * len(part[one]) * len(part[other])
        joined = part[one] | part[other]
        part |= dict.fromkeys(joined, joined)
    return total


def networkx_total(tree: "nx.Graph[int]") -> float:
    return total_of_tree(list(tree.edges(data="weight"))) / 10


def apmf_rows(repeats: int) -> Iterator[Row]:
    """The peers are timed on their trees alone, and resilopt on the tree and the sum."""
    road = road_of(geometric_case(50, 100, 50))
    capacity = link_capacities(road, road.bridge_values("damage"))
    graph = igraph.Graph(list(zip(road.network.tail.tolist(), road.network.head.tolist(), strict=True)))
    calls: list[tuple[Callable[..., Any], Any]] = [
        (FlowNetwork(road).total, capacity),
        (graph.gomory_hu_tree, capacity.tolist()),
        (nx.gomory_hu_tree, networkx_graph(road, capacity)),
    ]
    # In turns, so that all three see the machine at the same speeds.
    turns = [[timed(*call, repeats=5) for call in calls] for _ in range(repeats)]
    ours, by_igraph, by_networkx = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    igraph_total = total_of_tree([(*edge.tuple, edge["flow"]) for edge in by_igraph.value.es])
    yield {"code": "resilopt", "APMF": ours.value, "ms": 1e3 * ours.seconds, "ratio": None}
    peers = [("networkx", networkx_total(by_networkx.value), by_networkx), ("igraph", igraph_total, by_igraph)]
    for name, total, peer in peers:
        ratio = peer.seconds / ours.seconds
        yield {"code": name, "APMF": total, "ms": 1e3 * peer.seconds, "ratio": ratio}


def best_within(problem: Recovery, method: str, seconds: float) -> float:
    """With the paper's parameters, started anew whenever its own rule stops it."""
    best, end, seed = math.inf, time.perf_counter() + seconds, 0
    while (left := end - time.perf_counter()) > 0:
        best, seed = min(best, problem.solve(method=method, time_limit=left, seed=seed).summary["loss"]), seed + 1
    return best


def class_rows(classes: list[tuple[int, int, int]], first_seed: int, ratio: float) -> Iterator[Row]:
    """The time of `auto` includes its bound."""
    for seed, size in enumerate(classes, first_seed):
        problem = Recovery(geometric_case(*size, seed=seed), **CHANGS_SETTINGS)
        result = problem.solve()
        loss = result.summary["loss"]
        peers = {method: best_within(problem, method, ratio * result.seconds) for method in ("ga", "pso")}
        yield {
            "nodes/links/damaged": "/".join(map(str, size)),
            "auto: s": result.seconds,
            "auto: loss": loss,
            "proven gap %": 100 * (result.gap or 0.0),
            **{
                f"{method}, {ratio:g}× time: % more": round(100 * (value / loss - 1), 4) + 0
                for method, value in peers.items()
            },
            "at least as good": "yes" if loss <= min(peers.values()) * (1 + 1e-9) else "no",
        }


def networkx_ga_row(ratio: float) -> Row:
    """The same GA, with networkx's tree for each new state. It remembers the states that it has seen."""
    case = geometric_case(*CLASSES[0])
    problem = timed(Recovery, case, **CHANGS_SETTINGS)
    result, inputs = problem.value.solve(), problem.value._inputs
    goal = result.objective * (1 + 1e-9)
    ours = problem.seconds + next(at.seconds for at in result.history if at.objective and at.objective <= goal)
    jobs, service = inputs.jobs, inputs.service
    assert isinstance(service, FlowService)

    @cache
    def level(done: frozenset[int]) -> float:
        capacity = service.capacities(np.isin(np.arange(jobs.free), list(done)).astype(float))
        return networkx_total(nx.gomory_hu_tree(networkx_graph(inputs.road, capacity)))

    def loss(priority_list: Ints) -> float:
        finish = jobs.finishes(priority_list)
        sequence = np.argsort(finish, kind="stable").tolist()
        levels = np.array([level(frozenset(sequence[:count])) for count in range(jobs.free + 1)])
        return all_measures(inputs.goal, finish, levels, jobs.ticks)["loss"]

    started = time.perf_counter()
    for best in cycle_ga(
        jobs.free, CHANG, lambda priority_lists: np.array([*map(loss, priority_lists)]), np.random.default_rng(0)
    ):
        if best <= goal or time.perf_counter() - started > min(ratio * ours, MOST_PEER_SECONDS):
            break
    theirs = time.perf_counter() - started
    return {
        "auto's loss": result.objective,
        "reached after s": ours,
        "GA's loss": float(best),
        "GA s": theirs,
        "ratio": f"{'' if best <= goal else 'at least '}{theirs / ours:,.0f}",
    }


def solve_large(size: tuple[int, int, int], metric: str) -> str:
    result = Recovery(geometric_case(*size), metric=metric, crews=10).solve()
    saved = 1 - result.summary["loss"] / result.summary["baseline"]["loss"]
    return f"proven gap {result.gap:.1%}; {saved:.0%} less loss than busiest first"


def all_pathways(path: str) -> str:
    return f"{len(find_pathways(road_of(load_case(path))).origin):,} pathways"


def scale_rows(size: tuple[int, int, int], network: str) -> Iterator[Row]:
    """Each in a process of its own, with the reading of the case."""
    for metric in ("apmf", "tipw"):
        run = isolated(solve_large, size, metric)
        task = f"{metric}, {'/'.join(map(str, size))}, 10 crews"
        yield {"task": task, "outcome": run.value, "s": run.seconds, "MB": run.megabytes}
    run = isolated(all_pathways, str(shared_path(f"data/tntp/{network}")))
    task = f"all pathways of {network.split('/')[0]}"
    yield {"task": task, "outcome": run.value, "s": run.seconds, "MB": run.megabytes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run at toy size")
    parser.add_argument("--seed", type=int, default=0, help="of the first size class's network; the others count on")
    options = parser.parse_args()
    quick = options.quick
    for metric, damaged in product(("apmf", "tipw"), (6, 18)):  # compile first: the proof, and the bound
        Recovery(geometric_case(12, 20, damaged), metric=metric, crews=2).solve()
    print_table("APMF at 50 nodes and 100 links", apmf_rows(2 if quick else 20))
    classes = class_rows(CLASSES[:1], options.seed, 0.1) if quick else class_rows(CLASSES, options.seed, 10)
    print_table("Loss of APMF (θ = 0.01, 3 crews): auto against GA and PSO on the same evaluator", classes)
    print_table("The smallest class: time to auto's quality", [networkx_ga_row(1 if quick else 120)])
    large = (20, 40, 8), "SiouxFalls/SiouxFalls_net.tntp"
    if not quick:
        large = (500, 1000, 300), "Chicago-Sketch/ChicagoSketch_net.tntp"
    print_table("Ten times the size", scale_rows(*large))


if __name__ == "__main__":
    main()
