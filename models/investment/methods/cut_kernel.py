"""A Benders cut on the travel time of one period, in the retrofit variables, at any point between 0 and 1.

Each pair sends one unit of flow, which an arc that only a retrofit opens carries up to that retrofit's value: the
strong formulation of network design. The cut is a dual solution. A pair's potential at a node is the lesser of its
distance from the origin, and its trip's cost less the distance on to the destination with every retrofit made. An arc
is charged the rise in potential along it, less its price. Both are feasible potentials, so the cut always holds.
"""

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.many_to_many import customised, distance_table
from resilopt.kernels import kernel
from resilopt.models.investment.priced_network import PricedNetwork, arc_shares, rent

_NOISE = 1e-9
# Savings are sorted into this many bins, each this factor below the last, to find a congestible arc's best price.
_BINS, _BIN_RATIO = 128, 1.1


@kernel
def period_cut(
    network: PricedNetwork, price: Floats, low: Floats, high: Floats, point: Floats, reprice: bool, singly: bool
) -> tuple[float, Floats]:
    """(constant, slope) such that T ≥ constant + slope · retrofit for every plan.

    Args:
        network: The roads and trips.
        price: Each arc's Lagrangian price.
        low: Each bridge's share of its capacity without a retrofit.
        high: The same with one.
        point: Where the cut is to be tight.
        reprice: Raise the price of a closed arc where its congestion would limit what it saves.
        singly: Give what each retrofit would save alone. That is an estimate, and no cut.
    """
    costs, best = network.costs, arc_shares(network, high)
    narrowest, opener = _limiting_bridges(network, low, high, point)
    openness, gated, count = np.empty(len(best)), np.empty(len(best), np.int64), 0
    for arc in range(len(best)):
        openness[arc] = (best[arc] > 0) * (point[opener[arc]] if opener[arc] >= 0 else 1.0)
        gated[count] = arc
        count += best[arc] > 0 and openness[arc] < 1
    gated = gated[:count]
    constant, saved, trips = _pair_savings(network, price, openness, gated, _BINS if reprice else 1, singly)
    slope, price = np.zeros(len(point)), price.copy()
    for place in range(count):
        arc, charge = int(gated[place]), saved[place].sum()
        if reprice and charge > 0:
            price[arc], charge = _best_price(network, arc, price[arc], best[arc], saved[place], trips[place])
        slope[opener[arc]] -= charge
    for arc in range(len(best)):
        if best[arc] <= 0:
            continue
        worth, bridge = rent(costs, arc, price[arc]), narrowest[arc]
        least = best[arc] if bridge < 0 else min(low[bridge], best[arc])
        constant -= worth * least
        if bridge >= 0:
            slope[bridge] -= worth * (best[arc] - least)
    return constant, slope


@kernel
def _limiting_bridges(network: PricedNetwork, low: Floats, high: Floats, point: Floats) -> tuple[Ints, Ints]:
    """For each arc, the bridge that leaves it least capacity, and the least retrofitted that closes it; or −1."""
    arcs = len(network.tail)
    narrowest, opener, share = np.empty(arcs, np.int64), np.empty(arcs, np.int64), np.empty(len(low))
    narrowest[:], opener[:] = -1, -1
    for bridge in range(len(low)):
        share[bridge] = low[bridge] + (high[bridge] - low[bridge]) * point[bridge]
    for place, arc in enumerate(network.arc):
        bridge = network.bridge[place]
        if low[bridge] < 1 and (narrowest[arc] < 0 or share[bridge] < share[narrowest[arc]]):
            narrowest[arc] = bridge
        if low[bridge] == 0 and (opener[arc] < 0 or point[bridge] < point[opener[arc]]):
            opener[arc] = bridge
    return narrowest, opener


@kernel
def _best_price(
    network: PricedNetwork, arc: int, price: float, share: float, saved: Floats, trips: Floats
) -> tuple[float, float]:
    """The price at which rent and savings together are least, and the savings that remain above it."""
    best_price, best_charge = price, saved.sum()
    least, above, users = best_charge + share * rent(network.costs, arc, price), 0.0, 0.0
    for level in range(_BINS - 1):
        above, users = above + saved[level], users + trips[level]
        rise = network.penalty / _BIN_RATIO ** (level + 1)
        total = above - rise * users + share * rent(network.costs, arc, price + rise)
        if total < least:
            least, best_price, best_charge = total, price + rise, above - rise * users
    return best_price, best_charge


