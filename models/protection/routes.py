"""Where each origin's freight can go. Flows are kept by origin, which allows every route without listing any."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from resilopt.data.network.arrays import Flags, Floats, Ints, Network


class OriginFlows(NamedTuple):
    """One flow per origin and arc that can lead it to a destination."""

    origin: Ints
    arc: Ints
    most_on_link: Floats  # the share of all demand that could use each link


@dataclass(frozen=True, eq=False)
class FreightRoutes:
    """`pairs` has the rows of positive demand. All amounts here are shares of the total."""

    network: Network
    pairs: pd.DataFrame
    each_way: bool

    @cached_property
    def total(self) -> float:
        return float(self.pairs["demand"].sum())

    @cached_property
    def share(self) -> Floats:
        return np.asarray(self.pairs["demand"] / self.total, dtype=float)

    @cached_property
    def origin(self) -> Ints:
        return self.network.node_positions(self.pairs["origin"])

    @cached_property
    def destination(self) -> Ints:
        return self.network.node_positions(self.pairs["destination"])

    @cached_property
    def has_route(self) -> Flags:
        return np.array([self._reached[o][d] for o, d in zip(self.origin, self.destination, strict=True)], dtype=bool)

    @cached_property
    def routable(self) -> float:
        """The share that no plan can exceed."""
        return float(self.share @ self.has_route)

    @cached_property
    def lane_of_arc(self) -> Ints:
        """A lane is what has a capacity: a link, or one direction of it."""
        links = self.network.arcs.link
        return np.arange(len(links)) if self.each_way else links

    @cached_property
    def link_of_lane(self) -> Ints:
        return self.network.arcs.link if self.each_way else np.arange(len(self.network.links))

    @cached_property
    def flows(self) -> OriginFlows:
        tail, head, link = self.network.arcs
        leads_to = {d: self._search(d, head, tail) for d in set(self.destination.tolist())}
        origins, arcs, most = [], [], np.zeros(len(self.network.links))
        for origin, reached in self._reached.items():
            leaves = np.where(tail == origin, True, reached[tail] & self.network.pass_through[tail])
            possible, used = self._open & leaves & (head != origin), np.zeros(len(tail), dtype=bool)
            for pair in np.flatnonzero((self.origin == origin) & (self.destination != origin)):
                end = int(self.destination[pair])
                on_route = possible & leads_to[end][head] & (tail != end)
                most[link[on_route]] += self.share[pair]  # a link listed twice is added to once
                used |= on_route
            arcs += np.flatnonzero(used).tolist()
            origins += [origin] * int(used.sum())
        return OriginFlows(np.array(origins, dtype=np.int64), np.array(arcs, dtype=np.int64), most)

    @cached_property
    def _open(self) -> Flags:
        """Every action scales a link's own capacity, so a link with none never carries anything."""
        tail, head, link = self.network.arcs
        return np.asarray((self.network.link_values("capacity")[link] > 0) & (tail != head))

    @cached_property
    def _reached(self) -> dict[int, Flags]:
        tail, head, _ = self.network.arcs
        return {origin: self._search(origin, tail, head) for origin in sorted(set(self.origin.tolist()))}

    def _search(self, start: int, tail: Ints, head: Ints) -> Flags:
        """The nodes that `start` leads to without passing through a zone."""
        from scipy.sparse.csgraph import breadth_first_order  # slow to load

        size = len(self.network.node_ids)
        usable = self._open & (self.network.pass_through[tail] | (tail == start))
        graph = csr_array((np.ones(usable.sum()), (tail[usable], head[usable])), shape=(size, size))
        return np.isin(np.arange(size), breadth_first_order(graph, start, return_predecessors=False))
