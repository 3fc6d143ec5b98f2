"""The assignment's flows are checked from scratch, on networks with every awkward feature."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import resilopt as ro
from resilopt.data.assignment.damaged_states import read_travel_times
from resilopt.data.network.shortest_path_trees import NO_ARC
from tests.data.assignment.roads import road_case


def awkward_times(random, routing):
    """Parallel, free and constant links, powers from 0.5 to 8, zones, and more origins than one block holds."""
    nodes = int(random.choice([5, 12, 30, 80]))
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [(one, other) for one, other in random.integers(nodes, size=(2 * nodes, 2)) if one != other]
    ends += [(other, one) for one, other in ends if random.random() < 0.6]
    links = []
    for number, (one, other) in enumerate(ends):
        time = random.choice([0, 1, 1, random.uniform(0.1, 5), random.uniform(0.1, 5)])
        shape = random.choice([0, 0.15, 0.15, 1]), random.choice([0.5, 1, 2.5, 4, 4, 8])
        links.append((f"L{number}", f"n{one}", f"n{other}", 10 ** random.uniform(0, 2), time, *shape))
    pairs = {(one, other) for one, other in random.integers(nodes, size=(4 * nodes, 2)) if one != other}
    demand = [(f"n{one}", f"n{other}", 10 ** random.uniform(-3, 1.5)) for one, other in pairs]
    zones = pd.DataFrame({"node": [f"n{node}" for node in range(nodes)], "pass_through": random.random(nodes) < 0.9})
    with road_case(links, demand, nodes=zones).reading() as reader:
        return read_travel_times(reader, routing, float(random.choice([4, 20, 1e4])))


def distances(graph, cost, origin):
    arcs = zip(graph.tail, graph.head, cost[: len(graph.tail)], strict=True)
    roads = nx.MultiDiGraph([(t, h, {"weight": c}) for t, h, c in arcs if c < np.inf])
    roads.add_node(origin)
    roads.remove_edges_from([edge for edge in roads.edges if not graph.pass_through[edge[0]] and edge[0] != origin])
    found = nx.single_source_dijkstra_path_length(roads, origin)
    return np.array([found.get(node, np.inf) for node in range(len(graph.pass_through))])


@pytest.mark.parametrize("seed", [*range(8), 370, 390])
def test_warm_starts_keep_flows_feasible_and_the_gap_true(seed):
    random = np.random.default_rng(seed)
    times = awkward_times(random, ("ue", "so")[seed % 2])
    graph, table, share = times.traffic.graph, times.traffic.table, times.whole
    for gap in (1e-2, 1e-11, 1e-4, 1e-11):
        share = np.where(random.random(len(share)) < 0.15, random.choice([0, 0.25, 1], len(share)), share)
        loading = times.loading(share, gap)
        (free, delay, power, capacity), flows = loading.costs, loading.origin_flows[:, : len(graph.tail)]
        assert flows.min() >= 0
        assert not flows[:, capacity == 0].any()
        assert flows.sum(axis=0) == pytest.approx(loading.flow)
        rise = delay * (loading.flow / np.where(capacity > 0, capacity, 1)) ** power
        cost = free + rise * (power + 1 if times.routing == "so" else 1)
        paid, least = cost @ loading.flow + times.penalty * loading.unserved.sum(), 0.0
        for row, origin in enumerate(table.origins):
            own, nodes = table.row == row, len(graph.pass_through)
            ends, demand = times.trips.destination[own], times.trips.demand[own]
            arriving = np.bincount(ends, demand - loading.unserved[own], nodes)
            arriving[origin] -= arriving.sum()
            net = np.bincount(graph.head, flows[row], nodes) - np.bincount(graph.tail, flows[row], nodes)
            assert net == pytest.approx(arriving, abs=1e-9)
            assert not flows[row, ~graph.pass_through[graph.tail] & (graph.tail != origin)].any()
            costless = (flows[row] > 0) & (free == 0)
            assert nx.is_directed_acyclic_graph(
                nx.DiGraph([*zip(graph.tail[costless], graph.head[costless], strict=True)])
            )
            distance = distances(graph, np.where(capacity > 0, cost, np.inf), origin)
            least += demand @ np.minimum(distance[ends], times.penalty)
        assert loading.equilibrium.relative_gap <= gap
        assert 1 - least / paid == pytest.approx(loading.equilibrium.relative_gap, rel=1e-4, abs=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_trees_are_shortest_and_have_no_loop_of_free_arcs(seed):
    random = np.random.default_rng(seed)
    traffic = awkward_times(random, "ue").traffic
    graph, origins = traffic.graph, traffic.table.origins
    cost = random.choice([0, 0, 1e-17, 0.1, 0.2, 0.3, np.inf], len(graph.tail))
    for origin, distance, entry in zip(origins, *traffic.routing_graph.trees(cost, origins), strict=True):
        assert distance == pytest.approx(distances(graph, cost, origin), rel=1e-14, abs=0)
        joined = np.flatnonzero(entry != NO_ARC)
        assert {origin, *joined} == set(np.flatnonzero(distance < np.inf))
        assert (graph.head[entry[joined]] == joined).all()
        assert distance[graph.tail[entry[joined]]] + cost[entry[joined]] == pytest.approx(distance[joined], rel=1e-12)
        assert nx.is_directed_acyclic_graph(nx.DiGraph([*zip(graph.tail[entry[joined]], joined, strict=True)]))


@pytest.mark.parametrize("tiny", [0, 1e-12, 1e-6])
@pytest.mark.parametrize("seed", range(12))
def test_without_damage_nobody_moves_even_beside_nearly_free_links(seed, tiny):
    random, nodes = np.random.default_rng(seed), 12
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [(one, other) for one, other in random.integers(nodes, size=(nodes, 2)) if one != other]
    capacity = random.integers(5, 40, len(ends))
    time = np.where(random.random(len(ends)) < 0.4, tiny, random.uniform(1, 5, len(ends)))
    links = [(f"L{k}", *pair, capacity[k], time[k], 0.15, 4) for k, pair in enumerate(ends)]
    pairs = sorted({(one, other) for one, other in random.integers(nodes, size=(3 * nodes, 2)) if one != other})
    case = road_case(links, [(*pair, random.integers(1, 20)) for pair in pairs], {"none": {"L0": capacity[0]}})
    case = case.with_tables(links=case.tables["links"].assign(directed=False))
    assert ro.assign(case, behaviour="pue", scenario="none").total_cost == pytest.approx(ro.assign(case).total_cost)
