"""Benders cuts on total travel time in the links' capacities, from Lagrangian prices on the arcs.

At any prices λ ≥ the free-flow times, T ≥ Σ demand · min(shortest path at λ, penalty) − Σ capacity · h(λ), where h is
the conjugate of an arc's total cost per unit of capacity. An open arc is priced at its marginal cost. A closed arc has
no marginal cost, so what it could save each pair is bounded by the node potentials at its ends.
"""

from typing import NamedTuple

import numpy as np

from resilopt.data.assignment.arrays import Costs, TripTable
from resilopt.data.assignment.traffic import Traffic
from resilopt.data.network.arrays import Floats
from resilopt.data.network.many_to_many import customised, distance_table


class CapacityCut(NamedTuple):
    """T(share) ≥ constant − widening · share − opening · (share > 0), with non-negative coefficients by link."""

    constant: float
    widening: Floats
    opening: Floats

    def at(self, share: Floats) -> float:
        return self.constant - float(self.widening @ share + self.opening @ (share > 0))


def capacity_cut(traffic: Traffic, table: TripTable, share: Floats, flow: Floats) -> CapacityCut:
    """The cut from these arc flows in this state. The nearer they are to the system optimum, the tighter it is.

    A pair's potential at a node is the lesser of its distance from the origin and the pair's cost less the distance on
    to the destination with all arcs open. A closed arc's worth to the pair is the rise in potential along it.
    """
    graph, hierarchy = traffic.graph, traffic.routing_graph.hierarchy
    costs, link = traffic.costs, traffic.network.arcs.link
    capacity = costs.capacity * share[link]
    load = np.divide(flow, capacity, out=np.zeros(len(flow)), where=capacity > 0)
    price = np.where(costs.capacity > 0, _marginal_cost(costs, load), np.inf)
    closed = np.flatnonzero((capacity <= 0) & (costs.capacity > 0))
    tails, heads = hierarchy.start[graph.tail[closed]], hierarchy.end[graph.head[closed]]
    origins, ends = hierarchy.start[table.origins], hierarchy.end[table.destinations]
    lengths = customised(hierarchy, np.where(capacity > 0, price, np.inf))
    reached = distance_table(hierarchy, lengths, origins, np.concatenate((tails, heads, ends)))
    behind, ahead, trip = np.split(reached, [len(closed), 2 * len(closed)])
    onward = distance_table(hierarchy, customised(hierarchy, price), heads, ends).T
    paid, opening = np.where(table.demand > 0, np.minimum(trip.T, table.penalty), 0.0), np.zeros(len(flow))
    for place, arc in enumerate(closed.tolist()):
        rows = np.flatnonzero(behind[place] + price[arc] < ahead[place])
        worth = np.minimum(ahead[place, rows, None], paid[rows] - onward[place]) - behind[place, rows, None]
        if (users := worth > price[arc]).any():
            order = np.argsort(-worth[users], kind="stable")
            own = Costs(*(part[arc] for part in costs))
            load[arc], opening[arc] = _best_price(own, worth[users][order], table.demand[rows][users][order])
    constant = float(np.vdot(table.demand, paid))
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
