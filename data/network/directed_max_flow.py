"""Every pair's maximum flow where no Gomory-Hu tree exists: with one-way links or zones.

A cut found for one pair caps every pair that it parts, and flow(s, t) ≥ min(flow(s, k), flow(k, t)). So after the
flows to and from a few well-connected nodes k, most pairs' two bounds meet, and they need no flow of their own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.data.network.gomory_hu import CLOSED_COUNT, CLOSED_SIDE, EFFORT, FlowGraph, min_cut, on_source_side
from resilopt.kernels import kernel

Owners = NDArray[np.int32]
_NEARLY = 1 - 1e-13
_TERMINALS_PER_STEP, _PAIRS_PER_STEP = 100, 2_000_000


class _PairBounds(NamedTuple):
    """Each pair's bounds on its flow, and the cut that gives the upper one. `cuts[0]` counts the cuts so far."""

    lower: Floats
    upper: Floats
    owner: Owners
    cuts: Ints


@kernel
def pair_flows(
    graph: FlowGraph, capacity: Floats, sources: Ints, sinks: Ints
) -> tuple[Floats, Owners, list[tuple[int, int]]]:
    """Terminal i sends from `sources[i]` and receives at `sinks[i]`, which differ for a zone.

    Returns each pair's flow, the number of its minimum cut, and (cut, arc) for each arc in each cut.
    """
    pairs, unsettled = _nothing_known(len(sources))
    crossings = [(0, 0)][:0]
    pivot = _best_connected(graph, capacity, sources, sinks)
    while pivot >= 0:
        crossings.extend(_flows_of_pivot(graph, capacity, sources, sinks, pairs, pivot, 0, len(sources)))
        graph.notes[EFFORT] += len(unsettled) // 2
        open_flow = np.zeros((2, len(sources)))
        kept = _settle(unsettled, pivot, sources == sinks, pairs, open_flow, 0, len(unsettled), 0)
        unsettled, pivot = unsettled[:kept], _next_pivot(sources == sinks, open_flow)
    return pairs.upper, pairs.owner, crossings


def stoppable_pair_flows(
    graph: FlowGraph, capacity: Floats, sources: Ints, sinks: Ints, stop: Callable[[], bool]
) -> tuple[Floats, Owners, list[tuple[int, int]]] | None:
    """`pair_flows` in short steps. None if `stop` says so between two of them."""
    pairs, unsettled = _nothing_known(len(sources))
    crossings: list[tuple[int, int]] = []
    pivot = _best_connected(graph, capacity, sources, sinks)
    while pivot >= 0:
        for first in range(0, len(sources), _TERMINALS_PER_STEP):
            if stop():
                return None
            last = min(first + _TERMINALS_PER_STEP, len(sources))
            crossings += _flows_of_pivot(graph, capacity, sources, sinks, pairs, pivot, first, last)
        open_flow, kept = np.zeros((2, len(sources))), 0
        for first in range(0, len(unsettled), _PAIRS_PER_STEP):
            if stop():
                return None
            kept = _settle(unsettled, pivot, sources == sinks, pairs, open_flow, first, first + _PAIRS_PER_STEP, kept)
        unsettled, pivot = unsettled[:kept], _next_pivot(sources == sinks, open_flow)
    return pairs.upper, pairs.owner, crossings


@kernel
def _nothing_known(count: int) -> tuple[_PairBounds, Ints]:
    upper = np.full((count, count), np.inf)
    np.fill_diagonal(upper, 0.0)
    owner, cuts = np.zeros((count, count), dtype=np.int32), np.zeros(1, dtype=np.int64)
    return _PairBounds(np.zeros((count, count)), upper, owner, cuts), np.arange(count * count)


@kernel
def _flows_of_pivot(
    graph: FlowGraph,
    capacity: Floats,
    sources: Ints,
    sinks: Ints,
    pairs: _PairBounds,
    pivot: int,
    first: int,
    last: int,
) -> list[tuple[int, int]]:
    """Settle the flows both ways between the pivot and these terminals. Return the arcs of the new cuts."""
    lower, upper, owner, cuts = pairs
    crossings = [(0, 0)][:0]
    for step in range(2 * first, 2 * last):
        start, end = (pivot, step // 2) if step % 2 else (step // 2, pivot)
        enough = upper[start, end] * _NEARLY
        if lower[start, end] >= enough:
            continue
        flow = min_cut(graph, capacity, sources[start], sinks[end], enough)
        if flow < enough:
            _cap_pairs(graph, sources, sinks, flow, cuts[0], upper, owner)
            _list_arcs(graph, cuts[0], crossings)
            cuts[0] += 1
        lower[start, end] = upper[start, end]
    return crossings


@kernel
def _best_connected(graph: FlowGraph, capacity: Floats, sources: Ints, sinks: Ints) -> int:
    best, most = 0, -1.0
    for terminal, node in enumerate(sources):
        out = capacity[graph.starts[node] : graph.starts[node + 1]].sum()
        if node == sinks[terminal] and out > most:
            best, most = terminal, out
    return best


@kernel
def _cap_pairs(
    graph: FlowGraph, sources: Ints, sinks: Ints, flow: float, cut: int, upper: Floats, owner: Owners
) -> None:
    mark, notes = graph.mark, graph.notes
    beyond = [end for end in range(len(sinks)) if not on_source_side(mark, notes, sinks[end])]
    for start in range(len(sources)):
        if on_source_side(mark, notes, sources[start]):
            for end in beyond:
                if flow < upper[start, end]:
                    upper[start, end], owner[start, end] = flow, cut


@kernel
def _list_arcs(graph: FlowGraph, cut: int, crossings: list[tuple[int, int]]) -> None:
    side = graph.notes[CLOSED_SIDE]
    for node in graph.queue[side, : graph.notes[CLOSED_COUNT]]:
        for arc in range(graph.starts[node], graph.starts[node + 1]):
            if graph.mark[graph.head[arc]] != graph.mark[node]:
                crossings.append((cut, graph.mate[arc] if side else arc))


@kernel
def _settle(
    unsettled: Ints,
    pivot: int,
    passable: Flags,
    pairs: _PairBounds,
    open_flow: Floats,
    first: int,
    last: int,
    kept: int,
) -> int:
    """Raise these pairs' lower bounds by way of the pivot. Move those still open up to `kept`, and return their end.

    `open_flow` gathers what each terminal may yet send, and receive.
    """
    count, lower, upper = len(passable), pairs.lower, pairs.upper
    for pair in unsettled[first:last]:
        start, end = divmod(pair, count)
        if passable[pivot]:
            lower[start, end] = max(lower[start, end], min(upper[start, pivot], upper[pivot, end]))
        if lower[start, end] < upper[start, end] * _NEARLY:
            unsettled[kept] = pair
            kept += 1
            open_flow[0, start] += min(upper[start, end], 1e100)
            open_flow[1, end] += min(upper[start, end], 1e100)
    return kept


@kernel
def _next_pivot(passable: Flags, open_flow: Floats) -> int:
    """-1 if no pair is open."""
    best, most = -1, 0.0
    for terminal in range(len(passable)):
        sent, received = open_flow[0, terminal], open_flow[1, terminal]
        promise = 1e-9 * (sent + received)
        if passable[terminal]:
            promise = 1e6 * promise + min(sent, received)
        if promise > most:
            best, most = terminal, promise
    return best
