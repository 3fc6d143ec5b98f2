"""All six measures side by side, each with its own best plan."""

from dataclasses import replace

import pandas as pd

from resilopt.models.common.method import MethodOutcome
from resilopt.models.common.status import status_and_bound
from resilopt.models.protection.inputs import ProtectionInputs
from resilopt.models.protection.methods.target import Solve
from resilopt.models.protection.plan import ProtectionPlan
from resilopt.models.protection.recourse import ResponsePrograms, share_served
from resilopt.models.protection.settings import ACTIONS, LEVELS, Measure
from resilopt.solvers import Run
from resilopt.solvers.solution import relative_gap

# The easy ones first, so that the hard ones inherit their time. Preparedness is the same problem as robustness.
_ORDER: tuple[Measure, ...] = ("coping", "robustness", "recovery", "flexibility", "resilience")
_COLUMNS = ["measure", "value", "bound", "gap", "status", *(f"{action}_cost" for action in LEVELS), "method"]


def all_measures(inputs: ProtectionInputs, run: Run, solve: Solve) -> MethodOutcome[ProtectionPlan]:
    """The outcome of the inputs' own measure, with the table of all. `solve` always has a plan."""
    own = "robustness" if inputs.settings.measure == "preparedness" else inputs.settings.measure
    found: dict[Measure, MethodOutcome[ProtectionPlan]] = {}
    rows: dict[Measure, tuple[object, ...]] = {}
    for measure, share in run.split(_ORDER):
        variant = inputs.varied(measure=measure)
        step = share.within(silent=measure != own)
        outcome = solve(variant, step)
        # Every plan is open to resilience, which therefore never shows less than another measure.
        rivals = [other.plan for other in found.values()] if measure == "resilience" else []
        value, plan = _best_of(variant, [outcome.plan, *rivals], run)
        found[measure] = replace(outcome, plan=plan)
        status, bound, _ = status_and_bound("maximize", outcome, value, step)
        rows[measure] = (
            value,
            bound,
            relative_gap(value, bound),
            str(status),
            *plan.costs(variant).sum(axis=1).tolist(),
            outcome.fallback or inputs.settings.method,
        )
    rows["preparedness"] = rows["robustness"]
    return replace(found[own], tables={"measures": pd.DataFrame([(m, *rows[m]) for m in ACTIONS], columns=_COLUMNS)})


def _best_of(inputs: ProtectionInputs, plans: list[ProtectionPlan | None], run: Run) -> tuple[float, ProtectionPlan]:
    recourse = ResponsePrograms(inputs)
    valued = [(share_served(recourse, inputs, plan, run), plan) for plan in plans if plan is not None]
    return max(valued, key=lambda pair: pair[0])
