"""The Lagrangian relaxation of total travel time, at a fixed price on each arc.

At any prices p not below the free-flow times, T ≥ Σ demand · min(distance at p, penalty) − Σ capacity · rent(p), where
rent is the conjugate of an arc's total cost per unit of capacity. At free-flow prices this is T under `shortest`. At
the system optimum's marginal costs it is T under `so`, and a first-order estimate of it in other states.
"""

from typing import NamedTuple

import numpy as np

from resilopt.data.assignment.arrays import Costs
from resilopt.data.assignment.damaged_states import TravelTimes
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.many_to_many import Hierarchy, customised, distance_table
from resilopt.data.network.roads import RoadNetwork
from resilopt.kernels import kernel


class PricedNetwork(NamedTuple):
    """`tail`, `head`, `origins` and `destinations` are vertices of the hierarchy.

    Pair w runs from `origins[origin[w]]` to `destinations[destination[w]]`, and pairs are grouped by origin.
    Bridge `bridge[k]` carries arc `arc[k]`; an arc's most expensive retrofit comes first.
    """

    hierarchy: Hierarchy
    costs: Costs
    tail: Ints
    head: Ints
    origins: Ints
    destinations: Ints
    origin: Ints
    destination: Ints
    demand: Floats
    penalty: float
    bridge: Ints
    arc: Ints


def priced_network(road: RoadNetwork, times: TravelTimes) -> PricedNetwork:
    graph, trips, links = times.traffic.graph, times.trips, times.traffic.network.arcs.link
    hierarchy = times.traffic.routing_graph.hierarchy
    origins, origin = np.unique(hierarchy.start[trips.origin], return_inverse=True)
    destinations, destination = np.unique(hierarchy.end[trips.destination], return_inverse=True)
    backward = np.full(len(road.network.links), -1)
    backward[links[len(backward) :]] = np.arange(len(backward), len(links))
    bridge, arc = np.tile(road.carried.bridge, 2), np.append(road.carried.link, backward[road.carried.link])
    order = np.lexsort((-road.bridge_values("retrofit_cost")[bridge], arc))[np.count_nonzero(arc < 0) :]
    return PricedNetwork(
        hierarchy,
        Costs(*(np.array(part, dtype=float) for part in times.traffic.costs)),
        hierarchy.start[graph.tail],
        hierarchy.end[graph.head],
        origins,
        destinations,
        origin,
        destination,
        np.array(trips.demand),
        float(times.penalty),
        bridge[order],
        arc[order],
    )


def marginal_costs(costs: Costs, capacity: Floats, flow: Floats) -> Floats:
    """The prices that these arc flows imply. An arc without capacity has its free-flow time."""
    load = np.divide(np.maximum(flow, 0.0), capacity, out=np.zeros(len(flow)), where=capacity > 0)
    return np.asarray(costs.free + (costs.power + 1) * costs.delay * load**costs.power)


@kernel
def rent(costs: Costs, arc: int, price: float) -> float:
    """max over flows of (price · flow − the arc's total cost), at its full capacity."""
    margin, power = price - costs.free[arc], costs.power[arc]
    if margin <= 0:
        return 0.0
    if costs.delay[arc] == 0:
        return np.inf
    load = (margin / ((power + 1) * costs.delay[arc])) ** (1 / power)
    return float(costs.capacity[arc] * load * margin * power / (power + 1))


@kernel
def arc_shares(network: PricedNetwork, bridge_share: Floats) -> Floats:
    """The least share among each arc's bridges; 0 for an arc that never has capacity."""
    share = np.empty(len(network.tail))
    for arc in range(len(share)):
        share[arc] = network.costs.capacity[arc] > 0
    for place, arc in enumerate(network.arc):
        share[arc] = min(share[arc], bridge_share[network.bridge[place]])
    return share


@kernel
def pair_distances(network: PricedNetwork, price: Floats, share: Floats) -> Floats:
    """Each pair's distance over the arcs with some share left, and at most the penalty."""
    cost = np.empty(len(price))
    for arc in range(len(cost)):
        cost[arc] = price[arc] if share[arc] > 0 else np.inf
    table = distance_table(
        network.hierarchy, customised(network.hierarchy, cost), network.origins, network.destinations
    )
    distance = np.empty(len(network.demand))
    for pair in range(len(distance)):
        distance[pair] = min(
            table[np.uint64(network.destination[pair]), np.uint64(network.origin[pair])], network.penalty
        )
    return distance


@kernel(fastmath={"reassoc"})
def relaxed_changes(network: PricedNetwork, price: Floats, intact: Floats, bridge_shares: Floats) -> Floats:
    """For each state: the rise in relaxed T, the part of it that falls on trips given up, and their number.

    `intact` is `pair_distances` without damage.
    """
    changes, demand, penalty = np.zeros((len(bridge_shares), 3)), network.demand, network.penalty
    for state in range(len(changes)):
        share = arc_shares(network, bridge_shares[state])
        distance = pair_distances(network, price, share)
        rise, forgone, given_up = 0.0, 0.0, 0.0
        for pair in range(len(demand)):
            extra = demand[pair] * (distance[pair] - intact[pair])
            lost = (distance[pair] >= penalty) & (intact[pair] < penalty)
            rise, forgone, given_up = rise + extra, forgone + lost * extra, given_up + lost * demand[pair]
        for arc in range(len(share)):
            if share[arc] < 1 and network.costs.capacity[arc] > 0:
                rise += (1 - share[arc]) * rent(network.costs, arc, price[arc])
        changes[state, 0], changes[state, 1], changes[state, 2] = rise, forgone, given_up
    return changes


@kernel
def total_rent(costs: Costs, price: Floats) -> float:
    total = 0.0
    for arc in range(len(price)):
        total += rent(costs, arc, price[arc])
    return total
