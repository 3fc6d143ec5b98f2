"""Spatial branch and bound: the global optimum of a model whose only nonlinear terms are products."""

import heapq
import math
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from resilopt.decomposition.inspection import single_variables
from resilopt.decomposition.reformulations.relaxation import Relaxation
from resilopt.solvers import Run, Solution, Status, UsageError
from resilopt.solvers.algebraic import require_algebraic
from resilopt.solvers.solution import Floats, finite_or_none

Heuristic = Callable[[pyo.Block], float | None]

_NARROWEST = 1e-9
_WORTH_NARROWING = 0.7  # of a range; moving its planes costs more than a smaller gain saves
_LOCAL_STEPS = 10


def spatial_branch_and_bound(
    model: pyo.Block,
    run: Run | None = None,
    *,
    branch_on: Iterable[Any] = (),
    heuristic: Heuristic | None = None,
    node_limit: int | None = None,
    warm_start: bool = False,
    report: bool = False,
) -> Solution:
    """Solve `model` to the run's gap, and leave the best point in its variables; without one, they are cleared.

    `branch_on` names the variables whose ranges are split; others are added if a product needs them.
    `heuristic(model)` finds a relaxed point in the variables, overwrites it with a feasible plan and returns
    that plan's true objective, or None. It is trusted, and is called less often the longer it fails to improve.
    `warm_start` tries the branching variables' present values first. `report` passes progress on to the run.
    """
    run = run or Run()
    require_algebraic(model)
    search = _Search(model, run, branch_on, heuristic)
    with run.catching_interrupts():
        if warm_start:
            search.descend_from(search.relaxation.compiled.current_values())
        while search.is_open and not run.stopped and (node_limit is None or search.nodes < node_limit):
            search.explore()
            if report:
                run.record(*search.standing())
    solution = search.solution()
    search.relaxation.compiled.load(solution)
    return Solution(solution.status, solution.objective, solution.bound)


class _Node(NamedTuple):
    bound: float
    order: int
    ranges: Floats  # of the factors


