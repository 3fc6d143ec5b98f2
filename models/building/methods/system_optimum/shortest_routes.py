"""Shortest-path trees into the refuges, and what is summed along them."""

from typing import NamedTuple

import numpy as np

from resilopt.data.network.adjacency import Adjacency, adjacency_of
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.dijkstra import dijkstra, new_labels
from resilopt.kernels import kernel
from resilopt.models.building.scenario import NO_LINK, BuildingScenario


class RefugeGraph(NamedTuple):
    """The scenario's arcs reversed, with a root for each refuge and an arc from it to the refuge's vertex.

    `edge` is each arc's link or refuge, as in `BuildingScenario.edge_risk`, or NO_LINK.
    """

    arcs: Adjacency
    edge: Ints
    roots: Ints
    rooms: Ints


def refuge_graph(scenario: BuildingScenario, refuges: Ints) -> RefugeGraph:
    tail, head, link = scenario.arcs
    roots = len(scenario.occupants) + np.arange(len(refuges))
    starts = np.append(head, roots)
    arcs = adjacency_of(starts, np.append(tail, scenario.refuge_vertex[refuges]), np.ones(roots[-1] + 1, dtype=bool))
    return RefugeGraph(arcs, np.append(link, len(scenario.base_risk) + refuges), roots, scenario.rooms)


@kernel
def shortest_trees(graph: RefugeGraph, edge_cost: Floats) -> tuple[Floats, Ints]:
    """A row for each refuge: every room's distance to it, and every vertex's first arc on the way, or −1."""
    labels, cost = new_labels(graph.arcs), np.zeros(len(graph.edge))
    for arc, edge in enumerate(graph.edge):
        if edge != NO_LINK:
            cost[arc] = edge_cost[edge]
    distance, entry = (
        np.empty((len(graph.roots), len(graph.rooms))),
        np.empty((len(graph.roots), len(labels.entry)), np.int64),
    )
    for row, root in enumerate(graph.roots):
        dijkstra(graph.arcs, cost, root, labels, None, None)
        for vertex in range(len(labels.entry)):
            entry[row, vertex] = labels.entry[vertex] if labels.distance[vertex] < np.inf else -1
        for place, room in enumerate(graph.rooms):
            distance[row, place] = labels.distance[room]
    return distance, entry


@kernel
def sum_along(graph: RefugeGraph, entry: Ints, by_edge: Floats) -> Floats:
    """For each tree and room, the sum over the edges of its route."""
    sums = np.zeros((len(entry), len(graph.rooms)))
    for row in range(len(entry)):
        for place, room in enumerate(graph.rooms):
            arc = entry[row, room]
            while arc >= 0:
                if graph.edge[arc] != NO_LINK:
                    sums[row, place] += by_edge[graph.edge[arc]]
                arc = entry[row, graph.arcs.tail[arc]]
    return sums
