"""Solving the piecewise model as it stands."""

import numpy as np
import pyomo.environ as pyo

from resilopt.decomposition import extensive_form
from resilopt.models.common.method import MethodOutcome
from resilopt.models.travel_time.actions import levels_in
from resilopt.models.travel_time.inputs import TravelTimeInputs
from resilopt.models.travel_time.methods.evaluator import AssignmentEvaluator, leaving_time_to_score
from resilopt.models.travel_time.methods.lower_bound import relaxed_outcome
from resilopt.models.travel_time.model import program as program_of
from resilopt.models.travel_time.plan import TravelTimePlan, capacities, scaled_to_limits
from resilopt.models.travel_time.settings import TravelTimeSettings
from resilopt.solvers import Run, Status, solve_model
from resilopt.solvers.external import options_without_presolve
from resilopt.solvers.run import Stopped

_NOTABLE_ERROR, _NOTABLE_LEVEL = 0.05, 1e-4


def solve(inputs: TravelTimeInputs, settings: TravelTimeSettings, run: Run) -> MethodOutcome[TravelTimePlan]:
    """The solver's own bound holds for the approximation only, so the bound here is the relaxation's."""
    program, run = program_of(inputs), leaving_time_to_score(inputs, run)
    relaxed = relaxed_outcome(inputs, run)
    try:
        with run.building():
            model = extensive_form(program)
    except Stopped:
        return relaxed
    solution = solve_model(model, run)
    if solution.status == Status.INFEASIBLE:  # though doing nothing is always a plan
        solution = solve_model(model, run.with_solver_options(options_without_presolve(run.solver)))
    return relaxed if solution.objective is None else _outcome(inputs, model, solution.objective, relaxed.bound, run)


def solve_edited(inputs: TravelTimeInputs, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[TravelTimePlan]:
    """There is no fallback, since the relaxation's plan knows nothing of the user's constraints."""
    run = leaving_time_to_score(inputs, run)
    bound, solution = relaxed_outcome(inputs, run).bound, solve_model(model, run, warm_start=True)
    if solution.objective is None:
        return MethodOutcome(None, bound, infeasible=solution.status == Status.INFEASIBLE)
    return _outcome(inputs, model, solution.objective, bound, run)


def _outcome(
    inputs: TravelTimeInputs, model: pyo.ConcreteModel, modelled: float, bound: float | None, run: Run
) -> MethodOutcome[TravelTimePlan]:
    levels = levels_in(model, inputs)
    plan = scaled_to_limits(inputs, levels)
    true = AssignmentEvaluator(inputs, run.unhurried()).expected(capacities(inputs, plan))
    summary = {"fallback": False, "model_objective": modelled}
    return MethodOutcome(plan, bound, summary=summary, notes=_notes(levels, plan, modelled, true))


def _notes(levels: TravelTimePlan, plan: TravelTimePlan, modelled: float, true: float) -> list[str]:
    """Say where the approximation has misled the solver."""
    cut = max(np.max(asked - kept, initial=0.0) for asked, kept in zip(levels, plan, strict=True))
    if cut > _NOTABLE_LEVEL:
        return [
            f"The model's solution breaks the true limits, so its levels were scaled down, by up to {cut:.2g}. "
            "The model understates the cost and time of a repair that is partly prepared; method auto does not."
        ]
    if abs(modelled - true) > _NOTABLE_ERROR * true:
        return [
            f"The piecewise model puts this plan's travel time at {modelled:,.6g}, against a true {true:,.6g}. "
            "More segments bring the two closer; method auto uses true travel times."
        ]
    return []
