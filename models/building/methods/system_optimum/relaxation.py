"""A lower bound that lists no routes: the weighted mean risk, convexified by Hölder's inequality.

Give each evacuee any weight w³. Within a cutoff L, Σ w³·(risk − L) ≤ 0. A link that x people take adds
crowding·x²·Σ w³ to that sum, which by Hölder's inequality is at least crowding·(Σ w)³, and so, by the tangent at any
load z, at least crowding·(3·z²·Σ w − 2·z³). Hence, with b a route's risk in an empty building and c = Σ crowding·z²
along it,

    Σ over evacuees  w³·(b − L) + 3·w·c  ≤  2·Σ over links  crowding·z³.

A term is least on a shortest route, and each room and refuge gets the w that makes that least term greatest. If even
the cheapest assignment of rooms to refuges breaks the inequality, no routing is within L. Equal weights give the least
mean risk, and weights of 0 and 1 that of the worst-placed rooms alone. A link with a known least flow may count in b,
at that flow, instead. The bound holds for any loads z. The best are those of the routing whose highest weighted
mean is least, which is a convex problem, solved here by successive linear programs.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.kernels import kernel
from resilopt.models.building.conservation import LEAST, conserve, edges_of, widest_box
from resilopt.models.building.methods.system_optimum.column_generation import RouteMaster
from resilopt.models.building.methods.system_optimum.route_program import solve_program
from resilopt.models.building.methods.system_optimum.shortest_routes import shortest_trees
from resilopt.models.building.scenario import BuildingScenario, Routing
from resilopt.models.building.tuning import TUNING

_PROOF = 1e-8  # the inequality must fail by this share of the cutoff for each evacuee
# The values of w² at which shortest routes are found. Distances are concave in w², so chords stay below them.
_SQUARES = np.array([1e-3, 0.05, 0.25, 1.0, 4.0, 30.0])
_MOST_SQUARE, _LEAST_WEIGHT, _LEAST_SPARE = 1e4, 1e-4, 2e-3
# Places are worth more at a lower cutoff than the one at which they were priced.
_PRICE_FACTORS = np.append(1, 1 + np.geomspace(0.004, 1000, 32))
_PROHIBITIVE = 1e3  # times the right-hand side: the most that the assignment is charged for a room's people


class Distances(NamedTuple):
    """By refuge and room, at some loads: the least w²·b + 3·c for each of `_SQUARES`, b, and risk."""

    by_square: Floats
    base: Floats
    least_risk: Floats
    right_side: float


class WeightedMeanBound:
    """For one design in one scenario, starting from a feasible routing. It is `finished` when steps no longer help."""

    def __init__(self, scenario: BuildingScenario, available: Flags, routing: Routing) -> None:
        self._scenario, self._master, self._routing = scenario, RouteMaster(scenario, available), routing
        self._people, self._places = self._master.people, scenario.capacity[self._master.refuges]
        box = widest_box(scenario, available)
        self._least = np.where(conserve(edges_of(scenario), box), box[LEAST, 0::2] + box[LEAST, 1::2], 0.0)
        least_risk = scenario.edge_risk + scenario.edge_crowding * self._least**2
        self._least_risk = shortest_trees(self._master.graph, least_risk)[0]
        self._price = np.zeros(len(self._places))
        self._sums = np.append(scenario.link_flow(routing), scenario.intake(routing))  # Σ w on each edge
        self._cubes, self._mean = self._sums.copy(), scenario.highest_risk(routing)  # Σ w³, and the weighted mean
        self._steps, self.finished = 0, self._mean <= 0

    def step(self, bound: float, value: float) -> float:
        """Improve the loads once. Return a bound no lower than `bound`, given a routing that achieves `value`."""
        scenario, graph = self._scenario, self._master.graph
        progress = min(self._steps / (TUNING.relaxation_steps - 1), 1)
        flow = self._reweigh(_between(TUNING.smoothing, progress), bound)
        load, base = self._loads()
        toll = scenario.edge_crowding * load**2
        by_square, entry = zip(*(shortest_trees(graph, square * base + 3 * toll) for square in _SQUARES), strict=True)
        right_side = float(2 * toll @ load)
        distances = Distances(np.array(by_square), shortest_trees(graph, base)[0], self._least_risk, right_side)
        term, square = _greatest_terms(distances, self._mean)
        unit = right_side + _PROOF * self._mean * scenario.people
        self._steps += 1
        if self._steps % TUNING.steps_per_proof == 0 or progress == 1:
            self._price_places(term, unit)
            bound = float(_highest_refuted(distances, self._people, self._places, self._price, bound, value))
        self.finished = progress == 1 or (progress > 0.5 and bound >= self._mean * (1 - TUNING.relaxation_gap))
        if not self.finished:
            master, unit = self._master, unit / scenario.people
            tree = square * len(self._places) + np.arange(len(self._places))[:, None]
            routes = master.candidates(self._routing, term / unit + master.price[:, None], tree, np.vstack(entry))
            edges = master.edges(routes)
            crowded, spare = edges @ toll, self._mean - edges @ base
            weights = _weights(crowded, spare, self._mean)
            cost = np.minimum(weights * (3 * crowded - weights**2 * spare) / unit, _PROHIBITIVE * scenario.people)
            radius = np.sqrt(scenario.people) * _between(TUNING.relaxation_radius, progress)
            self._routing = master.step(routes, edges, cost, flow, radius) or self._routing
        return bound

    def _loads(self) -> tuple[Floats, Floats]:
        """z, which is 0 where an edge's least flow gives more than Hölder's inequality; and each edge's part in b."""
        at_least = self._least**2 * self._cubes >= self._sums**3
        base = self._scenario.edge_risk + at_least * self._scenario.edge_crowding * self._least**2
        return np.where(at_least, 0, self._sums), base

    def _reweigh(self, smoothing: float, bound: float) -> Floats:
        """Power iteration towards the weights of the routing's highest weighted mean. Return its flow on each edge.

        Without smoothing, all weight would go to one wing of the building, and the next step would overload another.
        """
        risk, crowding = self._scenario.edge_risk, self._scenario.edge_crowding
        edges, people = self._master.edges(list(self._routing)), np.array(list(self._routing.values()))
        on_edges = csr_array(edges.T)
        for _ in range(TUNING.power_steps):
            load, base = self._loads()
            spare = np.maximum(self._mean - edges @ base, _LEAST_SPARE * self._mean)
            weights = (_weights(edges @ (crowding * load**2), spare, self._mean) + _LEAST_WEIGHT) ** (1 - smoothing)
            weights /= np.cbrt(people @ weights**3 / people.sum())
            self._sums, self._cubes = on_edges @ (people * weights), on_edges @ (people * weights**3)
            crowded = crowding @ np.maximum(self._sums**3, self._least**2 * self._cubes)
            self._mean = float(max((risk @ self._cubes + crowded) / people.sum(), bound * (1 + _LEAST_SPARE)))
        return np.asarray(on_edges @ people)

    def _price_places(self, term: Floats, unit: float) -> None:
        """Find the places' shadow prices in the transportation problem from rooms to refuges.

        It is solved over the pairs in use and the cheapest, and again while the prices point to others.
        """
        cost = np.minimum(term * (self._people / unit), _PROHIBITIVE) / self._people
        cost[np.isinf(self._least_risk)] = np.inf
        pairs, rooms, price = np.zeros(cost.shape, dtype=bool), len(self._people), self._price / unit
        used = np.array([(route.refuge, route.room) for route in self._routing]).T
        pairs[np.searchsorted(self._master.refuges, used[0]), np.searchsorted(self._scenario.rooms, used[1])] = True
        for _ in range(TUNING.pricing_rounds):
            cheapest = np.argsort(cost + price[:, None], axis=0)[: TUNING.refuges_per_room]
            pairs[cheapest, np.arange(rooms)] = True
            refuge, room = np.nonzero(pairs & np.isfinite(cost))
            count = len(room)
            matrix = csr_array(
                (np.ones(2 * count), (np.append(room, rooms + refuge), np.tile(np.arange(count), 2))),
                shape=(rooms + len(price), count),
            )
            sides = np.append(self._people, np.full(len(price), -np.inf)), np.append(self._people, self._places)
            scale = self._people.sum()
            solution = solve_program(scale * cost[refuge, room], (0, np.inf), matrix, sides)
            if solution.row_duals is None:
                break
            price = np.maximum(-solution.row_duals[rooms:], 0) / scale
            if (solution.row_duals[:rooms] / scale - (cost + price[:, None]).min(axis=0)) @ self._people < 1e-3:
                break
        self._price = price * unit


