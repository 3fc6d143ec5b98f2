"""Finding paired alternative segments (PAS): for each arc that an origin uses outside its tree, the way round it."""

from typing import NamedTuple

import numpy as np

from resilopt.data.assignment.arrays import BackwardStar, Costs, Indices, Loads, Segments, TripTable
from resilopt.data.assignment.link_costs import less, newton_shift
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.shortest_path_trees import NO_ARC, Trees
from resilopt.kernels import kernel


class Marks(NamedTuple):
    """By node: the last walk for which it was `on_tree_path`, the last that `passed` it, and at which `place`."""

    on_tree_path: Ints
    passed: Ints
    place: Ints


@kernel(error_model="numpy")
def find_segments(
    star: BackwardStar,
    table: TripTable,
    costs: Costs,
    trees: Trees,
    first: Ints,
    off_tree: Indices,
    loads: Loads,
    flows: Floats,
) -> Segments:
    """A PAS for each of an origin's arcs in `off_tree`. Origins share those that are the same.

    Where a Newton step would empty the dearer segment, it is taken at once, in `loads` and `flows`, and the arc's
    remaining flow gets another PAS. That also clears closed arcs, and cycles of flow.
    """
    nodes, most, cost, slope = len(star.first) - 1, first[-1], loads.cost, loads.slope
    start, arcs = np.zeros(2 * most + 1, np.int64), np.empty(8 * most + 2 * nodes + 2, np.uint32)
    weight, keys, user = np.zeros(most), np.empty(most, np.uint64), np.zeros(most, np.int64)
    later, origins, slots = np.zeros(most, np.int64), np.zeros(most, np.int64), np.zeros(2 * most + 1, np.uint32)
    marks = Marks(np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros(nodes, np.int64))
    found, users, walk = 0, 0, 0
    for row in range(len(flows)):
        own, distance, entry = flows[row], trees.distance[row], trees.entry[row]
        for arc in off_tree[first[row] : first[row + 1]]:
            if len(arcs) < start[2 * found] + 2 * nodes + 2:
                full, arcs = arcs, np.empty(2 * len(arcs), np.uint32)
                for place in range(start[2 * found]):
                    arcs[place] = full[place]
            while own[arc] > 0 and (arc >= len(star.tail) or distance[star.head[arc]] < np.inf):
                walk += 1
                begin, middle, end = _trace(
                    star, table, table.origins[row], own, distance, entry, arc, marks, walk, arcs, start[2 * found]
                )
                difference, curvature, room, key = 0.0, 0.0, np.inf, np.uint64(0)
                for index in range(np.uint64(begin), np.uint64(end)):
                    each, is_dear = arcs[index], index < np.uint64(middle)
                    difference += cost[each] if is_dear else -cost[each]
                    room = min(room, own[each]) if is_dear else room
                    curvature, key = curvature + slope[each], key + _scrambled(each)
                difference = np.inf if middle == end else difference
                if difference > room * curvature:
                    moved = newton_shift(costs, loads, arcs, (begin, middle), (middle, end), difference, room, room)
                    for index in range(np.uint64(begin), np.uint64(end)):
                        each = arcs[index]
                        own[each] = less(own[each], moved) if index < np.uint64(middle) else own[each] + moved
                    if difference == np.inf or (moved == room and own[arc] > 0):
                        continue
                slot = np.int64(key % np.uint64(len(slots)))  # open addressing: a slot holds its PAS plus 1
                while slots[slot] and keys[slots[slot] - 1] != key:
                    slot = (slot + 1) % len(slots)
                if not slots[slot]:
                    keys[found], user[found], start[2 * found + 1], start[2 * found + 2] = key, -1, middle, end
                    found += 1
                    slots[slot] = found
                pas = slots[slot] - 1
                origins[users], later[users], user[pas], users = row, user[pas], users, users + 1
                weight[pas] += room
                break
        for arc in off_tree[first[row] : first[row + 1]]:
            if arc < len(star.tail) and distance[star.head[arc]] == np.inf:
                own[arc] = 0.0  # the trips have left, so this is rounding
    return Segments(start[: 2 * found + 1], arcs, weight[:found], user, later, origins)


@kernel(forceinline=True)
def _trace(
    star: BackwardStar,
    table: TripTable,
    origin: int,
    own: Floats,
    distance: Floats,
    entry: Indices,
    arc: np.uint32,
    marks: Marks,
    walk: int,
    arcs: Indices,
    begin: int,
) -> tuple[int, int, int]:
    """Write an arc's PAS into `arcs` from `begin` on, and return where its segments begin, meet and end.

    The first follows the origin's largest flows back from the arc, until it meets the tree's path to the arc's head.
    The rest of that path is the second. There is no second for flow that runs in a cycle, or that rounding has left
    with no way in. The two dummy arcs of a destination are each other's alternative.
    """
    tail, head, first, entering = star
    real, ends = len(tail), len(table.destinations)
    arrives, gives_up = real <= arc < real + ends, arc >= real + ends
    merge = head[arc] if arc < real else np.uint32(table.destinations[(arc - real) % ends])
    node = np.uint32(origin) if gives_up else merge if arrives else tail[arc]
    arcs[begin], place, climbed = arc, begin + 1, merge
    if arc < real:
        marks.passed[merge], marks.place[merge] = walk, begin
    while node != origin or marks.passed[node] == walk:
        if marks.passed[node] == walk:
            return marks.place[node], place, place
        while arc < real and climbed != origin and distance[climbed] >= distance[node]:
            marks.on_tree_path[climbed], climbed = walk, tail[entry[climbed]]
        if marks.on_tree_path[node] == walk:
            break
        widest, width = NO_ARC, 0.0
        for index in range(first[node], first[node + 1]):
            if own[entering[index]] > width:
                widest, width = entering[index], own[entering[index]]
        if widest == NO_ARC:
            return place - 1, place, place
        marks.passed[node], marks.place[node], arcs[place] = walk, place, widest
        place, node = place + 1, tail[widest]
    middle = place
    if arrives or gives_up:
        arcs[place], place = arc + ends if arrives else arc - ends, place + 1
    while not arrives and merge != node:
        arcs[place], place, merge = entry[merge], place + 1, tail[entry[merge]]
    return begin, middle, place


@kernel(forceinline=True)
def _scrambled(arc: np.uint32) -> np.uint64:
    """SplitMix64's mixing. The sum over its arcs identifies a PAS."""
    bits = (np.uint64(arc) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
