"""The integer L-shaped method for either behaviour, and risk against budget."""

from dataclasses import replace

import numpy as np
import pandas as pd

from resilopt.data.network.arrays import Flags
from resilopt.decomposition.running import spread
from resilopt.models.building.inputs import BuildingInputs
from resilopt.models.building.methods import user_equilibrium
from resilopt.models.building.methods.system_optimum import design
from resilopt.models.building.methods.system_optimum.routing import improved_routing
from resilopt.models.building.plan import BuildingPlan
from resilopt.models.building.scenario import Routing
from resilopt.models.building.settings import BuildingSettings
from resilopt.models.building.stranded import explained, hopeless
from resilopt.models.building.tuning import TUNING
from resilopt.models.common.front import FrontPoint, sweep_budgets
from resilopt.models.common.limits import affordable, allowance
from resilopt.models.common.method import MethodOutcome
from resilopt.solvers import Run


def solve(inputs: BuildingInputs, settings: BuildingSettings, run: Run) -> MethodOutcome[BuildingPlan]:
    budget = inputs.budget
    if outcome := hopeless(inputs):
        return outcome
    can_build = (inputs.cost[inputs.is_option] <= allowance(budget)).any()
    unbuilt = unbuilt_routings(inputs, run.share(TUNING.comparison_share)) if can_build else None
    main = run.share(0.5) if settings.front_points else run
    outcome = explained(inputs, _best_design(inputs, budget, main))
    if outcome.plan:
        outcome = replace(outcome, plan=with_comparisons(inputs, outcome.plan, unbuilt, main))
    if settings.front_points:
        outcome = replace(outcome, tables={"front": _front(inputs, settings.front_points, run)})
    return outcome


def unbuilt_routings(inputs: BuildingInputs, run: Run) -> tuple[Routing, ...] | None:
    """Under the system optimum, routings with nothing built; none for a scenario that then strands people."""
    if inputs.settings.behaviour == "ue":
        return None
    return _routings(inputs, ~inputs.is_option, run)


def with_comparisons(
    inputs: BuildingInputs, plan: BuildingPlan, unbuilt: tuple[Routing, ...] | None, run: Run
) -> BuildingPlan:
    """The plan with all routings that its score needs, so that no search is left for after the time limit."""
    return BuildingPlan(plan.built, plan.routings or _routings(inputs, inputs.available(plan.built), run), unbuilt)


def _routings(inputs: BuildingInputs, available: Flags, run: Run) -> tuple[Routing, ...]:
    return tuple(spread(run.world, lambda scenario: improved_routing(scenario, available, run), inputs.scenarios))


def _best_design(inputs: BuildingInputs, budget: float, run: Run) -> MethodOutcome[BuildingPlan]:
    method = user_equilibrium if inputs.settings.behaviour == "ue" else design
    outcome: MethodOutcome[BuildingPlan] = method.solve(inputs, budget, run)
    return outcome


def _front(inputs: BuildingInputs, points: int, run: Run) -> pd.DataFrame:
    """The best design at each of evenly spaced budgets, from nothing to the most expensive design."""

    def solve_at(budget: float, _: BuildingPlan | None, step: Run) -> FrontPoint[BuildingPlan]:
        outcome = _best_design(inputs, budget, step)
        risk = np.nan if outcome.plan is None else _risk(inputs, outcome.plan, run)
        return FrontPoint(budget, outcome.plan, risk, outcome.bound)

    most = inputs.cost[~inputs.in_shared_site].sum() + sum(inputs.cost[each].max() for each in inputs.sites.values())
    budgets = np.unique(np.linspace(0, most, points)).tolist()
    rows = []
    for point in sweep_budgets(budgets, solve_at, lambda plan, limit: affordable(inputs.cost, plan.built, limit), run):
        built = None if point.plan is None else point.plan.built
        cost, names = (np.nan, "") if built is None else (float(inputs.cost @ built), ", ".join(inputs.names(built)))
        rows.append((point.budget, cost, point.value, names, np.nan if point.bound is None else point.bound))
    return pd.DataFrame(rows, columns=["budget", "cost", "risk", "built", "bound"]).replace(np.inf, np.nan)


def _risk(inputs: BuildingInputs, plan: BuildingPlan, run: Run) -> float:
    if plan.routings is None:
        return user_equilibrium.risk_of(inputs, plan.built, run)
    return inputs.combined(
        [e.highest_risk(routing) for e, routing in zip(inputs.scenarios, plan.routings, strict=True)]
    )
