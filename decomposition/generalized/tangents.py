"""The outer approximation of a scenario's convex terms, refined where the LP's solution falls below them."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException

from resilopt.decomposition.generalized.lifting import Curve
from resilopt.decomposition.pool import Subproblem
from resilopt.solvers import UsageError
from resilopt.solvers.solution import Floats

GIVE = 1e-6
_STEEPEST = 1e10
_ROWS_PER_CURVE = 40  # beyond this, idle tangents are dropped


class Tangents:
    """Owns the rows that the scenario's solver gains after this object is made.

    Plans close in on a curved boundary from outside and would never reach it, so column `give` lets the terms of
    constraints fall short by GIVE.
    """

    def __init__(self, subproblem: Subproblem, curves: Sequence[Curve]) -> None:
        self.curves, self._scenario, self._solver = curves, subproblem.name, subproblem.solver
        self.heights = np.array([curve.height for curve in curves], dtype=np.intp)
        self.give = int(self._solver.add_columns([0.0], 0.0, GIVE)[0])
        self._gives = subproblem.arrays.cost[self.heights] == 0
        lower, upper = subproblem.arrays.lower, subproblem.arrays.upper
        near = np.clip(0.0, lower, upper)
        self._inside = (np.maximum(lower, near - 2) + np.minimum(upper, near + 2)) / 2
        self._nudges = np.full(len(curves), 0.1)
        self._recent: list[deque[tuple[float, Floats]]] = [deque(maxlen=4) for _ in curves]
        self.add(range(len(curves)), self._inside)
        self._lasting_rows = self._solver.row_count

    def shortfalls(self, values: Floats) -> Floats:
        """How far each term lies above its column; infinite where it is not defined."""
        return np.array([_value(curve, values[curve.columns]) - values[curve.height] for curve in self.curves])

    def add(self, which: Sequence[int], values: Floats) -> None:
        for number in which:
            curve = self.curves[number]
            point = values[curve.columns]
            if (plane := _tangent(curve, point)) is None:
                # At the edge of its domain a term may have no tangent; close in on the edge from inside.
                point = point + self._nudges[number] * (self._inside[curve.columns] - point)
                self._nudges[number] = max(self._nudges[number] / 10, 1e-12)
                plane = _tangent(curve, point)
            if plane is not None:
                self._check_convexity(number, point, plane)
                weights = [1.0, float(self._gives[number]), *-plane[1]]
                self._solver.add_row([curve.height, self.give, *curve.columns], weights, lower=plane[0])

    def drop_idle(self, row_duals: Floats) -> None:
        if len(row_duals) - self._lasting_rows > _ROWS_PER_CURVE * len(self.curves):
            older = row_duals[self._lasting_rows : -_ROWS_PER_CURVE // 4 * len(self.curves)]
            self._solver.delete_rows(self._lasting_rows + np.flatnonzero(older == 0))

    def _check_convexity(self, number: int, point: Floats, plane: tuple[float, Floats]) -> None:
        """A wrong convex=True would otherwise yield a wrong bound without a word."""
        height = plane[0] + plane[1] @ point
        for constant, slope in self._recent[number]:
            if constant + slope @ point > height + 1e-7 * (1 + abs(constant) + abs(height)):
                raise UsageError(
                    f"In scenario {self._scenario!r}, {self.curves[number].owner} is not convex: it lies below one of "
                    "its own tangents. Use spatial_branch_and_bound or a nonlinear solver on the extensive form."
                )
        self._recent[number].append(plane)


def _value(curve: Curve, point: Floats) -> float:
    for variable, value in zip(curve.variables, point.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    try:
        return float(curve.expression())
    except (ArithmeticError, ValueError, TypeError):  # the root of a negative number is complex
        return np.inf


def _tangent(curve: Curve, point: Floats) -> tuple[float, Floats] | None:
    """Its constant and slope."""
    height = _value(curve, point)
    if not np.isfinite(height):
        return None
    try:
        slope = np.array(differentiate(curve.expression, wrt_list=curve.variables), dtype=float)
    except (ArithmeticError, ValueError, TypeError, DifferentiationException):
        return None
    return (height - slope @ point, slope) if np.abs(slope).max() < _STEEPEST else None
