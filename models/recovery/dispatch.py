"""List scheduling: from a priority list to a schedule."""

import heapq
from typing import NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.sorting import sort_by
from resilopt.kernels import kernel, uncompiled


class Jobs(NamedTuple):
    """The repairs. Times are whole numbers of ticks, so that sums are exact; `ticks` of them make a unit of time.

    The first `free` jobs are ours to place. The others are under way, instant or, from `pending` on, over: their
    start is their `release`. Job j waits for `before[before_starts[j]:before_starts[j + 1]]`. In period k, from
    `breakpoints[k]` on, `crews[k]` crews are there for the free jobs; the first breakpoint is the present, and the
    last is infinite. `drops` lists the periods that begin with crews leaving. `unconstrained` says that there are no
    side constraints: any job may start whenever a crew is free. Lists give non-delay schedules, in which no crew idles
    while a job could start, or if `may_wait` active ones, in which no job could start sooner without delaying another.
    """

    duration: Floats
    release: Floats
    free: int
    pending: int
    before_starts: Ints
    before: Ints
    breakpoints: Floats
    crews: Ints
    drops: Ints
    unconstrained: bool
    grid: float
    ticks: float
    may_wait: bool = False

    @classmethod
    def of(
        cls, duration: Floats, release: Floats, free: int, waits: Ints, breakpoints: Floats, crews: Ints, ticks: float
    ) -> "Jobs":
        """`waits` has a row (job, the job before it) for each precedence."""
        waits = waits[np.argsort(waits[:, 0], kind="stable")]
        crews = np.minimum(crews, max(free, 1))
        drops = np.flatnonzero(np.diff(crews) < 0) + 1
        unconstrained = not (len(waits) or len(drops) or (release[:free] > breakpoints[0]).any())
        pending = free + int((release + duration > breakpoints[0])[free:].sum())
        grid = float(np.gcd.reduce(np.concatenate([duration, release, breakpoints]).astype(np.int64))) or ticks
        starts = np.searchsorted(waits[:, 0], np.arange(len(duration) + 1))
        breakpoints = np.append(breakpoints, np.inf)
        return cls(
            duration,
            release,
            free,
            pending,
            starts,
            waits[:, 1].copy(),
            breakpoints,
            crews,
            drops,
            unconstrained,
            grid,
            ticks,
        )

    @property
    def waits(self) -> Ints:
        return np.column_stack([np.repeat(np.arange(len(self.duration)), np.diff(self.before_starts)), self.before])

    @property
    def over(self) -> Ints:
        """The jobs that are over, as they finished."""
        return self.pending + np.argsort((self.release + self.duration)[self.pending :], kind="stable")

    def crews_at(self, times: Floats) -> Ints:
        """The crews for the free jobs just after each time; none before the present."""
        return np.append(0, self.crews)[np.searchsorted(self.breakpoints, times, side="right")]

    def waiting(self) -> "Jobs":
        """The same jobs, with crews that may wait. Without side constraints, waiting gains nothing."""
        return self._replace(may_wait=not self.unconstrained)

    def lasting(self, duration: Floats) -> "Jobs":
        """The same jobs with other durations."""
        return self.of(duration, self.release, self.free, self.waits, self.breakpoints[:-1], self.crews, self.ticks)

    def finishes(self, priority_list: Ints) -> Floats:
        finish = self.release + self.duration
        crew, busy = np.zeros(self.free, dtype=np.int64), np.zeros(self.crews.max())
        uncompiled(dispatch)(self, self.duration, priority_list, finish, crew, busy)  # compiles only the scheme in use
        return finish

    def by_start(self, finish: Floats) -> Ints:
        """The free jobs by their start."""
        return np.argsort((finish - self.duration)[: self.free], kind="stable")

    def earliest_finishes(self) -> Floats:
        """With crews to spare."""
        finish, (job, before) = self.release + self.duration, self.waits.T
        while (late := finish[before] + self.duration[job] > finish[job]).any():
            np.maximum.at(finish, job[late], (finish[before] + self.duration[job])[late])
        return finish

    def latest_end(self) -> float:
        """A time by which every active schedule has ended."""
        work = self.duration[: self.free]
        return float(uncompiled(sure_end)(self, self.breakpoints[0], work.sum(), work.max(initial=0.0)))


