"""The branch and bound's steps through time: which jobs may come next, and when."""

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel
from resilopt.models.recovery.dispatch import Jobs, can_start, dispatch, ready_at
from resilopt.models.recovery.measures import RecoveryGoal, Sums, extended


@kernel
def list_branches(jobs: Jobs, finish: Floats, now: float, period: int, last: int, starts: Floats) -> None:
    """When each job would start if it came next. Jobs that start together come by their numbers, so after `last`.

    No crew waits for one job so long that it could have done another.
    """
    first_end = np.inf
    for job in range(jobs.free):
        starts[job] = np.inf
        if finish[job] < np.inf:
            continue
        if jobs.may_wait:
            starts[job] = _earliest_start(jobs, job, finish, now, period)
        elif jobs.unconstrained or can_start(jobs, job, now, now + jobs.duration[job], finish):
            starts[job] = now
        first_end = min(first_end, starts[job] + jobs.duration[job])
    for job in range(jobs.free):
        if starts[job] >= first_end or (starts[job] == now and job < last):
            starts[job] = np.inf


@kernel
def _earliest_start(jobs: Jobs, job: int, finish: Floats, now: float, period: int) -> float:
    """From `now` on, if no other job is started first."""
    now = max(now, ready_at(jobs, job, finish))
    while now < np.inf:
        while jobs.breakpoints[period + 1] <= now:
            period += 1
        running, then = 0, jobs.breakpoints[period + 1]
        for other in range(jobs.free):
            if now < finish[other] < np.inf:
                running, then = running + 1, min(then, finish[other])
        if running < jobs.crews[period] and can_start(jobs, job, now, now + jobs.duration[job], finish):
            break
        now = then
    return now


@kernel
def is_dispatched(jobs: Jobs, priority_list: Ints, finish: Floats) -> bool:
    """Whether the list gives this schedule, which therefore holds no repair back for its own sake."""
    dispatched, crew = finish.copy(), np.zeros(jobs.free, np.int64)
    dispatch(jobs, jobs.duration, priority_list, dispatched, crew, np.zeros(jobs.free))
    same = True
    for job in priority_list:
        same &= dispatched[job] == finish[job]
    return same


@kernel
def advance(
    jobs: Jobs, goal: RecoveryGoal, table: Floats, finish: Floats, now: float, period: int, sums: Sums, until: float
) -> tuple[float, int, Sums, float]:
    """(time, period, sums, R) at `until`; if that is infinite, when a job can next start, or at the last finish."""
    while True:
        done, running, waiting, soonest = 0, 0, 0, np.inf
        for job in range(jobs.pending):
            if finish[job] <= now:
                done |= 1 << job
            elif finish[job] < np.inf:
                running, soonest = running + (job < jobs.free), min(soonest, finish[job])
            else:
                waiting += 1
        level = table[done & (len(table) - 1)]
        ready = not waiting and soonest == np.inf
        if waiting and running < jobs.crews[period]:
            ready = jobs.unconstrained
            for job in range(0 if ready else jobs.free):
                ready |= finish[job] == np.inf and can_start(jobs, job, now, now + jobs.duration[job], finish)
        if now == until or (ready and until == np.inf):
            return now, period, sums, level
        then = min(soonest, jobs.breakpoints[period + 1], until)
        sums = extended(goal, sums, now / jobs.ticks, then / jobs.ticks, level)
        now, period = then, period + (then == jobs.breakpoints[period + 1])
