"""The best priority list found so far for one goal, and single attempts to improve it."""

import copy
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.models.recovery.dispatch import Jobs
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.measures import TRT, RecoveryGoal, curve_sums, measure
from resilopt.models.recovery.methods.annealing import anneal
from resilopt.models.recovery.methods.evaluation import EvaluationData, StateCache, values_of
from resilopt.models.recovery.service import PathwayService, ServiceMetric
from resilopt.models.recovery.service_kernel import ProductSum, fill_levels
from resilopt.models.recovery.travel_time import TravelTimeService
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped

EFFORT_PER_SECOND = 1e9
"""Searches count effort, in about nanoseconds of work, and not time, so that they repeat exactly."""
_CALL_EFFORT = 50_000  # what Python adds to a call of the evaluator


@dataclass(frozen=True)
class SearchTuning:
    """The tuning of single attempts.

    Attributes:
        unscreened: The share of moves valued without screening, where the metric is not supermodular.
        ratio_steps: The most re-sortings by gain per unit of work, from the first list.
        traffic_samples: How many samples of traffic give the mean weights.
    """

    unscreened: float = 0.03
    ratio_steps: int = 60
    traffic_samples: int = 50


TUNING = SearchTuning()


class ScoredList(NamedTuple):
    value: float
    priority_list: Ints


def by_ratio(jobs: Jobs, gains: Floats) -> Ints:
    """The free jobs by gain per unit of work."""
    return np.argsort(-gains[: jobs.free] / jobs.duration[: jobs.free], kind="stable")


