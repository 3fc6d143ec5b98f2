"""How the nodes that are cut off could reach help: one small graph for both rules on routes.

Vertex 0 is help, and stands for every node that has it already. Any other vertex is a group of nodes that get
it together. An arc can be travelled once all its bridges are open.
"""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from resilopt.data.metrics.pathway_metrics import PathwayMetrics
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.dijkstra import distances
from resilopt.data.network.roads import RoadNetwork

if TYPE_CHECKING:
    import networkx as nx

HELP = 0


class AccessArc(NamedTuple):
    """`bridges` are positions among the closed bridges. No plan needs two arcs of one `way`."""

    tail: int
    head: int
    bridges: tuple[int, ...]
    way: int


@dataclass(frozen=True, eq=False)
class Access:
    """`group` holds each node's vertex."""

    group: Ints
    arcs: tuple[AccessArc, ...]

    @cached_property
    def _entering(self) -> list[list[AccessArc]]:
        entering: list[list[AccessArc]] = [[] for _ in range(self.group.max() + 1)]
        for arc in self.arcs:
            entering[arc.head].append(arc)
        return entering

    def search(self, extend: Callable[[float, AccessArc], float]) -> tuple[Floats, dict[int, AccessArc]]:
        """Dijkstra back from help, by sums or bottlenecks: each vertex's least label, and the arc that it leaves by."""
        label, leaves = [np.inf] * len(self._entering), {}
        label[HELP], queue = 0.0, [(0.0, HELP)]
        while queue:
            reached, vertex = heapq.heappop(queue)
            for arc in self._entering[vertex] if reached == label[vertex] else ():
                if (through := extend(reached, arc)) < label[arc.tail]:
                    label[arc.tail], leaves[arc.tail] = through, arc
                    heapq.heappush(queue, (through, arc.tail))
        return np.array(label), leaves

    def reached_at(self, opens: Floats) -> Floats:
        """When each node reaches help, if each closed bridge opens at the given time; infinite for never."""
        times = opens.tolist()
        label, _ = self.search(lambda reached, arc: max([reached, *map(times.__getitem__, arc.bridges)]))
        return label[self.group]

    def onward(self, vertex: int) -> list[int]:
        """The positions of the arcs that a route from `vertex` could use."""
        import networkx as nx  # slow to load

        within = nx.descendants(self._graph, vertex) | {vertex}
        return [place for place, arc in enumerate(self.arcs) if arc.tail in within and arc.head != vertex]

    @cached_property
    def _graph(self) -> "nx.DiGraph[int]":
        import networkx as nx

        return nx.DiGraph([(arc.tail, arc.head) for arc in self.arcs])


def by_any_route(road: RoadNetwork, closed: Ints) -> Access:
    """Nodes joined both ways by open roads form one group."""
    from scipy.sparse.csgraph import connected_components  # slow to load

    roads, count, barring = road.roads, len(road.emergency), road.bridges_by_road[:, closed].sorted_indices()
    back = np.flatnonzero(~roads.one_way)
    way = np.append(np.arange(len(roads.tail)), back)
    tail, head = np.append(roads.tail, roads.head[back]), np.append(roads.head, roads.tail[back])
    usable = (road.network.pass_through | road.emergency)[head]
    is_open = usable & (np.diff(barring.indptr) == 0)[way]
    towards = road.towards_emergency(tail[is_open], head[is_open])
    helped = np.isfinite(distances(towards, np.zeros(len(towards.tail)), count)[:-1])
    graph = csr_array((np.ones(is_open.sum()), (tail[is_open], head[is_open])), shape=(count, count))
    group = np.full(count, HELP)
    group[~helped] = 1 + pd.factorize(connected_components(graph, connection="strong")[1][~helped])[0]
    between = np.flatnonzero(usable & (group[tail] != HELP) & (group[tail] != group[head]))
    rows = np.column_stack([group[tail], group[head], way])[between[np.argsort(way[between], kind="stable")]].tolist()
    starts, bridges = barring.indptr.tolist(), barring.indices.tolist()
    return Access(group, tuple(AccessArc(i, j, tuple(bridges[starts[w] : starts[w + 1]]), w) for i, j, w in rows))


def by_pathways(metrics: PathwayMetrics, closed: Ints) -> Access:
    """A node needs one whole pathway of its own (Eq. 18). Nodes with the same choices form one group."""
    road, paths = metrics.road, metrics.pathways
    choices: list[set[frozenset[int]]] = [set() for _ in road.emergency]
    for start, end in paths.ways:
        to_help = np.flatnonzero(road.emergency[end])
        blocked = metrics.bridges_on(to_help)[:, closed]
        for node, bridges in zip(
            start[to_help].tolist(), np.split(blocked.indices, blocked.indptr[1:-1]), strict=False
        ):
            choices[node].add(frozenset(bridges.tolist()))
    vertices: dict[tuple[tuple[int, ...], ...], int] = {((),): HELP}
    group = np.full(len(choices), HELP)
    for node in np.flatnonzero(road.counted & ~road.emergency).tolist():
        group[node] = vertices.setdefault(_smallest(choices[node]), len(vertices))
    return Access(
        group, tuple(AccessArc(v, HELP, bridges, v) for sets, v in vertices.items() if v != HELP for bridges in sets)
    )


def _smallest(sets: Iterable[frozenset[int]]) -> tuple[tuple[int, ...], ...]:
    """The sets that contain no other, sorted."""
    kept: list[frozenset[int]] = []
    for candidate in sorted(sets, key=len):
        if not any(smaller <= candidate for smaller in kept):
            kept.append(candidate)
    return tuple(sorted(tuple(sorted(bridges)) for bridges in kept))
