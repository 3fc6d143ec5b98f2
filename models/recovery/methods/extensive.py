"""Solving the time-indexed model, once or by Dinkelbach's method, and what its bound says about the true problem."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from resilopt.models.common.method import MethodOutcome, is_users_model
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.methods.auto import best_plan
from resilopt.models.recovery.methods.search import EFFORT_PER_SECOND
from resilopt.models.recovery.model import build, start_from
from resilopt.models.recovery.model_travel_time import shortfall_range
from resilopt.models.recovery.plan import RecoveryPlan, curve_of
from resilopt.models.recovery.settings import RATIOS, RecoverySettings
from resilopt.models.recovery.steps import steps_of
from resilopt.solvers import Run, Status, UsageError, solve_model
from resilopt.solvers.run import Stopped


def build_and_solve(inputs: RecoveryInputs, settings: RecoverySettings, run: Run) -> MethodOutcome[RecoveryPlan]:
    """If the time runs out while building, the plan is the one that the solver would have started from."""
    try:
        with run.building():
            return solve(inputs, build(inputs), run)
    except Stopped:
        return MethodOutcome(short_search(inputs, run), fallback="annealing")


def solve(inputs: RecoveryInputs, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[RecoveryPlan]:
    """A model that came through build() may hold the user's reasons to wait. Ours has none, so its gaps are closed."""
    if is_users_model(model):
        outcome = _as_it_stands(inputs, model, run)
        return replace(outcome, notes=[_waiting_hint(inputs, model)]) if outcome.infeasible else outcome
    jobs, on_grid = (one.waiting() if inputs.settings.may_wait else one for one in (inputs.jobs, steps_of(inputs).jobs))
    start = short_search(inputs, run)
    start_from(model, on_grid, jobs.by_start(start.finish))
    if inputs.settings.objective in RATIOS:
        model.ratio.set_value(_value(inputs, start))
    outcome = _as_it_stands(inputs, model, run)
    if outcome.infeasible and not jobs.finishes(start.priority_list).max() / jobs.ticks <= (
        inputs.settings.model_span or math.inf
    ):
        raise UsageError("model_span ends before the repairs can. Raise it, or drop it.")
    if outcome.plan is not None:
        plan, least = RecoveryPlan.of(jobs, outcome.plan.priority_list), _value(inputs, start)
        if _value(inputs, plan) <= least + 1e-9 * abs(least):  # on rounded steps, the model's best can be the worse
            return replace(outcome, plan=plan)
    return replace(outcome, plan=start, infeasible=False, fallback="annealing")


def short_search(inputs: RecoveryInputs, run: Run) -> RecoveryPlan:
    """The model's bound is close, but the solver is slow to find good schedules in it."""
    if (finish := inputs.rivals.get("annealing")) is None:
        effort = min(2e6 * inputs.jobs.free**2, EFFORT_PER_SECOND)
        finish = inputs.rivals["annealing"] = best_plan(inputs, run.share(1 / 4, silent=True), effort).finish
    return RecoveryPlan(inputs.jobs.by_start(finish), finish)


def _value(inputs: RecoveryInputs, plan: RecoveryPlan) -> float:
    return curve_of(inputs, plan.finish, inputs.service).figures[inputs.settings.objective]


def _waiting_hint(inputs: RecoveryInputs, model: pyo.ConcreteModel) -> str:
    steps, rule = steps_of(inputs), model.component("no_idling")
    idling = ", and call model.no_idling.deactivate()" if rule is not None and rule.active else ""
    return (
        f"The model ends at time {steps.total * steps.length:g}. If your rows make a crew wait, give "
        f"Recovery(...) a model_span that covers the wait as well{idling}."
    )


def _as_it_stands(inputs: RecoveryInputs, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[RecoveryPlan]:
    steps, doubts = steps_of(inputs), []
    if not steps.exact:
        doubts.append(f"Times were rounded up to steps of {steps.length:g}, so the model's bound does not hold.")
    if steps.total < math.floor(steps.jobs.latest_end()) and inputs.settings.objective != "trt":
        doubts.append("model_span leaves out the schedules that end later, so the model's bound does not hold.")
    if inputs.settings.objective in RATIOS:
        outcome = _dinkelbach(inputs, model, run.within(silent=bool(doubts)))
    else:
        solution = solve_model(model, run, warm_start=True, report=not doubts)
        plan = plan_in(inputs, model) if solution.found else None
        bound, rate = solution.bound, inputs.goal.rate
        if bound is not None and rate and inputs.settings.objective == "loss":  # `owed` leaves out what Braess gains
            bound += min(0.0, shortfall_range(inputs)[0]) * math.expm1(rate * steps.total * steps.length) / rate
        outcome = MethodOutcome(plan, bound, infeasible=solution.status == Status.INFEASIBLE)
    notes = [*doubts, *([f"The model: {model.doc}"] if inputs.routing == "ue" and model.doc else [])]
    return replace(outcome, bound=None if doubts else outcome.bound, notes=notes)


def plan_in(inputs: RecoveryInputs, model: pyo.ConcreteModel) -> RecoveryPlan:
    jobs = inputs.jobs
    start = jobs.release.copy()
    steps = [sum(started.value < 0.5 for started in model.started[bridge, :]) for bridge in inputs.ids[: jobs.free]]
    start[: jobs.free] = np.round(np.array(steps) * steps_of(inputs).length * jobs.ticks)
    return RecoveryPlan(jobs.by_start(start + jobs.duration), start + jobs.duration)


def _dinkelbach(inputs: RecoveryInputs, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[RecoveryPlan]:
    """Each solve sets `ratio` to the last plan's value. A plan's value is ratio + (objective − ratio) / (1 − lost)."""
    best, least, bound, kept = None, math.inf, -math.inf, max(1 - model.lost.ub, 1e-9)
    while True:
        ratio = model.ratio.value
        solution = solve_model(model, run.within(gap=run.gap * kept / 2), warm_start=True)
        if solution.bound is not None:
            bound = max(bound, ratio + min((solution.bound - ratio) / area for area in (kept, 1 - model.lost.lb)))
        if not solution.found:
            return MethodOutcome(best, bound, infeasible=solution.status == Status.INFEASIBLE)
        plan = plan_in(inputs, model)
        value = _value(inputs, plan)
        if value >= least:
            return MethodOutcome(best, bound)
        best, least = plan, value
        run.record(least, bound)
        if run.closed(least, bound) or run.stopped:
            return MethodOutcome(best, bound)
        model.ratio.set_value(least)
