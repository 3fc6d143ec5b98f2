"""What a relief network must provide, and the roads that it may use."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from resilopt.data.case.reader import Reader
from resilopt.data.case.schema import LINKS, NODES
from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.data.network.roads import RoadNetwork
from resilopt.models.relief_network.settings import ReliefSettings
from resilopt.models.relief_network.tables import PAIRS, POINTS


class RoadArc(NamedTuple):
    road: int
    tail: str
    head: str


class ReliefPair(NamedTuple):
    origin: str
    destination: str
    routes: float
    demand: float
    importance: float

    @property
    def label(self) -> str:
        return f"{self.origin} to {self.destination}"


@dataclass(frozen=True, eq=False)
class ReliefNeeds:
    """`points` maps each kind, then each point, to the roads that cover it."""

    road: RoadNetwork
    pairs: tuple[ReliefPair, ...]
    points: dict[str, dict[str, set[int]]]

    @cached_property
    def road_ids(self) -> tuple[str, ...]:
        """A road is named after its first link."""
        first = np.unique(self.road.roads.of_link, return_index=True)[1]
        return tuple(self.road.network.link_ids[link] for link in first)

    @cached_property
    def time(self) -> Floats:
        time = self._per_road("free_flow_time")
        return self.road.roads.length if np.isnan(time).any() else time

    @cached_property
    def capacity(self) -> Floats:
        return np.nan_to_num(self._per_road("capacity"), nan=np.inf)

    @cached_property
    def in_pair(self) -> list[bool]:
        ends = {node for pair in self.pairs for node in (pair.origin, pair.destination)}
        return [node in ends for node in self.road.network.node_ids]

    def arcs_for(self, pair: ReliefPair) -> list[RoadArc]:
        """The ways that a route of this pair may take: none into a zone or its origin, none out of its destination."""
        roads, network = self.road.roads, self.road.network
        ids, arcs = network.node_ids, []
        for road, ends in enumerate(zip(roads.tail.tolist(), roads.head.tolist(), strict=True)):
            for tail, head in [ends] if roads.one_way[road] else [ends, ends[::-1]]:
                enterable = network.pass_through[head] or ids[head] == pair.destination
                if enterable and tail != head and ids[head] != pair.origin and ids[tail] != pair.destination:
                    arcs.append(RoadArc(road, ids[tail], ids[head]))
        return arcs

    def usable(self, failed: Flags) -> Flags:
        """A road is lost with any of the bridges that carry it."""
        return ~np.asarray(self.road.bridges_by_road @ failed, dtype=bool)

    def most_routes(self, usable: Flags) -> list[int]:
        """For each pair, how many routes that share no road these roads hold."""
        from scipy.sparse.csgraph import maximum_flow  # slow to load

        count, most = len(self.road.network.node_ids), []
        for (origin, destination), arcs in self._graphs:
            _, tail, head = arcs[:, usable[arcs[0]]]
            graph = csr_array((np.ones(len(tail), dtype=np.int32), (tail, head)), shape=(count, count))
            most.append(int(maximum_flow(graph, origin, destination).flow_value))
        return most

    def cut_off(self, failed: Flags) -> tuple[int, ...]:
        """The positions of the pairs that these failures leave with too few routes."""
        most = self.most_routes(self.usable(failed))
        return tuple(place for place, pair in enumerate(self.pairs) if most[place] < pair.routes)

    def points_to_cover(self, level: float) -> dict[str, int]:
        """Of each kind."""
        return {kind: math.ceil(level * len(points) - 1e-9) for kind, points in self.points.items() if level}

    @cached_property
    def _graphs(self) -> list[tuple[list[int], Ints]]:
        """Each pair's ends, and the road, tail and head of its arcs."""
        place = {node: position for position, node in enumerate(self.road.network.node_ids)}
        arcs = ([(road, place[i], place[j]) for road, i, j in self.arcs_for(pair)] for pair in self.pairs)
        return [
            ([place[pair.origin], place[pair.destination]], np.array(rows, dtype=np.int64).reshape(-1, 3).T)
            for pair, rows in zip(self.pairs, arcs, strict=True)
        ]

    def _per_road(self, column: str) -> Floats:
        of_link = self.road.roads.of_link
        return np.asarray(np.bincount(of_link, self.road.network.link_values(column)) / np.bincount(of_link))


def read_needs(reader: Reader, road: RoadNetwork, settings: ReliefSettings) -> ReliefNeeds:
    pairs = reader.table(PAIRS, optional=("routes", "demand", "importance"))
    points = reader.table(POINTS, optional=("kind", "node", "link"), may_lack=True)
    if settings.travel_time_limit is not None and reader.has(LINKS, "free_flow_time"):
        reader.require(LINKS, road.network.links, "free_flow_time", "give every link a time, or none")
    reader.raise_faults()
    if not reader.has(POINTS):
        points = pd.DataFrame(
            {"point": road.network.node_ids, "kind": "nodes", "node": road.network.node_ids, "link": None}
        )
    rows = dict(
        zip(map(ReliefPair._make, pairs[list(ReliefPair._fields)].to_numpy().tolist()), pairs.index, strict=True)
    )
    needs = ReliefNeeds(road, tuple(sorted(rows)), _covering_roads(road, points))
    for pair, most in zip(needs.pairs, needs.most_routes(np.ones(len(needs.road_ids), dtype=bool)), strict=True):
        if most < pair.routes:
            problem = f"{pair.routes:g} routes are asked for, but even the intact network has {most} that share no road"
            reader.fault(PAIRS, rows[pair], "routes", problem, "Ask for fewer, or add the missing links.")
    for kind, covering in needs.points.items():
        if (share := np.mean([bool(roads) for roads in covering.values()])) < settings.coverage - 1e-9:
            lost = ", ".join([point for point, roads in covering.items() if not roads][:10])
            problem = f"no network can reach coverage {settings.coverage:g} of {kind!r}, since no link touches {lost}"
            remedy = f"Lower coverage to {share:.4g}, or name a node or link for those points."
            reader.fault(POINTS if reader.has(POINTS) else NODES, None, None, problem, remedy)
    return needs


def _covering_roads(road: RoadNetwork, points: pd.DataFrame) -> dict[str, dict[str, set[int]]]:
    network, roads = road.network, road.roads
    by_link = {link: {int(way)} for link, way in zip(network.link_ids, roads.of_link, strict=True)}
    by_node: dict[str, set[int]] = {node: set() for node in network.node_ids}
    for way, ends in enumerate(zip(roads.tail, roads.head, strict=True)):
        for node in ends:
            by_node[network.node_ids[node]].add(way)
    covering: dict[str, dict[str, set[int]]] = {}
    for kind, point, node, link in points.sort_values(["kind", "point"])[["kind", "point", "node", "link"]].to_numpy():
        covering.setdefault(kind, {}).setdefault(point, set()).update(by_node.get(node, ()), by_link.get(link, ()))
    return covering