@kernel
def _distance_tables(
    network: PricedNetwork, price: Floats, openness: Floats, gated: Ints, singly: bool
) -> tuple[Floats, Floats, Floats]:
    """Over the arcs that are open (`now`), at least partly open (`near`), and open if retrofitted (`best`).

    The rows are destinations, then the gated arcs' tails and heads. The columns are origins, then those heads.
    """
    count, origins, ends = len(gated), len(network.origins), len(network.destinations)
    sources, targets = np.empty(origins + count, np.int64), np.empty(ends + 2 * count, np.int64)
    for place in range(origins):
        sources[place] = network.origins[place]
    for place in range(ends):
        targets[place] = network.destinations[place]
    for place in range(count):
        targets[ends + place] = network.tail[gated[place]]
        sources[origins + place] = targets[ends + count + place] = network.head[gated[place]]
    cost, partly_open = np.empty(len(price)), 0
    for arc in range(len(cost)):
        cost[arc] = price[arc] if openness[arc] == 1 else np.inf
    near = best = now = distance_table(network.hierarchy, customised(network.hierarchy, cost), sources, targets)
    for arc in gated:
        if openness[arc] > 0:
            cost[arc], partly_open = price[arc], partly_open + 1
    if partly_open:
        near = best = distance_table(network.hierarchy, customised(network.hierarchy, cost), sources, targets)
    if partly_open < count and not singly:
        for arc in gated:
            cost[arc] = price[arc]
        best = distance_table(network.hierarchy, customised(network.hierarchy, cost), sources, targets)
    return now, near, best


@kernel
def _pair_savings(
    network: PricedNetwork, price: Floats, openness: Floats, gated: Ints, bins: int, singly: bool
) -> tuple[float, Floats, Floats]:
    """The trips' potentials at their destinations; and for each gated arc, by bin, its charges and their trips."""
    count, origins, ends = len(gated), len(network.origins), len(network.destinations)
    now, near, best = _distance_tables(network, price, openness, gated, singly)
    own, opening = np.empty(count), np.empty(count)
    for place in range(count):
        own[place], opening[place] = price[gated[place]], openness[gated[place]]
    total, saved, trips = 0.0, np.zeros((count, bins)), np.zeros((count, bins))
    useful, relevant, partial = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count + 1, np.int64)
    reach, useful_count = np.empty(count), 0
    length, flow = np.empty((count + 1, count + 1)), np.empty((count + 1, count + 1))
    labels, marks = np.empty((5, count + 1)), np.empty((4, count + 1), np.int64)
    for pair, origin in enumerate(network.origin):
        if pair == 0 or origin != network.origin[pair - 1]:
            useful_count = 0
            for arc in range(count):
                if near[ends + arc, origin] + own[arc] < now[ends + count + arc, origin]:
                    useful[useful_count], reach[useful_count] = arc, near[ends + arc, origin] + own[arc]
                    useful_count += 1
        end, demand = network.destination[pair], network.demand[pair]
        paid, found, split = min(now[end, origin], network.penalty), 0, 0
        if singly or best[end, origin] < paid:
            for place in range(useful_count):
                relevant[found] = useful[place]
                found += reach[place] + best[end, origins + useful[place]] < paid
        for place in range(found):
            partial[split] = relevant[place]
            split += opening[relevant[place]] > 0
        if split:
            for one in range(split + 1):
                column = origin if one == split else origins + partial[one]
                for other in range(split + 1):
                    length[one, other] = now[end if other == split else ends + partial[other], column]
            length[split, split] = paid
            for one in range(split):
                labels[3, one], labels[4, one] = own[partial[one]], opening[partial[one]]
            _unit_flow_potentials(split, length, flow, labels, marks)
            for one in range(split):
                labels[0, one] = max(labels[0, one], near[ends + count + partial[one], origin])
                paid = min(paid, labels[0, one] + length[one, split])
        total += demand * paid
        for place in range(found):
            arc = relevant[place]
            behind, ahead = now[ends + arc, origin], now[ends + count + arc, origin]
            for one in range(split):
                behind = min(behind, labels[0, one] + now[ends + arc, origins + partial[one]])
                ahead = min(ahead, labels[0, one] + now[ends + count + arc, origins + partial[one]])
            saving = min(ahead, paid - best[end, origins + arc]) - behind - own[arc]
            if saving > 0:
                level = 0 if bins == 1 else min(bins - 1, int(np.log(network.penalty / saving) / np.log(_BIN_RATIO)))
                saved[arc, level] += demand * saving
                trips[arc, level] += demand
    return total, saved, trips


