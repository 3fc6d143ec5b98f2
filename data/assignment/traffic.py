"""A case's roads and trips, and their assignment when intact or damaged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from resilopt.data.assignment.arrays import Costs, Trips, TripTable
from resilopt.data.assignment.equilibrium import DEFAULT_GAP, Equilibrium, equilibrate, settled_segments
from resilopt.data.assignment.graph import RoutingGraph, trip_table
from resilopt.data.assignment.link_costs import priced
from resilopt.data.assignment.maximum_entropy import Routes, maximum_entropy_routes
from resilopt.data.assignment.sensitivity import absorbed_flow
from resilopt.data.case.reader import Reader
from resilopt.data.case.schema import DAMAGE
from resilopt.data.network.adjacency import Adjacency, adjacency_of
from resilopt.data.network.arrays import Flags, Floats, Network, positions_in, read_network
from resilopt.data.network.scenarios import Scenarios, read_demand

Behaviour = Literal["ue", "pue", "so"]
USUAL_B, USUAL_POWER = 0.15, 4.0
PENALTY_FACTOR = 10


@dataclass(frozen=True, eq=False)
class Traffic:
    """`demand` lists trips between different nodes. Capacities go by link; a two-way link has its own each way."""

    network: Network
    demand: pd.DataFrame
    length_weight: float = 0.0
    toll_weight: float = 0.0
    stated_penalty: float | None = None

    @cached_property
    def graph(self) -> Adjacency:
        return adjacency_of(*self.network.arcs[:2], self.network.pass_through)

    @cached_property
    def routing_graph(self) -> RoutingGraph:
        return RoutingGraph(self.graph)

    @cached_property
    def capacity(self) -> Floats:
        return self.network.link_values("capacity")

    @cached_property
    def surcharge(self) -> Floats:
        """The part of each arc's cost that is not time."""
        return self.length_weight * self._by_arc("length", 0.0) + self.toll_weight * self._by_arc("toll", 0.0)

    @cached_property
    def costs(self) -> Costs:
        time, power = self._by_arc("free_flow_time", 0.0), self._by_arc("power", USUAL_POWER)
        delay, constant = time * self._by_arc("b", USUAL_B), power == 0
        free = time + self.surcharge + delay * constant
        return Costs(free, delay * ~constant, np.where(constant, 1.0, power), self.capacity[self.network.arcs.link])

    @cached_property
    def connected(self) -> Flags:
        """The rows of `demand` that have a route on the intact network. They are the pairs of `trips`."""
        return ~self._cut_off(trip_table(self._trips_in(self.demand)), self.capacity)

    @cached_property
    def trips(self) -> Trips:
        return self._trips_in(self.demand[self.connected])

    @cached_property
    def table(self) -> TripTable:
        return trip_table(self.trips)

    @cached_property
    def intact(self) -> "Loading":
        """The user equilibrium before any damage."""
        return self.situation(self.capacity, partial=False).load(self.capacity)

    @cached_property
    def pre_event_routes(self) -> Routes:
        """The routes that travellers take before any damage."""
        return maximum_entropy_routes(self.graph, self.costs, self.table, self.intact.equilibrium)

    @cached_property
    def penalty(self) -> float:
        """What a trip that is given up counts for; unless stated, ten times the longest trip before any damage."""
        if self.stated_penalty is not None:
            return self.stated_penalty
        return PENALTY_FACTOR * float(self.intact.trip_costs.max(initial=0.0))

    @property
    def notes(self) -> list[str]:
        lost = self.demand[~self.connected]
        if lost.empty:
            return []
        origin, destination, _ = lost.iloc[0]
        return [
            f"{lost['demand'].sum():,.6g} trips, such as those from {origin} to {destination}, have no route even on "
            "the intact network, and are left out. Check the links' directions and capacities."
        ]

    def situation(self, damaged: Floats, *, partial: bool) -> "Situation":
        """Who chooses a route after damage has left these capacities: all, or those whose own route it hit."""
        trips, background = self.trips, np.zeros(len(self.graph.tail))
        if (cut_off := self._cut_off(self.table, damaged)).any():
            trips = trips._replace(penalty=np.where(cut_off, self.penalty, np.inf))
        if partial:
            routes = self.pre_event_routes
            uses = routes.incidence(len(background))
            hit = uses @ (damaged < self.capacity)[self.network.arcs.link] > 0
            background = (routes.flow * ~hit) @ uses
            trips = trips._replace(demand=np.bincount(routes.pair, routes.flow * hit, len(trips.demand)).astype(float))
        return Situation(self, trips, background, self.penalty if cut_off.any() else 0.0)

    def _cut_off(self, table: TripTable, capacity: Floats) -> Flags:
        cost = np.where(capacity > 0, 1.0, np.inf)[self.network.arcs.link]
        return np.asarray(np.isinf(self.routing_graph.least_costs(cost, table)))

    def _trips_in(self, rows: pd.DataFrame) -> Trips:
        origin, destination = (self.network.node_positions(rows[end].tolist()) for end in ("origin", "destination"))
        return Trips(origin, destination, np.array(rows["demand"], dtype=float), np.full(len(rows), np.inf))

    def _by_arc(self, column: str, default: float) -> Floats:
        return np.asarray(np.nan_to_num(self.network.link_values(column), nan=default)[self.network.arcs.link])


