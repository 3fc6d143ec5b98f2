"""How an equilibrium's total cost answers to capacity, once travellers have chosen again."""

import numpy as np

from resilopt.data.assignment.arrays import Segments
from resilopt.data.network.arrays import Floats
from resilopt.kernels import kernel

_PRECISION = 1e-12


def absorbed_flow(segments: Segments, origin_flows: Floats, flow: Floats, slope: Floats) -> Floats:
    """The y for which a small rise dt in the arcs' costs changes the total cost by (flow − y)·dt.

    Segments in use stay equally long, so y is the shift among them that minimises Σ slope·(flow − y)².
    """
    return np.asarray(_least_squares(segments, _in_use(segments, origin_flows), flow, slope))


@kernel
def _in_use(segments: Segments, origin_flows: Floats) -> Floats:
    """1 for each PAS of which some origin uses both segments, else 0."""
    start, arcs, weight, first_user, later, origin = segments
    used = np.zeros(len(weight))
    for pas in range(len(used)):
        user = first_user[pas]
        while user >= 0 and not used[pas]:
            used[pas] = 1.0
            for place in range(start[2 * pas], start[2 * pas + 2]):
                used[pas] *= origin_flows[origin[user], arcs[place]] > 0
            user = later[user]
    return used


@kernel(error_model="numpy")
def _least_squares(segments: Segments, used: Floats, flow: Floats, slope: Floats) -> Floats:
    """By conjugate gradients on the shifts of the PAS in use. Dummy arcs have no slope, and are left out."""
    start, arcs, real = segments.start, segments.arcs, len(flow)
    absorbed, change, direction, residual = np.zeros(real), np.zeros(real), np.zeros(len(used)), np.zeros(len(used))
    enough, before = 0.0, np.inf
    for arc in range(real):
        enough += 1e-24 * (slope[arc] * flow[arc]) ** 2
    for step in range(4 * min(len(used), real)):
        size, curvature = 0.0, 0.0
        for pas in range(len(used)):
            residual[pas] = 0.0
            for place in range(start[2 * pas], start[2 * pas + 2]):
                arc, side = arcs[place], used[pas] if place < start[2 * pas + 1] else -used[pas]
                if arc < real:
                    residual[pas] += side * slope[arc] * (flow[arc] - absorbed[arc])
            size += residual[pas] ** 2
        enough += 0.0 if step else _PRECISION * size
        change[:] = 0.0
        for pas in range(len(used)):
            direction[pas] = residual[pas] + size / before * direction[pas]
            for place in range(start[2 * pas], start[2 * pas + 2]):
                if arcs[place] < real:
                    change[arcs[place]] += direction[pas] if place < start[2 * pas + 1] else -direction[pas]
        for arc in range(real):
            curvature += slope[arc] * change[arc] ** 2
        if size <= enough or curvature <= 0:
            break
        for arc in range(real):
            absorbed[arc] += size / curvature * change[arc]
        before = size
    return absorbed
