"""Benders cuts on total travel time in the links' capacities, from Lagrangian prices on the arcs.

At any prices λ ≥ the free-flow times, T ≥ Σ demand · min(shortest path at λ, penalty) − Σ capacity · h(λ), where h is
the conjugate of an arc's total cost per unit of capacity. An open arc is priced at its marginal cost. A closed arc has
no marginal cost, so what it could save each pair is bounded by the node potentials at its ends.
"""

from typing import NamedTuple

import numpy as np

from resilopt.data.assignment.arrays import Costs, Trips
from resilopt.data.assignment.traffic import Traffic
from resilopt.data.network.adjacency import Adjacency, adjacency_of
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.dijkstra import dijkstra, new_labels
from resilopt.kernels import kernel


class CapacityCut(NamedTuple):
    """T(share) ≥ constant − widening · share − opening · (share > 0), with non-negative coefficients by link."""

    constant: float
    widening: Floats
    opening: Floats

    def at(self, share: Floats) -> float:
        return self.constant - float(self.widening @ share + self.opening @ (share > 0))


def capacity_cut(traffic: Traffic, trips: Trips, share: Floats, flow: Floats) -> CapacityCut:
    """The cut from these arc flows in this state. The nearer they are to the system optimum, the tighter it is."""
    graph, costs, link = traffic.graph, traffic.costs, traffic.network.arcs.link
    capacity = costs.capacity * share[link]
    load = np.divide(flow, capacity, out=np.zeros(len(flow)), where=capacity > 0)
    price = np.where(costs.capacity > 0, _marginal_cost(costs, load), np.inf)
    closed = np.flatnonzero((capacity <= 0) & (costs.capacity > 0))
    backwards = adjacency_of(graph.head, graph.tail, graph.pass_through)
    constant, which, worth, demand = _shortcuts(graph, backwards, price, closed, trips)
    opening = np.zeros(len(flow))
    order = np.lexsort((-worth, which))
    for place, users in enumerate(np.split(order, np.searchsorted(which[order], np.arange(1, len(closed))))):
        if len(users):
            arc = closed[place]
            load[arc], opening[arc] = _best_price(Costs(*(part[arc] for part in costs)), worth[users], demand[users])
    widening = costs.capacity * costs.power * costs.delay * load ** (costs.power + 1)
    return CapacityCut(constant, np.bincount(link, widening).astype(float), np.bincount(link, opening).astype(float))


def _marginal_cost(costs: Costs, load: Floats) -> Floats:
    return np.asarray(costs.free + (costs.power + 1) * costs.delay * load**costs.power)


def _best_price(arc: Costs, worth: Floats, demand: Floats) -> tuple[float, float]:
    """The load whose marginal cost makes the cut tightest with the arc whole, and what pairs save above that price.

    Pairs come in falling order of `worth`, and join until the marginal cost reaches it.
    """
    joined = np.cumsum(demand) / arc.capacity
    if arc.delay > 0:
        joined = np.minimum(joined, ((worth - arc.free) / ((arc.power + 1) * arc.delay)) ** (1 / arc.power))
    load = joined.max()
    return float(load), float(demand @ np.maximum(worth - _marginal_cost(arc, load), 0.0))


@kernel
def _shortcuts(
    graph: Adjacency, backwards: Adjacency, price: Floats, closed: Ints, trips: Trips
) -> tuple[float, Ints, Floats, Floats]:
    """The trips' cost with the arcs `closed`; and (place in `closed`, worth, demand) where one is worth its price.

    A pair's potential at a node is the lesser of its distance from the origin and the pair's cost less the distance on
    to the destination with all arcs open. An arc's worth is the rise in potential along it.
    """
    labels, nodes = new_labels(graph), len(graph.pass_through)
    row, onward = np.full(nodes, -1), [np.zeros(0)][:0]
    cost, total = price.copy(), 0.0
    cost[closed] = np.inf
    which, worth, demand = [0][:0], [0.0][:0], [0.0][:0]
    for pair, origin in enumerate(trips.origin):
        end = trips.destination[pair]
        if row[end] < 0 and len(closed):
            ends = new_labels(backwards)
            dijkstra(backwards, price, end, ends, None, None)
            row[end] = len(onward)
            onward.append(ends.distance[graph.head[closed]])
        if pair == 0 or origin != trips.origin[pair - 1]:
            dijkstra(graph, cost, origin, labels, None, None)
        paid = min(labels.distance[end], trips.penalty[pair])
        total += trips.demand[pair] * paid
        for place, arc in enumerate(closed):
            tail, head = graph.tail[arc], graph.head[arc]
            if (graph.pass_through[tail] or tail == origin) and (graph.pass_through[head] or head == end):
                rise = min(labels.distance[head], paid - onward[row[end]][place]) - labels.distance[tail]
                if rise > price[arc]:
                    which.append(place)
                    worth.append(rise)
                    demand.append(trips.demand[pair])
    return total, np.array(which), np.array(worth), np.array(demand)
