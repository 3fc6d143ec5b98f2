"""The total travel time T of a damaged network. A state gives each link the share of its capacity that is left."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from resilopt.data.assignment.arrays import Trips
from resilopt.data.assignment.capacity_cuts import CapacityCut, capacity_cut
from resilopt.data.assignment.traffic import PENALTY_FACTOR, Loading, Situation, Traffic, trips_between_nodes
from resilopt.data.assignment.warm_starts import WarmStarts
from resilopt.data.case.reader import Reader
from resilopt.data.case.schema import DEMAND, LINKS
from resilopt.data.network.arrays import Floats, read_network

Routing = Literal["shortest", "so", "ue"]
SCORING_GAP = 1e-11
"""A loss is a difference of large totals, and a proven bound under `ue` lies about √gap below the total."""
SEARCH_GAP = 1e-4


class StateTime(NamedTuple):
    """T at relative gap `gap`, with the penalty for the trips `given_up`. The exact T is provably at least `lower`."""

    total: float
    lower: float
    given_up: float
    gap: float


class TravelTimes:
    """T for any state, cached. Each assignment starts from the flows of the most similar recent state.

    Any trip may be given up at `penalty`. Under `shortest` and `so`, T never rises as links open; under `ue` it can.
    """

    def __init__(self, traffic: Traffic, routing: Routing) -> None:
        self.traffic, self.routing = traffic, routing
        self.assignments = 0
        self._known: dict[bytes, StateTime] = {}
        self._starts = WarmStarts(len(traffic.network.links))

    @cached_property
    def penalty(self) -> float:
        """Unless stated, ten times the longest trip on the intact network."""
        traffic = self.traffic
        if self.routing != "shortest" or traffic.stated_penalty is not None:
            return traffic.penalty
        return PENALTY_FACTOR * float(self._free_flow_times(self.whole).max(initial=0.0))

    @cached_property
    def trips(self) -> Trips:
        return self.traffic.trips._replace(penalty=np.full(len(self.traffic.trips.demand), self.penalty))

    @property
    def whole(self) -> Floats:
        """The state without damage."""
        return np.ones(len(self.traffic.capacity))

    @cached_property
    def intact(self) -> StateTime:
        return self.at(self.whole)

    @cached_property
    def intact_flow(self) -> Floats:
        """Each link's traffic without damage, both directions together."""
        flow = self._situation.all_or_nothing() if self.routing == "shortest" else self.loading(self.whole).flow
        return np.bincount(self.traffic.network.arcs.link, flow).astype(float)

    @cached_property
    def relaxed(self) -> "TravelTimes":
        """The evaluator whose T is never above this one's and never rises as links open: `so` for `ue`, else itself."""
        return TravelTimes(self.traffic, "so") if self.routing == "ue" else self

    def at(self, share: Floats, gap: float = SCORING_GAP, stop: Callable[[], bool] | None = None) -> StateTime:
        """T at this relative gap or a tighter one. Once `stop` says so, the answer comes early, at a wider gap."""
        if (known := self.known(share)) and known.gap <= gap:
            return known
        if self.routing == "shortest":
            self.remember(share, self._by_shortest_paths(share))
        else:
            self.loading(share, gap, stop)
        return self._known[_key(share)]

    def known(self, share: Floats) -> StateTime | None:
        return self._known.get(_key(share))

    def remember(self, share: Floats, state: StateTime) -> None:
        """Keep the tighter of this and what is known, so that ranks can pool their assignments."""
        key = _key(share)
        self._known[key] = min(state, self._known.get(key, state), key=lambda each: each.gap)

    def loading(self, share: Floats, gap: float = SCORING_GAP, stop: Callable[[], bool] | None = None) -> Loading:
        """The state's flows, assigned anew."""
        loading = self._load(share, gap, self._start_for(share), stop)
        self.assignments += 1
        self._starts.keep(share, loading.origin_flows)
        reached = loading.equilibrium.relative_gap
        # A gap that rounding keeps open would not close at a second try.
        settled = reached if stop and stop() else min(reached, gap)
        self.remember(share, StateTime(loading.total, _proven_floor(loading), loading.equilibrium.given_up, settled))
        return loading

    def floors(self, shares: Floats, gap: float, stop: Callable[[], bool] | None = None) -> Floats:
        """A proven lower bound on T in each of these states; −∞ in those not begun when `stop` says so.

        Each assignment starts from the last. None is kept, which would take longer than a loose one on a small network.
        """
        start, floors = self._start_for(shares[0]), np.full(len(shares), -np.inf)
        for place, share in enumerate(shares):
            if stop and stop():
                break
            loading = self._load(share, gap, start, stop)
            start, floors[place] = loading.origin_flows, _proven_floor(loading)
        return floors

    def cut(self, share: Floats, gap: float = SEARCH_GAP, stop: Callable[[], bool] | None = None) -> CapacityCut:
        """A lower bound on T in every state. It is valid at any gap, and at `share` nearly meets `relaxed`'s T."""
        if self.routing == "ue":
            return self.relaxed.cut(share, gap, stop)
        arcs = len(self.traffic.graph.tail)
        flow = np.zeros(arcs) if self.routing == "shortest" else self.loading(share, gap, stop).flow
        return capacity_cut(self.traffic, self._situation.table, share, flow)

    @cached_property
    def _situation(self) -> Situation:
        return Situation(self.traffic, self.trips, np.zeros(len(self.traffic.graph.tail)), self.penalty)

    def _load(self, share: Floats, gap: float, start: Floats | None, stop: Callable[[], bool] | None) -> Loading:
        capacity = self.traffic.capacity * share
        return self._situation.load(capacity, system_optimum=self.routing == "so", gap=gap, start=start, stop=stop)

    def _start_for(self, share: Floats) -> Floats | None:
        """At first, the flows that gave the penalty, if they had to."""
        start = self._starts.nearest(share)
        return self.traffic.intact.origin_flows if start is None and self.traffic.stated_penalty is None else start

    def _free_flow_times(self, share: Floats) -> Floats:
        """Each pair's, in this state."""
        traffic = self.traffic
        is_open = (traffic.capacity * share > 0)[traffic.network.arcs.link]
        return traffic.routing_graph.least_costs(np.where(is_open, traffic.costs.free, np.inf), traffic.table)

    def _by_shortest_paths(self, share: Floats) -> StateTime:
        times = self._free_flow_times(share)
        self.assignments += 1
        total = float(self.trips.demand @ np.minimum(times, self.penalty))
        return StateTime(total, total, float(self.trips.demand[times >= self.penalty].sum()), 0.0)


