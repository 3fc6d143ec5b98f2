"""The shortest-path trees of many origins at once, read from a contraction hierarchy's distances."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resilopt.data.network.adjacency import Adjacency
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.many_to_many import BLOCK, Hierarchy, customised, distance_table
from resilopt.kernels import kernel

NO_ARC = np.uint32(2**32 - 1)
# Arcs below this share of the longest distance could close a loop of rounding errors.
_SHORT, _ROUNDING = 1e-10, 1e-13


class Trees(NamedTuple):
    """A row per origin: each node's `distance`, and its `entry` arc, which is NO_ARC at the origin and out of reach."""

    distance: Floats
    entry: NDArray[np.uint32]


def shortest_path_trees(graph: Adjacency, hierarchy: Hierarchy, cost: Floats, origins: Ints) -> Trees:
    """An arc of infinite cost is closed."""
    shape, vertices = (len(origins), len(graph.pass_through)), np.arange(len(hierarchy.first) - 1)
    trees, length = Trees(np.empty(shape), np.empty(shape, np.uint32)), customised(hierarchy, cost)
    for first in range(0, len(origins), BLOCK):
        block = slice(first, first + BLOCK)
        table = distance_table(hierarchy, length, hierarchy.start[origins[block]], vertices)
        _read_trees(graph, hierarchy, cost, origins[block], table, trees.distance[block], trees.entry[block])
    return trees


@kernel
def _read_trees(
    graph: Adjacency,
    hierarchy: Hierarchy,
    cost: Floats,
    origins: Ints,
    table: Floats,
    distance: Floats,
    entry: NDArray[np.uint32],
) -> None:
    """Each node takes its cheapest long arc. Where that is no shortest, short arcs join it to the tree, outward."""
    tail, head, start, end = graph.tail, graph.head, hierarchy.start, hierarchy.end
    vertices, width = table.shape
    best, chosen = np.empty((vertices, width)), np.empty((vertices, width), np.uint32)
    longest, short, shorts, least_long = np.zeros(width), np.empty(len(cost), np.int64), 0, 0.0
    for vertex in range(vertices):
        for column in range(width):
            best[vertex, column], chosen[vertex, column] = np.inf, NO_ARC
            longest[column] = max(longest[column], table[vertex, column] if table[vertex, column] < np.inf else 0.0)
    for column in range(width):
        least_long = max(least_long, _SHORT * longest[column])
    for arc in range(len(tail)):
        behind, ahead, step = np.uint64(start[tail[arc]]), np.uint64(end[head[arc]]), cost[arc]
        if step <= least_long:
            short[shorts], shorts = arc, shorts + 1
            continue
        for column in range(np.uint64(width)):
            reached, least, last = table[behind, column] + step, best[ahead, column], chosen[ahead, column]
            chosen[ahead, column] = np.uint32(arc) if reached < least else last
            best[ahead, column] = reached if reached < least else least
    for column in range(width):
        best[start[origins[column]], column] = 0.0
    again = True
    while again:
        again = False
        for arc in short[:shorts]:
            behind, ahead = np.uint64(start[tail[arc]]), np.uint64(end[head[arc]])
            for column in range(np.uint64(width)):
                enough = table[ahead, column] * (1 + _ROUNDING)
                joined = best[behind, column] <= table[behind, column] * (1 + _ROUNDING)
                if joined and table[behind, column] + cost[arc] <= enough < best[ahead, column]:
                    best[ahead, column], chosen[ahead, column], again = table[ahead, column], arc, True
    for column in range(width):
        for node in range(len(end)):
            row = np.uint64(end[node])
            distance[column, node], entry[column, node] = table[row, column], chosen[row, column]
        distance[column, origins[column]], entry[column, origins[column]] = 0.0, NO_ARC
