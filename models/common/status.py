"""The status and the bound that a result may honestly claim."""

from collections.abc import Sequence
from typing import Any

from resilopt.models.common.method import MethodOutcome
from resilopt.solvers import Run, Status
from resilopt.solvers.result import Sense
from resilopt.solvers.run import Progress
from resilopt.solvers.solution import ABSOLUTE_GAP, finite_or_none, relative_gap

# Solvers work to about this relative precision, so a bound may cross the true value by as much.
_SOLVER_TOLERANCE = 1e-6
_ROUNDING = 1e-9
STOPPED_NOTE = "Stopped at the time limit; a longer time_limit may improve the plan or its bound."


def beats(sense: Sense, value: float | None, bound: float | None, scale: float = 0.0) -> bool:
    """Whether a plan of this value is better than the bound, by more than a solver's imprecision.

    That is relative, so that units do not matter. `scale` stands in for a value of zero.
    """
    if value is None or bound is None:
        return False
    crossing = value - bound if sense == "maximize" else bound - value
    return crossing > max(_SOLVER_TOLERANCE * (abs(value) or scale), ABSOLUTE_GAP if not value or not bound else 0.0)


def true_history(sense: Sense, history: Sequence[Progress], objective: float | None) -> list[Progress]:
    """The history without the bounds that the final plan beats."""
    return [point._replace(bound=None) if beats(sense, objective, point.bound) else point for point in history]


def status_and_bound(
    sense: Sense, outcome: MethodOutcome[Any], objective: float | None, run: Run, method: str = ""
) -> tuple[Status, float | None, list[str]]:
    """(status, bound, notes) for a plan whose true value is `objective`."""
    bound = finite_or_none(outcome.bound)
    notes = ["Stopped by Ctrl-C."] if run.interrupted else []
    if objective is None:
        if outcome.infeasible:
            return Status.INFEASIBLE, None, ["No plan meets all the limits."]
        if run.stopped and not run.interrupted:
            otherwise = "" if method == "auto" else ", or use method auto"
            notes.append(f"No plan was found within the time limit. Allow more time{otherwise}.")
        return Status.NO_SOLUTION, bound, notes
    if bound is not None:
        scale = max((abs(point.objective or 0.0) for point in run.history), default=0.0)
        if beats(sense, objective, bound, scale):
            notes.append("The method's bound is withheld: the plan's true value is better than it.")
            bound = None
        else:
            bound = max(bound, objective) if sense == "maximize" else min(bound, objective)
    gap = relative_gap(objective, bound)
    if gap is not None and gap <= run.gap + _ROUNDING:
        return Status.OPTIMAL, bound, notes
    if run.stopped and not run.interrupted:
        notes.append(STOPPED_NOTE)
    return Status.FEASIBLE, bound, notes