def smith_finishes(duration: Floats, gain: Floats, crews: int) -> Floats:
    """Each repair's finish if free crews take them by Smith's rule: the most gain per unit of time first."""
    finish, free_at = np.zeros(len(duration)), [0.0] * min(crews, len(duration))
    timed = np.flatnonzero(duration > 0)
    for job in timed[np.argsort(-gain[timed] / duration[timed], kind="stable")]:
        finish[job] = free_at[0] + duration[job]
        heapq.heapreplace(free_at, finish[job])
    return finish


@kernel
def dispatch(jobs: Jobs, duration: Floats, priority_list: Ints, finish: Floats, crew: Ints, busy: Floats) -> int:
    """Fill `finish` and `crew`, and return how many jobs and intervals it looked at."""
    if jobs.may_wait:
        return _dispatch_serially(jobs, duration, priority_list, finish, crew, busy)
    return _dispatch_in_parallel(jobs, duration, priority_list, finish, crew, busy)


@kernel
def _dispatch_serially(
    jobs: Jobs, duration: Floats, priority_list: Ints, finish: Floats, crew: Ints, busy: Floats
) -> int:
    """The serial schedule generation scheme: each job in turn, after those it waits for, starts as soon as it fits."""
    size, head, looks = len(jobs.breakpoints), 0, 0
    times, spare = np.empty(size + 2 * jobs.free), np.empty(size + 2 * jobs.free, np.int64)
    for period in range(size):
        times[period], spare[period] = jobs.breakpoints[period], jobs.crews[min(period, size - 2)]
    for job in priority_list:
        finish[job] = np.inf
    for _ in priority_list:
        while finish[priority_list[head]] < np.inf:
            head += 1
        for place in range(head, len(priority_list)):
            job, start = priority_list[place], ready_at(jobs, priority_list[place], finish)
            if finish[job] == np.inf and start < np.inf:
                break
        first = last = 0
        while times[last] < start + duration[job]:
            if times[last + 1] <= start or spare[last] <= 0:
                first, start = last + 1, max(start, times[last + 1])
            last += 1
        finish[job], looks = start + duration[job], looks + 3 + last // 8
        if times[last] > finish[job]:
            size = _split(times, spare, size, last, finish[job])
        if times[first] < start:
            size, first, last = _split(times, spare, size, first + 1, start), first + 1, last + 1
        for interval in range(first, last):
            spare[interval] -= 1
    for slot in range(len(busy)):
        busy[slot] = 0.0
    starts, order = times, spare  # the profile is done with
    for job in range(jobs.free):
        starts[job], order[job] = finish[job] - duration[job], job
    sort_by(starts, order, jobs.free)
    for place in range(jobs.free):
        idle = 0
        for slot in range(len(busy)):
            idle = slot if busy[slot] < busy[idle] else idle
        crew[order[place]], busy[idle] = idle, finish[order[place]]
    return looks


@kernel
def _split(times: Floats, spare: Ints, size: int, place: int, time: float) -> int:
    """Begin a new interval of the crews' profile at `place`, and return the new size."""
    for later in range(size, place - 1, -1):
        times[later], spare[later] = times[later - 1], spare[later - 1]
    times[place] = time
    return size + 1


@kernel
def ready_at(jobs: Jobs, job: int, finish: Floats) -> float:
    """When the job could start if a crew were free. A job not yet placed finishes at infinity."""
    ready = max(jobs.release[job], jobs.breakpoints[0])
    for place in range(jobs.before_starts[job], jobs.before_starts[job + 1]):
        ready = max(ready, finish[jobs.before[place]])
    return float(ready)


