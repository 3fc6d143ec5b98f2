"""Every route that could be used, as trees that grow backwards from the refuges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.kernels import kernel
from resilopt.models.building.scenario import BuildingScenario, Route
from resilopt.solvers import Run


@dataclass(frozen=True, eq=False)
class RouteTree:
    """A branch is a way without loops from a `node` to a `refuge`: one `move`, and then its `parent` branch.

    Edges are the links and then the refuges. Move 2e follows edge e forwards, and 2e + 1 backwards. A branch comes
    before its descendants, which end before `after`. A tree that is not `complete` is empty.
    """

    scenario: BuildingScenario
    node: Ints
    move: Ints
    parent: Ints
    after: Ints
    refuge: Ints
    complete: bool

    @cached_property
    def route_branch(self) -> Ints:
        """The branches that start in a room."""
        return np.flatnonzero(self.scenario.occupants[self.node] > 0)

    @cached_property
    def routes(self) -> list[Route]:
        links: list[tuple[int, ...]] = []
        for move, parent in zip(self.move.tolist(), self.parent.tolist(), strict=True):
            links.append(() if parent < 0 else (move >> 1, *links[parent]))
        return [Route(int(self.node[b]), links[b], int(self.refuge[b])) for b in self.route_branch.tolist()]

    @cached_property
    def moves(self) -> csr_array:
        """A row per route and a column per move, with 1 where the route makes the move."""
        rows, columns, route, branch = [], [], np.arange(len(self.route_branch)), self.route_branch
        while len(branch):
            rows.append(route)
            columns.append(self.move[branch])
            route, branch = route[self.parent[branch] >= 0], self.parent[branch][self.parent[branch] >= 0]
        row, column = np.concatenate(rows), np.concatenate(columns)
        shape = (len(self.route_branch), 2 * len(self.scenario.edge_risk))
        return csr_array((np.ones(len(row)), (row, column)), shape=shape)

    def restricted(self, available: Flags, cutoff: float, least: Floats | float = 0.0) -> "RouteTree":
        """The branches to available refuges whose risk is at most `cutoff` with the `least` people on each edge."""
        edge_risk = self.scenario.edge_risk + self.scenario.edge_crowding * least**2
        kept = available[self.refuge] & (_summed(edge_risk[self.move >> 1], self.parent) <= cutoff)
        place = np.append(0, np.cumsum(kept))
        parent = np.where(self.parent < 0, -1, place[self.parent])[kept]
        node, move, after, refuge = self.node[kept], self.move[kept], place[self.after[kept]], self.refuge[kept]
        return RouteTree(self.scenario, node, move, parent, after, refuge, self.complete)


@kernel
def _summed(steps: Floats, parent: Ints) -> Floats:
    sums = steps.copy()
    for branch in range(len(sums)):
        if parent[branch] >= 0:
            sums[branch] += sums[parent[branch]]
    return sums


def route_tree(scenario: BuildingScenario, available: Flags, cutoff: float, most: int, run: Run) -> RouteTree:
    """The routes whose risk in an empty building is at most `cutoff`. None are kept past `most` branches, or a stop."""
    network, link_count = scenario.network, len(scenario.base_risk)
    risk, passable = scenario.base_risk.tolist(), network.pass_through.tolist()
    entering: list[list[tuple[int, int]]] = [[] for _ in network.node_ids]
    for arc, (tail, head, link) in enumerate(zip(*(part.tolist() for part in network.arcs), strict=True)):
        if scenario.is_open[link]:
            entering[head].append((tail, 2 * link + (arc >= link_count)))
    # Entries are (risk, node, move, parent, refuge, the nodes visited as bits).
    waiting = [
        (float(scenario.refuge_risk[refuge]), node, 2 * (link_count + refuge), -1, refuge, 1 << node)
        for refuge, node in enumerate(scenario.refuge_node.tolist())
        if available[refuge] and scenario.capacity[refuge] > 0 and scenario.refuge_risk[refuge] <= cutoff
    ]
    branches: list[tuple[int, int, int, int]] = []
    while waiting:
        if len(branches) >= most or (not len(branches) % 10_000 and run.stopped):
            return _in_preorder(scenario, [], complete=False)
        so_far, node, move, parent, refuge, seen = waiting.pop()
        for tail, step in entering[node] if parent < 0 or passable[node] else ():
            if not seen >> tail & 1 and (further := so_far + risk[step >> 1]) <= cutoff:
                waiting.append((further, tail, step, len(branches), refuge, seen | 1 << tail))
        branches.append((node, move, parent, refuge))
    return _in_preorder(scenario, branches, complete=True)


def _in_preorder(scenario: BuildingScenario, branches: list[tuple[int, int, int, int]], *, complete: bool) -> RouteTree:
    """Sort the branches so that each subtree is one stretch, and drop those that lead to no room."""
    node, move, parent, refuge = np.array(branches, dtype=np.int64).reshape(-1, 4).T
    parents, size = parent.tolist(), [0] * len(branches)
    for branch, is_room in reversed(list(enumerate((scenario.occupants[node] > 0).tolist()))):
        size[branch] += is_room or size[branch] > 0
        if parents[branch] >= 0:
            size[parents[branch]] += size[branch]
    # The last entry stands for the roots' parent, −1.
    place, free = [-1] * (len(branches) + 1), [0] * (len(branches) + 1)
    for branch, above in enumerate(parents):
        place[branch], free[branch] = free[above], free[above] + 1
        free[above] += size[branch]
    places, sizes = np.array(place), np.array(size, dtype=np.int64)
    kept = np.flatnonzero(sizes)
    kept = kept[np.argsort(places[kept])]
    after = places[kept] + sizes[kept]
    return RouteTree(scenario, node[kept], move[kept], places[parent[kept]], after, refuge[kept], complete)
