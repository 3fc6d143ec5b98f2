"""What one compiled scenario says about a first stage: cuts from its LP, and its exact loss."""

from typing import NamedTuple

import numpy as np

from resilopt.decomposition.l_shaped.cuts import LinearCut
from resilopt.decomposition.l_shaped.feasibility import ElasticProgram
from resilopt.decomposition.pool import Subproblem
from resilopt.decomposition.program import ROOT
from resilopt.solvers import Run, Solution, Status
from resilopt.solvers.solution import Floats

INTEGRALITY = 1e-7


class RecourseValue(NamedTuple):
    """A scenario's loss under a plan lies in [bound, loss]. Both are ∞ if it is infeasible."""

    bound: float = -np.inf
    loss: float = np.inf
    cuts: tuple[LinearCut, ...] = ()


class LinearRecourse:
    """A subproblem whose solver holds the LP relaxation, except during an exact solve."""

    def __init__(self, subproblem: Subproblem, decisions: int) -> None:
        subproblem.discard_solver()
        self._subproblem, self._solver = subproblem, subproblem.solver
        self._decisions = decisions
        self._columns, self._slots = subproblem.columns[ROOT], subproblem.slots[ROOT]
        integers = np.flatnonzero(subproblem.arrays.integer)
        self._integers = np.setdiff1d(integers, self._columns) if subproblem.integer_recourse else integers[:0]
        self._elastic: ElasticProgram | None = None
        self._solver.set_integer(integers, False)
        self._solver.tune(feasibility_jump=False)
        # The master keeps these rows. Left in, they blur the duals and reject plans over rounding.
        self._first_rows = subproblem.first_stage_rows()
        self._solver.set_row_bounds(self._first_rows, -np.inf, np.inf)

    def wait_and_see(self, run: Run) -> tuple[RecourseValue, Floats]:
        """The LP with the first stage free: a bound on the loss under any plan, and the plan, NaN where unknown."""
        arrays, rows = self._subproblem.arrays, self._first_rows
        self._subproblem.release()
        self._solver.set_row_bounds(rows, arrays.row_lower[rows], arrays.row_upper[rows])
        solution = self._subproblem.solve(run, may_be_unbounded=True)
        self._solver.set_row_bounds(rows, -np.inf, np.inf)
        level, point = np.zeros(self._decisions), np.full(self._decisions, np.nan)
        if solution.status == Status.INFEASIBLE:
            return RecourseValue(np.inf, cuts=(LinearCut(1.0, level, feasibility=True),)), point
        if solution.objective is None or solution.values is None:
            return RecourseValue(), point
        point[self._slots] = solution.values[self._columns]
        return RecourseValue(solution.objective, cuts=(LinearCut(solution.objective, level),)), point

    def relax(self, point: Floats, run: Run) -> RecourseValue:
        """Benders' cut at `point`. The loss is known too if the LP's solution is integer."""
        self._subproblem.fix(point)
        solution = self._subproblem.solve(run, duals=True)
        if solution.status == Status.INFEASIBLE:
            self._elastic = self._elastic or ElasticProgram(self._solver.program(), self._columns)
            return self._infeasible(self._elastic, point, run)
        if solution.objective is None or solution.values is None:
            return RecourseValue()
        exact = not len(self._integers) or is_integral(solution.values[self._integers])
        arrays = self._subproblem.arrays
        owed = savings_beyond_bounds(arrays.cost, arrays.lower, arrays.upper, solution.values)
        owed[self._columns] = 0.0
        loss = solution.objective + float(owed.sum()) if exact else np.inf
        return RecourseValue(solution.objective, loss, self._tangent(solution, point))

    def solve(self, point: Floats, run: Run, gap: float) -> RecourseValue:
        """The loss at `point` with the recourse integer."""
        self._subproblem.fix(point)
        self._solver.set_integer(self._integers, True)
        solution = self._subproblem.solve(run, gap=gap)
        self._solver.set_integer(self._integers, False)
        if solution.status == Status.INFEASIBLE:
            return RecourseValue(np.inf)
        bound, loss = solution.bound, solution.objective
        return RecourseValue(-np.inf if bound is None else bound, np.inf if loss is None else loss)

    def _tangent(self, solution: Solution, point: Floats, feasibility: bool = False) -> tuple[LinearCut, ...]:
        """The reduced costs of the fixed decisions are the slope of the LP's value."""
        if solution.objective is None or solution.column_duals is None:
            return ()
        slope = np.zeros(self._decisions)
        slope[self._slots] = solution.column_duals[self._columns]
        return (LinearCut(solution.objective - float(slope @ point), slope, feasibility),)

    def _infeasible(self, elastic: ElasticProgram, point: Floats, run: Run) -> RecourseValue:
        solution = elastic.solve(point[self._slots], run)
        if solution.status == Status.INFEASIBLE:  # whatever is decided
            return RecourseValue(np.inf, cuts=(LinearCut(1.0, np.zeros(self._decisions), feasibility=True),))
        return RecourseValue(np.inf, cuts=self._tangent(solution, point, feasibility=True))


def savings_beyond_bounds(cost: Floats, lower: Floats, upper: Floats, values: Floats) -> Floats:
    """What each value saves by lying beyond its bound, within the solver's tolerance.

    Beside a large penalty that is not small, and the master would seek out the plans at which it happens.
    """
    return np.asarray(cost * (np.clip(values, lower, upper) - values))


def is_integral(values: Floats) -> bool:
    return bool(np.abs(values - np.round(values)).max(initial=0) <= INTEGRALITY)
