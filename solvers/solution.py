"""What one call to a solver returns."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Differences below this are rounding noise, even where the objective is zero.
ABSOLUTE_GAP = 1e-9


class Status(StrEnum):
    """How a solve ended. A Result is never `unbounded`."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NO_SOLUTION = "no_solution"


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of one solve; whatever is unknown is None.

    Duals have one meaning for both senses: the change in the objective per unit increase of the binding
    bound of a row (`row_duals`) or of a column (`column_duals`).
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    values: Floats | None = None
    row_duals: Floats | None = None
    column_duals: Floats | None = None

    @property
    def found(self) -> bool:
        """Whether there is a feasible point."""
        return self.status in (Status.OPTIMAL, Status.FEASIBLE)


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """|objective − bound| / |objective|, or over |bound| where the objective is zero."""
    if objective is None or bound is None or not np.isfinite(objective - bound):
        return None
    distance = abs(objective - bound)
    if distance <= ABSOLUTE_GAP:
        return 0.0
    return float(distance / (abs(objective) if abs(objective) > ABSOLUTE_GAP else abs(bound)))


def finite_or_none(value: float | None) -> float | None:
    """Solvers spell "unknown" as infinity, NaN or 1e20."""
    return float(value) if value is not None and abs(value) < 1e20 else None
