"""Many assignments of the same scenarios at changing capacities, each starting from the one before."""

from typing import NamedTuple

import numpy as np

from resilopt.data.assignment.traffic import Loading
from resilopt.data.network.arrays import Floats
from resilopt.models.travel_time.inputs import TravelTimeInputs
from resilopt.solvers import Run

_GAP = 1e-8
_SCORED_PER_SCENARIO = 3  # the plan under both behaviours, and no action
# A closed link has no slope, so one that could be reopened is taken at this share of its capacity.
_EPSILON_CAPACITY = 1e-4


class CapacityTangents(NamedTuple):
    """Each scenario's total travel time near `capacity`. At the system optimum it is never above the true total."""

    capacity: Floats
    total: Floats
    slope: Floats

    def at(self, capacity: Floats) -> Floats:
        return np.asarray(self.total + (self.slope * (capacity - self.capacity)).sum(axis=1))


class AssignmentEvaluator:
    """Traffic at user equilibrium, or at the `system_optimum`. Capacities go by scenario and link."""

    def __init__(self, inputs: TravelTimeInputs, run: Run, *, system_optimum: bool = False) -> None:
        self._inputs, self._run, self._system_optimum = inputs, run, system_optimum
        self._starts: dict[int, Floats] = {}
        epsilon = np.minimum(_EPSILON_CAPACITY * inputs.traffic.capacity, inputs.most_capacity)
        self.least = np.where(inputs.damaged > 0, inputs.damaged, epsilon)  # at which slopes are taken

    def load(self, scenario: int, capacity: Floats) -> Loading:
        self._run.check()
        start = self._starts.get(scenario, self._inputs.traffic.intact.origin_flows)
        loading = self._inputs.situations[scenario].load(
            capacity, system_optimum=self._system_optimum, gap=_GAP, start=start, stop=lambda: self._run.stopped
        )
        self._run.check()
        self._starts[scenario] = loading.origin_flows
        return loading

    def totals(self, capacity: Floats) -> Floats:
        return np.array([self.load(scenario, row).total for scenario, row in enumerate(capacity)])

    def expected(self, capacity: Floats) -> float:
        return float(self._inputs.scenarios.probability @ self.totals(capacity))

    def tangents(self, capacity: Floats) -> CapacityTangents:
        """The system optimum's total, less its excess cost, is the value of a dual solution: a bound at any gap."""
        capacity = np.maximum(capacity, self.least)
        loadings = [self.load(scenario, row) for scenario, row in enumerate(capacity)]
        totals = np.array([loading.total - loading.equilibrium.excess for loading in loadings])
        return CapacityTangents(capacity, totals, np.array([loading.capacity_slopes() for loading in loadings]))


def leaving_time_to_score(inputs: TravelTimeInputs, run: Run) -> Run:
    """A step that ends soon enough for the final plan's assignments to fit, judged by the time that one takes."""
    if not 0 < run.remaining < np.inf:
        return run
    start, situation = inputs.traffic.intact.origin_flows, inputs.situations[0]
    began = run.elapsed
    situation.load(inputs.damaged[0], start=start, stop=lambda: run.stopped)
    needed = _SCORED_PER_SCENARIO * len(inputs.scenarios.ids) * (run.elapsed - began)
    return run.within(max(run.remaining - needed, run.remaining / 2))