class _Search:
    """Best-first search. Values here are multiplied by `sign`, so that less is better."""

    def __init__(self, model: pyo.Block, run: Run, branch_on: Iterable[Any], heuristic: Heuristic | None) -> None:
        self.model, self.run, self.heuristic = model, run, heuristic
        self.relaxation = relaxation = Relaxation(model)
        self.sign = -1.0 if relaxation.compiled.maximize else 1.0
        named = relaxation.compiled.columns(single_variables(branch_on))
        self.branching = relaxation.cover(first=np.intersect1d(named, relaxation.factors).tolist())
        self.partners = relaxation.cover(last=self.branching.tolist())
        self.order = count()
        self.queue = [_Node(-math.inf, next(self.order), relaxation.box[:, relaxation.factors])]
        self.best = math.inf
        self.point: Floats | None = None
        self.set_aside = math.inf  # the least bound of the boxes that are not split further
        self.nodes = 0
        self.next_attempt, self.patience = 1, 1.0

    @property
    def bound(self) -> float:
        return min(self.best, self.set_aside, self.queue[0].bound if self.queue else math.inf)

    @property
    def is_open(self) -> bool:
        return bool(self.queue) and not self._settled(self.queue[0].bound)

    def standing(self) -> tuple[float | None, float | None]:
        return finite_or_none(self.sign * self.best), finite_or_none(self.sign * self.bound)

    def solution(self) -> Solution:
        if self.point is None:
            status = Status.INFEASIBLE if self.bound == math.inf else Status.NO_SOLUTION
        else:
            status = Status.OPTIMAL if self._settled(self.bound) else Status.FEASIBLE
        return Solution(status, *self.standing(), self.point)

    def explore(self) -> None:
        """Bound the most promising box, look for a plan in it, and split it."""
        node = heapq.heappop(self.queue)
        box = self.relaxation.box.copy()
        box[:, self.relaxation.factors] = node.ranges
        relaxed = self.relaxation.solve(box, self.run)
        self.nodes += 1
        if relaxed.status == Status.UNBOUNDED:
            raise UsageError(f"The relaxation of model {self.model.name!r} is unbounded. Bound its variables.")
        if relaxed.status == Status.INFEASIBLE:
            return
        bound = node.bound if relaxed.bound is None else max(node.bound, self.sign * relaxed.bound)
        if relaxed.values is None or self._offer(relaxed) or self._settled(bound):
            self.set_aside = min(self.set_aside, bound)
            return
        if self.nodes >= self.next_attempt:
            self._look_for_plan(relaxed.values)
        self._narrow(box, relaxed, bound)
        self._split(box, relaxed, relaxed.values, bound)

    def descend_from(self, point: Floats) -> None:
        """Fix one side of the products and solve for the rest, exactly; change sides while that beats the best."""
        root = self.relaxation.box
        for step in range(_LOCAL_STEPS):
            columns = self.partners if step % 2 else self.branching
            if np.isnan(point[columns]).any():
                return
            box, before = root.copy(), self.best
            box[:, columns] = np.clip(point[columns], *root[:, columns])
            solution = self.relaxation.solve(box, self.run)
            if solution.values is None or not self._offer(solution):
                return
            if before - self.best <= self.run.gap / 10 * abs(self.best) and (step or self.nodes > 1):
                return
            point = solution.values

    def _settled(self, bound: float) -> bool:
        return bound >= self.best or self.run.closed(self.best, bound)

    def _offer(self, solution: Solution) -> bool:
        """Keep a point whose stand-ins equal their products, if it is the best. Return whether they do."""
        if solution.values is None or solution.objective is None or self.relaxation.errors(solution.values).any():
            return False
        if self.sign * solution.objective < self.best:
            self.best, self.point = self.sign * solution.objective, solution.values
        return True

    def _look_for_plan(self, point: Floats) -> None:
        before = self.best
        if self.heuristic:
            compiled = self.relaxation.compiled
            compiled.load(Solution(Status.FEASIBLE, values=point))
            value = self.heuristic(self.model)
            if value is not None and self.sign * value < self.best:
                self.best, self.point = self.sign * value, compiled.current_values()
        self.descend_from(point)
        self.patience = 1.0 if self.best < before else 1.3 * self.patience
        self.next_attempt = self.nodes + int(self.patience)

    def _narrow(self, box: Floats, relaxed: Solution, bound: float) -> None:
        """A factor at a bound cannot move further from it than its reduced cost lets it without passing the best."""
        if relaxed.column_duals is None or relaxed.values is None or self.point is None:
            return
        costs = self.sign * relaxed.column_duals[self.relaxation.factors]
        for end, priced in ((1, costs > 1e-7), (0, costs < -1e-7)):
            columns = self.relaxation.factors[priced]
            reach = max(self.best - bound, 0.0) / costs[priced]
            worthwhile = np.abs(reach) < _WORTH_NARROWING * (box[1, columns] - box[0, columns])
            box[end, columns[worthwhile]] = (relaxed.values[columns] + reach)[worthwhile]

    def _split(self, box: Floats, relaxed: Solution, point: Floats, bound: float) -> None:
        relaxation, columns = self.relaxation, self.branching
        blame = np.asarray(relaxation.membership @ (relaxation.errors(point) * relaxation.prices(relaxed)))[columns]
        widths, full = (np.diff(ranges[:, columns], axis=0)[0] for ranges in (box, relaxation.box))
        scores = np.where(widths > _NARROWEST, blame * np.sqrt(np.abs(widths) / np.maximum(full, _NARROWEST)), 0.0)
        if not scores.any():
            self.set_aside = min(self.set_aside, bound)
            return
        column = columns[scores.argmax()]
        cut = 0.7 * np.clip(point[column], *box[:, column]) + 0.3 * box[:, column].mean()
        ends = (math.floor(cut) + 1, math.floor(cut)) if relaxation.integer[column] else (cut, cut)
        for side, end in enumerate(ends):
            child = box.copy()
            child[side, column] = end
            heapq.heappush(self.queue, _Node(bound, next(self.order), child[:, relaxation.factors]))
