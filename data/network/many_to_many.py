"""Distances between many nodes under costs that keep changing, by a customisable contraction hierarchy.

Nodes are eliminated once, least degree first, whatever the costs. New costs then take one pass over the shortcuts,
and a block of sources two sweeps without a heap, which the processor vectorises. For a few sources, use Dijkstra.
"""

import heapq
from itertools import chain
from typing import NamedTuple

import numpy as np

from resilopt.data.network.adjacency import Adjacency
from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel

BLOCK = 64  # sources swept together: enough to vectorise, few enough to stay in the cache


class Hierarchy(NamedTuple):
    """Vertices go by rank. Edge e in `first[v] : first[v + 1]` joins v to `upper[e]`, in rising order of rank.

    Paths leave node n from vertex `start[n]`, and reach it at `end[n]`. These differ for a node that no path may
    cross. An arc's `slot` is 2e if it runs upward, 2e + 1 if downward, and −1 for a loop.
    """

    start: Ints
    end: Ints
    first: Ints
    upper: Ints
    slot: Ints


def hierarchy_of(graph: Adjacency) -> Hierarchy:
    nodes, zones = len(graph.pass_through), np.flatnonzero(~graph.pass_through)
    end = np.arange(nodes)
    end[zones] = nodes + np.arange(len(zones))
    order, neighbours = _eliminated(nodes + len(zones), graph.tail, end[graph.head])
    rank = np.argsort(order)
    lower = np.repeat(rank, [len(each) for each in neighbours])
    edges = np.sort(lower * len(rank) + rank[np.fromiter(chain.from_iterable(neighbours), np.int64)])
    tail, head = rank[graph.tail], rank[end[graph.head]]
    slot = 2 * np.searchsorted(edges, np.minimum(tail, head) * len(rank) + np.maximum(tail, head)) + (tail > head)
    first = np.searchsorted(edges, np.arange(len(rank) + 1) * len(rank))
    return Hierarchy(rank[:nodes], rank[end], first, edges % len(rank), np.where(tail == head, -1, slot))


def _eliminated(count: int, tail: Ints, head: Ints) -> tuple[list[int], list[set[int]]]:
    """The vertices in their order of elimination, and the neighbours that each has left by then."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for one, other in zip(tail.tolist(), head.tolist(), strict=True):
        if one != other:
            neighbours[one].add(other)
            neighbours[other].add(one)
    waiting = sorted((len(each), vertex) for vertex, each in enumerate(neighbours))
    order: dict[int, None] = {}
    while waiting:
        degree, vertex = heapq.heappop(waiting)
        if vertex not in order and degree == len(neighbours[vertex]):
            order[vertex] = None
            for other in neighbours[vertex]:
                neighbours[other] |= neighbours[vertex]
                neighbours[other] -= {vertex, other}
                heapq.heappush(waiting, (len(neighbours[other]), other))
    return list(order), neighbours


@kernel
def customised(hierarchy: Hierarchy, cost: Floats) -> Floats:
    """The length of each edge in both directions, by slot, at these arc costs. An infinite cost closes an arc."""
    _, _, first, upper, slot = hierarchy
    length = np.full(2 * len(upper), np.inf)
    for arc in range(len(slot)):
        if slot[arc] >= 0:
            length[slot[arc]] = min(length[slot[arc]], cost[arc])
    for vertex in range(len(first) - 1):
        for near in range(first[vertex], first[vertex + 1]):
            shortcut = first[upper[near]]
            for far in range(near + 1, first[vertex + 1]):
                while upper[shortcut] != upper[far]:
                    shortcut += 1
                length[2 * shortcut] = min(length[2 * shortcut], length[2 * near + 1] + length[2 * far])
                length[2 * shortcut + 1] = min(length[2 * shortcut + 1], length[2 * far + 1] + length[2 * near])
    return length


@kernel
def distance_table(hierarchy: Hierarchy, length: Floats, sources: Ints, targets: Ints) -> Floats:
    """Distances with a row per target and a column per source, both given as vertices. `length` is `customised`."""
    _, _, first, upper, _ = hierarchy
    vertices = len(first) - 1
    table, labels = np.empty((len(targets), len(sources))), np.empty(vertices * BLOCK)
    reached, wanted = np.empty(vertices, np.bool_), np.zeros(vertices, np.bool_)
    for target in targets:
        wanted[target] = True
    for vertex in range(vertices):
        if wanted[vertex] and first[vertex] < first[vertex + 1]:
            wanted[upper[first[vertex]]] = True  # all its upper neighbours are ancestors through this one
    for offset in range(0, len(sources), BLOCK):
        width = min(BLOCK, len(sources) - offset)
        labels[:], reached[:] = np.inf, False
        for column in range(width):
            labels[sources[offset + column] * BLOCK + column], reached[sources[offset + column]] = 0.0, True
        for vertex in range(vertices):
            for edge in range(first[vertex], first[vertex + 1] if reached[vertex] else 0):
                reached[upper[edge]] = True
                _relax(labels, upper[edge], vertex, length[2 * edge])
        for vertex in range(vertices - 1, -1, -1):
            for edge in range(first[vertex], first[vertex + 1] if wanted[vertex] else 0):
                _relax(labels, vertex, upper[edge], length[2 * edge + 1])
        for row in range(len(targets)):
            line, label = table[row, offset:], labels[targets[row] * BLOCK :]
            for column in range(width):
                line[column] = label[column]
    return table


@kernel(forceinline=True)
def _relax(labels: Floats, head: int, tail: int, length: float) -> None:
    """Unsigned indices spare numba's test for negative ones, which keeps the loop from being vectorised."""
    ahead, behind = np.uint64(head * BLOCK), np.uint64(tail * BLOCK)
    for column in range(np.uint64(BLOCK)):
        labels[ahead + column] = min(labels[ahead + column], labels[behind + column] + length)
