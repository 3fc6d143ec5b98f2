"""A plan's true value, by fresh assignments, and its tables."""

import numpy as np
import pandas as pd

from resilopt.data.assignment.traffic import Loading
from resilopt.data.network.arrays import Floats
from resilopt.models.common.method import Score
from resilopt.models.travel_time.inputs import TravelTimeInputs
from resilopt.models.travel_time.plan import (
    TravelTimePlan,
    capacities,
    costs,
    even_repairs,
    repair_times,
    spending,
    violations,
)

_LOOSE_GAP = 1e-7


def score(inputs: TravelTimeInputs, plan: TravelTimePlan) -> Score:
    traffic, probability, behaviour = inputs.traffic, inputs.scenarios.probability, inputs.settings.behaviour
    capacity = capacities(inputs, plan)
    loadings = {name: _assigned(inputs, capacity, name) for name in ("pue", "ue")}
    own = loadings[behaviour]
    expanded = traffic.intact.situation.load(
        traffic.capacity * (1 + plan.expand), start=traffic.intact.origin_flows
    ).total
    scenarios = _scenario_table(inputs, plan, loadings, expanded)
    mean = {name: float(probability @ scenarios[name]) for name in scenarios.columns[3:]}
    cost = costs(inputs, plan)
    summary = {
        **mean,
        "travel_time_intact": traffic.intact.total,
        "travel_time_expanded": expanded,
        "resilience_of_mean": float(_resilience(traffic.intact.total, np.array(mean["travel_time"]))),
        "resilience_worst": scenarios["resilience"][probability > 0].min(),
        "expansion_cost": cost.expand.sum(),
        "retrofit_cost": cost.retrofit.sum(),
        "penalty": traffic.penalty,
    }
    if inputs.settings.budget is not None:
        usual = _assigned(inputs, capacities(inputs, even_repairs(inputs)), behaviour)
        summary["travel_time_usual_rule"] = probability @ np.array([loading.total for loading in usual])
    tables = {
        "plan": _plan_table(inputs, plan),
        "repairs": _repair_table(inputs, plan, capacity),
        "scenarios": scenarios,
        "hazards": _hazard_table(scenarios),
        "nodes": traffic.network.node_table(),
        "links": _link_table(inputs, plan, own),
    }
    return Score(mean["travel_time"], summary, tables, _notes(inputs, own), violations(inputs, plan))


def _assigned(inputs: TravelTimeInputs, capacity: Floats, behaviour: str) -> list[Loading]:
    traffic = inputs.traffic
    situations = (traffic.situation(left, partial=behaviour == "pue") for left in inputs.damaged)
    return [each.load(row, start=traffic.intact.origin_flows) for each, row in zip(situations, capacity, strict=True)]


def _resilience(before: float, totals: Floats) -> Floats:
    """Total travel time before the event over that after the response (Faturechi 2013, Eq. 1)."""
    return np.divide(before, totals, out=np.ones_like(totals), where=totals > 0)


def _scenario_table(
    inputs: TravelTimeInputs, plan: TravelTimePlan, loadings: dict[str, list[Loading]], expanded: float
) -> pd.DataFrame:
    totals = {name: np.array([loading.total for loading in each]) for name, each in loadings.items()}
    behaviour, cost, today = inputs.settings.behaviour, costs(inputs, plan), inputs.traffic.intact.total
    without = np.array([loading.total for loading in _assigned(inputs, inputs.damaged, behaviour)])
    columns = {
        "scenario": inputs.scenarios.ids,
        "hazard": [inputs.hazards[hazard] for hazard in inputs.hazard_of],
        "probability": inputs.scenarios.probability,
        "travel_time": totals[behaviour],
        "resilience": _resilience(today, totals[behaviour]),
        "resilience_expanded": _resilience(expanded, totals[behaviour]),
        "travel_time_no_action": without,
        "resilience_no_action": _resilience(today, without),
        "travel_time_pue": totals["pue"],
        "travel_time_ue": totals["ue"],
        "unserved": [loading.unserved.sum() for loading in loadings[behaviour]],
        "preparation_cost": cost.prepare.sum(axis=1)[inputs.hazard_of],
        "repair_cost": cost.repair.sum(axis=1),
        "cost": spending(inputs, plan),
    }
    return pd.DataFrame(columns)


def _hazard_table(scenarios: pd.DataFrame) -> pd.DataFrame:
    """Means, given that each hazard comes."""
    columns = ["resilience", "resilience_no_action", "travel_time", "preparation_cost", "repair_cost"]
    rows = []
    for hazard, group in scenarios.groupby("hazard"):
        chance = group["probability"].sum()
        rows.append(
            [hazard, chance, *np.average(group[columns], axis=0, weights=group["probability"] if chance else None)]
        )
    return pd.DataFrame(rows, columns=["hazard", "probability", *columns])


def _plan_table(inputs: TravelTimeInputs, plan: TravelTimePlan) -> pd.DataFrame:
    """What is decided before the damage is known."""
    links, cost = inputs.link_ids, costs(inputs, plan)
    rows = [(1, "expand", "", links[a], plan.expand[a], cost.expand[a]) for a in np.flatnonzero(plan.expand)]
    for stage, action in ((1, "retrofit"), (2, "prepare")):
        level, paid = getattr(plan, action), getattr(cost, action)
        rows += [(stage, action, inputs.hazards[h], links[a], level[h, a], paid[h, a]) for h, a in np.argwhere(level)]
    return pd.DataFrame(rows, columns=["stage", "action", "hazard", "link", "level", "cost"])


def _repair_table(inputs: TravelTimeInputs, plan: TravelTimePlan, capacity: Floats) -> pd.DataFrame:
    figures = (plan.repair, costs(inputs, plan).repair, repair_times(inputs, plan), inputs.damaged, capacity)
    rows = [
        (inputs.scenarios.ids[s], inputs.hazards[inputs.hazard_of[s]], inputs.link_ids[a], *(x[s, a] for x in figures))
        for s, a in np.argwhere(plan.repair)
    ]
    return pd.DataFrame(
        rows, columns=["scenario", "hazard", "link", "level", "cost", "time", "damaged_capacity", "capacity"]
    )


def _link_table(inputs: TravelTimeInputs, plan: TravelTimePlan, loadings: list[Loading]) -> pd.DataFrame:
    traffic, probability = inputs.traffic, inputs.scenarios.probability
    link = traffic.network.arcs.link
    return traffic.network.link_table().assign(
        capacity=traffic.capacity,
        expansion=plan.expand,
        damage_probability=probability @ (inputs.loss > 0),
        repair_probability=probability @ (plan.repair > 0),
        flow_intact=np.bincount(link, traffic.intact.flow),
        flow=np.bincount(link, probability @ np.array([loading.flow for loading in loadings])),
    )


def _notes(inputs: TravelTimeInputs, loadings: list[Loading]) -> list[str]:
    notes, unserved = inputs.traffic.notes, np.array([loading.unserved.sum() for loading in loadings])
    if unserved.any():
        notes.append(
            f"In {np.count_nonzero(unserved)} of {len(unserved)} scenarios, up to {unserved.max():,.6g} trips are cut "
            f"off. Each is charged a travel time of {inputs.traffic.penalty:,.6g}; the setting penalty changes that."
        )
    if (gap := max(loading.equilibrium.relative_gap for loading in loadings)) > _LOOSE_GAP:
        notes.append(f"An assignment stopped at a relative gap of {gap:.2g}, so the travel times are less exact.")
    return notes
