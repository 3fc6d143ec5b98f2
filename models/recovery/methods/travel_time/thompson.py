"""Thompson sampling: anneal on a draw from the surrogate, and assign the least certain states of what that finds."""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.kernels import uncompiled
from resilopt.models.recovery.measures import LOSS
from resilopt.models.recovery.methods.branch_and_bound import (
    MOST_PENDING,
    improvements,
    one_by_one,
    past_sums,
    shortest_path_order,
)
from resilopt.models.recovery.methods.multistart import improve
from resilopt.models.recovery.methods.search import EFFORT_PER_SECOND, OrderSearch, ScoredList
from resilopt.models.recovery.methods.travel_time.surrogate import Surrogate
from resilopt.models.recovery.service_kernel import ProductSum, estimated_level
from resilopt.models.recovery.travel_time import TravelTimeService
from resilopt.solvers.run import Stopped


@dataclass(frozen=True)
class ThompsonTuning:
    """The tuning of the search.

    Attributes:
        explorations: The multiples of the posterior's deviation in successive draws.
        most_greedy: After a promising round, the posterior's mean is followed, for at most so many rounds on end.
        batch: The states assigned in a round, per job.
        least_batch: The fewest.
        effort_per_pair: Of jobs: the annealing in a round.
        most_effort: Its limit.
        tolerance: A draw that promises less than this share of the value promises nothing.
        stall: The search ends after this many such draws on end, per job.
        rounds: The most rounds, per job.
        most_states: The surrogate is fitted to so many, those nearest the best schedule.
        most_cuts: For the greedy start.
        cut_gap: Of their assignments.
    """

    explorations: tuple[float, ...] = (1.0, 1.0, 2.0, 1.0, 1.0, 3.0)
    most_greedy: int = 8
    batch: float = 0.3
    least_batch: int = 4
    effort_per_pair: float = 1e5
    most_effort: float = 0.4 * EFFORT_PER_SECOND
    tolerance: float = 2e-4
    stall: float = 1.0
    rounds: int = 7
    most_states: int = 1000
    most_cuts: int = 40
    cut_gap: float = 1e-2


TUNING = ThompsonTuning()


def improve_by_surrogate(search: OrderSearch, service: TravelTimeService, scale: float = 1.0) -> None:
    """Improve the search's list, in at most `scale` times the usual number of rounds. `service` is the search's."""
    jobs, leader = search.jobs, search.priority_list
    if jobs.free < 2:
        return
    surrogate, stalled, run = Surrogate(len(jobs.duration)), 0, search.run
    batch, started, before = (
        max(TUNING.least_batch, round(TUNING.batch * jobs.free)),
        run.elapsed,
        len(service.assigned),
    )
    with suppress(Stopped):
        if not service.is_large:
            search.offer(_by_cuts(search, service))
            leader = search.priority_list
        explorations, exploration, greedy = cycle(TUNING.explorations), 0.0, 0
        for _ in range(max(2, round(scale * TUNING.rounds * jobs.free))):
            _fit(surrogate, service, _visited(search, service, leader)[0])
            known, found = _best_under(search, surrogate.draw(exploration, search.random), leader)
            leader = leader if exploration else found.priority_list
            states, lengths = _unassigned(search, service, found.priority_list, leader)
            doubt = surrogate.deviations(states) * lengths
            service.assign(states[np.sort(np.argsort(-doubt)[:batch])], run=run)
            if len(states) <= batch:
                search.offer(np.array([leader, found.priority_list]))
            promising = known - found.value > TUNING.tolerance * abs(known)
            stalled, greedy = 0 if promising else stalled + bool(exploration), 0 if exploration else greedy + 1
            follow_mean = promising or (not exploration and len(states) > batch)
            exploration = 0.0 if follow_mean and greedy < TUNING.most_greedy else next(explorations)
            pace = (run.elapsed - started) / max(1, len(service.assigned) - before)
            if stalled > TUNING.stall * jobs.free or run.remaining < pace * (len(states) + batch):
                break
        for _ in range(3):  # the estimates along the best list give way to assignments
            if one_by_one(jobs) and not service.is_large:
                search.offer(_adjacent_swaps(search.priority_list))
            _fit(surrogate, service, _visited(search, service, leader)[0])
            leader = _best_under(search, surrogate.draw(0.0, search.random), leader)[1].priority_list
            settled = not len(_unassigned(search, service, leader)[0])
            search.offer(leader)
            if settled or run.stopped:
                break


