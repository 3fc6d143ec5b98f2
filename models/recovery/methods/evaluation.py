"""The compiled value of a priority list, with a cache of the network's states."""

from typing import NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import by_type, kernel
from resilopt.models.recovery.dispatch import Jobs, dispatch, dispatch_unconstrained
from resilopt.models.recovery.measures import TRT, RecoveryGoal, curve_sums, last_tick, relaxed_measure
from resilopt.models.recovery.service_kernel import EXACT_BITS, ServiceKernel, fill_levels, state_codes

_LOOK_EFFORT = 20


class StateCache(NamedTuple):
    """R by state. A state's key is the exclusive-or of its jobs' `codes`, and picks its slot. `effort` is a count."""

    codes: Ints
    keys: Ints
    values: Floats
    damaged: float
    effort: Ints

    @classmethod
    def of(cls, count: int, damaged: float) -> "StateCache":
        slots = 1 << min(count, EXACT_BITS)
        return cls(state_codes(count), np.full(slots, -1), np.zeros(slots), damaged, np.zeros(1, dtype=np.int64))


class Workspace(NamedTuple):
    """Working space for one schedule. `sequence` lists the jobs as they finish; `levels` and `keys` follow it."""

    finish: Floats
    crew: Ints
    busy: Floats
    held: Ints
    sequence: Ints
    keys: Ints
    levels: Floats

    @classmethod
    def of(cls, jobs: Jobs) -> "Workspace":
        count, crews = len(jobs.duration), jobs.crews.max()
        crew, held, sequence, keys = (np.zeros(size, dtype=np.int64) for size in (count, crews, count, count + 1))
        return cls(jobs.release + jobs.duration, crew, np.zeros(crews), held, sequence, keys, np.zeros(count + 1))


class EvaluationData(NamedTuple):
    """All that a priority list's value depends on. It is the mean over the rows of `durations`."""

    jobs: Jobs
    durations: Floats
    goal: RecoveryGoal
    cache: StateCache
    workspace: Workspace

    @staticmethod
    def of(jobs: Jobs, durations: Floats, goal: RecoveryGoal, cache: StateCache) -> "EvaluationData":
        kind = _UnconstrainedData if jobs.unconstrained else EvaluationData
        return kind(jobs, durations, goal, cache, Workspace.of(jobs))


class _UnconstrainedData(EvaluationData):
    """A type of its own, so that a run without side constraints does not compile their scheduling."""

    __slots__ = ()


@kernel
def _schedule_constrained(data: EvaluationData, duration: Floats, priority_list: Ints) -> None:
    finish, crew, busy, _, sequence, _, _ = data.workspace
    data.cache.effort[0] += _LOOK_EFFORT * dispatch(data.jobs, duration, priority_list, finish, crew, busy)
    for place in range(len(priority_list)):
        sequence[len(finish) - len(priority_list) + place] = priority_list[place]


@kernel(forceinline=True)
def _schedule_unconstrained(data: EvaluationData, duration: Floats, priority_list: Ints) -> None:
    finish, crew, busy, held, sequence, _, _ = data.workspace
    dispatch_unconstrained(data.jobs, duration, priority_list, finish, crew, busy, held, sequence)


_schedule = by_type({EvaluationData: _schedule_constrained, _UnconstrainedData: _schedule_unconstrained})


@kernel
def value_of(
    data: EvaluationData, kernel: ServiceKernel, priority_list: Ints, gains: Floats, worth_knowing: float
) -> tuple[float, float]:
    """(value, last finish) of a priority list. The last sample's schedule is left in `data.workspace`.

    A first pass guesses unknown states by adding up `gains`. If that gives more than `worth_knowing` it is the answer.
    """
    jobs, durations, goal, cache, workspace = data
    finish, _, busy, _, sequence, keys, levels = workspace
    value = end = 0.0
    for exact in range(worth_knowing == np.inf, 2):
        value, end, guessed = 0.0, 0.0, 0
        for sample in range(len(durations)):
            if len(durations) > 1 or exact == (worth_knowing == np.inf):
                _schedule(data, durations[sample], priority_list)
                _sort_by_finish(len(priority_list), finish, sequence)
            if goal.kind != TRT and _recall(cache, sequence, gains, keys, levels, exact):
                guessed += 1
                if exact:
                    _learn(cache, kernel, sequence, keys, levels)
            sums, last = curve_sums(goal, finish, sequence, levels, jobs.ticks)
            overtime = _overtime(finish, sequence, last_tick(goal, jobs.ticks)) / jobs.ticks
            value += (relaxed_measure(goal, sums, last) + goal.strictness * goal.penalty * overtime) / len(durations)
            end = max(end, last)
        cache.effort[0] += move_effort(durations, busy)
        if not guessed or value > worth_knowing:
            break
    return value, end


@kernel
def move_effort(durations: Floats, busy: Floats) -> int:
    """What one pass of `value_of` takes, apart from the network."""
    return int(len(durations) * (250 + durations.shape[1] * (25 + 2 * len(busy))))


@kernel
def values_of(data: EvaluationData, kernel: ServiceKernel, priority_lists: Ints) -> Floats:
    """A row (value, last finish) per priority list."""
    results, gains = np.empty((len(priority_lists), 2)), np.zeros(len(data.jobs.duration))
    for row in range(len(priority_lists)):
        results[row, 0], results[row, 1] = value_of(data, kernel, priority_lists[row], gains, np.inf)
    return results


@kernel
def _sort_by_finish(free: int, finish: Floats, sequence: Ints) -> None:
    """By insertion: jobs finish nearly in the order of their priority."""
    fixed = len(finish) - free
    for count in range(len(finish)):
        job, place = free + count if count < fixed else sequence[count], count
        while place and finish[sequence[place - 1]] > finish[job]:
            sequence[place] = sequence[place - 1]
            place -= 1
        sequence[place] = job


@kernel
def _overtime(finish: Floats, sequence: Ints, deadline: float) -> float:
    """Summed over the jobs, so that a search sees each crew's progress and not only the last one's."""
    total, place = 0.0, len(sequence) - 1
    while place >= 0 and finish[sequence[place]] > deadline:
        total, place = total + finish[sequence[place]] - deadline, place - 1
    return total


@kernel
def _recall(cache: StateCache, sequence: Ints, gains: Floats, keys: Ints, levels: Floats, exact: int) -> int:
    """Fill in the levels known, and return how many are not. Those become NaN if `exact`, or else a guess."""
    codes, known, values, guess, _ = cache
    key, unknown, levels[0] = 0, 0, guess
    for place in range(len(sequence)):
        key, guess = key ^ codes[sequence[place]], guess + gains[sequence[place]]
        keys[place + 1], slot = key, key & (len(known) - 1)
        if known[slot] == key:
            levels[place + 1] = values[slot]
        else:
            levels[place + 1], unknown = np.nan if exact else guess, unknown + 1
    return unknown


@kernel
def _learn(cache: StateCache, kernel: ServiceKernel, sequence: Ints, keys: Ints, levels: Floats) -> None:
    cache.effort[0] += fill_levels(kernel, sequence, keys, levels)
    for place in range(1, len(keys)):
        slot = keys[place] & (len(cache.keys) - 1)
        cache.keys[slot], cache.values[slot] = keys[place], levels[place]