@kernel
def _dispatch_in_parallel(
    jobs: Jobs, duration: Floats, priority_list: Ints, finish: Floats, crew: Ints, busy: Floats
) -> int:
    """The parallel scheme: whenever a crew is free, it takes the first job in the list that can start."""
    breakpoints, crews, unconstrained = jobs.breakpoints, jobs.crews, jobs.unconstrained
    for job in priority_list:
        finish[job] = np.inf
    for slot in range(len(busy)):
        busy[slot] = 0.0
    head, period, now, looks = 0, 0, breakpoints[0], 0
    while head < len(priority_list):
        idle, running, soonest = 0, 0, breakpoints[period + 1]
        for slot in range(len(busy)):
            if busy[slot] > now:
                running, soonest = running + 1, min(soonest, busy[slot])
            else:
                idle = slot
        chosen = -1
        if running < crews[period]:
            for place in range(head, len(priority_list)):
                job, looks = priority_list[place], looks + 1
                if finish[job] == np.inf and (unconstrained or can_start(jobs, job, now, now + duration[job], finish)):
                    chosen = job
                    break
        if chosen < 0:
            now = soonest
            period += now == breakpoints[period + 1]
            continue
        finish[chosen] = busy[idle] = now + duration[chosen]
        crew[chosen] = idle
        while head < len(priority_list) and finish[priority_list[head]] < np.inf:
            head += 1
    return looks


@kernel
def dispatch_unconstrained(
    jobs: Jobs,
    duration: Floats,
    priority_list: Ints,
    finish: Floats,
    crew: Ints,
    busy: Floats,
    held: Ints,
    sequence: Ints,
) -> None:
    """`dispatch` for `unconstrained` jobs, but faster. It also lists them in `sequence`, nearly by their finish."""
    period, listed = 0, len(sequence) - len(priority_list)
    for slot in range(len(busy)):
        while jobs.crews[period] <= slot:
            period += 1
        busy[slot], held[slot] = jobs.breakpoints[period], -1
    for job in priority_list:
        first, now = 0, busy[0]
        for slot in range(1, len(busy)):
            first, now = slot if busy[slot] < now else first, min(now, busy[slot])
        sequence[listed] = held[first]
        listed += held[first] >= 0
        finish[job] = busy[first] = now + duration[job]
        crew[job], held[first] = first, job
    for job in held:
        if job >= 0:
            sequence[listed], listed = job, listed + 1


@kernel
def can_start(jobs: Jobs, job: int, now: float, end: float, finish: Floats) -> bool:
    """Whether the job is ready, and would keep its crew until `end`. A job not yet started finishes at infinity."""
    ready = ready_at(jobs, job, finish) <= now
    for place in range(len(jobs.drops)):
        time, running = jobs.breakpoints[jobs.drops[place]], 0
        if ready and now < time < end:
            for other in range(jobs.free):
                running += time < finish[other] < np.inf
            ready = running < jobs.crews[jobs.drops[place]]
    return bool(ready)


@kernel
def soonest_end(jobs: Jobs, period: int, now: float, work: float) -> float:
    """When `work` would be done if all crews could share it, rounded up to the grid."""
    while work > 0:
        length, crews = jobs.breakpoints[period + 1] - now, jobs.crews[period]
        if crews and work <= length * crews:
            return float(np.ceil((now + work / crews - 1e-3) / jobs.grid) * jobs.grid)
        work, now, period = work - length * crews, now + length, period + 1
    return now


@kernel
def sure_end(jobs: Jobs, now: float, work: float, longest: float) -> float:
    """After the last breakpoint, all crews work until the last job starts; with precedence, at least one does."""
    crews = 1 if len(jobs.before) else jobs.crews[-1]
    return float(max(now, jobs.breakpoints[-2]) + (work - longest) / crews + longest)
