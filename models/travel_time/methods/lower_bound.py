"""The proven bound: outer approximation of the system optimum, and branching on preparation to tighten its envelope."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from resilopt.data.network.arrays import Floats
from resilopt.decomposition.branch_and_bound import NodeQueue
from resilopt.models.common.method import MethodOutcome
from resilopt.models.travel_time.inputs import Actions, TravelTimeInputs
from resilopt.models.travel_time.methods.master import MasterSolution
from resilopt.models.travel_time.methods.search import TravelTimeSearch
from resilopt.models.travel_time.methods.tuning import BOUND
from resilopt.models.travel_time.plan import TravelTimePlan, capacities, plan_of_work, scaled_to_limits, work_of
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped


class _RelaxedPlan(NamedTuple):
    """A relaxed plan, with the system optimum's expected total and its slopes."""

    value: float
    work: Actions
    capacity: Floats
    slope: Floats


class _PreparationNode(NamedTuple):
    """`error` estimates how much of the bound each preparation's envelope gives away."""

    bound: float
    low: Actions
    high: Actions
    prepare: Floats
    error: Floats


def relaxed_outcome(inputs: TravelTimeInputs, run: Run) -> MethodOutcome[TravelTimePlan]:
    """The bound, for a method that proves none itself, and a plan to fall back on, in a part of the run's time."""
    search = TravelTimeSearch(
        inputs, run.within(min(BOUND.side_share * run.remaining, BOUND.side_seconds), silent=True)
    )
    with suppress(Stopped):
        SystemOptimumBound(search).branch()
    run.record(None, search.bound)
    note = "The relaxation is the first step of method auto, which improves on its plan."
    return MethodOutcome(search.plan, search.bound, summary={"fallback": True}, notes=[note], fallback="relaxation")


class SystemOptimumBound:
    """Solves the root on creation. Relaxed plans are scaled to the true limits and offered to the search.

    The root is left unfinished once the run's clock passes `until`.
    """

    def __init__(self, search: TravelTimeSearch, until: float = math.inf) -> None:
        self._until = until
        self._search = search
        self._precision = float(np.clip(BOUND.precision_share * search.run.gap, *BOUND.precision_range))
        self._open = NodeQueue[_PreparationNode](newest_first=False)
        self._visit(*search.box, -math.inf)
        self.hurried, self._until = search.run.elapsed > until, math.inf

    def branch(self) -> None:
        """Split the node with the least bound until the gap is closed, or branching cannot narrow it."""
        search, upper, valued = self._search, math.inf, None
        while self._open:
            node = self._open.peek()
            search.prove(node.bound)
            if search.plan is not valued:
                valued = search.plan
                upper = min(upper, search.system_optimum.expected(capacities(search.inputs, valued)))
            reachable = min(upper - node.bound, BOUND.error_margin * node.error.sum())
            enough = max(2 * self._precision * upper, BOUND.worthwhile * (search.value - node.bound))
            if search.closed or reachable <= enough:
                return
            self._open.pop()
            place = np.unravel_index(node.error.argmax(), node.error.shape)
            low, high = node.low.prepare.copy(), node.high.prepare.copy()
            margin = (high[place] - low[place]) / 4
            low[place] = high[place] = np.clip(node.prepare[place], low[place] + margin, high[place] - margin)
            self._visit(node.low, node.high._replace(prepare=high), node.bound)
            self._visit(node.low._replace(prepare=low), node.high, node.bound)

    def _visit(self, low: Actions, high: Actions, inherited: float) -> None:
        inputs = self._search.inputs
        self._search.master.relax(low, high)
        if (solved := self._solve_node(is_root=inherited == -math.inf)) is None:
            return
        point, centre = solved
        unpaid = (inputs.traffic.capacity - inputs.damaged) * inputs.saving * np.maximum(point.overstated, 0)
        error = np.zeros_like(low.prepare)
        np.add.at(error, inputs.hazard_of, -inputs.scenarios.probability[:, None] * centre.slope * unpaid)
        bound = max(point.value, inherited)
        self._open.push(_PreparationNode(bound, low, high, point.work.prepare, error), bound)

    def _solve_node(self, *, is_root: bool) -> tuple[MasterSolution, _RelaxedPlan] | None:
        """Add tangents until the program's value is close to the relaxation's. Return its point, and the best trial.

        In-out stabilisation: the program's points jump between extremes, so cuts are taken only part of the way there.
        """
        search, step = self._search, BOUND.step_range[1]
        centre = self._try(work_of(search.plan))[0] if is_root else None
        for rounds, point in enumerate(iter(search.master.solve, None), 1):
            if is_root:
                search.prove(point.value)
            if centre is None:
                centre = self._try(point.work, point)[0]
                continue
            ends = zip(centre.work, point.work, strict=True)
            trial, cut = self._try(Actions(*(here + step * (there - here) for here, there in ends)), point)
            downhill = (
                search.inputs.scenarios.probability @ (trial.slope * (trial.capacity - centre.capacity))
            ).sum() < 0
            step = float(np.clip(step * BOUND.step_factors[0 if downhill else 1], *BOUND.step_range))
            stuck = not cut and trial.value >= centre.value * (1 - 0.01 * self._precision)
            centre = min(centre, trial, key=lambda each: each.value)
            late = search.run.elapsed > self._until
            done = stuck or late or point.value >= (1 - self._precision) * min(centre.value, search.value)
            if done or rounds % BOUND.rounds_per_offer == 0:
                search.offer(scaled_to_limits(search.inputs, plan_of_work(centre.work)))
                if done or centre.value - point.value <= BOUND.worthwhile * (search.value - point.value):
                    return point, centre
        return None

    def _try(self, work: Actions, point: MasterSolution | None = None) -> tuple[_RelaxedPlan, bool]:
        """Find the system optimum of a relaxed plan, and add its tangents. Also say if any cuts off `point`."""
        search = self._search
        capacity = capacities(search.inputs, plan_of_work(work))
        tangents = search.system_optimum.tangents(capacity)
        value = float(search.inputs.scenarios.probability @ tangents.at(capacity))
        return _RelaxedPlan(value, work, capacity, tangents.slope), search.master.add(tangents, point)
