"""The default method: minimum cuts, whose capacities bound the flows and so prove them."""

import numpy as np

from resilopt.data.metrics.apmf import link_capacities
from resilopt.models.common.method import MethodOutcome
from resilopt.models.max_flow.inputs import MaxFlowInputs
from resilopt.models.max_flow.plan import MaxFlowPlan
from resilopt.models.max_flow.settings import MaxFlowSettings
from resilopt.solvers import Run


def solve(inputs: MaxFlowInputs, settings: MaxFlowSettings, run: Run) -> MethodOutcome[MaxFlowPlan]:
    network, capacity, whole = inputs.network, inputs.capacity, link_capacities(inputs.road)
    if inputs.pair:
        return MethodOutcome(MaxFlowPlan(capacity), float(network.between(*inputs.pair, capacity)[1] @ capacity))
    if (cuts := network.cuts_unless(lambda: run.stopped, capacity, by_pair=inputs.lists_pairs)) is None:
        note = "Not every pair's flow was found. Allow more time, count fewer nodes, or ask for one pair."
        return MethodOutcome(None, _bound_by_ends(inputs), notes=[note])
    intact = cuts if np.array_equal(whole, capacity) else network.cuts_unless(lambda: run.stopped, whole)
    plan = MaxFlowPlan(capacity, cuts, None if intact is None else float(np.nansum(intact.per_node)))
    return MethodOutcome(plan, float(cuts.link_pairs @ capacity))


def _bound_by_ends(inputs: MaxFlowInputs) -> float:
    """No pair's flow exceeds what can leave its origin, or what can enter its destination."""
    arcs, counted = inputs.road.network.arcs, inputs.road.counted
    leaving, entering = (
        np.bincount(end, inputs.capacity[arcs.link], len(counted))[counted] for end in (arcs.tail, arcs.head)
    )
    ordered = np.sort(entering)
    smaller = np.searchsorted(ordered, leaving)
    to_all = np.append(0, np.cumsum(ordered))[smaller] + leaving * (len(ordered) - smaller)
    return float((to_all - np.minimum(leaving, entering)).sum())
