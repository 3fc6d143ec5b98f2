"""Solving the time-indexed model, once or by Dinkelbach's method, and what its bound says about the true problem."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from resilopt.models.method import Outcome, is_users_model
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.plan import Plan, curve_of
from resilopt.models.recovery.steps import steps_of
from resilopt.solvers import Run, Status, solve_model


def solve(inputs: RecoveryInputs, model: pyo.ConcreteModel, run: Run) -> Outcome[Plan]:
    steps, jobs = steps_of(inputs), inputs.jobs
    doubts = []
    if not steps.exact:
        doubts.append(f"Times were rounded up to steps of {steps.length:g}, so the model's bound does not hold.")
    if steps.total < math.floor(steps.jobs.latest_end()) and inputs.settings.objective != "trt":
        doubts.append("model_span leaves out the schedules that end later, so the model's bound does not hold.")
    if hasattr(model, "ratio"):
        outcome = _dinkelbach(inputs, model, run.within(silent=bool(doubts)))
    else:
        solution = solve_model(model, run, warm_start=True, report=not doubts)
        plan = plan_in(inputs, model) if solution.found else None
        outcome = Outcome(plan, solution.bound, infeasible=solution.status == Status.INFEASIBLE)
    # A model that came through build() may hold the user's reasons to wait. Ours has none, so its gaps are closed.
    if outcome.plan is not None and not is_users_model(model):
        outcome = replace(outcome, plan=Plan.of(jobs, outcome.plan.order))
    return replace(outcome, bound=None, notes=doubts) if doubts else outcome


def plan_in(inputs: RecoveryInputs, model: pyo.ConcreteModel) -> Plan:
    jobs = inputs.jobs
    start = jobs.release.copy()
    steps = [sum(started.value < 0.5 for started in model.started[bridge, :]) for bridge in inputs.ids[: jobs.free]]
    start[: jobs.free] = np.round(np.array(steps) * steps_of(inputs).length * jobs.ticks)
    return Plan(jobs.order_of(start + jobs.duration), start + jobs.duration)


def _dinkelbach(inputs: RecoveryInputs, model: pyo.ConcreteModel, run: Run) -> Outcome[Plan]:
    """Each solve sets `ratio` to the last plan's value. A plan's value is ratio + (objective − ratio) / (1 − lost)."""
    best, least, bound, kept = None, math.inf, -math.inf, max(1 - model.lost.ub, 1e-9)
    while True:
        ratio = model.ratio.value
        solution = solve_model(model, run.within(gap=run.gap * kept / 2), warm_start=True)
        if solution.bound is not None:
            bound = max(bound, min(solution.bound, ratio + (solution.bound - ratio) / kept))
        if not solution.found:
            return Outcome(best, bound, infeasible=solution.status == Status.INFEASIBLE)
        plan = plan_in(inputs, model)
        value = curve_of(inputs, plan.finish, inputs.service).figures[inputs.settings.objective]
        if value >= least:
            return Outcome(best, bound)
        best, least = plan, value
        run.record(least, bound)
        if run.closed(least, bound) or run.stopped:
            return Outcome(best, bound)
        model.ratio.set_value(least)
