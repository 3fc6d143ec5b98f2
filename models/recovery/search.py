"""The best priority order found so far for one goal, and the ways to improve it."""

import math
from itertools import count, cycle

import numpy as np

from resilopt.data.network import Floats, Ints
from resilopt.models.recovery.annealing import anneal
from resilopt.models.recovery.dispatch import Jobs
from resilopt.models.recovery.evaluation import Memory, Schedule, Setting, values_of
from resilopt.models.recovery.measures import LOSS, TRT, Goal
from resilopt.models.recovery.service import FlowService, Service
from resilopt.models.recovery.service_kernel import fill_levels
from resilopt.solvers import Run

SECOND = 1e9
"""The effort of about a second."""
_SLICE = 0.1 * SECOND
_STAGES = 16
_HEATS = (0.02, 0.3, 0.1)  # first temperatures of the rounds, as shares of a move's usual rise
_COOLING = 300
_DOUBT = 0.03  # APMF is not supermodular, so a move's first judgement can be too harsh
_RATIO_ROUNDS = 60


def by_ratio(jobs: Jobs, gains: Floats) -> Ints:
    """The free jobs by gain per unit of work."""
    return np.argsort(-gains[: jobs.free] / jobs.duration[: jobs.free], kind="stable")


class Search:
    """Every method values orders through this, so they share one evaluator. `durations` has a row per sample."""

    def __init__(self, jobs: Jobs, service: Service, goal: Goal, run: Run, durations: Floats | None = None) -> None:
        self.jobs, self.service, self.kernel = jobs, service, service.kernel(remember=True)
        rows = jobs.duration[None, :] if durations is None else durations
        self.setting = Setting(jobs, rows, goal, Memory.of(len(jobs.duration), service.damaged), Schedule.of(jobs))
        self.random = np.random.default_rng(run.seed)
        self.run, self.order, self.value = run, np.arange(jobs.free), math.inf
        first, levels = np.arange(min(1, len(jobs.duration))), np.array([service.damaged, np.nan])
        keys = np.append(0, self.setting.memory.codes[first])
        self.chain_effort = float(len(jobs.duration) * fill_levels(self.kernel, first, keys, levels))
        """About what valuing one order takes when none of its states is known."""

    @property
    def goal(self) -> Goal:
        return self.setting.goal

    @property
    def effort(self) -> float:
        return float(self.setting.memory.effort[0])

    def aim(self, goal: Goal, run: Run, *starts: Ints) -> None:
        """Turn to another goal, keeping what is known of the network."""
        self.setting, self.run, self.value = self.setting._replace(goal=goal), run, math.inf
        self.offer(np.array(starts))

    def offer(self, orders: Ints) -> Floats:
        """Value one order or a row of them, and keep the best. Returns a row (value, last finish) for each."""
        orders, before = np.ascontiguousarray(np.atleast_2d(orders)), self.effort
        results = values_of(self.setting, self.kernel, orders)
        self.chain_effort = max(self.chain_effort, (self.effort - before) / len(orders))
        values = np.where(results[:, 1] <= self.goal.deadline, results[:, 0], np.inf)
        self._keep(orders[values.argmin()], values.min())
        return results

    def try_ratios(self, effort: float) -> None:
        """Orders by gain per unit of work, with each job's gain averaged over the orders so far.

        For a supermodular metric these are Frank-Wolfe steps, and lead to the densest group of bridges first.
        """
        jobs, schedule, until = self.jobs, self.setting.schedule, self.effort + effort
        mean = self.service.plane(np.full(len(jobs.duration), 0.5))[1]
        for step in range(_RATIO_ROUNDS):
            self.offer(by_ratio(jobs, mean))
            if self.goal.kind == TRT or self.effort > until or self.run.stopped:
                break
            mean[schedule.sequence] += (np.diff(schedule.levels) - mean[schedule.sequence]) * 2 / (step + 3)

    def improve(self, effort: float, bound: float | None = None) -> None:
        """Rounds of annealing from the best order, longer and longer, so that an early stop finds one complete."""
        if self.jobs.free < 2 or effort < self.chain_effort or self._settled(bound):
            return
        until = self.effort + effort
        rises = self._walk(self.order.copy(), 0.0, min(effort / 30, _SLICE))
        rises = rises[rises > 1e-12 * self.value]
        usual, last_gain = float(np.median(rises)) if len(rises) else 0.0, 0
        for number, heat in zip(count(), cycle(_HEATS)):
            length, order, before = min(effort / 30 * 1.6**number, until - self.effort), self.order.copy(), self.value
            if length < effort / 100 or number > last_gain + len(_HEATS):
                return
            stages = max(_STAGES, math.ceil(length / _SLICE))
            for cooled in np.geomspace(1, 1 / _COOLING, stages):
                if self._settled(bound) or self.effort > until:
                    return
                self._walk(order, usual * heat * cooled, length / stages)
            if self.value < before - 1e-3 * usual:
                last_gain = number

    def shorten_loss(self, effort: float) -> None:
        """Among the orders that end as soon as the best one, look for the least loss."""
        goal, run, end = self.goal, self.run, self.value
        penalty = self.service.intact - self.service.damaged
        self.aim(goal._replace(kind=LOSS, deadline=end, penalty=penalty), run.within(silent=True), self.order)
        self.try_ratios(effort / 5)
        self.improve(effort)
        self.aim(goal, run, self.order)

    def _settled(self, bound: float | None) -> bool:
        return self.run.stopped or (bound is not None and self.value <= bound * (1 + 1e-12))

    def _walk(self, order: Ints, heat: float, effort: float) -> Floats:
        doubt = _DOUBT if isinstance(self.service, FlowService) else 0.0
        best, value, rises = anneal(self.setting, self.kernel, order, heat, effort, doubt, self.random)
        self._keep(best, value)
        return rises

    def _keep(self, order: Ints, value: float) -> None:
        if value < self.value:
            self.order, self.value = order.copy(), float(value)
            self.run.record(self.value)