def _by_cuts(search: OrderSearch, service: TravelTimeService) -> Ints:
    """Greedily, by the saving per unit of work that each state's capacity cut allows.

    Links in series save nothing until the last of them opens, which no estimate from nearby states can foresee. A cut
    credits the first of them with the whole saving.
    """
    jobs, chosen = search.jobs, list[int]()
    done, left = (np.arange(len(jobs.duration)) >= jobs.free).astype(float), np.arange(jobs.free)
    while len(left) > 1 and (cuts := service.time_cuts([done], search.run, TUNING.cut_gap)):
        left = left[np.argsort(-cuts[0][1][left] / jobs.duration[left], kind="stable")]
        taken, left = np.split(left, [math.ceil(jobs.free / TUNING.most_cuts)])
        done[taken] = 1.0
        chosen += taken.tolist()
    return np.array([*chosen, *left], dtype=np.int64)


def _adjacent_swaps(priority_list: Ints) -> Ints:
    """With one crew, each of these lists has one state that the list itself has not."""
    places = np.arange(len(priority_list) - 1)
    swapped = np.tile(priority_list, (len(places), 1))
    swapped[places, places], swapped[places, places + 1] = priority_list[1:], priority_list[:-1]
    return swapped


def _best_under(search: OrderSearch, draw: ProductSum, leader: Ints) -> tuple[float, ScoredList]:
    """Under this estimate: the value of the better of the leader and the incumbent, and the best list found."""
    inner = search.estimating(draw)
    inner.offer(np.array([search.priority_list, leader]))
    known = inner.value
    if by_dynamic_programming(inner):
        table = _table(draw, search.jobs.pending)
        if not search.goal.rate:
            inner.offer(shortest_path_order(search.jobs, search.goal, table))
            return known, ScoredList(inner.value, inner.priority_list)
        sums = past_sums(search.jobs, search.goal, search.service.levels(search.jobs.over))
        incumbent = ScoredList(known, inner.priority_list)
        for best, _ in improvements(search.jobs, search.goal, table, sums, incumbent, inner.run, TUNING.most_effort):
            inner.offer(best.priority_list)
        return known, ScoredList(inner.value, inner.priority_list)
    improve(inner, min(TUNING.effort_per_pair * max(16, search.jobs.free) ** 2, TUNING.most_effort))
    return known, ScoredList(inner.value, inner.priority_list)


def by_dynamic_programming(search: OrderSearch) -> bool:
    """Whether the best list under an estimate is a shortest path through few enough sets."""
    jobs, one_sample = search.jobs, len(search.data.durations) == 1
    return one_by_one(jobs) and jobs.free <= MOST_PENDING and search.goal.kind == LOSS and one_sample


def _table(estimate: ProductSum, pending: int) -> Floats:
    """R for every set of the pending jobs: the products over each half of the jobs, and then their inner products."""
    weights, factors, middle = estimate.weights, estimate.factors, pending // 2
    low = _products(weights * factors[pending:].prod(axis=0), factors[:middle])
    high = _products(np.ones(len(weights)), factors[middle:pending])
    return np.asarray(uncompiled(estimated_level)(estimate.scale, (high @ low.T).ravel()))


def _products(first: Floats, factors: Floats) -> Floats:
    """A row for each subset of the rows of `factors`, by bit mask: `first` times their product."""
    products = np.empty((1 << len(factors), len(first)))
    products[0] = first
    for bit, factor in enumerate(factors):
        np.multiply(products[: 1 << bit], factor, out=products[1 << bit : 2 << bit])
    return products


def _fit(surrogate: Surrogate, service: TravelTimeService, near: Flags) -> None:
    states = np.frombuffer(b"".join(service.assigned), dtype=bool).reshape(len(service.assigned), -1)
    delays = np.array([time.total for time in service.assigned.values()]) / service.intact_time - 1
    if len(states) > TUNING.most_states:
        apart = (states.astype(float) @ ~near.T + ~states @ near.T.astype(float)).min(axis=1)
        kept = np.sort(np.argsort(apart, kind="stable")[: TUNING.most_states])
        states, delays = states[kept], delays[kept]
    surrogate.fit(states, delays)


def _visited(search: OrderSearch, service: TravelTimeService, priority_list: Ints) -> tuple[Flags, Floats]:
    """The states that the list passes through in any sample, and how long each lasts."""
    finishes = search.finishes(priority_list)
    states = np.vstack([service.states_along(np.argsort(finish, kind="stable"))[:-1] for finish in finishes])
    return states, np.diff(np.sort(finishes), prepend=0.0).ravel()


def _unassigned(search: OrderSearch, service: TravelTimeService, *priority_lists: Ints) -> tuple[Flags, Floats]:
    """The states of these lists that are not yet known, and their time in all."""
    lengths: dict[bytes, float] = {}
    for priority_list in priority_lists:
        for state, length in zip(*_visited(search, service, priority_list), strict=True):
            if (key := state.tobytes()) not in service.assigned:
                lengths[key] = lengths.get(key, 0.0) + length
    states = np.frombuffer(b"".join(lengths), dtype=bool).reshape(len(lengths), len(service.low))
    return states, np.array([*lengths.values()])