def read_travel_times(reader: Reader, routing: Routing | None = None, penalty: float | None = None) -> TravelTimes:
    """The case's evaluator, its links in the order of every `Network`. Use it once the reader has found no fault.

    Without `routing`, it is `ue` if the links have capacities, else `shortest`.
    """
    routing = routing or ("ue" if reader.has(LINKS, "capacity") else "shortest")
    if routing == "shortest":
        network = read_network(reader, ("free_flow_time",), ("capacity", "length", "toll"))
        links = network.links.assign(capacity=network.links["capacity"].fillna(1.0), b=0.0, power=1.0)
        network = replace(network, links=links)
    else:
        network = read_network(reader, ("free_flow_time", "capacity"), ("b", "power", "length", "toll"))
    demand = trips_between_nodes(reader)
    if reader.has(DEMAND) and demand.empty and not reader.faults:
        reader.fault(DEMAND, None, None, "there are no trips between different nodes", "List at least one.")
    return TravelTimes(Traffic(network, demand, stated_penalty=penalty), routing)


def _key(share: Floats) -> bytes:
    damaged = np.flatnonzero(share != 1)
    return damaged.astype(np.int32).tobytes() + share[damaged].astype(float).tobytes()


def _proven_floor(loading: Loading) -> float:
    """At the system optimum, T is the convex function minimised, so the excess bounds its error.

    At user equilibrium T is Beckmann's function, whose error the excess ε bounds, plus Σ (x·t(x) − ∫t). That sum is
    too high by at most Σ x·(t(x) − t(x*)) over the arcs with x > x*. Since Σ (t(x) − t(x*))·(x − x*) ≤ ε,
    Cauchy-Schwarz limits it to √(ε · Σ max(power, 1)·x·delay(x)).
    """
    excess = loading.equilibrium.excess
    if loading.system_optimum:
        return loading.total - excess
    congestion = float(loading.flow @ (np.maximum(loading.costs.power, 1.0) * loading.delays))
    return loading.total - excess - math.sqrt(excess * congestion)
