"""The proof for small cases: depth-first branch and bound over all non-delay, or all active, schedules.

A node is pruned if even its best case could not beat the incumbent, or if an earlier node reached the same state
(the same time, jobs done and jobs running) with a past that is at least as good. With one crew that is dynamic
programming over the sets repaired.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel
from resilopt.models.recovery.dispatch import Jobs, soonest_end, sure_end
from resilopt.models.recovery.measures import (
    CRTD,
    LOSS,
    NO_SUMS,
    SRT,
    TRT,
    WEIGHTED,
    RecoveryGoal,
    Sums,
    centroid,
    curve_sums,
    distance,
    extended,
    measure,
    shortfall,
    skew,
)
from resilopt.models.recovery.methods.branching import advance, is_dispatched, list_branches
from resilopt.models.recovery.methods.search import EFFORT_PER_SECOND, OrderSearch, ScoredList
from resilopt.solvers import Run

ALWAYS_UP_TO = 12
"""With this many jobs to place, the search runs to its end."""
MOST_PENDING, _MOST_PENDING_FOR_TRT = 17, 40
_FAR = 1e300
_NODES_PER_SLICE, _NODE_EFFORT = 100_000, 250
_MOST_TABLE_EFFORT = 20 * EFFORT_PER_SECOND


class ScheduleTree(NamedTuple):
    """The path to the present node, a row per job started; the states seen; and the best schedule.

    `highest` is the most that R can be, and `monotone` says that it never falls. `future` bounds the loss still to
    come beyond that at `highest`, by the set of jobs started. `starts` is infinite for a job that is no branch.
    Branches are tried in the order `following[0]`, `following[that job + 1]`, and so on.
    """

    highest: float
    monotone: bool
    future: Floats
    following: Ints
    starts: Floats
    finish: Floats
    now: Floats
    period: Ints
    sums: Floats
    chosen: Ints
    seen: Ints
    seen_sums: Floats
    best_list: Ints
    best: Floats


def within_reach(search: OrderSearch) -> bool:
    """Whether a proof is worth trying, and its table of states affordable."""
    jobs = search.jobs
    if search.goal.kind == TRT:
        return jobs.pending <= _MOST_PENDING_FOR_TRT
    if search.goal.kind >= CRTD and jobs.free > ALWAYS_UP_TO:
        return False  # too few branches are cut
    state_effort = search.list_effort / len(jobs.duration)
    return jobs.pending <= MOST_PENDING and state_effort * 2**jobs.pending <= min(
        _MOST_TABLE_EFFORT, search.run.remaining * EFFORT_PER_SECOND / 3
    )


def prove(search: OrderSearch, effort: float) -> bool:
    """Look for a better schedule than the incumbent. True if none is left; `effort` limits all but small cases."""
    jobs, goal, service = search.jobs, search.goal, search.service
    table, sums = np.zeros(1), NO_SUMS
    if goal.kind != TRT:
        table, sums = service.table(jobs.pending), past_sums(jobs, goal, service.levels(jobs.over))
    effort = math.inf if jobs.free <= ALWAYS_UP_TO else effort
    incumbent, complete = ScoredList(search.value, search.priority_list), False
    for best, complete in improvements(jobs, goal, table, sums, incumbent, search.run, effort):  # noqa: B007
        search.offer(best.priority_list)
    return complete


def past_sums(jobs: Jobs, goal: RecoveryGoal, levels: Floats) -> Sums:
    """The sums up to the present, given R before and after each of the jobs that are over."""
    sums, time = curve_sums(goal, jobs.release + jobs.duration, jobs.over, levels, jobs.ticks)
    return extended(goal, sums, time, jobs.breakpoints[0] / jobs.ticks, levels[-1])


def improvements(
    jobs: Jobs, goal: RecoveryGoal, table: Floats, sums: Sums, incumbent: ScoredList, run: Run, effort: float
) -> Iterator[tuple[ScoredList, bool]]:
    """After each slice of nodes: the best schedule by this table of R, and whether the search is complete."""
    rows, slots, envelope = jobs.free + 1, 1 << min(21, 4 + 3 * jobs.free // 2), _envelope(table)
    monotone = bool((envelope - table <= 1e-12 * abs(goal.intact)).all())
    highest = goal.intact if monotone else max(goal.intact, float(envelope[-1]))
    future, order, following = np.zeros(1), np.arange(jobs.free), np.full(rows, jobs.free)
    if goal.kind == LOSS:
        future = _least_future_loss(jobs, goal, table if one_by_one(jobs) else envelope, highest, order)
    order = order if one_by_one(jobs) else np.arange(jobs.free)  # with one crew it is the best, or nearly
    following[np.append(0, order + 1)[:-1]] = order
    tree = ScheduleTree(
        highest,
        monotone,
        future,
        following,
        np.zeros((rows, jobs.free)),
        np.where(np.arange(len(jobs.duration)) < jobs.free, np.inf, jobs.release + jobs.duration),
        np.zeros(rows),
        np.zeros(rows, dtype=np.int64),
        np.zeros((rows, len(sums))),
        np.full(rows, -1),
        np.zeros(slots, dtype=np.int64),
        np.zeros((slots, 2)),
        incumbent.priority_list.copy(),
        np.array([incumbent.value]),
    )
    tree.now[0], tree.period[0], tree.sums[0], _ = advance(
        jobs, goal, table, tree.finish, jobs.breakpoints[0], 0, sums, np.inf
    )
    list_branches(jobs, tree.finish, tree.now[0], tree.period[0], -1, tree.starts[0])
    depth = 0
    while depth >= 0 and not run.stopped and effort > 0:
        depth, effort = _descend(jobs, goal, table, tree, depth), effort - _NODES_PER_SLICE * _NODE_EFFORT
        yield ScoredList(float(tree.best[0]), tree.best_list.copy()), depth < 0


def one_by_one(jobs: Jobs) -> bool:
    """Whether the jobs follow each other without a break, so that a schedule is a path through the sets done."""
    return bool(jobs.crews.max() == 1 and jobs.unconstrained and jobs.pending == jobs.free)


def _envelope(table: Floats) -> Floats:
    """For each set, the most that R is at it or at a subset."""
    envelope = table.copy()
    for job in range(len(table).bit_length() - 1):
        halves = envelope.reshape(-1, 2, 1 << job)
        np.maximum(halves[:, 0], halves[:, 1], out=halves[:, 1])
    return envelope


def shortest_path_order(jobs: Jobs, goal: RecoveryGoal, table: Floats) -> Ints:
    """With jobs `one_by_one` and no interest, the order of least loss by this table of R."""
    order = np.arange(jobs.free)
    _least_future_loss(jobs, goal, table, goal.intact, order)
    return order


@kernel(error_model="numpy")
def _least_future_loss(jobs: Jobs, goal: RecoveryGoal, table: Floats, highest: float, order: Ints) -> Floats:
    """As if the jobs started were done, and all crews then worked together on one job at a time. Fills in `order`."""
    future, rates, speed, duration = np.empty(1 << jobs.free), np.empty(1 << jobs.free), 0.0, jobs.duration
    for crews in jobs.crews:
        speed = max(speed, crews * jobs.ticks)
    for started in range(len(future)):
        rates[started] = (shortfall(goal, table[started + len(table) - len(future)]) - shortfall(goal, highest)) / speed
    future[-1] = 0.0
    for started in range(len(future) - 2, -1, -1):
        future[started] = least = np.inf  # which a job already started leads back to
        for job in range(jobs.free - 1, -1, -1):
            least = min(least, rates[started] * duration[job] + future[np.uint64(started | 1 << job)])
        future[started] = least
    started = 0
    for place in range(jobs.free):
        least, order[place] = np.inf, -1
        for job in range(jobs.free):
            loss = rates[started] * duration[job] + future[started | 1 << job]
            if not started >> job & 1 and (order[place] < 0 or loss < least):
                least, order[place] = loss, job
        started |= 1 << order[place]
    return future


@kernel
def _descend(jobs: Jobs, goal: RecoveryGoal, table: Floats, tree: ScheduleTree, depth: int) -> int:
    """Go on for a slice of nodes. Return the depth reached, or -1 at the end."""
    highest, monotone, future, following, starts, finish, nows, periods, rows, chosen = tree[:10]
    seen, seen_sums, best_list, best = tree[10:]
    # Where R can fall, which schedules count depends on the past, and so does the best past for a ratio.
    comparable = goal.kind < CRTD and (monotone or (goal.kind == LOSS and not jobs.may_wait))
    for _ in range(_NODES_PER_SLICE):
        now, period, job = nows[depth], periods[depth], following[chosen[depth] + 1]
        while job < jobs.free and starts[depth, job] == np.inf:
            job = following[job + 1]
        if job == jobs.free:
            depth -= 1
            if depth < 0:
                break
            finish[chosen[depth]] = np.inf
            continue
        past = (rows[depth, 0], rows[depth, 1], rows[depth, 2], rows[depth, 3], rows[depth, 4], rows[depth, 5])
        if starts[depth, job] > now:
            now, period, past, _ = advance(jobs, goal, table, finish, now, period, past, starts[depth, job])
        chosen[depth], finish[job] = job, now + jobs.duration[job]
        then, period, sums, level = advance(jobs, goal, table, finish, now, period, past, np.inf)
        soonest, latest, started, key = _outlook(jobs, finish, then, period)
        bound = _best_case(goal, sums, then / jobs.ticks, level, soonest, latest, highest, monotone)
        bound += future[started & (len(future) - 1)]
        if soonest > goal.deadline or bound >= best[0] - 1e-13 * abs(bound):
            finish[job] = np.inf
        elif depth + 1 == jobs.free:
            if monotone or is_dispatched(jobs, chosen[: jobs.free], finish):
                best[0] = bound
                for place in range(jobs.free):
                    best_list[place] = chosen[place]
            finish[job] = np.inf
        elif then > now and comparable and _dominated(goal, seen, seen_sums, key, sums, soonest, best[0]):
            finish[job] = np.inf
        else:
            depth += 1
            nows[depth], periods[depth], chosen[depth] = then, period, -1
            list_branches(jobs, finish, then, period, job if then == now else -1, starts[depth])
            for place in range(len(sums)):
                rows[depth, place] = sums[place]
    return depth


@kernel
def _outlook(jobs: Jobs, finish: Floats, now: float, period: int) -> tuple[float, float, int, int]:
    """The soonest and the latest that all could end, in units of time; the jobs started; and a hash of the state."""
    work, longest, end, started, key = 0.0, 0.0, now, 0, int(now)
    for job in range(jobs.free):
        if finish[job] == np.inf:
            left, code = jobs.duration[job], 1
            end = max(end, max(now, jobs.release[job]) + left)
        else:
            left = max(0.0, finish[job] - now)
            code, end, started = 2 + int(left), max(end, finish[job]), started | 1 << job
        work, longest = work + left, max(longest, left)
        key = (key ^ key >> 29) * 0x2545F4914F6CDD1D + code
    for job in range(jobs.free, jobs.pending):
        end = max(end, finish[job])
    end = max(end, soonest_end(jobs, period, now, work))
    latest = end if end == now else max(end, sure_end(jobs, now, work, longest))
    return end / jobs.ticks, latest / jobs.ticks, started, (key ^ key >> 29) * 0x2545F4914F6CDD1D


@kernel
def _best_case(
    goal: RecoveryGoal,
    sums: Sums,
    now: float,
    level: float,
    soonest: float,
    latest: float,
    highest: float,
    monotone: bool,
) -> float:
    """No schedule from here does better. If R never falls, a centroid is earliest if R stays or rises at once."""
    whole = extended(goal, sums, now, soonest, highest)
    if not monotone and latest > now:
        if goal.kind != LOSS:
            return -_FAR
        return min(measure(goal, whole, soonest), measure(goal, extended(goal, sums, now, latest, highest), latest))
    if goal.kind <= LOSS or latest == now:
        return measure(goal, whole, soonest)
    if goal.kind <= WEIGHTED:
        least = min(skew(goal, whole, soonest), skew(goal, extended(goal, sums, now, latest, level), latest))
        return least if goal.kind == SRT else goal.trt_weight * soonest + (1 - goal.trt_weight) * least
    time = min(centroid(goal, whole, soonest)[0], centroid(goal, extended(goal, sums, now, soonest, level), soonest)[0])
    return distance(goal, time, centroid(goal, extended(goal, sums, now, latest, goal.intact), latest)[1])


@kernel
def _dominated(
    goal: RecoveryGoal, seen: Ints, seen_sums: Floats, key: int, sums: Sums, soonest: float, best: float
) -> bool:
    """Whether this state was reached before with a past as good; if not, remember this one.

    A past is as good for SRT if ∫(t − s)·R is no larger, for every s from half the horizon to the most that could win.
    """
    slot = key >> 20 & (len(seen) - 1)
    area, moment = (0.0, sums[5] * (goal.kind == LOSS)) if goal.kind <= LOSS else (sums[3], sums[4])
    most = best if goal.kind == SRT else goal.horizon
    if goal.kind == WEIGHTED and goal.trt_weight < 1:
        most = (best - goal.trt_weight * soonest) / (1 - goal.trt_weight)
    more_area, more_moment = seen_sums[slot, 0] - area, seen_sums[slot, 1] - moment
    hardest = goal.horizon / 2 if more_area > 0 else min(most, goal.horizon)
    if seen[slot] == key and more_moment - hardest * more_area <= 1e-14 * abs(moment):
        return True
    seen[slot], seen_sums[slot, 0], seen_sums[slot, 1] = key, area, moment
    return False
