"""The explicit model, solved whole or by the general decomposition methods."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from resilopt import decomposition
from resilopt.data.network.arrays import Floats
from resilopt.decomposition.reformulations import spatial_branch_and_bound
from resilopt.decomposition.result import StochasticResult
from resilopt.models.common.method import MethodOutcome
from resilopt.models.protection import model
from resilopt.models.protection.inputs import ProtectionInputs
from resilopt.models.protection.methods.target import Solve
from resilopt.models.protection.plan import ProtectionPlan, no_action, plan_in, tidied
from resilopt.models.protection.recourse import ResponsePrograms, share_served
from resilopt.models.protection.requirement import TargetRequirement
from resilopt.solvers import Run, Status, solve_model
from resilopt.solvers.run import Stopped

_RELAXED_SHARE, _EXACT_SHARE = 0.55, 0.8  # of the time left, for the two runs of hedging; the rest scores their plans
_RELAXED = "The plan is that of McCormick's relaxation, and is valued on the true model. Method auto closes the gap."
_TOO_LARGE = "The explicit model cannot be built and solved within the time limit. Allow more time, or use method auto."


def solve_built(inputs: ProtectionInputs, built: pyo.ConcreteModel, run: Run) -> MethodOutcome[ProtectionPlan]:
    """HiGHS takes no products, so the bilinear model goes to spatial branch and bound."""
    if built.doc == model.BILINEAR and run.solver == "highs":
        solution = spatial_branch_and_bound(built, run, branch_on=built.resources.values(), report=True)
    else:
        solution = solve_model(built, run, report=built.doc != model.RELAXED)
    if not solution.found:
        return MethodOutcome(None, solution.bound, infeasible=solution.status == Status.INFEASIBLE)
    plan = plan_in(inputs, built)
    if inputs.settings.target is not None and TargetRequirement(inputs, run).of(plan) == math.inf:
        return MethodOutcome(None, solution.bound, notes=["The relaxation's plan misses the target. Use method auto."])
    return MethodOutcome(plan, solution.bound, notes=[_RELAXED] if built.doc == model.RELAXED else [])


def with_fallback(solve: Solve, inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
    """The method's outcome, the same on every rank. If it has no plan, a plain one stands in, under its own name."""
    try:
        found = solve(inputs, run)
    except Stopped:
        found = MethodOutcome(None)
    if (found := run.world.broadcast(found)).plan is not None:
        return found
    if inputs.settings.target is None:
        return replace(found, plan=no_action(inputs), infeasible=False, fallback="no-action")
    plain = TargetRequirement(inputs, run).first_answer()[1]
    if plain.infeasible:
        return plain
    return found if plain.plan is None else replace(plain, bound=found.bound, notes=found.notes)


def extensive(inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
    """Gives up early on a model whose setup would overrun the time limit."""
    try:
        with run.share(1 / (1 + _setup_multiple(inputs))).building():
            built = model.build(inputs)
    except Stopped:
        return MethodOutcome(None, notes=[] if run.interrupted else [_TOO_LARGE])
    return MethodOutcome(None) if run.stopped else solve_built(inputs, built, run)


def _setup_multiple(inputs: ProtectionInputs) -> float:
    """Relaxing and compiling cannot be interrupted, and take about this multiple of the time to state the scenarios."""
    if inputs.is_linear:
        return 1
    return 3 if inputs.settings.segments == 1 else 8


def mccormick(inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
    """The bound is the point here, so a piecewise relaxation is solved closely."""
    return extensive(inputs, run.within(gap=run.gap / 100))


def l_shaped(inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
    # A relaxed plan's value is not a true one, so is kept out of the run's history.
    step = run if inputs.relaxation_is_exact else run.within(gap=run.gap / 10, silent=True)
    outcome = _outcome(inputs, decomposition.l_shaped(model.program(inputs, relaxed=True), run=step))
    return (
        outcome
        if inputs.relaxation_is_exact or outcome.plan is None
        else replace(outcome, notes=(*outcome.notes, _RELAXED))
    )


def generalized_benders(inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
    program = model.program(inputs, relaxed=False)
    return _outcome(inputs, decomposition.generalized_benders(program, starts=inputs.settings.starts, run=run))


def progressive_hedging(inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
    """Hedges the relaxed scenarios, which gives the bound, and then the exact ones with the stock levels rounded.

    A link's gain is mostly convex in its stock, so the best plans tend to stock it fully or not at all.
    """

    def hedged(step: Run, stock: Floats | None = None) -> MethodOutcome[ProtectionPlan]:
        program, iterations = model.program(inputs, relaxed=True, stock=stock), inputs.settings.iterations
        return _outcome(inputs, decomposition.progressive_hedging(program, iterations=iterations, run=step))

    if inputs.relaxation_is_exact:
        return hedged(run)
    relaxed = hedged(run.share(_RELAXED_SHARE, gap=run.gap / 2, silent=True))
    if relaxed.plan is None:
        return relaxed
    recourse = ResponsePrograms(inputs)
    run.record(value := share_served(recourse, inputs, relaxed.plan, run), relaxed.bound)
    stock = relaxed.plan.resources
    exact = hedged(
        run.share(_EXACT_SHARE, gap=run.gap / 10, silent=True),
        np.where(stock.round() <= inputs.useful[2], stock.round(), stock),
    )
    if exact.plan is None or share_served(recourse, inputs, exact.plan, run) <= value:
        return relaxed
    return replace(relaxed, plan=exact.plan)


def _outcome(inputs: ProtectionInputs, result: StochasticResult) -> MethodOutcome[ProtectionPlan]:
    if result.objective is None:
        return MethodOutcome(None, result.bound, notes=result.notes)
    return MethodOutcome(
        _plan_of(inputs, _first_stage_names(inputs), result.first_stage), result.bound, notes=result.notes
    )


def _first_stage_names(inputs: ProtectionInputs) -> list[list[str]]:
    first = pyo.ConcreteModel()
    model.add_preparations(first, inputs, inputs.useful)
    return [[variable.name for variable in first.component(level).values()] for level in ProtectionPlan._fields]


def _plan_of(inputs: ProtectionInputs, names: list[list[str]], values: Mapping[str, float]) -> ProtectionPlan:
    return tidied(inputs, [[values[name] for name in level] for level in names])
