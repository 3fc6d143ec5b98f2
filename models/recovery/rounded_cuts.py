"""A plane above APMF that holds only for whole repairs, and so lies lower between them than any tangent.

A pair falls short of its intact flow by at least what a cut lacks: shortfall + Σ rise·done ≥ lack. A fraction of a
large link would fill that, but a repair is done or not, so the inequality can be tightened by mixed-integer rounding.
"""

import numpy as np
from numba import njit

from resilopt.data.flow_kernel import tree_depths
from resilopt.data.network import Floats, Ints


@njit(cache=True)
def rounded_plane(
    parent: Ints, weight: Floats, ends: Ints, rise: Floats, done: Floats, counted: Ints, kind: Ints, intact: Floats
) -> tuple[float, Floats]:
    """(constant, slopes), from the Gomory-Hu tree at `done`. Each pair takes its lowest cut after rounding.

    Job j adds `rise[j]` to the capacity between `ends[j]`. Counted pair (a, b) has the flow `intact[kind[a, b]]`.
    """
    depth, path = tree_depths(parent), np.zeros(len(parent), dtype=np.int64)
    rises = np.zeros((len(parent), len(done)))
    for job in range(len(done)):
        for step in range(_fill_path(parent, weight, depth, ends[job, 0], ends[job, 1], path)):
            rises[path[step], job] = rise[job]
    base = weight - (rises * done).sum(axis=1)
    shortfalls, pairs = np.full((len(parent), len(intact)), -1.0), np.zeros((len(parent), len(intact)))
    constant, slopes = 0.0, np.zeros(len(done))
    for one in range(len(counted)):
        for other in range(one):
            flow, worst, most = kind[one, other], -1, 0.0
            for step in range(_fill_path(parent, weight, depth, counted[one], counted[other], path)):
                cut = path[step]
                if shortfalls[cut, flow] < 0:
                    shortfalls[cut, flow] = _add_rounded(intact[flow] - base[cut], rises[cut], done, 0.0, slopes)
                if shortfalls[cut, flow] > most:
                    worst, most = cut, shortfalls[cut, flow]
            constant += 2 * (intact[flow] - most)
            pairs[worst, flow] += 2 * (worst >= 0)
    for cut, flow in np.argwhere(pairs):
        _add_rounded(intact[flow] - base[cut], rises[cut], done, pairs[cut, flow], slopes)
    return constant - (slopes * done).sum(), slopes


@njit(cache=True)
def _add_rounded(lack: float, rises: Floats, done: Floats, times: float, slopes: Floats) -> float:
    """The shortfall at `done` by the strongest rounding, whose slopes are added to `slopes` this many times.

    Each try counts the jobs from some share on as done, and rounds in units of one job's rise.
    """
    if lack <= 0:
        return 0.0
    jobs = np.flatnonzero(rises)
    rise, share = rises[jobs], done[jobs]
    most, best, trial = lack - (rise * share).sum(), rise.copy(), rise.copy()
    for least_share in np.append(share, np.inf):
        left = lack - rise[share >= least_share].sum()
        for unit in rise:
            rest = left - unit * np.floor(left / unit)
            shortfall = rest * np.ceil(left / unit)
            for job in range(len(jobs)):
                is_done = share[job] >= least_share
                change = -rise[job] if is_done else rise[job]
                units = np.floor(change / unit)
                trial[job] = abs(rest * units + min(rest, change - unit * units))
                shortfall -= trial[job] * (share[job] - is_done)
            if shortfall > most:
                most, best = shortfall, trial.copy()
    if most > 0:
        slopes[jobs] += times * best
    return float(max(most, 0.0))


@njit(cache=True)
def _fill_path(parent: Ints, weight: Floats, depth: Ints, one: int, other: int, path: Ints) -> int:
    """List the tree's cuts that part two nodes, each by the node below it, and return their number."""
    count = 0
    while one != other:
        if depth[one] < depth[other]:
            one, other = other, one
        path[count] = one
        count, one = count + (weight[one] >= 0), parent[one]
    return count
