"""What a cutoff on everyone's risk implies for a box of flows.

The least flows rule out routes. The routes that are left limit the flows, and force some. And so on.
"""

from typing import NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel
from resilopt.models.building.conservation import LEAST, MARGIN, MOST, NET, OVERLAP, Edges, conserve, edges_of
from resilopt.models.building.route_tree import RouteTree

_ROUNDS, _SETTLED = 30, 1.0
_WORD = 32
# De Bruijn's sequence turns a word's lowest set bit into its position.
_DE_BRUIJN = 0x077CB531
_BIT_AT = np.argsort([(_DE_BRUIJN << bit & 0xFFFFFFFF) >> 27 for bit in range(_WORD)])


class Rules(NamedTuple):
    """A complete RouteTree as arrays. `moves` has each branch's moves as bits."""

    edges: Edges
    node: Ints
    move: Ints
    parent: Ints
    after: Ints
    moves: Ints


class Scratch(NamedTuple):
    """Working arrays, by branch, by edge, by room and by move."""

    risk: Floats
    flow: Floats
    alive: Ints
    edge_risk: Floats
    best_risk: Floats
    some_route: Ints
    every_route: Ints
    carried: Floats
    eligible: Floats
    forced: Floats
    slack: Floats


def rules_of(tree: RouteTree) -> Rules:
    edges = edges_of(tree.scenario)
    words = 2 * len(edges.risk) // _WORD + 1
    return Rules(edges, tree.node, tree.move, tree.parent, tree.after, _as_bits(tree.move, tree.parent, words))


def without_branches(rules: Rules, closed: Ints) -> Rules:
    """Closed branches get the last move, which leads back out of a refuge, and so is never made."""
    move = rules.move.copy()
    move[closed] = 2 * len(rules.edges.risk) - 1
    return rules._replace(move=move)


def scratch_for(rules: Rules) -> Scratch:
    (branches, words), nodes, edges = rules.moves.shape, len(rules.edges.supply), len(rules.edges.risk)
    risk, flow, alive = np.empty(branches), np.empty(branches), np.empty(branches, np.int64)
    some, every = np.empty((2, nodes, words), np.int64)
    return Scratch(risk, flow, alive, np.empty(edges), np.empty(nodes), some, every, *np.empty((4, 2 * edges)))


@kernel
def _as_bits(move: Ints, parent: Ints, words: int) -> Ints:
    bits = np.zeros((len(move), words), np.int64)
    for branch in range(len(move)):
        for word in range(words if parent[branch] >= 0 else 0):
            bits[branch, word] = bits[parent[branch], word]
        bits[branch, move[branch] // _WORD] |= 1 << move[branch] % _WORD
    return bits


@kernel
def size_of(box: Floats) -> float:
    """Falls as the box narrows."""
    size = 0.0
    for move in range(box.shape[1]):
        size += box[NET, move] - box[LEAST, move]
    return size


@kernel
def propagate(rules: Rules, box: Floats, cutoff: float, scratch: Scratch) -> bool:
    """Narrow the box in place, keeping every routing whose highest risk is at most `cutoff`. False if none is left."""
    size = np.inf
    for _ in range(_ROUNDS):
        if not conserve(rules.edges, box):
            return False
        before, size = size, size_of(box)
        if before - size < _SETTLED:
            break
        _carry(rules, box, cutoff, scratch, _find_alive(rules, box, cutoff, scratch))
        if not (_count_rooms(rules, cutoff, scratch) and _tighten(rules.edges, box, scratch)):
            return False
    return True


@kernel
def _find_alive(rules: Rules, box: Floats, cutoff: float, scratch: Scratch) -> int:
    """List the branches that are within the cutoff at the least flows, and return their number."""
    edges, risk, edge_risk = rules.edges, scratch.risk, scratch.edge_risk
    for edge in range(len(edge_risk)):
        least = box[LEAST, 2 * edge] + box[LEAST, 2 * edge + 1]
        edge_risk[edge] = edges.risk[edge] + edges.crowding[edge] * least * least
    scratch.best_risk[:] = np.inf
    scratch.some_route[:] = 0
    scratch.every_route[:] = -1
    branch = count = 0
    while branch < len(risk):
        move, parent, node = rules.move[branch], rules.parent[branch], rules.node[branch]
        risk[branch] = edge_risk[move >> 1] + (risk[parent] if parent >= 0 else 0.0)
        if risk[branch] > cutoff or box[MOST, move] <= 0:
            branch = rules.after[branch]
            continue
        scratch.alive[count], scratch.flow[branch] = branch, edges.supply[node]
        if edges.supply[node] > 0:
            scratch.best_risk[node] = min(scratch.best_risk[node], risk[branch])
            for word in range(rules.moves.shape[1]):
                scratch.some_route[node, word] |= rules.moves[branch, word]
                scratch.every_route[node, word] &= rules.moves[branch, word]
        branch, count = branch + 1, count + 1
    return count


@kernel
def _carry(rules: Rules, box: Floats, cutoff: float, scratch: Scratch, count: int) -> None:
    """The most that the live branches can bring to each move, and the most risk that any of its users can spare."""
    scratch.carried[:] = 0.0
    scratch.slack[:] = 0.0
    for place in range(count - 1, -1, -1):
        branch = scratch.alive[place]
        move, parent = rules.move[branch], rules.parent[branch]
        flow = min(scratch.flow[branch], box[MOST, move])
        if flow > 0:
            scratch.carried[move] += flow
            scratch.slack[move] = max(scratch.slack[move], cutoff - scratch.risk[branch])
            if parent >= 0:
                scratch.flow[parent] += flow


@kernel
def _count_rooms(rules: Rules, cutoff: float, scratch: Scratch) -> bool:
    """Count the people who can make each move, and those who must. False if a room has no route left."""
    scratch.eligible[:] = 0.0
    scratch.forced[:] = 0.0
    for room in range(len(rules.edges.supply)):
        people, spare = rules.edges.supply[room], cutoff - scratch.best_risk[room]
        if people <= 0:
            continue
        if spare < 0:
            return False
        for word in range(rules.moves.shape[1]):
            bits = scratch.some_route[room, word]
            while bits:
                lowest = bits & -bits
                bits ^= lowest
                move = word * _WORD + _BIT_AT[(lowest * _DE_BRUIJN & 0xFFFFFFFF) >> 27]
                scratch.eligible[move] += people
                if scratch.every_route[room, word] & lowest:
                    scratch.forced[move] += people
                    scratch.slack[move] = min(scratch.slack[move], spare)
    return True


@kernel
def _tighten(edges: Edges, box: Floats, scratch: Scratch) -> bool:
    for move in range(box.shape[1]):
        most, crowding = min(scratch.carried[move], scratch.eligible[move]), edges.crowding[move >> 1]
        if crowding > 0:
            least = box[LEAST, move] + box[LEAST, move ^ 1]
            most = min(most, np.sqrt(least * least + scratch.slack[move] / crowding) - box[LEAST, move ^ 1])
        box[MOST, move] = min(box[MOST, move], most + MARGIN) if scratch.carried[move] > 0 else 0.0
    for move in range(box.shape[1]):
        box[LEAST, move] = max(box[LEAST, move], scratch.forced[move])
        if box[LEAST, move] > box[MOST, move] + OVERLAP:
            return False
    return True