def _weights(crowded: Floats, spare: Floats, cutoff: float) -> Floats:
    """For each route the w that maximises 3·w·c − w³·(cutoff − b)."""
    squares = np.divide(crowded, spare, out=np.full(len(spare), _MOST_SQUARE), where=spare > 1e-12 * cutoff)
    return np.asarray(np.sqrt(np.minimum(squares, _MOST_SQUARE)))


def _between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)


@kernel
def _greatest_term(distances: Distances, refuge: int, room: int, cutoff: float) -> tuple[float, int]:
    """The most, over w, that w·(w²·(b − cutoff) + 3·c) is known to be, and the one of `_SQUARES` nearest to that w²."""
    term, nearest, last = 0.0, 0, len(_SQUARES) - 1
    if distances.least_risk[refuge, room] == np.inf:
        return np.inf, nearest
    for piece in range(last + 1):
        low, start = _SQUARES[piece], distances.by_square[piece, refuge, room]
        high, slope = _MOST_SQUARE, distances.base[refuge, room]
        if piece < last:
            high = _SQUARES[piece + 1]
            slope = (distances.by_square[piece + 1, refuge, room] - start) / (high - low)
        toll = start - slope * low
        square = high if slope >= cutoff else min(max(toll / (3 * (cutoff - slope)), low), high)
        value = np.sqrt(square) * (toll + square * (slope - cutoff))
        if value > term:
            term, nearest = value, piece + (piece < last and square * square > low * high)
    return np.inf if distances.least_risk[refuge, room] > cutoff else term, nearest


