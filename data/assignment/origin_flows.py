"""Each origin's flows: loading them on its tree, comparing them with it, and keeping them free of cycles."""

import numpy as np

from resilopt.data.assignment.arrays import BackwardStar, Costs, Indices, Loads, TripTable
from resilopt.data.assignment.link_costs import less, priced
from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.data.network.shortest_path_trees import NO_ARC, Trees
from resilopt.kernels import kernel

_DRIFT = 1e-11
# With more than this share of its trips on closed arcs, an origin is sooner loaded anew than shifted.
_MOST_ON_CLOSED = 0.5


@kernel
def total_loads(costs: Costs, background: Floats, flows: Floats) -> Loads:
    total = np.zeros(flows.shape[1])
    for arc in range(len(background)):
        total[arc] = background[arc]
    for row in range(len(flows)):
        for arc in range(len(total)):
            total[arc] += flows[row, arc]
    cost, slope = priced(costs, total)
    return Loads(total, cost, slope)


@kernel
def origins_to_reload(table: TripTable, capacity: Floats, flows: Floats) -> Ints:
    """Scale each origin's flows to its trips, and list the origins whose flows then still do not fit them."""
    ends, arcs = len(table.destinations), flows.shape[1] - 2 * len(table.destinations)
    found, count = np.empty(len(flows), np.int64), 0
    for row in range(len(flows)):
        wanted, carried, closed, fits = 0.0, 0.0, 0.0, True
        for end in range(ends):
            wanted, carried = (
                wanted + table.demand[row, end],
                carried + flows[row, arcs + end] + flows[row, arcs + ends + end],
            )
        if carried > 0 and abs(wanted - carried) > _DRIFT * wanted:
            for arc in range(flows.shape[1]):
                flows[row, arc] *= wanted / carried
        for end in range(ends):
            demand, given_up = table.demand[row, end], flows[row, arcs + ends + end]
            fits &= abs(flows[row, arcs + end] + given_up - demand) <= _DRIFT * demand
            fits &= (given_up == 0) | (table.penalty[row, end] < np.inf)
        for arc in range(arcs):
            closed += flows[row, arc] if capacity[arc] <= 0 else 0.0
        if not fits or closed > _MOST_ON_CLOSED * wanted:
            found[count], count = row, count + 1
    return found[:count]


@kernel
def load_trees(star: BackwardStar, table: TripTable, rows: Ints, trees: Trees, flows: Floats) -> None:
    """Put all trips of these origins on their trees, which go by place in `rows`, unless the penalty costs less."""
    tail, arcs, ends, nodes = star.tail, len(star.tail), len(table.destinations), len(star.first) - 1
    load, children = np.empty(nodes), np.empty(nodes, np.int64)
    for place, row in enumerate(rows):
        own, entry = flows[row], trees.entry[place]
        own[:], load[:], children[:] = 0.0, 0.0, 0
        for end, node in enumerate(table.destinations):
            if trees.distance[place, node] < table.penalty[row, end]:
                own[arcs + end] = load[node] = table.demand[row, end]
            else:
                own[arcs + ends + end] = table.demand[row, end]
        for arc in entry:
            if arc != NO_ARC:
                children[tail[arc]] += 1
        for leaf in range(nodes):
            node = np.uint32(leaf)
            while children[node] == 0 and entry[node] != NO_ARC:
                arc = entry[node]
                own[arc], children[node], node = load[node], -1, tail[arc]
                load[node] += own[arc]
                children[node] -= 1


@kernel
def off_tree(
    star: BackwardStar, table: TripTable, cost: Floats, trees: Trees, flows: Floats
) -> tuple[Ints, Indices, float, float]:
    """The arcs that each origin uses outside its tree, as (first, arcs); the trips' least cost; and their excess cost.

    The excess is summed from reduced costs, since a difference of totals would drown in rounding.
    """
    tail, head, arcs, ends = star.tail, star.head, len(star.tail), len(table.destinations)
    first, found = np.zeros(len(flows) + 1, np.int64), np.empty(flows.size + 1, np.uint32)
    count, least, excess = np.uint64(0), 0.0, 0.0
    for row in range(len(flows)):
        own, distance, entry = flows[row], trees.distance[row], trees.entry[row]
        for end in range(ends):
            demand = table.demand[row, end]
            if demand > 0:
                trip, penalty = distance[np.uint64(table.destinations[end])], table.penalty[row, end]
                least += demand * min(trip, penalty)
                dearer = np.uint64(arcs + end + (ends if trip < penalty else 0))
                if own[dearer] > 0:
                    found[count], count = dearer, count + np.uint64(1)
                    excess += own[dearer] * abs(trip - penalty)
        before = count
        for arc in range(np.uint64(arcs)):
            found[count] = arc
            count += np.uint64((own[arc] > 0) & (entry[head[arc]] != arc))
        for place in range(before, count):
            arc = found[place]
            reached = distance[tail[arc]] + cost[arc]
            excess += own[arc] * max(reached - distance[head[arc]], 0.0) if reached < np.inf else np.inf
        first[row + 1] = count
    return first, found, least, excess


@kernel
def cancel_cycles(star: BackwardStar, is_free: Flags, flows: Floats) -> None:
    """Remove flow that runs in cycles of these arcs. They cost so little that no gap would show it."""
    tail, head, first, entering = star
    nodes, free, count = len(first) - 1, np.empty(len(tail), np.int64), 0
    onward, searched, waiting, search = (
        np.empty(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.empty(nodes, np.int64),
        0,
    )
    for arc in range(len(tail)):
        free[count], count = arc, count + is_free[arc]
    for row in range(len(flows)):
        own = flows[row]
        for arc in free[:count]:
            while own[arc] > 0:
                search += 1
                waiting[0], size, searched[tail[arc]], onward[tail[arc]] = tail[arc], 1, search, arc
                while size and searched[head[arc]] != search:
                    size -= 1
                    node = waiting[size]
                    for place in range(first[node], first[node + 1]):
                        back = entering[place]
                        if is_free[back] and own[back] > 0 and searched[tail[back]] != search:
                            waiting[size], searched[tail[back]], onward[tail[back]] = tail[back], search, back
                            size += 1
                if searched[head[arc]] != search:
                    break
                amount, each = own[arc], onward[head[arc]]
                while each != arc:
                    amount, each = min(amount, own[each]), onward[head[each]]
                own[arc], each = less(own[arc], amount), onward[head[arc]]
                while each != arc:
                    own[each], each = less(own[each], amount), onward[head[each]]
