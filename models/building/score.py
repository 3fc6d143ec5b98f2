"""A plan's true risk, by the true travel time function, and its tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resilopt.data.network.arrays import Flags, Floats
from resilopt.decomposition.running import spread
from resilopt.models.building.equilibrium import equilibrium
from resilopt.models.building.inputs import BuildingInputs
from resilopt.models.building.methods.system_optimum.routing import best_routing, improved_routing
from resilopt.models.building.methods.user_equilibrium import risk_of
from resilopt.models.building.plan import BuildingPlan
from resilopt.models.building.scenario import BuildingScenario, Routing
from resilopt.models.building.stranded import stranded
from resilopt.models.building.wardrop import equilibrium_error
from resilopt.models.common.limits import affordable
from resilopt.models.common.method import Score
from resilopt.solvers import Run, SolverError

_EQUILIBRIUM_TOLERANCE = 1e-5


class Evacuation(NamedTuple):
    """One scenario under the behaviour asked for, with the highest risk under each behaviour."""

    routing: Routing
    shadow_price: Floats
    ue_risk: float
    so_risk: float
    error: float


def score(inputs: BuildingInputs, plan: BuildingPlan, run: Run) -> Score:
    available = inputs.available(plan.built)
    summary = {"built": inputs.names(plan.built), "cost": inputs.cost @ plan.built}
    tables = _design_tables(inputs, plan.built)
    violations = _violations(inputs, plan.built)
    if trapped := stranded(inputs, available):
        return Score(None, summary, tables, violations=[*violations, *trapped])
    so = inputs.settings.behaviour == "so"
    given = list(zip(inputs.scenarios, plan.routings or ({},) * len(inputs.scenarios), strict=True))
    evacuations = spread(run.world, lambda pair: _evacuation(*pair, available, so, run), given)
    ue_risk, so_risk = [each.ue_risk for each in evacuations], [each.so_risk for each in evacuations]
    risks = so_risk if so else ue_risk
    unbuilt = _risks_with_nothing_built(inputs, plan, run) if plan.built.any() else risks
    scenarios = pd.DataFrame({"scenario": inputs.scenario_ids, "probability": inputs.probabilities}).assign(
        risk=risks, ue_risk=ue_risk, so_risk=so_risk, risk_with_nothing_built=unbuilt
    )
    routes = _route_tables(inputs, evacuations)
    tables |= {"scenarios": scenarios.join(_spread_of_risk(routes["routes"]), on="scenario")} | routes
    summary |= {
        "risk": inputs.combined(risks),
        "risk_with_nothing_built": None if np.isnan(unbuilt).any() else inputs.combined(unbuilt),
        "mean_risk": inputs.probabilities @ tables["scenarios"]["mean_risk"],
        "ue_risk": inputs.combined(ue_risk),
        "so_risk": inputs.combined(so_risk),
        "price_of_not_directing": inputs.combined(ue_risk) - inputs.combined(so_risk),
        "equilibrium_error": max(each.error for each in evacuations),
    }
    if inputs.settings.budget is not None:
        usual = risk_of(inputs, _cheapest_first(inputs), run)
        summary["ue_risk_usual_rule"] = usual if np.isfinite(usual) else None
    tables |= _flow_tables(inputs, evacuations, available)
    return Score(inputs.combined(risks), summary, tables, violations=violations)


def _evacuation(scenario: BuildingScenario, given: Routing, available: Flags, so: bool, run: Run) -> Evacuation:
    flow = equilibrium(scenario, available)
    error = equilibrium_error(flow)
    if error > _EQUILIBRIUM_TOLERANCE:
        raise SolverError(f"The flows of scenario {scenario.name!r} miss the equilibrium conditions by {error:.2g}.")
    if not scenario.allows(given, available):
        given = (best_routing if so else improved_routing)(scenario, available, run)
    given = scenario.trimmed(given)
    routing, price = (given, np.zeros(len(available))) if so else (scenario.trimmed(flow.routing), flow.refuge_price)
    so_risk = min(scenario.highest_risk(given), np.inf if so else flow.highest_potential)
    return Evacuation(routing, price, flow.highest_potential, so_risk, error)


def _risks_with_nothing_built(inputs: BuildingInputs, plan: BuildingPlan, run: Run) -> list[float]:
    """Each scenario's highest risk as the building stands, or NaN if some people then reach no refuge."""
    existing = ~inputs.is_option

    def risk(position: int) -> float:
        scenario = inputs.scenarios[position]
        if plan.unbuilt_routings and (routing := plan.unbuilt_routings[position]):
            return scenario.highest_risk(routing)
        if not (flow := equilibrium(scenario, existing)).feasible:
            return np.nan
        if inputs.settings.behaviour == "ue":
            return flow.highest_potential
        return scenario.highest_risk(improved_routing(scenario, existing, run))

    return spread(run.world, risk, range(len(inputs.scenarios)))


