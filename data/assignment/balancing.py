"""Balancing the costs of paired alternative segments (PAS), by Newton steps on the flow of all origins together.

A segment takes flow out of its origins' rows as it needs it, and hands it back at the end, so that a step seldom
touches them. PAS that share a steep arc undo each other's steps, so that sweeps alone converge slowly. A line search
therefore continues the move of the last sweeps (the method of parallel tangents).
"""

from typing import NamedTuple

import numpy as np

from resilopt.data.assignment.arrays import Costs, Loads, Segments
from resilopt.data.assignment.link_costs import cost_and_slope, less, newton_shift
from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel

# A PAS is passed over while its excess cost is below this share of the mean.
_NEGLIGIBLE = 0.05
_RESERVE_FACTOR = 4.0  # a segment takes so many times what the next step needs
_SWEEPS_ASLEEP = 3  # a PAS whose dearer segment is empty is looked at again after so many
# Each of these intervals has its line search: the longer ones find the slower drifts.
_SWEEPS_PER_LINE_SEARCH = (3, 9, 27)


class Reserves(NamedTuple):
    """By segment: the flow that it `held`, and the next `user` to ask for more. `lent` is by user and side.

    `shift` is the flow that each PAS has moved from its first segment to its second.
    """

    held: Floats
    user: Ints
    lent: Floats
    shift: Floats


