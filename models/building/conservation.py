"""Boxes of flows, and what conservation at the nodes implies for them.

A box has a column per move (see RouteTree) and three rows: the LEAST and the MOST people who make the move, and the
most NET flow, which is those less the people who come the other way.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from resilopt.data.network.adjacency import paired_adjacency
from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.kernels import kernel
from resilopt.models.building.scenario import BuildingScenario

LEAST, MOST, NET = 0, 1, 2
MARGIN = 1e-9  # every derived bound is loosened by this, or rounding errors would feed on each other
OVERLAP = 1e-7  # bounds must cross by this to prove a box empty

_SWEEPS, _SETTLED = 8, 5e-2


class Edges(NamedTuple):
    """The last node is the sink. The moves that leave node v are leaving[first[v]:first[v + 1]].

    `order` lists the nodes along the corridors, so that one sweep carries a change far.
    """

    risk: Floats
    crowding: Floats
    supply: Floats
    first: Ints
    leaving: Ints
    order: Ints


@lru_cache(maxsize=256)
def edges_of(scenario: BuildingScenario) -> Edges:
    import networkx as nx  # slow to load

    network, sink = scenario.network, len(scenario.network.nodes)
    tail = np.append(network.tail, scenario.refuge_node)
    head = np.append(network.head, np.full(len(scenario.refuge_node), sink))
    moves = paired_adjacency(tail, head, np.ones(sink + 1, dtype=bool))
    supply = np.append(scenario.occupants[:sink], -scenario.people)
    graph: nx.Graph[int] = nx.Graph(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    graph.add_nodes_from(range(sink + 1))
    order = np.array(list(nx.dfs_preorder_nodes(graph)), dtype=np.int64)
    return Edges(scenario.edge_risk, scenario.edge_crowding, supply, moves.first, moves.leaving, order)


def widest_box(scenario: BuildingScenario, available: Flags) -> Floats:
    network = scenario.network
    usable = scenario.is_open & (network.tail != network.head)
    forwards = np.append(scenario.people * usable, scenario.capacity * available)
    backwards = np.append(scenario.people * (usable & ~network.directed), np.zeros(len(available)))
    most = np.column_stack([forwards, backwards]).ravel()
    return np.array([np.zeros_like(most), most, most])


@kernel
def conserve(edges: Edges, box: Floats) -> bool:
    """Narrow the box in place. False if it holds no flow."""
    _, _, supply, first, leaving, order = edges
    for sweep in range(_SWEEPS):
        change = 0.0
        for place in range(len(order)):
            node = order[place if sweep & 1 else len(order) - 1 - place]
            narrowed = _conserve_at(box, leaving, first[node], first[node + 1], supply[node])
            if narrowed < 0:
                return False
            change = max(change, narrowed)
        if change < _SETTLED:
            break
    for move in range(box.shape[1]):
        box[MOST, move] = min(box[MOST, move], box[NET, move] + box[MOST, move ^ 1] + MARGIN)
    return True


@kernel
def _conserve_at(box: Floats, leaving: Ints, first: int, last: int, supply: float) -> float:
    """The most that a net flow was narrowed by, or −1 for a contradiction."""
    net_out = net_in = most_out = most_in = change = 0.0
    for place in range(first, last):
        out = leaving[place]
        back = out ^ 1
        box[NET, out] = min(box[NET, out], box[MOST, out] - box[LEAST, back] + MARGIN)
        box[NET, back] = min(box[NET, back], box[MOST, back] - box[LEAST, out] + MARGIN)
        net_out, net_in = net_out + box[NET, out], net_in + box[NET, back]
        most_out, most_in = most_out + box[MOST, out], most_in + box[MOST, back]
    if net_out < supply - OVERLAP or net_in < -supply - OVERLAP:
        return -1.0
    for place in range(first, last):
        out = leaving[place]
        back = out ^ 1
        outward = min(box[NET, out], supply + net_in - box[NET, back] + MARGIN)
        inward = min(box[NET, back], net_out - box[NET, out] - supply + MARGIN)
        change = max(change, box[NET, out] - outward, box[NET, back] - inward)
        box[NET, out], box[NET, back] = outward, inward
        box[LEAST, out] = max(box[LEAST, out], box[LEAST, back] - inward)
        box[LEAST, back] = max(box[LEAST, back], box[LEAST, out] - outward)
        # Nobody turns back, so those on this edge came by another or go on by another.
        for other_place in range(first, last if supply >= 0 else first):
            if other_place != place:
                other = leaving[other_place]
                elsewhere = most_out - box[MOST, out] - box[MOST, other]
                box[LEAST, other] = max(box[LEAST, other], box[LEAST, back] - elsewhere - MARGIN)
                elsewhere = supply + most_in - box[MOST, back] - box[MOST, other ^ 1]
                box[LEAST, other ^ 1] = max(box[LEAST, other ^ 1], box[LEAST, out] - elsewhere - MARGIN)
        excess = max(box[LEAST, out] - box[MOST, out], box[LEAST, back] - box[MOST, back], -outward - inward)
        if excess > OVERLAP:
            return -1.0
    return change
