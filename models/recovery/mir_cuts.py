"""Mixed-integer rounding (MIR) cuts on APMF: valid only for whole repairs, and so tighter than any tangent.

A pair falls short of its intact flow by at least what a cut lacks: shortfall + Σ rise·done ≥ lack. A fraction of a
large link would fill that, but a repair is done or not, so the inequality can be tightened by mixed-integer rounding.
"""

from typing import NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.gomory_hu import tree_depths
from resilopt.kernels import kernel

_NOISE = 1e-13
_FINEST_UNIT = 1e-3  # of a cut's size: finer rounding gains nothing, and magnifies the noise


class CutTree(NamedTuple):
    """A Gomory-Hu tree, whose cuts go by the node below them. `path` is working space."""

    parent: Ints
    weight: Floats
    depth: Ints
    path: Ints


def mir_cut(
    parent: Ints,
    weight: Floats,
    jobs: Ints,
    ends: Ints,
    rise: Floats,
    done: Floats,
    counted: Ints,
    kind: Ints,
    intact: Floats,
) -> tuple[float, Floats]:
    """(constant, slopes), from the tree at `done`. Each pair takes its lowest cut after rounding.

    Job `jobs[k]` adds `rise[k]` to the capacity between `ends[k]`.
    Counted pair (a, b) has the flow `intact[kind[a, b]]`.
    """
    tree, rises = (
        CutTree(parent, weight, tree_depths(parent), np.zeros_like(parent)),
        np.zeros((len(parent), len(done))),
    )
    for job, (one, other), added in zip(jobs.tolist(), ends.tolist(), rise.tolist(), strict=True):
        rises[tree.path[: _fill_path(tree, one, other)], job] += added
    unrepaired = weight - rises @ done + _NOISE * (weight + rises.sum(axis=1))
    lack, slopes = intact - unrepaired[:, None], np.zeros(len(done))
    shortfalls, pairs = np.full(lack.shape, -1.0), np.zeros(lack.shape)
    height = _choose_cuts(tree, counted, kind, intact, lack, rises, done, slopes, shortfalls, pairs)
    return float(height - slopes @ done), slopes


@kernel
def _choose_cuts(
    tree: CutTree,
    counted: Ints,
    kind: Ints,
    intact: Floats,
    lack: Floats,
    rises: Floats,
    done: Floats,
    slopes: Floats,
    shortfalls: Floats,
    pairs: Floats,
) -> float:
    """The MIR cut's height at `done`. Its slopes are added to `slopes`.

    `lack` is by cut and kind of pair, as are the working spaces: `shortfalls`, at first negative, and `pairs`, zero.
    """
    height = 0.0
    for one in range(len(counted)):
        for other in range(one):
            flow, worst, most = kind[one, other], -1, 0.0
            for step in range(_fill_path(tree, counted[one], counted[other])):
                cut = tree.path[step]
                if shortfalls[cut, flow] < 0:
                    shortfalls[cut, flow] = _add_rounded(lack[cut, flow], rises[cut], done, 0.0, slopes)
                if shortfalls[cut, flow] > most:
                    worst, most = cut, shortfalls[cut, flow]
            height += 2 * (intact[flow] - most)
            pairs[worst, flow] += 2 * (worst >= 0)
    for cut in range(len(pairs)):
        for flow in range(len(intact)):
            if pairs[cut, flow]:
                _add_rounded(lack[cut, flow], rises[cut], done, pairs[cut, flow], slopes)
    return height


@kernel
def _add_rounded(lack: float, rise: Floats, done: Floats, times: float, slopes: Floats) -> float:
    """The shortfall at `done` by the strongest rounding, whose slopes are added to `slopes` this many times.

    Each try counts the jobs from some share on as done, and rounds in units of one job's rise.
    """
    if lack <= 0:
        return 0.0
    jobs = [job for job in range(len(rise)) if rise[job] > 0]
    most, best, size = lack, (np.inf, 1.0, 1.0), lack  # unrounded
    for job in jobs:
        most, size = most - rise[job] * done[job], size + rise[job]
    for place in range(len(jobs) + 1):
        least_share, left = done[jobs[place]] if place < len(jobs) else np.inf, lack
        for job in jobs:
            left -= rise[job] * (done[job] >= least_share)
        for choice in jobs:
            unit = rise[choice]
            if unit < _FINEST_UNIT * size:
                continue
            units = np.ceil(left / unit)
            rest = left - unit * (units - 1)
            shortfall = rest * units
            for job in jobs:
                is_done = done[job] >= least_share
                shortfall -= _slope(rise[job], is_done, unit, rest) * (done[job] - is_done)
            if shortfall > most:
                most, best = shortfall, (least_share, unit, rest)
    for job in jobs:
        if most > 0:
            slopes[job] += times * _slope(rise[job], done[job] >= best[0], best[1], best[2])
    return max(most, 0.0)


@kernel
def _slope(rise: float, is_done: bool, unit: float, rest: float) -> float:
    """A job's rounded coefficient. With `rest` a whole unit it is the rise itself."""
    change = -rise if is_done else rise
    units = np.floor(change / unit)
    return float(abs(rest * units + min(rest, change - unit * units)))


@kernel
def _fill_path(tree: CutTree, one: int, other: int) -> int:
    """List the cuts that part two nodes in `path`, and return their number."""
    parent, weight, depth, path = tree
    count = 0
    while one != other:
        if depth[one] < depth[other]:
            one, other = other, one
        path[count] = one
        count, one = count + (weight[one] >= 0), parent[one]
    return count