class OrderSearch:
    """Every method values priority lists through this one evaluator. `durations` has a row per sample."""

    def __init__(
        self, jobs: Jobs, service: ServiceMetric, goal: RecoveryGoal, run: Run, durations: Floats | None = None
    ) -> None:
        self.jobs, self.service, self.kernel = jobs, service, service.kernel(remember=True)
        self.assigning = service if isinstance(service, TravelTimeService) else None
        """The service, if states must be assigned before a list can be valued."""
        rows = jobs.duration[None, :] if durations is None else durations
        self.data = EvaluationData.of(jobs, rows, goal, StateCache.of(len(jobs.duration), service.damaged))
        self.random = np.random.default_rng(run.seed)
        self.run, self.priority_list, self.value = run, np.arange(jobs.free), math.inf
        first, levels = np.arange(min(1, len(jobs.duration))), np.array([service.damaged, np.nan])
        keys = np.append(0, self.data.cache.codes[first])
        self.list_effort = float(len(jobs.duration) * fill_levels(self.kernel, first, keys, levels))
        """About what valuing one priority list takes when none of its states is known."""

    @property
    def goal(self) -> RecoveryGoal:
        return self.data.goal

    @property
    def effort(self) -> float:
        return float(self.data.cache.effort[0])

    def spend(self, effort: float) -> None:
        self.data.cache.effort[0] += int(effort)

    def meets_deadline(self, priority_list: Ints) -> bool:
        return bool(self.jobs.finishes(priority_list).max() / self.jobs.ticks <= self.goal.deadline)

    def set_goal(self, goal: RecoveryGoal, run: Run, *starts: Ints) -> None:
        """Turn to another goal, keeping what is known of the network."""
        self.data, self.run, self.value = self.data._replace(goal=goal), run, math.inf
        self.priority_list = starts[0]
        self.offer(np.array(starts))

    def allow_waiting(self) -> None:
        """From now on, lists give active schedules. The best one so far stays as it is."""
        start = self.jobs.by_start(self.jobs.finishes(self.priority_list))
        self.jobs = self.jobs.waiting()
        self.data, self.priority_list = self.data._replace(jobs=self.jobs), start

    def estimating(self, kernel: ProductSum) -> "OrderSearch":
        """A search for the same goal that takes this estimate for the network."""
        twin, cache = copy.copy(self), StateCache.of(len(self.jobs.duration), self.service.damaged)
        twin.data, twin.kernel, twin.assigning = self.data._replace(cache=cache), kernel, None
        twin.run, twin.value, twin.list_effort = self.run.within(silent=True), math.inf, 0.0
        return twin

    def finishes(self, priority_list: Ints) -> Floats:
        """A row per sample."""
        return np.array([self.jobs._replace(duration=row).finishes(priority_list) for row in self.data.durations])

    def values(self, priority_lists: Ints, goal: RecoveryGoal | None = None) -> Floats:
        """A row (value, last finish) for each list. A list that the run leaves no time to assign is worth infinity."""
        goal = goal or self.goal
        if self.assigning is None or goal.kind == TRT:
            return np.asarray(values_of(self.data._replace(goal=goal), self.kernel, priority_lists))
        results, service = np.full((len(priority_lists), len(self.data.durations), 2), np.inf), self.assigning
        with suppress(Stopped):
            for row, priority_list in enumerate(priority_lists):
                for sample, finish in enumerate(self.finishes(priority_list)):
                    sequence = np.argsort(finish, kind="stable")
                    levels = service.levels_in(service.states_along(sequence), self.run)
                    sums, end = curve_sums(goal, finish, sequence, levels, self.jobs.ticks)
                    results[row, sample] = measure(goal, sums, end), end
        return np.column_stack([results[:, :, 0].mean(axis=1), results[:, :, 1].max(axis=1)])

    def offer(self, priority_lists: Ints) -> Floats:
        """Value one priority list or several, and keep the best. Returns a row (value, last finish) for each."""
        priority_lists, before = np.ascontiguousarray(np.atleast_2d(priority_lists)), self.effort
        results = self.values(priority_lists)
        self.list_effort = max(self.list_effort, (self.effort - before) / len(priority_lists))
        self.spend(_CALL_EFFORT)
        values = np.where(results[:, 1] <= self.goal.deadline, results[:, 0], np.inf)
        if values.min() < self.value:
            self.priority_list, self.value = priority_lists[values.argmin()].copy(), float(values.min())
            self.run.record(self.value)
        return results

    def try_ratios(self, effort: float) -> None:
        """Follow the ratios from the gains of a half-repaired network."""
        gains = self.service.cut(np.full(len(self.jobs.duration), 0.5))[1]
        self.follow_ratios(by_ratio(self.jobs, gains), TUNING.ratio_steps, effort)

    def follow_ratios(self, priority_list: Ints, steps: int, effort: float) -> ScoredList:
        """The best of some lists by gain per unit of work, with each job's gain averaged over the lists so far.

        For a supermodular metric these are Frank-Wolfe steps, and lead to the densest group of bridges first.
        Of two bridges that stand in for each other, the one that comes first in `priority_list` tends to stay ahead.
        """
        workspace, until = self.data.workspace, self.effort + effort
        mean, best = np.zeros(len(self.jobs.duration)), ScoredList(math.inf, priority_list)
        for step in range(steps):
            if (value := self.offer(priority_list)[0, 0]) < best.value:
                best = ScoredList(value, priority_list)
            if self.goal.kind == TRT or self.effort > until or self.run.stopped:
                break
            mean[workspace.sequence] += (np.diff(workspace.levels) - mean[workspace.sequence]) * 2 / (step + 2)
            priority_list = by_ratio(self.jobs, mean)
        return best

    def anneal(
        self, priority_list: Ints, temperature: float, effort: float, grace: float, strictness: float
    ) -> tuple[ScoredList, Floats]:
        """Anneal `priority_list` in place at one temperature. Returns the best list met, and the first moves' rises."""
        lenient = self.data._replace(goal=self.goal._replace(grace=grace, strictness=strictness))
        unscreened = {PathwayService: 0.0, TravelTimeService: 1.0}.get(type(self.service), TUNING.unscreened)
        best, rises = anneal(lenient, self.kernel, priority_list, temperature, effort, unscreened, self.random)
        return ScoredList(self.offer(best)[0, 0], best), rises


def new_search(inputs: RecoveryInputs, run: Run) -> OrderSearch:
    """A search for the user's objective."""
    service, sampled = inputs.service.loose, inputs.settings.samples > 0
    if sampled and isinstance(service, PathwayService):  # the metric is linear in its weights
        drawn = islice(inputs.sampled_services(), TUNING.traffic_samples)
        weights = np.mean([one.polynomial.weights for one in drawn if isinstance(one, PathwayService)], axis=0)
        service = PathwayService(replace(service.polynomial, weights=weights), service.low)
    search = OrderSearch(inputs.jobs, service, inputs.goal, run, inputs.sampled_durations if sampled else None)
    search.priority_list = inputs.busiest_first
    return search
