"""The assignment's main loop: find each origin's tree, pair the flows outside it with it, balance them, and repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from resilopt.data.assignment.arrays import Costs, Segments, TripTable
from resilopt.data.assignment.balancing import balance
from resilopt.data.assignment.graph import RoutingGraph
from resilopt.data.assignment.origin_flows import cancel_cycles, load_trees, off_tree, origins_to_reload, total_loads
from resilopt.data.assignment.segments import find_segments
from resilopt.data.network.arrays import Floats

DEFAULT_GAP = 1e-10
_MOST_SEARCHES = 2000
# Rounding sets a floor under the gap; this many searches without a new low mean that it is reached.
_STALLED_SEARCHES = 60
# Balancing known segments further than this share of the excess is wasted while better ones are still missing.
_BALANCE_TO = 0.03
# A gap that does not halve shows segments that come and go; those settle only if the rest is balanced further.
_BALANCE_TO_IF_SLOW = 0.003
_FIRST_SWEEPS, _MOST_SWEEPS = 4, 400
# New origins are loaded in groups, each at the costs that those before it leave.
_LEAST_GROUP, _MOST_GROUPS = 32, 10
_TIE_BREAK = 1 + 1e-9  # on the cost of an unused arc, so that trees prefer those in use
_NEARLY_FREE = 1e-3  # of the mean arc's cost


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`origin_flows` are those of the travellers who chose, as `TripTable` lays them out.

    `flow` and `cost` go by arc, and `flow` includes the background. `excess` is what the travellers would save in all
    if each took the cheapest route at these costs.
    """

    origin_flows: Floats
    flow: Floats
    cost: Floats
    given_up: float
    excess: float
    relative_gap: float
    iterations: int


def equilibrate(
    graph: RoutingGraph,
    costs: Costs,
    table: TripTable,
    background: Floats,
    gap: float,
    start: Floats | None = None,
    stop: Callable[[], bool] | None = None,
) -> Equilibrium:
    """Route the trips on top of `background` so that none has a cheaper route.

    `costs` include the dummy arcs. `start` is another assignment's origin flows, whose trips' sizes may differ.
    """
    flows = np.zeros((len(table.origins), len(costs.free))) if start is None else start.copy()
    star, unloaded = graph.star, origins_to_reload(table, costs.capacity, flows)
    groups = min(math.ceil(len(unloaded) / _LEAST_GROUP), _MOST_GROUPS)
    for rows in (unloaded[group::groups].copy() for group in range(groups)):
        trees = graph.trees(total_loads(costs, background, flows).cost, table.origins[rows])
        load_trees(star, table, rows, trees, flows)
    lowest, lowest_at, real = math.inf, 0, len(background)
    is_free = costs.free[:real] * real <= _NEARLY_FREE * costs.free[:real].sum()
    for iteration in range(_MOST_SEARCHES + 1):
        loads = total_loads(costs, background, flows)
        trees = graph.trees(loads.cost, table.origins)
        first, arcs, least, excess = off_tree(star, table, loads.cost, trees, flows)
        reached = math.inf if excess == math.inf else excess / (least + excess) if excess else 0.0
        share = _BALANCE_TO if reached < lowest / 2 else _BALANCE_TO_IF_SLOW
        if reached < lowest:
            lowest, lowest_at = reached, iteration
        ends = iteration in (_MOST_SEARCHES, lowest_at + _STALLED_SEARCHES) or (excess < math.inf and stop and stop())
        if reached <= gap or ends:
            break
        segments = find_segments(star, table, costs, trees, first, arcs, loads, flows)
        enough = max(share * excess, 0.2 * gap * least)
        balance(costs, segments, loads, flows, enough, min(_FIRST_SWEEPS + iteration**2, _MOST_SWEEPS))
        if is_free.any():
            cancel_cycles(star, is_free, flows)
    given_up = float(loads.flow[real + len(table.destinations) :].sum())
    return Equilibrium(flows, loads.flow[:real], loads.cost[:real], given_up, excess, reached, iteration)


def settled_segments(
    graph: RoutingGraph, costs: Costs, table: TripTable, background: Floats, equilibrium: Equilibrium
) -> tuple[Segments, Floats]:
    """The PAS of an equilibrium, and its origin flows without the last traces on dearer segments."""
    flows = equilibrium.origin_flows.copy()
    loads = total_loads(costs, background, flows)
    trees = graph.trees(np.where(loads.flow > 0, loads.cost, loads.cost * _TIE_BREAK), table.origins)
    first, arcs, _, _ = off_tree(graph.star, table, loads.cost, trees, flows)
    return find_segments(graph.star, table, costs, trees, first, arcs, loads, flows), flows
