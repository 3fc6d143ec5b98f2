"""Dijkstra's algorithm, compiled: the one search from a single source, behind disjoint paths and min-cost flow."""

from typing import NamedTuple

import numpy as np

from resilopt.data.network.adjacency import Adjacency
from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.data.network.heap import pop, push
from resilopt.kernels import kernel


class Labels(NamedTuple):
    """Each node's `distance`, and the `entry` arc by which it is reached. The rest is working space.

    `visited[0]` counts the nodes that the last search labelled, and they follow it.
    """

    distance: Floats
    entry: Ints
    visited: Ints
    keys: Floats
    items: Ints


@kernel
def new_labels(graph: Adjacency) -> Labels:
    nodes, slots = len(graph.pass_through), len(graph.head) + 1
    return Labels(
        np.full(nodes, np.inf),
        np.empty(nodes, np.int64),
        np.zeros(nodes + 1, np.int64),
        np.empty(slots),
        np.empty(slots, np.int64),
    )


@kernel(forceinline=True)
def labelled(labels: Labels) -> Ints:
    """The nodes to which the last search gave a finite distance."""
    return labels.visited[1 : labels.visited[0] + 1]


@kernel
def dijkstra(
    graph: Adjacency, cost: Floats, source: int, labels: Labels, potential: Floats | None, targets: Flags | None
) -> int:
    """Search from `source` until the nearest other node among `targets` is settled. Return it, or −1.

    An arc of infinite cost is closed. With `potential`, distances are in the reduced costs
    cost + potential[head] − potential[tail]. numba compiles the branches for None away.
    """
    _, head, first, leaving, pass_through = graph
    distance, entry, visited, keys, items = labels
    for place in range(1, visited[0] + 1):
        distance[visited[place]] = np.inf
    distance[source], entry[source], visited[1], visits = 0.0, -1, source, 1
    size, found = push(keys, items, 0, 0.0, source), -1
    while size:
        reached, node = keys[0], np.uint32(items[0])  # unsigned indices spare the check for counting from the end
        size = pop(keys, items, size)
        if reached > distance[node]:
            continue
        if targets is not None and targets[node] and node != source:
            found = int(node)
            break
        for place in range(np.uint32(first[node]), np.uint32(first[node + 1])):
            arc = np.uint32(leaving[place])
            end, step = np.uint32(head[arc]), cost[arc]
            if potential is not None:
                step = max(0.0, step + potential[end] - potential[node])
            if reached + step < distance[end]:
                if distance[end] == np.inf:
                    visits += 1
                    visited[visits] = end
                distance[end], entry[end] = reached + step, arc
                if pass_through[end] or (targets is not None and targets[end]):
                    size = push(keys, items, size, reached + step, int(end))
    visited[0] = visits
    return found


def distances(graph: Adjacency, cost: Floats, source: int) -> Floats:
    """Each node's distance from `source`; infinite where there is no path."""
    labels: Labels = new_labels(graph)
    dijkstra(graph, cost, source, labels, None, None)
    return labels.distance