def _cheapest_first(inputs: BuildingInputs) -> Flags:
    """The usual rule: build each option, the cheapest first, that the budget and its site still allow."""
    built = np.zeros(len(inputs.cost), dtype=bool)
    for option in np.argsort(inputs.cost, kind="stable").tolist():
        built[option] = inputs.is_option[option]
        built[option] &= not _violations(inputs, built)
    return built


def _spread_of_risk(routes: pd.DataFrame) -> pd.DataFrame:
    """Over the people in each scenario."""
    rows = {}
    for name, own in routes.sort_values("risk").groupby("scenario"):
        risk, share = np.array(own["risk"]), np.array(own["people"] / own["people"].sum())
        mean, median = share @ risk, risk[np.searchsorted(np.cumsum(share), 0.5 - 1e-9)]
        rows[name] = (risk[0], median, mean, np.sqrt(share @ (risk - mean) ** 2))
    columns = ["lowest_risk", "median_risk", "mean_risk", "risk_standard_deviation"]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)


def _violations(inputs: BuildingInputs, built: Flags) -> list[str]:
    budget = inputs.settings.budget
    found = [
        f"Site {site!r} gets more than one option." for site, each in inputs.sites.items() if built[each].sum() > 1
    ]
    if not affordable(inputs.cost, built, budget):
        found.append(f"The plan costs {inputs.cost @ built:,.10g}, over the budget of {budget:,.10g}.")
    return found


def _design_tables(inputs: BuildingInputs, built: Flags) -> dict[str, pd.DataFrame]:
    network = inputs.network
    refuges = inputs.refuges[["refuge", "node", "kind", "site", "cost", "capacity"]].reset_index(drop=True)
    return {
        "refuges": refuges.assign(build=built, available=inputs.available(built)),
        "nodes": network.node_table().assign(occupants=np.array(network.nodes["occupants"])),
        "links": network.link_table(),
    }


def _route_tables(inputs: BuildingInputs, evacuations: list[Evacuation]) -> dict[str, pd.DataFrame]:
    nodes, links = inputs.network.node_ids, inputs.network.link_ids
    routes: list[tuple[object, ...]] = []
    steps = []
    for scenario, (routing, price, *_) in zip(inputs.scenarios, evacuations, strict=True):
        for (route, people), risk in sorted(zip(routing.items(), scenario.route_risks(routing), strict=True)):
            number, way = len(routes) + 1, " → ".join(nodes[node] for node in scenario.nodes_along(route))
            ends = (nodes[route.room], inputs.refuge_ids[route.refuge])
            routes.append((number, scenario.name, *ends, people, risk + price[route.refuge], price[route.refuge], way))
            steps += [(number, links[link]) for link in route.links]
    columns = ["route", "scenario", "room", "refuge", "people", "risk", "shadow_price", "way"]
    tables = {"routes": pd.DataFrame(routes, columns=columns)}
    if inputs.settings.behaviour == "so":
        tables["route_links"] = pd.DataFrame(steps, columns=["route", "link"])
    return tables


def _flow_tables(inputs: BuildingInputs, evacuations: list[Evacuation], available: Flags) -> dict[str, pd.DataFrame]:
    flows, intakes = [], []
    for scenario, (routing, price, *_) in zip(inputs.scenarios, evacuations, strict=True):
        flow, forwards = scenario.link_flow(routing), np.zeros(len(scenario.base_risk))
        for route, people in routing.items():
            links = list(route.links)
            forwards[links] += people * (inputs.network.tail[links] == scenario.nodes_along(route)[:-1])
        risk = np.where(scenario.is_open, scenario.link_risk(flow), np.nan)
        by_link = pd.DataFrame({"scenario": scenario.name, "link": inputs.network.link_ids})
        flows.append(by_link.assign(people=flow, forwards=forwards, risk=risk, blocked=~scenario.is_open))
        by_refuge = pd.DataFrame({"scenario": scenario.name, "refuge": inputs.refuge_ids})
        taken = scenario.intake(routing)
        intakes.append(by_refuge.assign(people=taken, risk=scenario.refuge_risk, shadow_price=price)[available])
    return {"flows": pd.concat(flows, ignore_index=True), "intake": pd.concat(intakes, ignore_index=True)}
