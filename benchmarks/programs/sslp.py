"""Ntaimo and Sen's server location problem: open servers before knowing which clients will come."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from resilopt.decomposition import StochasticProgram

OVERFLOW_COST = 1000


class Market(NamedTuple):
    """One scenario. Revenue and demand are by client, then server."""

    capacity: float
    fixed_cost: Sequence[float]
    revenue: Sequence[Sequence[float]]
    demand: Sequence[Sequence[float]]
    present: Sequence[float]


def location_model(market: Market) -> pyo.ConcreteModel:
    """Minimise the cost of servers and of overflow, less revenue, with each client present on exactly one server."""
    servers = range(len(market.fixed_cost))
    clients = [client for client, present in enumerate(market.present) if present]
    model = pyo.ConcreteModel(name="sslp")
    model.open = pyo.Var(servers, domain=pyo.Binary)
    model.assign = pyo.Var(clients, servers, domain=pyo.Binary)
    model.overflow = pyo.Var(servers, domain=pyo.NonNegativeReals)
    model.served = pyo.Constraint(clients, rule=lambda m, i: sum(m.assign[i, j] for j in servers) == 1)
    model.capacity = pyo.Constraint(
        servers,
        rule=lambda m, j: (
            sum(market.demand[i][j] * m.assign[i, j] for i in clients) - m.overflow[j] <= market.capacity * m.open[j]
        ),
    )
    model.cost = pyo.Objective(
        expr=sum(market.fixed_cost[j] * model.open[j] + OVERFLOW_COST * model.overflow[j] for j in servers)
        - sum(market.revenue[i][j] * model.assign[i, j] for i in clients for j in servers)
    )
    return model


def read_market(path: Path) -> Market:
    """One of SIPLIB's scenarios, in AMPL's data format."""
    numbers = {
        name: np.array(values.split(), dtype=float)
        for name, values in re.findall(r"param\s+(\w+)[^=]*=([^;]*);", path.read_text(encoding="utf-8"))
    }
    clients = int(numbers["NumClients"][0])
    revenue, demand = (numbers[name].reshape(clients, -1)[:, 1:].tolist() for name in ("Revenue", "Demand"))
    fixed_cost, present = (numbers[name][1::2].tolist() for name in ("FixedCost", "ClientPresent"))
    return Market(float(numbers["Capacity"][0]), fixed_cost, revenue, demand, present)


def sslp(folder: Path) -> StochasticProgram:
    """The instance in a folder of equally likely Scenario*.dat files."""
    names = sorted(path.stem for path in folder.glob("Scenario*.dat"))
    return StochasticProgram(
        lambda name: location_model(read_market(folder / f"{name}.dat")), names, "open", name=folder.name
    )


def random_sslp(servers: int, clients: int, scenarios: int, seed: int = 0) -> StochasticProgram:
    """An instance made here, with costs and demands in the ranges of SIPLIB's."""
    random = np.random.default_rng(seed)
    demand = random.integers(0, 26, (clients, servers))
    capacity = float(round(1.5 * demand.max(axis=1).sum() / servers))
    fixed_cost = random.integers(40, 81, servers).tolist()

    def build(name: str) -> pyo.ConcreteModel:
        present = np.random.default_rng([seed, int(name.removeprefix("day"))]).integers(0, 2, clients)
        return location_model(Market(capacity, fixed_cost, demand.tolist(), demand.tolist(), present.tolist()))

    return StochasticProgram(build, [f"day{number}" for number in range(scenarios)], "open", name="sslp")