@kernel
def _greatest_terms(distances: Distances, cutoff: float) -> tuple[Floats, Ints]:
    shape = distances.base.shape
    term, nearest = np.empty(shape), np.empty(shape, np.int64)
    for refuge in range(shape[0]):
        for room in range(shape[1]):
            term[refuge, room], nearest[refuge, room] = _greatest_term(distances, refuge, room, cutoff)
    return term, nearest


@kernel
def _highest_refuted(
    distances: Distances, people: Floats, places: Floats, price: Floats, low: float, high: float
) -> float:
    """Bisect on the cutoff. Any prices of places bound the cheapest assignment, so no solver's tolerance counts."""
    share = 1e-3  # most steps prove nothing new, which one trial shows
    for _ in range(12):
        cutoff = low + share * (high - low)
        term = _greatest_terms(distances, cutoff)[0]
        allowed, most = distances.right_side + _PROOF * cutoff * people.sum(), -np.inf
        for factor in _PRICE_FACTORS:
            total = -factor * (price * places).sum() * (1 + _PROOF)
            for room in range(len(people)):
                least = np.inf
                for refuge in range(len(places)):
                    least = min(least, term[refuge, room] + factor * price[refuge])
                total += people[room] * least
            if total < most:  # it is concave in the factor
                break
            most = total
        if most > allowed:
            low, share = cutoff, 0.5
        elif share < 0.5:
            break
        else:
            high = cutoff
    return low
