"""The network's service after each repair of a sequence, worked out from the state before it.

Each `_fill_…` takes `levels`, where entry k is the service after the first k repairs, and computes those that are
NaN. It returns its effort, in about nanoseconds: searches count effort and not time, so that they repeat exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.directed_max_flow import pair_flows
from resilopt.data.network.gomory_hu import EFFORT, FlowGraph, mend_tree, tree_total
from resilopt.kernels import by_type, kernel

EXACT_BITS = 20
_PER_NODE_SEARCHED = 25


class PolynomialTerms(NamedTuple):
    """A polynomial in the jobs' service levels, which rise from `low` to 1."""

    weights: Floats
    starts: Ints
    members: Ints
    term_starts: Ints
    terms: Ints
    low: Floats


class DamagedLinks(NamedTuple):
    """Arc capacities as damaged. Job j's bridge has the spans `first[j]` to `first[j + 1]`, one per link carried.

    A span's link has the `size` and `arcs` given, and `sibling` rings the spans on one link.
    """

    graph: FlowGraph
    capacity: Floats
    low: Floats
    size: Floats
    arcs: Ints
    sibling: Ints
    first: Ints


class TreeCache(NamedTuple):
    """Gomory-Hu trees of recent states, by the state's key. The last row is the tree before any repair."""

    links: DamagedLinks
    keys: Ints
    parents: Ints
    weights: Floats


class PairFlows(NamedTuple):
    """A network without such trees. The first `counted` terminals count."""

    links: DamagedLinks
    sources: Ints
    sinks: Ints
    counted: int


class ProductSum(NamedTuple):
    """An estimate of travel time: T / T_intact − 1 = scale·sinh(Σ weights·Π factors[job]), over the jobs done."""

    weights: Floats
    factors: Floats
    scale: float


ServiceKernel = PolynomialTerms | TreeCache | PairFlows | ProductSum


@kernel
def _fill_terms(kernel: Any, sequence: Ints, keys: Ints, levels: Floats) -> int:
    weights, starts, members, term_starts, terms, low = kernel
    service, effort = low.copy(), 0
    for place, job in enumerate(sequence):
        service[job] = 1.0
        if np.isnan(levels[place + 1]):
            gain = 0.0
            for term in terms[term_starts[job] : term_starts[job + 1]]:
                product = weights[term]
                for member in range(starts[term], starts[term + 1]):
                    product *= service[members[member]]
                gain += product
                effort += 5 + starts[term + 1] - starts[term]
            levels[place + 1] = levels[place] + gain * (1 - low[job])
    return effort


@kernel
def _fill_trees(kernel: Any, sequence: Ints, keys: Ints, levels: Floats) -> int:
    links, stored, parents, weights = kernel
    graph, slots = links.graph, len(stored) - 1
    capacity, service, parent, weight = links.capacity.copy(), links.low.copy(), parents[-1].copy(), weights[-1].copy()
    reached, searched = 0, graph.notes[EFFORT]
    for wanted in range(1, len(sequence) + 1):
        if not np.isnan(levels[wanted]):
            continue
        known = wanted
        while known > reached and stored[keys[known] % slots] != keys[known]:
            known -= 1
        for step in range(reached + 1, wanted + 1):
            job, slot = sequence[step - 1], keys[step] % slots
            for span in range(links.first[job], links.first[job + 1]):
                arc = _repair(links, capacity, service, span)
                if arc >= 0 and step > known:
                    mend_tree(graph, capacity, parent, weight, graph.head[arc], graph.head[graph.mate[arc]])
            if step == known:
                _copy_tree(parents[slot], weights[slot], parent, weight)
            elif step > known:
                stored[slot] = keys[step]
                _copy_tree(parent, weight, parents[slot], weights[slot])
        levels[wanted], reached = tree_total(parent, weight), wanted
        graph.notes[EFFORT] += 3 * len(parent)
    return int(_PER_NODE_SEARCHED * (graph.notes[EFFORT] - searched))


