"""Traffic assignment of a case, intact or under one of its scenarios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
import pandas as pd

from resilopt.data.assignment.equilibrium import DEFAULT_GAP
from resilopt.data.assignment.traffic import Behaviour, Loading, Traffic, damaged_capacities, read_traffic
from resilopt.data.case.case import Case
from resilopt.data.network.arrays import Floats
from resilopt.data.network.scenarios import read_scenarios
from resilopt.models.common.names import named_positions
from resilopt.solvers import UsageError, clock
from resilopt.solvers.result import Tables, plain


@dataclass(frozen=True, eq=False, kw_only=True)
class Assignment:
    """Where traffic goes. The totals include `penalty` for each of the `unserved` trips, which damage cut off.

    `total_cost` and `beckmann` count length and toll at their weights. `tables` holds `links` and `pairs`.
    """

    behaviour: Behaviour
    scenario: str | None
    total_travel_time: float
    total_cost: float
    beckmann: float
    relative_gap: float
    iterations: int
    unserved: float
    penalty: float | None
    seconds: float
    notes: tuple[str, ...]
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    _loading: Loading = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures, without the tables."""
        return dict(plain({key: value for key, value in vars(self).items() if key not in ("tables", "_loading")}))


def assign(
    case: Case,
    *,
    behaviour: Behaviour = "ue",
    scenario: str | None = None,
    gap: float = DEFAULT_GAP,
    length_weight: float = 0.0,
    toll_weight: float = 0.0,
    penalty: float | None = None,
    start: Assignment | None = None,
) -> Assignment:
    """Assign the case's demand to routes: at user equilibrium (`ue`), or for the least total cost (`so`).

    Args:
        case: Links with `capacity` and `free_flow_time`, and `demand`.
        behaviour: `ue`, `so`, or `pue`, under which only travellers whose route the scenario hit choose again.
        scenario: The id of the scenario whose damage is applied.
        gap: The relative gap at which to stop.
        length_weight: The time that a unit of length counts for in the generalised cost.
        toll_weight: The time that a unit of toll counts for.
        penalty: The time charged for a trip that the scenario cuts off; by default ten times the longest trip.
        start: An earlier assignment of the same links and pairs, whose capacities and demands may differ.

    Returns:
        The totals, the gap reached, and the tables `links` and `pairs`.

    Raises:
        CaseError: A table is missing or faulty.
        UsageError: An option is out of range, or `start` is of another network.
    """
    began = clock.monotonic()
    numbers = {"gap": gap, "length_weight": length_weight, "toll_weight": toll_weight, "penalty": penalty or 0.0}
    _check(case, behaviour, scenario, numbers)
    traffic, capacity, warnings = _read(case, scenario, length_weight, toll_weight, penalty)
    situation = traffic.situation(capacity, partial=behaviour == "pue")
    loading = situation.load(capacity, system_optimum=behaviour == "so", gap=gap, start=_flows_of(start, traffic))
    reached, unserved = loading.equilibrium.relative_gap, float(loading.unserved.sum())
    notes = [*warnings, *traffic.notes]
    if toll_weight and not (traffic.network.link_values("toll") > 0).any():
        notes.append("No link has a toll, so toll_weight changes nothing.")
    if unserved:
        notes.append(f"{unserved:,.6g} trips are cut off, and each is charged {traffic.penalty:,.6g}.")
    if reached > gap:
        notes.append(f"The relative gap stopped falling at {reached:.2g}, short of the {gap:.2g} asked for.")
    return Assignment(
        behaviour=behaviour,
        scenario=scenario,
        total_travel_time=loading.total - float(loading.flow @ traffic.surcharge),
        total_cost=loading.total,
        beckmann=loading.beckmann,
        relative_gap=reached,
        iterations=loading.equilibrium.iterations,
        unserved=unserved,
        penalty=traffic.penalty if unserved else penalty,
        notes=tuple(notes),
        tables=Tables({"links": _link_table(traffic, loading), "pairs": _pair_table(traffic, loading)}),
        seconds=clock.monotonic() - began,
        _loading=loading,
    )


def _check(case: Case, behaviour: str, scenario: str | None, numbers: Mapping[str, float]) -> None:
    if not isinstance(case, Case):
        raise UsageError(f"assign takes a case, not {type(case).__name__}. Call load_case first.")
    if behaviour not in get_args(Behaviour):
        raise UsageError(f"behaviour = {behaviour!r}: use one of {', '.join(get_args(Behaviour))}.")
    if behaviour == "pue" and scenario is None:
        raise UsageError("A partial equilibrium follows damage. Name a scenario, or use behaviour ue.")
    for name, value in numbers.items():
        if not 0 <= value < math.inf:
            raise UsageError(f"{name} = {value}: give a finite number, 0 or more.")


def _read(
    case: Case, scenario: str | None, length_weight: float, toll_weight: float, penalty: float | None
) -> tuple[Traffic, Floats, list[str]]:
    """The traffic, the capacities that the scenario leaves, and what was doubtful in the tables."""
    with case.reading() as reader:
        network, demand = read_traffic(reader, required=("length",) if length_weight else ())
        scenarios = None if scenario is None else read_scenarios(reader)
        reader.raise_faults()
        traffic = Traffic(network, demand, length_weight, toll_weight, penalty)
        capacity = traffic.capacity
        if scenarios is not None:
            (position,) = named_positions(scenarios.ids, [scenario], "scenario", "scenario")
            capacity = damaged_capacities(reader, network, scenarios)[position]
    return traffic, capacity, list(dict.fromkeys(reader.warnings))


def _flows_of(start: Assignment | None, traffic: Traffic) -> Floats | None:
    if start is None:
        return None
    if not isinstance(start, Assignment):
        raise UsageError(f"`start` takes what assign returned, not {type(start).__name__}.")
    earlier = start._loading.situation.traffic
    if not all(map(np.array_equal, (*earlier.graph, *earlier.trips[:2]), (*traffic.graph, *traffic.trips[:2]))):
        raise UsageError("`start` was assigned on other links or pairs. Only their values may differ; or drop it.")
    return start._loading.origin_flows


def _link_table(traffic: Traffic, loading: Loading) -> pd.DataFrame:
    """A row per direction of each link."""
    tail, head, link = traffic.network.arcs
    nodes, is_open = np.array(traffic.network.node_ids, dtype=object), loading.costs.capacity > 0
    cost = np.where(is_open, loading.arc_costs, np.nan)
    columns = {
        "link": np.array(traffic.network.link_ids, dtype=object)[link],
        "from": nodes[tail],
        "to": nodes[head],
        "capacity": loading.costs.capacity,
        "flow": loading.flow,
        "time": cost - traffic.surcharge,
        "cost": cost,
    }
    return pd.DataFrame(columns).iloc[np.argsort(link, kind="stable")]


def _pair_table(traffic: Traffic, loading: Loading) -> pd.DataFrame:
    least = np.where(np.isfinite(loading.trip_costs), loading.trip_costs, np.nan)
    return traffic.demand[traffic.connected].assign(least_cost=least, unserved=loading.unserved)
