"""Least-cost flow to one sink where an arc's marginal cost is base + slope·flow², by capacity scaling.

Flows are whole multiples of a step that is halved again and again. So whether an arc is empty or full is known
exactly, which the potentials of a full shelter depend on.
"""

from typing import NamedTuple

import numpy as np

from resilopt.data.network.adjacency import Adjacency, paired_adjacency
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.dijkstra import Labels, dijkstra, new_labels
from resilopt.kernels import kernel

_HALVINGS = 36


class ResidualGraph(NamedTuple):
    """The last vertex is the sink. Move 2a adds to arc a, and move 2a + 1 takes from it."""

    moves: Adjacency
    base: Floats
    slope: Floats
    capacity: Floats


def graph_of(vertices: int, tail: Ints, head: Ints, base: Floats, slope: Floats, capacity: Floats) -> ResidualGraph:
    return ResidualGraph(paired_adjacency(tail, head, np.ones(vertices, dtype=bool)), base, slope, capacity)


def least_cost_flow(graph: ResidualGraph, supply: Floats) -> tuple[Floats, Floats, Floats]:
    """Each arc's flow; the supply that cannot reach the sink; and the least potentials that prove the flow optimal.

    A vertex's least potential is what is saved if one unit less starts there, and −∞ where no flow can get to.
    """
    sink = len(supply)
    flow, potential, excess = np.zeros(len(graph.base)), np.zeros(sink + 1), np.append(supply, 0.0)
    step = 2.0 ** np.ceil(np.log2(supply.max()) + 1) if supply.max() > 0 else 0.0
    distance = _scale_capacities(graph, flow, excess, potential, step)
    stranded = np.where(excess[:sink] >= step / 2**_HALVINGS, excess[:sink], 0.0)
    return flow, stranded, (potential - potential[sink] - distance)[:sink]


@kernel
def _scale_capacities(graph: ResidualGraph, flow: Floats, excess: Floats, potential: Floats, step: float) -> Floats:
    """Returns the distances from the sink, in the last reduced costs."""
    sink, costs, labels = len(excess) - 1, np.empty(len(graph.moves.head)), new_labels(graph.moves)
    for _ in range(_HALVINGS):
        step /= 2
        _restore_optimality(graph, flow, costs, excess, potential, step)
        for vertex in range(sink):
            while excess[vertex] >= step and _send(graph, flow, costs, excess, potential, step, vertex, labels):
                pass
        while _lacks(excess, sink) and _send(graph, flow, costs, excess, potential, step, sink, labels):
            pass
    dijkstra(graph.moves, costs, sink, labels, potential, np.zeros(sink + 1, np.bool_))
    return labels.distance


@kernel
def _lacks(excess: Floats, sink: int) -> bool:
    lacks = False
    for vertex in range(sink):
        lacks |= excess[vertex] < 0
    return lacks


@kernel(forceinline=True)
def _price(graph: ResidualGraph, flow: Floats, costs: Floats, arc: int, step: float) -> None:
    """The cost per unit of the arc's two moves. A capacity counts as rounded up to a whole step."""
    x, base, slope = flow[arc], graph.base[arc], graph.slope[arc]
    costs[2 * arc] = base + slope * (x * (x + step) + step * step / 3) if x < graph.capacity[arc] else np.inf
    costs[2 * arc + 1] = -base - slope * (x * (x - step) + step * step / 3) if x > 0 else np.inf


@kernel(forceinline=True)
def _move(graph: ResidualGraph, flow: Floats, costs: Floats, excess: Floats, move: int, step: float) -> None:
    flow[move >> 1] += -step if move & 1 else step
    excess[graph.moves.head[move]] += step
    excess[graph.moves.head[move ^ 1]] -= step
    _price(graph, flow, costs, move >> 1, step)


@kernel
def _restore_optimality(
    graph: ResidualGraph, flow: Floats, costs: Floats, excess: Floats, potential: Floats, step: float
) -> None:
    """After a halving, one move per arc leaves none that is too full or that would pay at these potentials."""
    for arc in range(len(flow)):
        _price(graph, flow, costs, arc, step)
        drop = potential[graph.moves.head[2 * arc + 1]] - potential[graph.moves.head[2 * arc]]
        noise = 1e-13 * abs(drop)
        if flow[arc] - step >= graph.capacity[arc] or costs[2 * arc + 1] + drop < -noise:
            _move(graph, flow, costs, excess, 2 * arc + 1, step)
        elif costs[2 * arc] - drop < -noise:
            _move(graph, flow, costs, excess, 2 * arc, step)


@kernel
def _send(
    graph: ResidualGraph,
    flow: Floats,
    costs: Floats,
    excess: Floats,
    potential: Floats,
    step: float,
    source: int,
    labels: Labels,
) -> bool:
    """Move one step from `source` to the nearest vertex that takes it, if there is one."""
    takers = excess < 0
    takers[-1] = True
    vertex = dijkstra(graph.moves, costs, source, labels, potential, takers)
    if vertex < 0:
        return False
    distance, arrival = labels.distance, labels.entry
    reach = distance[vertex]
    for other in range(len(potential)):
        potential[other] += max(reach - distance[other], 0.0)
    while vertex != source:
        _move(graph, flow, costs, excess, arrival[vertex], step)
        vertex = graph.moves.head[arrival[vertex] ^ 1]
    return True