@kernel
def _fill_pairs(kernel: Any, sequence: Ints, keys: Ints, levels: Floats) -> int:
    links, sources, sinks, counted = kernel
    capacity, service, searched = links.capacity.copy(), links.low.copy(), links.graph.notes[EFFORT]
    for place, job in enumerate(sequence):
        for span in range(links.first[job], links.first[job + 1]):
            _repair(links, capacity, service, span)
        if np.isnan(levels[place + 1]):
            levels[place + 1] = pair_flows(links.graph, capacity, sources, sinks)[0][:counted, :counted].sum()
    return int(_PER_NODE_SEARCHED * (links.graph.notes[EFFORT] - searched))


@kernel
def _fill_products(kernel: Any, sequence: Ints, keys: Ints, levels: Floats) -> int:
    terms, last = kernel.weights.copy(), len(sequence)
    while last and not np.isnan(levels[last]):
        last -= 1
    for place in range(last):
        total = _multiply_and_sum(terms, kernel.factors[sequence[place]])
        if np.isnan(levels[place + 1]):
            levels[place + 1] = estimated_level(kernel.scale, total)
    return 100 + last * (30 + len(terms) // 3)


@kernel
def estimated_level(scale: float, total: Any) -> Any:
    """R from a `ProductSum`'s sum, or from an array of them."""
    growth = np.exp(np.minimum(np.maximum(total, -100.0), 100.0))
    return 1 / np.maximum(1 + scale * (growth - 1 / growth) / 2, 0.1)


@kernel(fastmath=True)
def _multiply_and_sum(terms: Floats, factors: Floats) -> float:
    total = 0.0
    for term in range(len(terms)):
        terms[term] *= factors[term]
        total += terms[term]
    return total


@kernel
def _repair(links: DamagedLinks, capacity: Floats, service: Floats, span: int) -> int:
    """Raise the span's link to the level of its worst bridge left. Return its arc, or -1 if nothing has changed."""
    worst, other = 1.0, links.sibling[span]
    while other != span:
        worst, other = min(worst, service[other]), links.sibling[other]
    rise = (worst - min(worst, service[span])) * links.size[span]
    service[span] = 1.0
    for way in range(2):
        if links.arcs[span, way] >= 0:
            capacity[links.arcs[span, way]] += rise
    return int(links.arcs[span, 0]) if rise > 0 else -1


@kernel
def _copy_tree(parent: Ints, weight: Floats, to_parent: Ints, to_weight: Floats) -> None:
    for node in range(len(parent)):
        to_parent[node], to_weight[node] = parent[node], weight[node]


fill_levels = by_type(
    {PolynomialTerms: _fill_terms, TreeCache: _fill_trees, PairFlows: _fill_pairs, ProductSum: _fill_products}
)
"""Takes (kernel, sequence, keys, levels), where `keys[k]` identifies the set of the first k jobs."""


@kernel
def fill_table(kernel: ServiceKernel, codes: Ints, pending: int, table: Floats, first: int, last: int) -> None:
    """R for these sets of the first `pending` jobs, by bit mask, from the earlier ones. The other jobs are done."""
    count = len(codes)
    sequence, keys, levels = np.zeros(count, np.int64), np.zeros(count + 1, np.int64), np.zeros(count + 1)
    for place in range(count):
        sequence[place] = count - 1 - place
    for mask in range(first, min(last, len(table))):
        size = count - pending
        for job in range(pending - 1, -1, -1):
            if mask >> job & 1:
                sequence[size], size = job, size + 1
        for place in range(size):
            keys[place + 1] = keys[place] ^ codes[sequence[place]]
        levels[size - 1], levels[size] = table[mask & (mask - 1)], np.nan
        fill_levels(kernel, sequence[:size], keys, levels)
        table[mask] = levels[size]


def state_codes(count: int) -> Ints:
    """Zobrist hashing: a state's key is the exclusive-or of its jobs' codes.

    The low bits tell a few jobs apart exactly; two of many states share a key about once in 2⁶² pairs.
    """
    bits = min(count, EXACT_BITS)
    codes = np.random.default_rng(0).integers(1, 2**62, count)
    codes[:bits] = codes[:bits] >> bits << bits | 1 << np.arange(bits)
    return codes