@kernel(error_model="numpy")
def balance(costs: Costs, segments: Segments, loads: Loads, flows: Floats, enough: float, sweeps: int) -> None:
    """Shift flow until a sweep meets an excess cost of about `enough`. `loads` and `flows` change in place."""
    start, arcs, weight, first_user, _, _ = segments
    _, cost, slope = loads
    count = len(weight)
    held, user, shift = np.zeros(2 * count), np.empty(2 * count, np.int64), np.zeros(count)
    for segment in range(2 * count):
        user[segment] = first_user[segment // 2]
    reserves = Reserves(held, user, np.zeros((len(segments.origin), 2)), shift)
    shape = len(_SWEEPS_PER_LINE_SEARCH), count
    earlier, last, due, excess = np.zeros(shape), np.zeros(shape), np.zeros(count, np.int64), 0.0
    for sweep in range(1, sweeps + 1):
        negligible, excess = _NEGLIGIBLE * excess / max(1, count), 0.0
        for pas in range(count):
            if due[pas] > sweep:
                continue
            difference, curvature, size = 0.0, 0.0, 0.0
            for place in range(np.uint64(start[2 * pas]), np.uint64(start[2 * pas + 2])):
                arc = arcs[place]
                difference += cost[arc] if place < start[2 * pas + 1] else -cost[arc]
                curvature, size = curvature + slope[arc], size + cost[arc]
            dear, sign = (2 * pas, 1.0) if difference > 0 else (2 * pas + 1, -1.0)
            room, difference = held[dear] - sign * shift[pas], abs(difference)
            if difference <= 1e-15 * size:
                continue
            wanted = difference / curvature
            if room < wanted and user[dear] >= 0 and difference * weight[pas] > negligible:
                room += _reserve(segments, reserves, dear, _RESERVE_FACTOR * wanted - room, flows)
            if room <= 0 and user[dear] < 0:
                due[pas] = sweep + _SWEEPS_ASLEEP
                continue
            gain = difference * (weight[pas] if user[dear] >= 0 else room)
            excess += gain
            if gain > negligible and room > 0:
                off, onto = (start[dear], start[dear + 1]), (start[dear ^ 1], start[(dear ^ 1) + 1])
                moved = newton_shift(costs, loads, arcs, off, onto, difference, min(room, wanted), room)
                shift[pas] = sign * held[dear] if moved == room else shift[pas] + sign * moved
        if excess <= enough:
            break
        for level, interval in enumerate(_SWEEPS_PER_LINE_SEARCH):
            if sweep % interval == 0:
                _extrapolate(costs, segments, reserves, earlier[level], loads, flows)
                for pas in range(count):
                    earlier[level, pas], last[level, pas] = last[level, pas], shift[pas]
    _hand_back(segments, reserves, flows)


@kernel(forceinline=True)
def _reserve(segments: Segments, reserves: Reserves, segment: int, wanted: float, flows: Floats) -> float:
    """Take up to this much more flow along the segment from its users, and return how much there was."""
    start, arcs, _, _, later, origin = segments
    held, next_user, lent, _ = reserves
    user, found = next_user[segment], 0.0
    places = range(np.uint64(start[segment]), np.uint64(start[segment + 1]))
    while user >= 0:
        row, taken = np.uint64(origin[user]), wanted - found
        for place in places:
            taken = min(taken, flows[row, arcs[place]])
        if taken > 0:
            for place in places:
                flows[row, arcs[place]] = less(flows[row, arcs[place]], taken)
            lent[user, segment % 2] += taken
        if taken == wanted - found:
            found = wanted
            break
        user, found = later[user], found + taken
    next_user[segment] = user
    held[segment] += found
    return found


@kernel
def _hand_back(segments: Segments, reserves: Reserves, flows: Floats) -> None:
    """Each user gets back what it lent, and the first ones bear the shift."""
    start, arcs, _, first_user, later, origin = segments
    held, _, lent, shift = reserves
    for pas in range(len(shift)):
        dear = int(shift[pas] < 0)
        moving = np.inf if abs(shift[pas]) >= held[2 * pas + dear] else abs(shift[pas])
        user = first_user[pas]
        while user >= 0:
            moved = min(moving, lent[user, dear])
            moving, row = moving - moved, np.uint64(origin[user])
            for side in range(2):
                amount = lent[user, side] + (-moved if side == dear else moved)
                if amount:
                    for place in range(np.uint64(start[2 * pas + side]), np.uint64(start[2 * pas + side + 1])):
                        flows[row, arcs[place]] += amount
            user = later[user]


@kernel(error_model="numpy")
def _extrapolate(
    costs: Costs, segments: Segments, reserves: Reserves, earlier: Floats, loads: Loads, flows: Floats
) -> None:
    """Go on in the direction from the shifts `earlier`, each PAS as far as it has flow to give."""
    (free, delay, power, capacity), (flow, cost, slope), (held, user, _, shift) = costs, loads, reserves
    start, arcs = segments.start, segments.arcs
    direction, change, length = np.empty(len(shift)), np.empty(len(flow)), 1.0
    for clipping in range(2):
        change[:] = 0.0
        for pas in range(len(shift)):
            move = length * (shift[pas] - earlier[pas])
            dear, sign = (2 * pas, 1.0) if move > 0 else (2 * pas + 1, -1.0)
            room = held[dear] - sign * shift[pas]
            if clipping and room < abs(move) and user[dear] >= 0:
                room += _reserve(segments, reserves, dear, _RESERVE_FACTOR * abs(move) - room, flows)
            if clipping or (room <= 0 and user[dear] < 0):
                move = sign * min(abs(move), max(room, 0.0))
            direction[pas] = move
            if move:
                for place in range(np.uint64(start[2 * pas]), np.uint64(start[2 * pas + 2])):
                    change[arcs[place]] += -move if place < start[2 * pas + 1] else move
        derivative, curvature = 0.0, 0.0
        for arc in range(len(flow)):
            if change[arc]:
                derivative += cost[arc] * change[arc]
                curvature += slope[arc] * change[arc] ** 2
        if not derivative < 0:
            return
        length = min(-derivative / curvature, 1.0 if clipping else 1e3)
    moved = 0.0
    for attempt in range(6):
        reached = 0.0
        for arc in range(len(flow)):
            if change[arc]:
                flow[arc] += (length - moved) * change[arc]
                cost[arc], slope[arc] = cost_and_slope(free[arc], delay[arc], power[arc], capacity[arc], flow[arc])
                reached += cost[arc] * change[arc]
        moved = length
        if reached <= -0.5 * derivative:
            break
        length = length / 2 if attempt < 4 else 0.0
    for pas in range(len(shift)):
        shift[pas] += moved * direction[pas]