@dataclass(frozen=True, eq=False)
class Situation:
    """`trips` choose their routes, among a `background` of arc flows that stay. One given up costs `penalty`."""

    traffic: Traffic
    trips: Trips
    background: Floats
    penalty: float = 0.0

    @cached_property
    def table(self) -> TripTable:
        return self.traffic.table if self.trips is self.traffic.trips else trip_table(self.trips)

    def load(
        self,
        capacity: Floats,
        *,
        system_optimum: bool = False,
        gap: float = DEFAULT_GAP,
        start: Floats | None = None,
        stop: Callable[[], bool] | None = None,
    ) -> "Loading":
        """Assign the trips at these link capacities: at user equilibrium, or at the `system_optimum`."""
        traffic = self.traffic
        costs = Costs(*traffic.costs[:3], capacity[traffic.network.arcs.link])
        choice_costs = self._route_choice_costs(costs.capacity, system_optimum)
        equilibrium = equilibrate(traffic.routing_graph, choice_costs, self.table, self.background, gap, start, stop)
        return Loading(self, costs, equilibrium, system_optimum)

    def all_or_nothing(self) -> Floats:
        """Each arc's flow if all take their shortest routes at free-flow times, on the intact network."""
        free, delay, power, capacity = self._with_dummy_arcs
        constant = Costs(free, 0 * delay, power, capacity)
        return equilibrate(self.traffic.routing_graph, constant, self.table, self.background, DEFAULT_GAP).flow

    def absorbed_flow(self, loading: "Loading") -> Floats:
        """As `sensitivity.absorbed_flow`, at this user equilibrium."""
        choice_costs = self._route_choice_costs(loading.costs.capacity, system_optimum=False)
        segments, flows = settled_segments(
            self.traffic.routing_graph, choice_costs, self.table, self.background, loading.equilibrium
        )
        return absorbed_flow(segments, flows, loading.flow, priced(loading.costs, loading.flow)[1])

    def _route_choice_costs(self, capacity: Floats, system_optimum: bool) -> Costs:
        """The costs by which routes are chosen. The system optimum is the equilibrium of marginal costs."""
        free, delay, power, whole = self._with_dummy_arcs
        capacity = np.concatenate((capacity, whole[len(capacity) :]))
        return Costs(free, delay * (power + 1) if system_optimum else delay, power, capacity)

    @cached_property
    def _with_dummy_arcs(self) -> Costs:
        values = Costs(*np.array([[0.0, self.penalty], [0.0, 0.0], [1.0, 1.0], [1.0, 1.0]]))
        ends = len(self.table.destinations)
        return Costs(
            *(np.append(own, dummy.repeat(ends)) for own, dummy in zip(self.traffic.costs, values, strict=True))
        )


@dataclass(frozen=True, eq=False)
class Loading:
    """A solved assignment. Totals include the penalty for trips that are given up."""

    situation: Situation
    costs: Costs
    equilibrium: Equilibrium
    system_optimum: bool

    @property
    def flow(self) -> Floats:
        return self.equilibrium.flow

    @property
    def origin_flows(self) -> Floats:
        """The `start` for a similar assignment."""
        return self.equilibrium.origin_flows

    @cached_property
    def arc_costs(self) -> Floats:
        return np.asarray(priced(self.costs, self.flow)[0]) if self.system_optimum else self.equilibrium.cost

    @cached_property
    def trip_costs(self) -> Floats:
        """Each pair's cheapest route."""
        return self.situation.traffic.routing_graph.least_costs(self.arc_costs, self.situation.table)

    @cached_property
    def unserved(self) -> Floats:
        """The trips that each pair gives up."""
        table = self.situation.table
        return self.origin_flows[table.row, table.column - len(table.destinations)]

    @cached_property
    def total(self) -> float:
        return float(self.flow @ (self.costs.free + self.delays)) + self._penalties

    @property
    def beckmann(self) -> float:
        return float(self.flow @ (self.costs.free + self.delays / (self.costs.power + 1))) + self._penalties

    def capacity_slopes(self) -> Floats:
        """The total's derivative in each open link's capacity, with the routes chosen anew."""
        network, (_, _, power, capacity) = self.situation.traffic.network, self.costs
        bearing = self.flow
        if not self.system_optimum:
            bearing = bearing - self.situation.absorbed_flow(self)
        slopes = -power * self.delays * bearing / np.where(capacity > 0, capacity, 1.0)
        return np.asarray(np.bincount(network.arcs.link, slopes), dtype=float)

    @cached_property
    def delays(self) -> Floats:
        """What congestion adds to each arc's cost."""
        return np.where(self.costs.capacity > 0, self.arc_costs - self.costs.free, 0.0)

    @property
    def _penalties(self) -> float:
        return self.situation.penalty * self.equilibrium.given_up


def read_traffic(
    reader: Reader, optional: tuple[str, ...] = (), *, required: tuple[str, ...] = ()
) -> tuple[Network, pd.DataFrame]:
    """The network, with these further columns of links, and the demand that uses it."""
    needed = ("capacity", "free_flow_time", *required)
    network = read_network(reader, needed, ("b", "power", "length", "toll", *optional))
    return network, trips_between_nodes(reader)


def trips_between_nodes(reader: Reader) -> pd.DataFrame:
    demand = read_demand(reader)
    return demand[(demand["demand"] > 0) & (demand["origin"] != demand["destination"])]


def damaged_capacities(reader: Reader, network: Network, scenarios: Scenarios) -> Floats:
    """What each scenario leaves of each link. Call it once the tables are known to be sound."""
    damage = scenarios.damage
    intact = network.link_values("capacity")[positions_in(network.link_ids, damage["link"])]
    for row, left, whole in zip(damage.index, damage["capacity"], intact, strict=True):
        if left > whole:
            problem = f"{left:g} is above the link's own capacity, {whole:g}"
            reader.fault(DAMAGE, row, "capacity", problem, "Give the capacity that the damage leaves.")
    return scenarios.link_values(network)
