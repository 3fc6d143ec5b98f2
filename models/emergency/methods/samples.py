"""Stage II over the damage samples. The damage is known before the crews set out, so each is solved on its own."""

from collections.abc import Iterable

import pyomo.environ as pyo

from resilopt.models.common.method import MethodOutcome
from resilopt.models.emergency.inputs import EmergencyInputs, EmergencySamples
from resilopt.models.emergency.methods import auto
from resilopt.models.emergency.plan import SampledSchedules, plan_in
from resilopt.models.emergency.schedule import CrewAssignment, expected_finish
from resilopt.solvers import Run, Status

Outcomes = dict[EmergencyInputs, MethodOutcome[CrewAssignment]]


def solve(inputs: EmergencySamples, run: Run) -> MethodOutcome[SampledSchedules]:
    found = _solved((*inputs.after, *inputs.before), run)
    bound = inputs.samples.probability @ [found[state].bound or 0.0 for state in inputs.after]
    plan = SampledSchedules(_schedules(found, inputs.after), _schedules(found, inputs.before))
    return MethodOutcome(plan, float(bound), notes=_unproven_before(inputs, found, run))


def solve_built(inputs: EmergencySamples, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[SampledSchedules]:
    """The model holds the damage with the retrofits. The figures without them come from the default method."""
    states, compares = list(zip(inputs.after, model.sample.values(), strict=True)), inputs.retrofitted.any()
    best = auto.solve_blocks(model, states, run.share(3 / 4 if compares else 1))
    if not best.found:
        return MethodOutcome(None, best.bound, infeasible=best.status == Status.INFEASIBLE)
    after = tuple(plan_in(*state) for state in states)
    if not compares:
        return MethodOutcome(SampledSchedules(after, after), best.bound)
    found = _solved(inputs.before, run)
    plan = SampledSchedules(after, _schedules(found, inputs.before))
    return MethodOutcome(plan, best.bound, notes=_unproven_before(inputs, found, run))


def greedy(inputs: EmergencySamples, run: Run) -> SampledSchedules:
    return SampledSchedules(tuple(auto.greedy(state, run) for state in inputs.after), None)


def _solved(states: Iterable[EmergencyInputs], run: Run) -> Outcomes:
    """First a schedule and a bound for every state, and then the solver for those where they differ."""
    found = {state: auto.first_outcome(state, run.within(silent=True)) for state in dict.fromkeys(states)}
    unproven = [state for state, outcome in found.items() if not _proven(state, outcome, run)]
    for state, step in run.split(unproven, stretch=3, silent=True):
        found[state] = auto.improved(state, found[state], step)
    return found


def _proven(state: EmergencyInputs, outcome: MethodOutcome[CrewAssignment], run: Run) -> bool:
    return outcome.plan is not None and expected_finish(state, outcome.plan) * (1 - run.gap - 1e-9) <= (
        outcome.bound or 0
    )


def _schedules(found: Outcomes, states: Iterable[EmergencyInputs]) -> tuple[CrewAssignment, ...]:
    return tuple(found[state].plan or ((),) for state in states)


def _unproven_before(inputs: EmergencySamples, found: Outcomes, run: Run) -> list[str]:
    count = sum(not _proven(state, found[state], run) for state in inputs.before)
    note = (
        f"Without the retrofits, {count:,} samples' schedules were not proven in time, so their gain may be overstated."
    )
    return [note] if count and inputs.retrofitted.any() else []
