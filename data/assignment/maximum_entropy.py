"""The maximum-entropy route flows of an equilibrium, which fixes only the flows on arcs."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from resilopt.data.assignment.arrays import Costs, TripTable
from resilopt.data.assignment.equilibrium import Equilibrium
from resilopt.data.network.adjacency import Adjacency
from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.data.network.dijkstra import distances

MOST_ROUTES = 2000
_TIE = 1e-7
_PRECISION = 1e-10
_MOST_STEPS = 100
_TRACE = 1e-9  # of a pair's trips: a route with less is left by rounding
Route = tuple[int, ...]


class Routes(NamedTuple):
    """Pair w has the routes `first[w]` to `first[w + 1]`, and route k the arcs `arcs[start[k] : start[k + 1]]`."""

    first: Ints
    start: Ints
    arcs: Ints
    flow: Floats

    @property
    def pair(self) -> Ints:
        """Of each route."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def incidence(self, arcs: int) -> csr_array:
        """A row per route and a column per arc."""
        return csr_array((np.ones(len(self.arcs)), self.arcs, self.start), shape=(len(self.flow), arcs), copy=True)


def maximum_entropy_routes(graph: Adjacency, costs: Costs, table: TripTable, equilibrium: Equilibrium) -> Routes:
    """The route flows of greatest entropy: travellers of all pairs split alike between two equal stretches."""
    determined = costs.delay > 0  # equilibrium leaves open how arcs of constant cost share their flow
    cost = np.where(determined & (equilibrium.flow <= 0), np.inf, equilibrium.cost)
    routes, demand = _tied_routes(graph, cost, table, equilibrium.origin_flows), table.demand[table.row, table.column]
    arc_flow = routes.flow @ routes.incidence(len(cost))  # without flow that runs in cycles, which no route can carry
    return routes._replace(flow=_spread(routes, demand, arc_flow, determined))


def _tied_routes(graph: Adjacency, cost: Floats, table: TripTable, origin_flows: Floats) -> Routes:
    """Each pair's shortest routes, with flows that add up to the origins'."""
    found: list[dict[Route, float]] = []
    tail, searched = graph.tail.tolist(), -1
    for row, column in zip(table.row.tolist(), table.column.tolist(), strict=True):
        origin, destination = int(table.origins[row]), int(table.destinations[column])
        if row != searched:
            searched, entering, left = row, _tied_arcs(graph, cost, origin), origin_flows[row, : len(tail)].tolist()
            carrying = _by_head(graph, np.flatnonzero(left))
        own = _take_routes(carrying, left, tail, (origin, destination), table.demand[row, column])
        tied = islice(_walk_back(entering, tail, origin, destination), MOST_ROUTES)
        found.append(dict.fromkeys(tied, 0.0) | dict(own))
    listed = [route for routes in found for route in sorted(routes)]
    first, start = np.cumsum([0, *map(len, found)]), np.cumsum([0, *map(len, listed)])
    flow = np.array([routes[route] for routes in found for route in sorted(routes)])
    return Routes(first, start, np.fromiter(chain.from_iterable(listed), np.int64), flow)


def _take_routes(
    carrying: list[list[int]], left: list[float], tail: list[int], ends: tuple[int, int], demand: float
) -> Iterator[tuple[Route, float]]:
    """Take a pair's trips, route by route, off the flows that its origin has `left` on the arcs `carrying` any."""
    trace = _TRACE * demand
    while demand > trace and (route := next(_walk_back(carrying, tail, *ends), None)):
        taken = min(demand, *(left[arc] for arc in route))
        demand -= taken
        for arc, head in zip(route, (ends[1], *(tail[arc] for arc in route)), strict=False):
            left[arc] -= taken
            if left[arc] <= 0:
                carrying[head].remove(arc)
        if taken > trace:
            yield route, taken


def _tied_arcs(graph: Adjacency, cost: Floats, origin: int) -> list[list[int]]:
    """For each node, the arcs by which a shortest route from `origin` may enter it."""
    distance = distances(graph, cost, origin)
    through = distance[graph.tail] + cost
    allowed = (graph.pass_through[graph.tail] | (graph.tail == origin)) & np.isfinite(through)
    return _by_head(graph, np.flatnonzero(allowed & (through <= distance[graph.head] * (1 + _TIE))))


def _by_head(graph: Adjacency, arcs: Ints) -> list[list[int]]:
    entering: list[list[int]] = [[] for _ in graph.pass_through]
    for arc, head in zip(arcs.tolist(), graph.head[arcs].tolist(), strict=True):
        entering[head].append(arc)
    return entering


def _walk_back(entering: list[list[int]], tail: list[int], origin: int, destination: int) -> Iterator[Route]:
    """Routes as arcs from the last to the first. Arcs of no cost can form loops, which are not entered twice."""
    unfinished: list[tuple[tuple[int, ...], tuple[int, ...]]] = [((destination,), ())]
    while unfinished:
        nodes, arcs = unfinished.pop()
        if nodes[-1] == origin:
            yield arcs
        else:
            unfinished += [((*nodes, tail[arc]), (*arcs, arc)) for arc in entering[nodes[-1]] if tail[arc] not in nodes]


def _spread(routes: Routes, demand: Floats, arc_flow: Floats, determined: Flags) -> Floats:
    """A route's share of its pair is proportional to exp(−Σ price), at the prices that give the arcs their flows.

    The prices minimise the convex Σ demand·log Σ exp(−Σ price) + price·flow, by Newton's method with damping.
    """
    from scipy.sparse.linalg import spsolve  # slow to load

    pair, firsts = routes.pair, routes.first[:-1]
    held = determined & (arc_flow > 0)
    if len(pair) == len(demand):
        return demand.copy()
    uses, target = routes.incidence(len(arc_flow))[:, held], arc_flow[held]
    members = csr_array((np.ones(len(pair)), np.arange(len(pair)), routes.first))
    share = 1 / np.diff(routes.first)[pair]

    def stepped(step: Floats) -> tuple[Floats, float]:
        """The new shares, and the change in the function minimised."""
        weight = share * np.exp(-(uses @ step))
        total = np.add.reduceat(weight, firsts)
        return weight / total[pair], float(demand @ np.log(total) + step @ target)

    for _ in range(_MOST_STEPS):
        flow = demand[pair] * share
        surplus = uses.T @ flow - target
        if np.abs(surplus).sum() <= _PRECISION * target.sum():
            break
        weighted = diags_array(flow) @ uses
        by_pair = members @ weighted
        hessian = uses.T @ weighted - by_pair.T @ diags_array(1 / demand) @ by_pair
        # Flow conservation makes the Hessian singular.
        step = spsolve((hessian + diags_array(1e-9 * (target + np.abs(surplus)))).tocsc(), surplus)
        step /= max(1.0, np.abs(uses @ step).max() / 20)
        while stepped(step)[1] > 1e-13 * demand.sum():
            step /= 2
        share = stepped(step)[0]
    return np.asarray(demand[pair] * share)