@kernel(forceinline=True)
def _unit_flow_potentials(count: int, length: Floats, flow: Floats, labels: Floats, marks: Ints) -> None:
    """Send one unit at least cost by successive shortest paths, and leave each head's potential in `labels[0]`.

    Only the `count` partly open arcs have capacities. `length[h, t]` joins head h to tail t; the last head is the
    origin and the last tail the destination. The rows of `labels` are the heads' and tails' potentials and the arcs'
    flows, prices and capacities. Those of `marks` are their predecessors, −1 for the arc itself, and who is due a scan.
    """
    left, noise = 1.0, 1e-12 * length[count, count]
    for one in range(count + 1):
        labels[2, one] = 0.0
        for other in range(count + 1):
            flow[one, other] = 0.0
    for _ in range(4 * count + 4):
        for one in range(count + 1):
            labels[0, one], labels[1, one], marks[2, one], marks[3, one] = np.inf, np.inf, 0, 0
        labels[0, count], marks[2, count], again, passes = 0.0, 1, True, 0
        while again and passes <= 2 * count + 2:
            again, passes = False, passes + 1
            for head in range(count + 1):
                if marks[2, head]:
                    marks[2, head], here = 0, labels[0, head]
                    for tail in range(count + 1):
                        if here + length[head, tail] < labels[1, tail] - noise:
                            labels[1, tail], marks[1, tail], marks[3, tail] = here + length[head, tail], head, 1
                    if labels[2, head] > _NOISE and here - labels[3, head] < labels[1, head] - noise:
                        labels[1, head], marks[1, head], marks[3, head] = here - labels[3, head], -1, 1
            for tail in range(count + 1):
                if marks[3, tail]:
                    marks[3, tail], here = 0, labels[1, tail]
                    for head in range(count if left < 1 else 0):
                        if flow[head, tail] > _NOISE and here - length[head, tail] < labels[0, head] - noise:
                            labels[0, head], marks[0, head], marks[2, head] = here - length[head, tail], tail, 1
                            again = True
                    has_room = tail < count and labels[2, tail] < labels[4, tail] - _NOISE
                    if has_room and here + labels[3, tail] < labels[0, tail] - noise:
                        labels[0, tail], marks[0, tail], marks[2, tail] = here + labels[3, tail], -1, 1
                        again = True
        amount = _augment(count, flow, labels, marks, left, False)
        if amount >= left - _NOISE:
            return
        left -= _augment(count, flow, labels, marks, amount, True)


@kernel(forceinline=True)
def _augment(count: int, flow: Floats, labels: Floats, marks: Ints, amount: float, send: bool) -> float:
    """Walk the shortest path back from the destination, to find how much of `amount` it takes or to `send` that."""
    tail, sent = count, amount if send else 0.0
    for _ in range(count + 1):
        head = marks[1, tail]
        if head < 0:
            head, amount = tail, min(amount, labels[2, tail])
            labels[2, tail] -= sent
        else:
            flow[head, tail] += sent
        if head == count:
            break
        tail = marks[0, head]
        if tail < 0:
            tail, amount = head, min(amount, labels[4, head] - labels[2, head])
            labels[2, head] += sent
        else:
            amount = min(amount, flow[head, tail])
            flow[head, tail] -= sent
    return amount
