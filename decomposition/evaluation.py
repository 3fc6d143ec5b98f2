"""The value of a given plan."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Unpack

import pyomo.environ as pyo

from resilopt.decomposition.extensive_model import ExtensiveForm
from resilopt.decomposition.failures import UNBOUNDED, failure
from resilopt.decomposition.program import ROOT, Node, Plan, StochasticProgram, common_sign, sign_of
from resilopt.decomposition.result import StochasticResult, conclude
from resilopt.decomposition.running import RunOptions, running, spread
from resilopt.solvers import Run, Solution, SolverError, Status, UsageError, solve_model

Decisions = Mapping[Node, Plan]
_TOLERANCE = 1e-6


class Part(NamedTuple):
    """The outcome for scenarios that had to be solved together."""

    status: Status
    sign: float
    bound: float | None
    values: dict[str, float]
    decisions: dict[Node, dict[str, float]]


def evaluate(
    program: StochasticProgram, plan: Plan | StochasticResult, **options: Unpack[RunOptions]
) -> StochasticResult:
    """The value of a first stage, or of a result's decisions, when all that follows is done at its best.

    The result's `bound` and `status` concern this plan, not the best one. Its notes name scenarios that it fails.
    """
    with running(options) as run:
        return evaluate_decisions(program, decisions_of(plan), run.within(silent=True))


def solve_scenario(
    program: StochasticProgram, scenario: str, plan: Plan | StochasticResult, **options: Unpack[RunOptions]
) -> pyo.ConcreteModel:
    """The scenario's Pyomo model, solved under the plan, to read the recourse from. It runs on the calling rank alone."""
    decisions, model = decisions_of(plan), program.model(scenario)
    shared = program.decisions(scenario, model)
    if open_nodes := [node for node in shared if node not in decisions]:
        raise UsageError(f"The plan leaves node {open_nodes[0]} open. Pass the result of evaluate(program, plan).")
    with running(options) as run:
        solution = _solve_fixed(program, scenario, model, shared, decisions, run)
    if solution.status == Status.INFEASIBLE:
        raise failure(program, scenario, decisions, "is infeasible under this plan")
    if not solution.found:
        raise SolverError(f"Scenario {scenario!r} was stopped before it had a solution. Allow more time.")
    return model


def decisions_of(plan: Plan | StochasticResult) -> Decisions:
    if not isinstance(plan, StochasticResult):
        return {ROOT: plan}
    if plan.objective is None:
        raise UsageError(f"There is no plan to evaluate: {plan.method} ended with status '{plan.status}'.")
    return plan.decisions


def evaluate_decisions(
    program: StochasticProgram, decisions: Decisions, run: Run, method: str = "evaluate"
) -> StochasticResult:
    """Fix the decisions of the nodes given and optimise the rest. With none given, this is the extensive form."""
    groups = _groups(program, decisions)
    parts = spread(run.world, lambda group: _solve_group(program, group, decisions, run), groups)
    sign = common_sign(
        {group[0]: part.sign for group, part in zip(groups, parts, strict=True) if part.sign} or {"": 1.0}
    )
    if failed := [
        name for group, part in zip(groups, parts, strict=True) if part.status == Status.INFEASIBLE for name in group
    ]:
        listed = ", ".join(map(repr, failed[:10])) + (f" and {len(failed) - 10} more" if len(failed) > 10 else "")
        return conclude(method, run, sign, infeasible=True, notes=(f"No feasible recourse in {listed}.",))
    # A group's bound stands in for each of its scenarios, which `_groups` makes valid.
    bounds = {name: part.bound for group, part in zip(groups, parts, strict=True) for name in group}
    bound = program.combine(
        [-sign * math.inf if bounds[name] is None else bounds[name] for name in program.scenarios], sign
    )
    if not all(part.values for part in parts):
        return conclude(method, run, sign, bound=bound)
    found = {name: value for part in parts for name, value in part.values.items()}
    values = {name: found[name] for name in program.scenarios}
    taken: dict[Node, dict[str, float]] = {}
    for part in parts:
        for node, plan in part.decisions.items():
            taken.setdefault(node, {}).update(plan)
    for node, plan in taken.items():
        if unknown := [name for name in decisions.get(node, ()) if name not in plan]:
            raise UsageError(
                f"The plan sets {unknown[0]!r}, which is not decided there. Use names like {list(plan)[:3]}."
            )
    objective = program.combine(list(values.values()), sign)
    return conclude(method, run, sign, objective=objective, bound=bound, decisions=taken, scenario_values=values)


