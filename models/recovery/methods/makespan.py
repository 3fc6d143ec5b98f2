"""The least makespan (TRT), which does not depend on the network: share the work out among the crews.

Earliest starts and precedence are set aside here, and the crews' comings and goings are simplified if they do both.
The bound therefore always holds; the order returned attains it when nothing was set aside.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.kernels import kernel, uncompiled
from resilopt.models.recovery.dispatch import Jobs, soonest_end
from resilopt.solvers import Run

_FITS, _CANNOT, _UNDECIDED = range(3)
_MOST_TABLE = 20_000_000
_NODE_EFFORT = 100


@dataclass(frozen=True)
class PackingTuning:
    """The tuning of the bin packing.

    Attributes:
        most_sums: The resolution of the subset sums that balance two crews.
        tails: How many lengths of a late list's tail are repacked.
        nodes_per_tail: The nodes that each such packing may take.
    """

    most_sums: int = 200_000
    tails: int = 30
    nodes_per_tail: int = 5000


TUNING = PackingTuning()


def quick_bound(jobs: Jobs) -> float:
    """In ticks: the longest chain of jobs, or all the work shared evenly."""
    work = jobs.duration[: jobs.free].sum()
    shared = uncompiled(soonest_end)(jobs, 0, jobs.breakpoints[0], work) if work else 0.0
    return max(shared, float(jobs.earliest_finishes().max(initial=0.0)))


def least_makespan(jobs: Jobs, run: Run, effort: float) -> tuple[Ints, float]:
    """A priority list, and a bound in ticks."""
    by_size = np.argsort(-jobs.duration[: jobs.free], kind="stable")
    sizes, lower = np.round(jobs.duration[by_size] / jobs.grid).astype(np.int64), round(quick_bound(jobs) / jobs.grid)
    opens, closes = _shifts(jobs)
    crew = _balanced(sizes, opens, closes, lower, run)
    upper, nodes = _end(sizes, crew, opens), 10_000
    while lower < upper and effort > 0 and not run.stopped and not (nodes > 10**6 and run.closed(upper, lower)):
        end = top = upper - 1
        while lower <= top and not run.stopped:
            room = _room(opens, closes, end).astype(np.int64)
            verdict, packing = _pack(sizes, room, nodes)
            if verdict == _FITS:
                crew, upper = packing, _end(sizes, packing, opens)
            elif verdict == _CANNOT:
                lower = end + 1
            else:
                effort -= nodes * _NODE_EFFORT
            top = min(upper - 1, (lower + end) // 2 - 1 if verdict == _UNDECIDED else top)
            end = (lower + top + 1) // 2
        nodes = min(4 * nodes, 10**7)
    return by_size[_by_start(sizes, crew, opens)], lower * jobs.grid


def ending_by(jobs: Jobs, priority_list: Ints, deadline: float) -> tuple[Ints | None, float]:
    """The order with few of its last jobs shared out anew, or None; and the effort.

    It ends by the `deadline`, in ticks, if nothing was set aside.
    """
    sizes, (opens, closes) = np.round(jobs.duration[priority_list] / jobs.grid).astype(np.int64), _shifts(jobs)
    shifts = _room(opens, closes, deadline // jobs.grid)
    crew, effort = _in_turn(sizes, opens, closes), 0.0
    for kept in len(priority_list) - np.unique(np.geomspace(1, len(priority_list), TUNING.tails).round().astype(int)):
        room = (shifts - np.bincount(crew[:kept], sizes[:kept], len(opens))).astype(np.int64)
        if room.min() < 0:
            continue
        tail = kept + np.argsort(-sizes[kept:], kind="stable")
        verdict, packing = _pack(sizes[tail], room.copy(), TUNING.nodes_per_tail)
        nodes = TUNING.nodes_per_tail if verdict == _UNDECIDED else TUNING.nodes_per_tail // 10
        effort += min(len(tail) * room.max(), _MOST_TABLE) + nodes * _NODE_EFFORT
        if verdict == _FITS:
            crew[tail] = packing
            return priority_list[_by_start(sizes, crew, opens)], effort
    return None, effort


def _by_start(sizes: Ints, crew: Ints, opens: Floats) -> Ints:
    """The jobs by their start, if each crew takes its own in turn."""
    start = np.zeros(len(sizes))
    for one, opening in enumerate(opens):
        start[crew == one] = opening + np.cumsum(sizes[crew == one]) - sizes[crew == one]
    return np.argsort(start, kind="stable")


def _in_turn(sizes: Ints, opens: Floats, closes: Floats) -> Ints:
    """Each job goes to the crew that is free first, of those that stay long enough."""
    crew, ends = np.zeros(len(sizes), dtype=np.int64), opens.copy()
    for job, size in enumerate(sizes):
        crew[job] = np.argmin(np.where(ends + size <= closes, ends, np.inf))
        ends[crew[job]] += size
    return crew


def _shifts(jobs: Jobs) -> tuple[Floats, Floats]:
    """When each crew comes and goes, on the grid. If their number both rises and falls, none is taken to leave."""
    first = int(np.argmax(jobs.crews > 0))
    crews, breakpoints = jobs.crews[first:], jobs.breakpoints[first:] / jobs.grid
    if (np.diff(crews) > 0).any():
        crews = np.maximum.accumulate(crews)
    there = crews > np.arange(crews.max())[:, None]
    return breakpoints[there.argmax(axis=1)], breakpoints[len(crews) - there[:, ::-1].argmax(axis=1)]


def _room(opens: Floats, closes: Floats, end: float) -> Floats:
    """How long each crew is there before `end`."""
    return (np.minimum(closes, end) - opens).clip(min=0)


def _end(sizes: Ints, crew: Ints, opens: Floats) -> int:
    return int((opens + np.bincount(crew, sizes, len(opens)))[crew].max())


def _balanced(sizes: Ints, opens: Floats, closes: Floats, lower: int, run: Run) -> Ints:
    """Longest job to the crew that is free first; then pairs of crews share their jobs out anew, evenly."""
    crew, random = _in_turn(sizes, opens, closes), np.random.default_rng(run.seed)
    ends = opens + np.bincount(crew, sizes, len(opens))
    for turn in range(min(3000, 5 * len(sizes) ** 2) if len(opens) > 1 else 0):
        end = _end(sizes, crew, opens)
        if end <= lower or run.stopped:
            break
        last = crew[np.argmax(ends[crew])] if turn % 2 else random.integers(len(opens))
        pair = np.array([last, (last + random.integers(1, len(opens))) % len(opens)])
        pooled = random.permutation(np.flatnonzero(np.isin(crew, pair)))
        room = _room(opens[pair], closes[pair], end)
        total = sizes[pooled].sum()
        even = np.clip((total + opens[pair[1]] - opens[pair[0]]) / 2, total - room[1], room[0])
        taken = _nearest_subset(sizes[pooled], even)
        loads = np.array([sizes[pooled] @ taken, sizes[pooled] @ ~taken])
        if (loads <= room).all():
            crew[pooled], ends[pair] = np.where(taken, *pair), opens[pair] + loads
    return crew


def _nearest_subset(sizes: Ints, target: float) -> Flags:
    """The subset whose sum is nearest the target, from the sums that can be reached, kept as the bits of an integer."""
    unit = max(1.0, sizes.sum() / TUNING.most_sums)
    steps, reachable = np.round(sizes / unit).astype(np.int64).tolist(), [1]
    for step in steps:
        reachable.append(reachable[-1] | reachable[-1] << step)
    middle = int(max(0, target) / unit)
    below, beyond = (reachable[-1] & (2 << middle) - 1).bit_length() - 1, reachable[-1] >> middle
    above = middle + (beyond & -beyond).bit_length() - 1 if beyond else below
    left, taken = min(below, above, key=lambda total: abs(total - target / unit)), np.zeros(len(steps), dtype=bool)
    for job in reversed(range(len(steps))):
        if not reachable[job] >> left & 1:
            taken[job], left = True, left - steps[job]
    return taken


@kernel
def _pack(sizes: Ints, room: Ints, nodes: int) -> tuple[int, Ints]:
    """Give the jobs, longest first, to crews with this much room. Room that the jobs left cannot fill is lost."""
    fillable, crew, left, job = _fillable(sizes, room.max()), np.full(len(sizes), -1), sizes.sum(), 0
    for _ in range(nodes):
        below = np.iinfo(np.int64).max
        if crew[job] >= 0:
            room[crew[job]], left = room[crew[job]] + sizes[job], left + sizes[job]
            below = room[crew[job]] if room[crew[job]] > sizes[job] else 0  # nothing beats an exact fit
        usable, chosen = 0, -1
        for one in range(len(room)):  # the roomiest next; crews with equal room are alike
            usable += fillable[job, room[one]] if len(fillable) else room[one] * (room[one] >= sizes[-1])
            if sizes[job] <= room[one] < below and (chosen < 0 or room[one] > room[chosen]):
                chosen = one
        for one in range(len(room) if crew[job] < 0 else 0):
            if room[one] == sizes[job]:
                chosen = one
        crew[job] = chosen if usable >= left else -1
        if crew[job] >= 0:
            room[chosen], left, job = room[chosen] - sizes[job], left - sizes[job], job + 1
        else:
            job -= 1
        if not 0 <= job < len(sizes):
            return _FITS if job > 0 else _CANNOT, crew
    return _UNDECIDED, crew


@kernel
def _fillable(sizes: Ints, most: int) -> NDArray[np.int32]:
    """How much of each room the jobs from each one on can fill; no rows if that table would be too large."""
    if len(sizes) * most > _MOST_TABLE:
        return np.zeros((0, 0), dtype=np.int32)
    table = np.zeros((len(sizes) + 1, most + 1), dtype=np.int32)
    for job in range(len(sizes) - 1, -1, -1):
        for room in range(most + 1):
            table[job, room] = table[job + 1, room]
            if room >= sizes[job]:
                table[job, room] = max(table[job, room], sizes[job] + table[job + 1, room - sizes[job]])
    return table
