"""Simulated annealing over priority lists.

A move is first screened, with unknown states estimated from each job's present gain in service. For TIPW and WIPW
that is optimistic, so most moves are rejected, rightly, without a look at the network.
"""

import numpy as np
from numpy.random import Generator

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel
from resilopt.models.recovery.methods.evaluation import EvaluationData, value_of
from resilopt.models.recovery.service_kernel import ServiceKernel


@kernel
def anneal(
    data: EvaluationData,
    kernel: ServiceKernel,
    priority_list: Ints,
    temperature: float,
    effort: float,
    unscreened: float,
    random: Generator,
) -> tuple[Ints, Floats]:
    """Anneal `priority_list` in place, at one temperature. A share `unscreened` of the moves skips screening.

    Returns the best list seen that meets the deadline, and the rises of the first moves tried.
    """
    jobs, durations, goal, cache, workspace = data
    count, spent = len(priority_list), cache.effort
    gains, start, crew = np.zeros(len(jobs.duration)), np.zeros(count), np.zeros(count, dtype=np.int64)
    trial, best, keys, rises = priority_list.copy(), priority_list.copy(), np.zeros(count), np.zeros(256)
    value, least, tried, until = np.inf, np.inf, 0, spent[0] + effort
    while spent[0] < until or not tried:
        acceptable = value - temperature * np.log(1.0 - random.random())
        found, end = value_of(data, kernel, trial, gains, np.inf if random.random() < unscreened else acceptable)
        if 0 < tried <= len(rises):
            rises[tried - 1] = found - value
        tried += 1
        if found <= acceptable:
            value = found
            for place in range(len(gains)):
                gains[workspace.sequence[place]] = workspace.levels[place + 1] - workspace.levels[place]
            for job in range(count):
                priority_list[job], crew[job] = trial[job], workspace.crew[job]
                start[job] = workspace.finish[job] - durations[-1, job]
            if value < least and end <= goal.deadline:
                best, least = priority_list.copy(), value
        _move(priority_list, trial, start, crew, durations[-1], keys, len(durations) == 1, random)
    return best, rises


@kernel
def _move(
    priority_list: Ints,
    trial: Ints,
    start: Floats,
    crew: Ints,
    duration: Floats,
    keys: Floats,
    timed: bool,
    random: Generator,
) -> None:
    """Make `trial` a neighbour of `priority_list`. Near places are likelier than far ones."""
    count, kind = len(priority_list), random.random()
    reach = min(count - 1, int(count ** (random.random() ** 1.3)))
    first = int(random.random() * (count - reach))
    last = first + reach
    for place in range(count):
        trial[place] = priority_list[place]
    if kind < 0.35 and timed:
        _exchange(priority_list[first], priority_list[last], trial, start, crew, duration, keys)
    elif kind < 0.5:
        trial[first], trial[last] = priority_list[last], priority_list[first]
    else:  # bridges in series gain only together, so blocks move too
        block = 1 if kind < 0.8 else min(reach, 2 + int(4 * random.random() ** 2))
        shift = block if random.random() < 0.5 else reach + 1 - block
        for place in range(reach + 1):
            trial[first + place] = priority_list[first + (place + shift) % (reach + 1)]


@kernel
def _exchange(one: int, other: int, trial: Ints, start: Floats, crew: Ints, duration: Floats, keys: Floats) -> None:
    """Two jobs change places in their crews' lists while every other job keeps its crew."""
    longer = duration[other] - duration[one]
    for job in range(len(trial)):
        later = (crew[job] == crew[one] and start[job] > start[one]) * longer
        keys[job] = start[job] + later - (crew[job] == crew[other] and start[job] > start[other]) * longer
    keys[one], keys[other] = keys[other], keys[one]
    for count in range(1, len(trial)):
        job, place = trial[count], count
        while place and keys[trial[place - 1]] > keys[job]:
            trial[place] = trial[place - 1]
            place -= 1
        trial[place] = job
