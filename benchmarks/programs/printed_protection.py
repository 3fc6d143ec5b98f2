"""The protection problem as Faturechi (2013) prints it, for SCIP: levels α, β, γ, λ and flows on every simple path.

It shares no code with resilopt's model, so the tests use it too.
"""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import pandas as pd
from pyscipopt import Model, quicksum

Row = dict[str, Any]


def printed_model(tables: Mapping[str, pd.DataFrame], measure: str, budget: float | None, period: float) -> Any:
    """Eqs. 13 to 28 and 35 to 37. Without a budget, `model.data` holds that variable and the expected share."""
    model = Model()
    model.hideOutput()
    links = {row["link"]: _numbers(row) for row in tables["links"].to_dict("records")}
    builds, responds = measure in ("robustness", "resilience"), measure in ("flexibility", "recovery", "resilience")
    money = model.addVar() if budget is None else budget
    alpha = {a: model.addVar(ub=link.get("expansion_max") if builds else 0) for a, link in links.items()}
    beta = {a: model.addVar(ub=builds) for a in links}
    gamma = {a: model.addVar(ub=responds) for a in links}
    spent = model.addVar()
    model.addCons(
        spent
        >= quicksum(
            link["expansion_cost"] * alpha[a]
            + link["retrofit_cost"] * (1 + alpha[a]) * beta[a]
            + link["resource_cost"] * gamma[a]
            for a, link in links.items()
        )
    )
    pairs = _paths(tables)
    left = {(row["scenario"], row["link"]): float(row["capacity"]) for row in tables["damage"].to_dict("records")}
    share = quicksum([])
    for scenario, probability in zip(tables["scenarios"]["scenario"], tables["scenarios"]["probability"], strict=True):
        response = {a: model.addVar(ub=None if responds else 0) for a in links}
        cost = quicksum(_rate(link, "response_cost", gamma[a]) * response[a] for a, link in links.items())
        model.addCons(spent + cost <= money)
        served, carried = _add_flows(model, pairs)
        for a, link in links.items():
            intact = link["capacity"]
            damaged = 0.0 if measure == "recovery" else left.get((scenario, a), intact)
            capacity = (1 + alpha[a]) * (damaged + beta[a] * (intact - damaged)) + response[a] * intact
            model.addCons(quicksum(carried.get(a, [])) <= capacity)
            model.addCons(_rate(link, "response_time", gamma[a]) * response[a] <= period)
        share += float(probability) / sum(demand for demand, _ in pairs) * served
    model.setObjective(share, "maximize")
    model.data = money, share
    return model


def _numbers(link: Mapping[Any, Any]) -> Row:
    return {key: float(text) for key, text in link.items() if key not in ("link", "from", "to", "directed") and text}


def _rate(link: Row, stem: str, stock: Any) -> Any:
    return link[f"{stem}_max"] - (link[f"{stem}_max"] - link[f"{stem}_min"]) * stock


def _paths(tables: Mapping[str, pd.DataFrame]) -> list[tuple[float, list[list[str]]]]:
    """Each pair's demand and its paths, as lists of links."""
    graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
    for link in tables["links"].to_dict("records"):
        graph.add_edge(link["from"], link["to"], link["link"])
        if link["directed"] != "yes":
            graph.add_edge(link["to"], link["from"], link["link"])
    return [
        (float(demand), [[edge[-1] for edge in path] for path in nx.all_simple_edge_paths(graph, origin, destination)])
        for origin, destination, demand in tables["demand"][["origin", "destination", "demand"]].to_numpy()
    ]


def _add_flows(model: Any, pairs: list[tuple[float, list[list[str]]]]) -> tuple[Any, dict[str, list[Any]]]:
    served, carried = quicksum([]), dict[str, list[Any]]()
    for demand, paths in pairs:
        flows = [model.addVar() for _ in paths]
        model.addCons(quicksum(flows) <= demand)
        served += quicksum(flows)
        for path, flow in zip(paths, flows, strict=True):
            for link in path:
                carried.setdefault(link, []).append(flow)
    return served, carried
