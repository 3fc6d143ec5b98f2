"""Compiled minimum cuts, and Gomory-Hu trees that follow a rising capacity without starting afresh."""

from typing import NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.sorting import sort_by
from resilopt.kernels import kernel

STAMP, EFFORT, CLOSED_SIDE, CLOSED_COUNT = range(4)


class FlowGraph(NamedTuple):
    """Node v's arcs are `starts[v]:starts[v + 1]`, and `mate` is each arc's opposite. The rest is working space."""

    starts: Ints
    head: Ints
    mate: Ints
    residual: Floats
    mark: Ints
    via: Ints
    queue: Ints
    notes: Ints

    @classmethod
    def of(cls, starts: Ints, head: Ints, mate: Ints) -> "FlowGraph":
        nodes = len(starts) - 1
        mark, via, queue, notes = (np.zeros(shape, dtype=np.int64) for shape in (nodes, nodes, (2, nodes), 4))
        return cls(starts, head, mate, np.zeros(len(head)), mark, via, queue, notes)


@kernel
def min_cut(graph: FlowGraph, capacity: Floats, source: int, sink: int, enough: float) -> float:
    """The maximum flow, by shortest augmenting paths. If it is below `enough`, `on_source_side` then tells the cut."""
    head, mate, residual, via = graph.head, graph.mate, graph.residual, graph.via
    for arc in range(len(capacity)):
        residual[arc] = capacity[arc]
    flow = 0.0
    while flow < enough:
        middle = _meeting_arc(graph, source, sink)
        if middle < 0:
            break
        amount = residual[middle]
        for push in range(2):
            for side in range(2):
                node = head[middle] if side else head[mate[middle]]
                while via[node] >= 0:
                    arc = via[node]
                    if push:
                        residual[arc] -= amount
                        residual[mate[arc]] += amount
                    else:
                        amount = min(amount, residual[arc])
                    node = head[arc] if side else head[mate[arc]]
        residual[middle] -= amount
        residual[mate[middle]] += amount
        flow += amount
    return flow


@kernel
def _meeting_arc(graph: FlowGraph, source: int, sink: int) -> int:
    """Search from both ends, a level at a time. Return the arc where they meet, or -1 once one side is closed in.

    Most cuts lie close to one end, so the last search is short.
    """
    starts, head, mate, residual, mark, via, queue, notes = graph
    notes[STAMP] += 1
    stamp = notes[STAMP]
    mark[source], mark[sink], via[source], via[sink] = stamp, -stamp, -1, -1
    queue[0, 0], queue[1, 0] = source, sink
    side, first, last, other_first, other_last = 0, 0, 1, 0, 1
    while first < last:
        if other_last - other_first < last - first:
            side, stamp, first, last, other_first, other_last = 1 - side, -stamp, other_first, other_last, first, last
        level_end = last
        notes[EFFORT] += last - first
        for place in range(first, level_end):
            node = queue[side, place]
            for out in range(starts[node], starts[node + 1]):
                arc, reached = mate[out] if side else out, head[out]
                if residual[arc] > 0 and mark[reached] != stamp:
                    if mark[reached] == -stamp:
                        return arc
                    mark[reached], via[reached], queue[side, last] = stamp, arc, reached
                    last += 1
        first = level_end
    notes[CLOSED_SIDE], notes[CLOSED_COUNT] = side, last
    return -1


@kernel(forceinline=True)
def on_source_side(mark: Ints, notes: Ints, node: int) -> bool:
    return bool(mark[node] != -notes[STAMP] if notes[CLOSED_SIDE] else mark[node] == notes[STAMP])


def cut_tree(graph: FlowGraph, capacity: Floats, terminals: Ints) -> tuple[Ints, Floats]:
    """(parent, weight): a Gomory-Hu tree on the terminals by Gusfield's method, for symmetric capacities.

    The root's parent is -1. Any other node hangs from the terminal whose side it takes in every cut, with weight -1.
    """
    parent, weight = np.full(len(graph.mark), terminals[0]), np.full(len(graph.mark), -1.0)
    parent[terminals[0]], weight[terminals[0]] = -1, 0.0
    add_terminals(graph, capacity, parent, weight, terminals[1:])
    return parent, weight


@kernel
def add_terminals(graph: FlowGraph, capacity: Floats, parent: Ints, weight: Floats, terminals: Ints) -> None:
    """Extend a tree by further terminals, one minimum cut each."""
    for terminal in terminals:
        _split(graph, capacity, parent, weight, terminal)


@kernel
def mend_tree(graph: FlowGraph, capacity: Floats, parent: Ints, weight: Floats, one: int, other: int) -> None:
    """Update the tree after the capacity between two nodes has risen: only the cuts that part them can change."""
    path = np.zeros(len(parent), dtype=np.bool_)
    top = -1
    for end in (one, other):  # the stretch that both ends climb cancels out
        node = end if weight[end] >= 0 else parent[end]
        while node >= 0:
            if path[node] and top < 0:
                top = node
            path[node] = not path[node]
            node = parent[node]
    for node in range(len(parent)):
        if parent[node] >= 0 and path[parent[node]]:
            parent[node] = top
    for node in range(len(parent)):
        if path[node]:
            _split(graph, capacity, parent, weight, node)


@kernel
def _split(graph: FlowGraph, capacity: Floats, parent: Ints, weight: Floats, source: int) -> None:
    sink, mark, notes = parent[source], graph.mark, graph.notes
    flow = weight[source] = min_cut(graph, capacity, source, sink, np.inf)
    for node in range(len(parent)):
        if parent[node] == sink and node != source and on_source_side(mark, notes, node):
            parent[node] = source
    if parent[sink] >= 0 and on_source_side(mark, notes, parent[sink]):
        parent[source], parent[sink] = parent[sink], source
        weight[source], weight[sink] = weight[sink], flow


@kernel
def tree_total(parent: Ints, weight: Floats) -> float:
    """The sum over ordered pairs of the lightest edge between them: join the parts along the heaviest edges first."""
    nodes, count, total = len(parent), 0, 0.0
    group, size, edges = np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    for node in range(nodes):
        group[node], size[node], edges[count] = node, 1, node
        count += weight[node] > 0
    sort_by(weight, edges, count)
    for place in range(count):
        node = edges[count - 1 - place]
        above = parent[node]
        while group[above] != above:
            group[above] = group[group[above]]
            above = group[above]
        total += 2 * weight[node] * size[node] * size[above]
        group[node] = above
        size[above] += size[node]
    return total


@kernel
def tree_depths(parent: Ints) -> Ints:
    depth = np.empty(len(parent), np.int64)
    for node in range(len(parent)):
        depth[node], above = 0, parent[node]
        while above >= 0:
            depth[node], above = depth[node] + 1, parent[above]
    return depth


@kernel
def tree_crossings(graph: FlowGraph, parent: Ints, weight: Floats) -> list[tuple[int, int]]:
    """(cut, arc) for each arc in each cut. Cut 2v leaves the subtree of terminal v, and cut 2v + 1 enters it."""
    depth, crossings = tree_depths(parent), []
    for arc in range(len(graph.head)):
        tail, head = graph.head[graph.mate[arc]], graph.head[arc]
        while tail != head:
            leaving = depth[tail] >= depth[head]
            node = tail if leaving else head
            if weight[node] >= 0:
                crossings.append((2 * node + (0 if leaving else 1), arc))
            tail, head = (parent[tail], head) if leaving else (tail, parent[head])
    return crossings
