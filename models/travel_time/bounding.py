"""The proven bound: cutting planes on directed traffic, and branching on preparation to tighten its envelope."""

import heapq
import math
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from resilopt.data.network import Floats
from resilopt.models.method import Outcome
from resilopt.models.travel_time.evaluator import OutOfTime
from resilopt.models.travel_time.inputs import Actions, TravelTimeInputs
from resilopt.models.travel_time.master import Point
from resilopt.models.travel_time.plan import Plan, capacities, plan_of_work, within_limits
from resilopt.models.travel_time.search import Search
from resilopt.solvers import Run

_PRECISION_SHARE, _FINEST, _COARSEST = 0.05, 1e-6, 1e-3
# Branching ends once it could narrow the gap by no more than this share: the rest is the price of free route choice.
_WORTH_BRANCHING = 0.05
_SIDE_SHARE, _SIDE_SECONDS = 0.25, 60.0


class _Node(NamedTuple):
    """`error` estimates how much of the bound each preparation's envelope gives away."""

    bound: float
    number: int
    low: Actions
    high: Actions
    prepare: Floats
    error: Floats


def relaxed_outcome(inputs: TravelTimeInputs, run: Run) -> Outcome[Plan]:
    """The bound, for a method that proves none itself, and a plan to fall back on, in a part of the run's time."""
    search = Search(inputs, run.within(min(_SIDE_SHARE * run.remaining, _SIDE_SECONDS), silent=True))
    with suppress(OutOfTime):
        Bounding(search).branch()
    run.record(None, search.bound)
    note = "The piecewise model gave no plan, so this one comes from the relaxation. Method auto improves on it."
    return Outcome(search.plan, search.bound, summary={"fallback": True}, notes=[note])


class Bounding:
    """Solves the root on creation. Every relaxed plan is scaled to the true limits and offered to the search."""

    def __init__(self, search: Search) -> None:
        self._search, self._numbers = search, count()
        self._precision = float(np.clip(_PRECISION_SHARE * search.run.gap, _FINEST, _COARSEST))
        self._open: list[_Node] = []
        self._visit(*search.box, -math.inf)

    def branch(self) -> None:
        """Split the node with the least bound until the gap is closed, or branching cannot narrow it."""
        search, ceiling, valued = self._search, math.inf, None
        while self._open:
            node = self._open[0]
            search.prove(node.bound)
            if search.plan is not valued:
                valued = search.plan
                ceiling = min(ceiling, search.directed.expected(capacities(search.inputs, valued)))
            reachable = min(ceiling - node.bound, 10 * node.error.sum())
            enough = max(2 * self._precision * ceiling, _WORTH_BRANCHING * (search.value - node.bound))
            if search.closed or reachable <= enough:
                return
            heapq.heappop(self._open)
            place = np.unravel_index(node.error.argmax(), node.error.shape)
            low, high = node.low.prepare.copy(), node.high.prepare.copy()
            margin = (high[place] - low[place]) / 4
            low[place] = high[place] = np.clip(node.prepare[place], low[place] + margin, high[place] - margin)
            self._visit(node.low, node.high._replace(prepare=high), node.bound)
            self._visit(node.low._replace(prepare=low), node.high, node.bound)

    def _visit(self, low: Actions, high: Actions, inherited: float) -> None:
        search, inputs = self._search, self._search.inputs
        search.master.relax(low, high)
        if (settled := self._settle(is_root=inherited == -math.inf)) is None:
            return
        point, slope = settled
        search.offer(within_limits(inputs, plan_of_work(point.work)))
        unpaid = (inputs.traffic.capacity - inputs.damaged) * inputs.saving * np.maximum(point.overstated, 0)
        error = np.zeros_like(low.prepare)
        np.add.at(error, inputs.hazard_of, -inputs.scenarios.probability[:, None] * slope * unpaid)
        bound = max(point.value, inherited)
        heapq.heappush(self._open, _Node(bound, next(self._numbers), low, high, point.work.prepare, error))

    def _settle(self, *, is_root: bool) -> tuple[Point, Floats] | None:
        """Add tangents until the program's value is close to the relaxation's. Return its point, and the slopes.

        Tangents are taken halfway to the best capacities so far, since the program's own jump between extremes.
        """
        search, probability = self._search, self._search.inputs.scenarios.probability
        centre, best, slope = None, math.inf, np.zeros_like(search.inputs.damaged)
        while point := search.master.solve():
            if is_root:
                search.prove(point.value)
            if centre is not None and point.value >= (1 - self._precision) * min(best, search.value):
                return point, slope
            capacity = point.capacity if centre is None else (centre + point.capacity) / 2
            tangents = search.directed.tangents(capacity)
            value, cut = float(probability @ tangents.at(capacity)), search.master.add(tangents, point)
            if value < best * (1 - 0.01 * self._precision):
                centre, best, slope = capacity, value, tangents.slope
            elif not cut:
                return point, slope
        return None