def _groups(program: StochasticProgram, decisions: Decisions) -> list[list[str]]:
    """Scenarios that still share an open decision."""
    groups: dict[Node | str, list[str]] = {}
    for name in program.scenarios:
        groups.setdefault(next((node for node in program.nodes(name) if node not in decisions), name), []).append(name)
    if not isinstance(program.criterion, str) and len(groups) < len(program.scenarios):
        return [list(program.scenarios)]  # CVaR's tail cuts across subtrees
    return list(groups.values())


def _solve_group(program: StochasticProgram, group: list[str], decisions: Decisions, run: Run) -> Part:
    if run.stopped:
        return Part(Status.NO_SOLUTION, 0.0, None, {}, {})
    if len(group) == 1:
        model = program.model(group[0])
        shared, sign = program.decisions(group[0], model), sign_of(model)
        solution = _solve_fixed(program, group[0], model, shared, decisions, run)
        values = {} if solution.objective is None else {group[0]: solution.objective}
    else:
        form = ExtensiveForm(program.restricted(group))
        shared, sign = form.shared, form.sign
        solution = (
            solve_model(form.model, run, report=not decisions)
            if _fix(shared, decisions)
            else Solution(Status.INFEASIBLE)
        )
        if solution.status == Status.UNBOUNDED:
            raise UsageError(f"{program.name!r} {UNBOUNDED}.")
        values = {name: pyo.value(form.model.scenario_value[name]) for name in group if solution.found}
    taken = {
        node: {name: _value(variable) for name, variable in variables.items()} for node, variables in shared.items()
    }
    return Part(solution.status, sign, solution.bound, values, taken)


def _value(variable: Any) -> float:
    """Some solvers leave out a variable that nothing uses."""
    if variable.value is not None:
        return float(variable.value)
    low, high = variable.bounds
    return float(min(max(0.0, -math.inf if low is None else low), math.inf if high is None else high))


def _solve_fixed(
    program: StochasticProgram,
    scenario: str,
    model: pyo.ConcreteModel,
    shared: Mapping[Node, Mapping[str, Any]],
    decisions: Decisions,
    run: Run,
) -> Solution:
    if not _fix(shared, decisions):
        return Solution(Status.INFEASIBLE)
    try:
        solution = solve_model(model, run)
    except SolverError as error:
        raise failure(program, scenario, decisions, f"broke the solver ({error})") from error
    if solution.status == Status.UNBOUNDED:
        raise failure(program, scenario, decisions, UNBOUNDED)
    return solution


def _fix(shared: Mapping[Node, Mapping[str, Any]], decisions: Decisions) -> bool:
    """Make the decisions constants, so that their products with the recourse are linear. False if one is not allowed."""
    for node in shared.keys() & decisions.keys():
        for name, variable in shared[node].items():
            if name not in decisions[node] or not math.isfinite(decisions[node][name]):
                raise UsageError(f"The plan has no value for {name!r}. Give every decision of its stage a number.")
            wanted = decisions[node][name]
            allowed = variable.value if variable.fixed else round(wanted) if variable.is_integer() else wanted
            low, high = variable.bounds
            allowed = min(max(allowed, -math.inf if low is None else low), math.inf if high is None else high)
            if not math.isclose(allowed, wanted, rel_tol=1e-9, abs_tol=_TOLERANCE):
                return False
            variable.fix(allowed, skip_validation=True)
    return True
