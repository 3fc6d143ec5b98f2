"""The best design under user equilibrium (UE)."""

from functools import cache, partial

import numpy as np

from resilopt.data.network.arrays import Flags, Floats
from resilopt.decomposition.running import spread
from resilopt.models.building.equilibrium import Flow, equilibrium
from resilopt.models.building.inputs import BuildingInputs
from resilopt.models.building.methods.master import DesignSearch, RiskEstimate
from resilopt.models.building.plan import BuildingPlan
from resilopt.models.building.scenario import BuildingScenario
from resilopt.models.common.limits import allowance
from resilopt.models.common.method import MethodOutcome
from resilopt.solvers import Run


def solve(inputs: BuildingInputs, budget: float, run: Run) -> MethodOutcome[BuildingPlan]:
    """If all refuges' risks fell by d, so would every potential; so a refuge relieves by at most its shadow price."""

    @cache
    def estimate(position: int, available: tuple[bool, ...]) -> RiskEstimate:
        flow = equilibrium(inputs.scenarios[position], np.array(available))
        return RiskEstimate(flow.highest_potential, flow.refuge_price)

    everything = np.ones(len(inputs.cost), dtype=bool)
    limits = spread(run.world, lambda e: equilibrium(e, everything).highest_potential, inputs.scenarios)
    start = greedy_design(inputs, budget, run)
    found = DesignSearch(inputs, budget).solve(lambda s, available: estimate(s, tuple(available)), limits, start, run)
    candidates = [built for built in (found.built, start) if built is not None]
    risks = [risk_of(inputs, built, run) for built in candidates]
    if min(risks) == np.inf:
        return MethodOutcome(None, found.bound, infeasible=found.infeasible)
    return MethodOutcome(
        BuildingPlan(_without_waste(inputs, candidates[int(np.argmin(risks))], min(risks), run)), found.bound
    )


def risk_of(inputs: BuildingInputs, built: Flags, run: Run) -> float:
    """The criterion's value in equilibrium, which is infinite if anyone is stranded."""

    def highest(flow: Flow) -> float:
        return flow.highest_potential if flow.feasible else np.inf

    available = inputs.available(built)
    risks = spread(run.world, lambda scenario: highest(equilibrium(scenario, available)), inputs.scenarios)
    return np.inf if np.inf in risks else inputs.combined(risks)


def greedy_design(inputs: BuildingInputs, budget: float, run: Run) -> Flags:
    """Add the option of most worth for its cost until none is affordable. Places for the stranded come first."""
    built = np.zeros(len(inputs.cost), dtype=bool)
    allowed = inputs.is_option & (inputs.cost <= allowance(budget))
    while allowed.any():
        worths = spread(run.world, partial(_worth, inputs.available(built)), inputs.scenarios)
        rescue, relief = np.sum(worths, axis=0)
        if not rescue.any() and run.world.any(run.stopped):
            break
        options = np.flatnonzero(allowed)
        choice = options[np.argmax((rescue if rescue[options].any() else relief)[options] / inputs.cost[options])]
        built[choice], allowed[choice] = True, False
        for members in inputs.sites.values():
            allowed[members] &= choice not in members
        allowed &= inputs.cost + inputs.cost @ built <= allowance(budget)
    return built


def _worth(available: Flags, scenario: BuildingScenario) -> tuple[Floats, Floats]:
    """For each refuge, the stranded whom it could take, and roughly the risk that it could save."""
    flow, rescue = equilibrium(scenario, available), np.zeros(len(available))
    if flow.feasible:
        return rescue, flow.refuge_price * np.minimum(scenario.capacity, flow.intake.max())
    for area in flow.trapped_areas():
        rescue += area[scenario.refuge_vertex] * np.minimum(scenario.capacity, flow.stranded[area].sum())
    return rescue, np.zeros_like(rescue)


def _without_waste(inputs: BuildingInputs, built: Flags, risk: float, run: Run) -> Flags:
    """Drop the options that make no difference, most expensive first."""
    for option in sorted(np.flatnonzero(built), key=lambda option: -inputs.cost[option]):
        fewer = built & (np.arange(len(built)) != option)
        if not run.world.any(run.stopped) and risk_of(inputs, fewer, run) <= risk * (1 + 1e-9):
            built = fewer
    return built
