"""Link-disjoint paths of least total length, by successive shortest paths.

Road r has the arcs 2r (forwards) and 2r + 1 (backwards), so `arc ^ 1` is the opposite arc. All searches to one
target start from the potentials "distance to the target", which steer them as in A*.
"""

from typing import NamedTuple

import numpy as np

from resilopt.data.network.adjacency import Adjacency
from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.data.network.dijkstra import Labels, dijkstra, labelled, new_labels
from resilopt.kernels import kernel


class RoadArcs(NamedTuple):
    """A one-way road's back arc is not `allowed`."""

    graph: Adjacency
    length: Floats
    allowed: Flags


class Residual(NamedTuple):
    """`cost` is what an arc costs now: infinite if it is unusable, negative if it undoes flow."""

    cost: Floats
    potential: Floats
    is_target: Flags
    labels: Labels


@kernel
def _route_flow(
    roads: RoadArcs, residual: Residual, source: int, most: Ints, greedy: bool, used: Ints
) -> tuple[int, int]:
    """Send as many units as fit. Return their number, and how many arcs were noted in `used`.

    A failed search has found a cut, which also limits the paths of every node behind it: `most` learns that.
    """
    cost, potential, is_target, labels = residual
    graph, units, noted = roads.graph, 0, 0
    while units < most[source]:
        node = dijkstra(graph, cost, source, labels, potential, is_target)
        if not greedy:
            for other in labelled(labels):
                if node >= 0:
                    potential[other] += max(labels.distance[node] - labels.distance[other], 0.0)
                elif graph.pass_through[other]:
                    most[other] = min(most[other], units)
        if node < 0:
            break
        while node != source:
            arc = labels.entry[node]
            if greedy:
                cost[arc] = cost[arc ^ 1] = np.inf
            elif np.signbit(cost[arc]):
                _restore(roads, cost, arc)
            else:
                cost[arc], cost[arc ^ 1] = np.inf, -roads.length[arc]
            used[noted], noted, node = arc, noted + 1, graph.tail[arc]
        units += 1
    return units, noted


@kernel(forceinline=True)
def _restore(roads: RoadArcs, cost: Floats, arc: int) -> None:
    for way in (arc, arc ^ 1):
        cost[way] = roads.length[way] if roads.allowed[way] else np.inf


@kernel
def paths_to(roads: RoadArcs, sources: Ints, target: int, greedy: bool) -> tuple[Ints, Ints, Ints]:
    """All pathways to `target`: each one's source and number of roads, and the roads, from the target back."""
    graph = roads.graph
    nodes, arcs = len(graph.pass_through), len(graph.head)
    cost, potential, is_target, labels = np.empty(arcs), np.empty(nodes), np.zeros(nodes, np.bool_), new_labels(graph)
    residual, is_target[target] = Residual(cost, potential, is_target, labels), True
    backwards, in_flow, level = np.empty(arcs), np.full(arcs, np.inf), np.zeros(nodes)
    most = np.zeros(nodes, dtype=np.int64)
    for arc in range(arcs):
        _restore(roads, cost, arc)
        backwards[arc ^ 1] = cost[arc]
        most[graph.tail[arc]] += roads.allowed[arc]
    entering = 0
    for place in range(graph.first[target], graph.first[target + 1]):
        entering += roads.allowed[graph.leaving[place] ^ 1]
    dijkstra(graph, backwards, target, labels, level, is_target)
    to_target = labels.distance.copy()
    for node in range(nodes):
        most[node] = min(most[node], entering) if to_target[node] < np.inf else 0

    used = np.empty(entering * nodes, dtype=np.int64)
    origins = np.empty(entering * len(sources), dtype=np.int64)
    sizes, crossed, paths, stored = np.empty_like(origins), np.empty(arcs, dtype=np.int64), 0, 0
    for source in sources:
        for node in range(nodes):
            potential[node] = to_target[node] if graph.pass_through[node] or node in (source, target) else np.inf
        units, noted = _route_flow(roads, residual, source, most, greedy, used)
        for arc in used[:noted]:
            if cost[arc] == np.inf and (greedy or np.signbit(cost[arc ^ 1])):
                in_flow[arc] = roads.length[arc]
        if stored + noted > len(crossed):
            crossed = np.concatenate((crossed, np.empty(stored + noted, dtype=np.int64)))
        for _ in range(units):  # split the flow, shortest path first
            node, first = dijkstra(graph, in_flow, source, labels, level, is_target), stored
            while node != source:
                arc = labels.entry[node]
                in_flow[arc], crossed[stored], stored, node = np.inf, arc >> 1, stored + 1, graph.tail[arc]
            origins[paths], sizes[paths], paths = source, stored - first, paths + 1
        for arc in used[:noted]:
            in_flow[arc] = np.inf
            _restore(roads, cost, arc)
    return origins[:paths], sizes[:paths], crossed[:stored]
