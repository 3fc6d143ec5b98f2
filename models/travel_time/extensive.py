"""Solving the piecewise model as it stands."""

import pyomo.environ as pyo

from resilopt.models.method import Outcome
from resilopt.models.travel_time.actions import plan_in
from resilopt.models.travel_time.bounding import relaxed_outcome
from resilopt.models.travel_time.inputs import TravelTimeInputs
from resilopt.models.travel_time.plan import Plan
from resilopt.solvers import Run, Status, solve_model


def solve(inputs: TravelTimeInputs, model: pyo.ConcreteModel, run: Run, *, edited: bool) -> Outcome[Plan]:
    """The solver's own bound holds for the approximation only, so the bound here is the relaxation's."""
    relaxed = relaxed_outcome(inputs, run)
    solution = solve_model(model, run, warm_start=True)
    if solution.found:
        summary = {"fallback": False, "model_objective": solution.objective}
        return Outcome(plan_in(model, inputs), relaxed.bound, summary=summary)
    # The relaxation's plan knows nothing of the user's constraints.
    return Outcome(None, relaxed.bound, infeasible=solution.status == Status.INFEASIBLE) if edited else relaxed
