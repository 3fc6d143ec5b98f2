"""Solving Stage II's model: as built, or from a greedy schedule with the crews' symmetry removed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from resilopt.models.common.limits import allowance
from resilopt.models.common.method import MethodOutcome
from resilopt.models.emergency.inputs import EmergencyInputs
from resilopt.models.emergency.methods.bound import earliest_finish
from resilopt.models.emergency.model import build
from resilopt.models.emergency.plan import plan_in
from resilopt.models.emergency.schedule import CrewAssignment, balanced, expected_finish, urgent_first, without_spares
from resilopt.solvers import CompiledModel, Run, Solution, Status, solve_model
from resilopt.solvers.matrix import NonlinearModelError
from resilopt.solvers.run import Stopped


@dataclass(frozen=True)
class EmergencyTuning:
    """How the time is shared out."""

    bound_share: float = 1 / 2  # of the time left, for dual ascent
    greedy_share: float = 1 / 3
    seconds_to_tidy: float = 10  # for the least work that keeps the finish
    most_steps: float = 1e5  # in the longest job; a finer common step no longer helps the solver


_TUNING = EmergencyTuning()


def solve(inputs: EmergencyInputs, run: Run) -> MethodOutcome[CrewAssignment]:
    return improved(inputs, first_outcome(inputs, run), run)


def greedy(inputs: EmergencyInputs, run: Run) -> CrewAssignment:
    return balanced(inputs, without_spares(inputs, urgent_first(inputs, range(len(inputs.closed))), run), run)


def first_outcome(inputs: EmergencyInputs, run: Run) -> MethodOutcome[CrewAssignment]:
    """A schedule and a bound without any solver."""
    bound = earliest_finish(inputs, run.share(_TUNING.bound_share))
    schedule = greedy(inputs, run.share(_TUNING.greedy_share))
    run.record(expected_finish(inputs, schedule), bound)
    return MethodOutcome(schedule, bound)


def improved(inputs: EmergencyInputs, first: MethodOutcome[CrewAssignment], run: Run) -> MethodOutcome[CrewAssignment]:
    """Solve the model from the first schedule."""
    if not inputs.groups or run.stopped or first.plan is None:
        return first
    try:
        with run.building():
            model = build(inputs)
        _start_from(model, inputs, first.plan)
        if not inputs.settings.cov:
            _count_finish_in_steps(model, inputs)
        solution = solve_blocks(model, [(inputs, model)], run)
    except Stopped:
        return first
    plans = [first.plan]
    if solution.found:
        # A search that the clock stopped may open bridges that nobody needs.
        found = plan_in(inputs, model)
        needed = urgent_first(inputs, sum(found, ()))
        plans = [
            tuple(tuple(job for job in jobs if job in needed) for jobs in found),
            balanced(inputs, needed, run),
            *plans,
        ]
    finishes = np.array([expected_finish(inputs, plan) for plan in plans])
    best = int(np.argmax(finishes <= allowance(finishes.min())))
    # A solver's bound that a known schedule beats is wrong.
    proven = solution.bound is not None and solution.bound <= finishes[best] * (1 + 1e-6)
    return MethodOutcome(plans[best], max(first.bound or 0.0, solution.bound or 0.0) if proven else first.bound)


def solve_built(inputs: EmergencyInputs, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[CrewAssignment]:
    best = solve_blocks(model, [(inputs, model)], run)
    return MethodOutcome(plan_in(inputs, model) if best.found else None, best.bound, best.status == Status.INFEASIBLE)


def solve_blocks(model: pyo.ConcreteModel, states: Sequence[tuple[EmergencyInputs, pyo.Block]], run: Run) -> Solution:
    """Solve for the earliest finish, then for the least work that keeps it, so that no bridge is opened for nothing."""
    try:
        compiled = CompiledModel(model, run)
    except NonlinearModelError:  # a user's edit, which another solver may take
        return solve_model(model, run)
    best = compiled.solve(run, start=compiled.current_values(), report=True)
    tidied = _least_work(states, compiled, best, run.within(_TUNING.seconds_to_tidy)) if best.found else best
    compiled.load(tidied if tidied.found else best)
    return best


def _least_work(
    states: Sequence[tuple[EmergencyInputs, pyo.Block]], compiled: CompiledModel, best: Solution, run: Run
) -> Solution:
    sign, cost = -1 if compiled.maximize else 1, compiled.program().cost
    priced, finish = np.flatnonzero(cost), sign * float(cost @ np.asarray(best.values))
    compiled.add_row(priced, sign * cost[priced], upper=finish + 1e-9 * abs(finish))
    compiled.set_costs(priced, 0.0)
    work = np.concatenate([inputs.duration for inputs, _ in states])
    columns = compiled.columns(chosen for _, block in states for chosen in block.reopen.values())
    compiled.set_costs(columns, sign * (work / (work.max(initial=0.0) or 1.0) + 1e-4))  # an instant job counts too
    return compiled.solve(run, start=best.values)


def _start_from(model: pyo.ConcreteModel, inputs: EmergencyInputs, schedule: CrewAssignment) -> None:
    """Crews are alike, so they may be numbered by their first bridge: the k-th bridge needs only crews 1 to k."""
    crew_of = {job: crew for crew, jobs in enumerate(sorted(filter(None, schedule), key=min), start=1) for job in jobs}
    for bridge, name in enumerate(inputs.closed_ids):
        model.reopen[name] = int(bridge in crew_of)
        for crew in model.crews:
            model.assign[name, crew] = int(crew_of.get(bridge) == crew)
            if crew > bridge + 1:
                model.assign[name, crew].setub(0)


def _count_finish_in_steps(model: pyo.ConcreteModel, inputs: EmergencyInputs) -> None:
    """If all durations are multiples of one step, so is the finish, and the solver can round its bound up."""
    hundredths = inputs.duration * 100
    if not np.allclose(hundredths, hundredths.round(), rtol=1e-12, atol=0) or hundredths.max() > 2**53:
        return
    step = int(np.gcd.reduce(hundredths.round().astype(np.int64))) / 100
    if 0 < inputs.duration.max() <= _TUNING.most_steps * step:
        model.steps = pyo.Var(domain=pyo.NonNegativeIntegers)
        model.in_steps = pyo.Constraint(expr=model.finish[1] == step * model.steps)
