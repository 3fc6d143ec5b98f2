"""Arc costs by the Bureau of Public Roads (BPR) function, and how they follow a shift of flow; compiled."""

import numpy as np

from resilopt.data.assignment.arrays import Costs, Indices, Loads
from resilopt.data.network.arrays import Floats
from resilopt.kernels import kernel

# A power below 1 has no finite slope at zero flow.
_LEAST_LOAD = 1e-9
_MOST_CORRECTIONS = 40
_RESIDUE = 1e-12


@kernel(error_model="numpy")
def cost_and_slope(free: float, delay: float, power: float, capacity: float, flow: float) -> tuple[float, float]:
    if capacity <= 0:
        return np.inf, 0.0
    inverse = 1 / capacity
    load = max(flow, 0.0) * inverse
    if power == 4.0:
        rise = delay * load * load * load
    elif power == 1.0 or delay == 0.0:
        rise = delay
    else:
        rise = delay * (max(load, _LEAST_LOAD) if power < 1.0 else load) ** (power - 1)
    return free + rise * load, power * rise * inverse


@kernel
def priced(costs: Costs, flow: Floats) -> tuple[Floats, Floats]:
    """Each arc's cost, infinite if it is closed, and the cost's slope in its flow."""
    free, delay, power, capacity = costs
    cost, slope = np.empty(len(flow)), np.empty(len(flow))
    for arc in range(len(flow)):
        cost[arc], slope[arc] = cost_and_slope(free[arc], delay[arc], power[arc], capacity[arc], flow[arc])
    return cost, slope


@kernel(error_model="numpy", forceinline=True)
def newton_shift(
    costs: Costs,
    loads: Loads,
    arcs: Indices,
    dear: tuple[int, int],
    cheap: tuple[int, int],
    difference: float,
    step: float,
    most: float,
) -> float:
    """Move `step` of the total flow between two ranges of `arcs` whose costs differ so much. Return what was moved.

    If a steep arc makes it overshoot, further Newton steps follow, within a bracket.
    """
    free, delay, power, capacity = costs
    flow, cost, slope = loads
    moved, low, high = 0.0, 0.0, most
    for _ in range(_MOST_CORRECTIONS):
        left, curvature = 0.0, 0.0
        for side in range(2):
            (first, last), sign = (cheap, 1.0) if side else (dear, -1.0)
            for place in range(np.uint64(first), np.uint64(last)):
                arc = arcs[place]
                flow[arc] += sign * (step - moved)
                cost[arc], slope[arc] = cost_and_slope(free[arc], delay[arc], power[arc], capacity[arc], flow[arc])
                left, curvature = left - sign * cost[arc], curvature + slope[arc]
        moved = step
        if left >= -0.5 * difference and (high == most or left <= 0.5 * difference):
            break
        low, high = (moved, high) if left > 0 else (low, moved * (1 - 1e-15))
        step = moved + left / curvature
        if not low < step < high or left < -4 * difference:
            step = (low + high) / 2
    return moved


@kernel(forceinline=True)
def less(flow: float, taken: float) -> float:
    """What is left of a flow, or 0 where that is mere rounding."""
    return flow - taken if flow - taken > _RESIDUE * taken else 0.0
