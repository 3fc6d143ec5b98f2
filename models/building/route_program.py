"""Linear programs over the people on each route: a point in a box, and a local search for a lower highest risk."""

import numpy as np
from scipy.sparse import csr_array, vstack

from resilopt.data.network import Flags, Floats
from resilopt.models.building.conservation import LEAST, MOST, NET, widest_box
from resilopt.models.building.emergency import NOBODY, Routing
from resilopt.models.building.route_tree import RouteTree
from resilopt.solvers import Run
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable

_TOLERANCE = 1e-7
_STEP_SIZES = (0.1, 0.25, 0.5, 0.75, 1.0)
_EASING_STEPS, _POLISHING_STEPS = 3, 6
_STEEPEST = 6.0  # beyond this exponent a route's weight grows only linearly


class RouteProgram:
    """A point has the people on each of the tree's routes. These small solves are never cut short, and use HiGHS."""

    def __init__(self, tree: RouteTree, available: Flags) -> None:
        self._tree, self._emergency, self._run = tree, tree.emergency, Run()
        moves, rooms = tree.moves, tree.emergency.rooms
        self._edges = csr_array(moves[:, 0::2] + moves[:, 1::2])
        self._on_edges, self._on_moves = csr_array(self._edges.T), csr_array(moves.T)
        self._widest = widest_box(tree.emergency, available)
        self._columns = np.arange(moves.shape[0])
        room = np.searchsorted(rooms, tree.node[tree.route_branch])
        self._in_rooms = csr_array((np.ones(len(room)), (room, self._columns)), shape=(len(rooms), len(room)))
        self._people = tree.emergency.occupants[rooms]
        matrix = csr_array(vstack([self._on_moves, (moves[:, 0::2] - moves[:, 1::2]).T, self._in_rooms]))
        self._box_rows = np.arange(matrix.shape[0] - len(rooms))
        sides = np.append(np.zeros(len(self._box_rows)), self._people)
        self._lp = _program(np.zeros(len(room)), np.zeros(len(room)), np.full(len(room), np.inf), matrix, sides, sides)

    def point(self, routing: Routing) -> Floats:
        left = dict(routing)  # a route may be in the tree twice
        return np.array([left.pop(route, 0.0) for route in self._tree.routes])

    def routing(self, point: Floats) -> Routing:
        routing: Routing = {}
        for column in np.flatnonzero(self.used(point)).tolist():
            route = self._tree.routes[column]
            routing[route] = routing.get(route, 0.0) + float(point[column])
        return routing

    def used(self, point: Floats) -> Flags:
        return point > NOBODY * self._emergency.people

    def on_moves(self, point: Floats) -> Floats:
        return np.asarray(self._on_moves @ point)

    def on_edges(self, by_route: Floats) -> Floats:
        return np.asarray(self._on_edges @ by_route)

    def risks(self, edge_flow: Floats) -> Floats:
        return np.asarray(self._edges @ (self._emergency.edge_risk + self._emergency.edge_crowding * edge_flow**2))

    def highest_risk(self, point: Floats) -> float:
        return float(self.risks(self.on_edges(point))[self.used(point)].max())

    def within(self, box: Floats, ceiling: float) -> Floats | None:
        """A point of the box on routes that its least flows leave within the ceiling, and that exceeds it little."""
        least = box[LEAST, 0::2] + box[LEAST, 1::2]
        self._confine(box, np.where(self.risks(least) <= ceiling, np.inf, 0))
        middle = self.risks((least + np.maximum(least, np.maximum(box[NET, 0::2], box[NET, 1::2]))) / 2) / ceiling
        point = self._cheapest(middle + 20 * np.maximum(middle - 1, 0))
        for _ in range(_EASING_STEPS):
            point = None if point is None else self._eased(point, ceiling)
        return point

    def descend(self, point: Floats, steps: int, run: Run) -> Floats:
        """Minimise Σ people·exp(sharpness·risk) in a shrinking region, as the sharpness grows; then polish."""
        best, scale = point, float(np.sqrt(self._emergency.people)) / 4
        for sharpness, reach in zip(np.geomspace(8, 400, steps), np.geomspace(1, 0.01, steps) * scale, strict=True):
            risks = self.risks(self.on_edges(point))
            highest = risks[self.used(point)].max()
            if run.stopped or highest <= 0:
                return best
            exponent = sharpness * (risks / highest - 1)
            weight = np.exp(np.minimum(exponent, _STEEPEST)) * (1 + np.maximum(exponent - _STEEPEST, 0))
            flow, widest = self.on_moves(point), self._widest
            self._confine(np.array([flow - reach, np.minimum(flow + reach, widest[MOST]), widest[NET]]), np.inf)
            moved = self._cheapest(self._gradient(point, weight, weight * sharpness / highest))
            point = point if moved is None else moved
            best = min(best, point, key=self.highest_risk)
        return min(self.polish(best), self.polish(point), key=self.highest_risk)

    def polish(self, point: Floats) -> Floats:
        """With no new routes the problem is convex: take Newton-like steps on the highest risk itself."""
        best, links = point, len(self._emergency.base_risk)
        for reach in np.geomspace(1, 0.01, _POLISHING_STEPS):
            used, flow = np.flatnonzero(self.used(point)), self.on_edges(point)
            edges, people = self._edges[used].toarray(), point[used]
            slopes = (edges * 2 * self._emergency.edge_crowding * flow) @ edges.T
            rows = np.vstack([self._in_rooms[:, used].toarray(), edges.T[links:], slopes])
            highest = np.append(np.zeros(len(rows) - len(used)), -np.ones(len(used)))
            upper = np.concatenate(
                [self._people, self._widest[MOST, 2 * links :: 2], slopes @ people - self.risks(flow)[used]]
            )
            lower = np.append(self._people, np.full(len(rows) - len(self._people), -np.inf))
            region = np.append(np.maximum(people - reach, 0), 0), np.append(people + reach, np.inf)
            cost, matrix = np.append(np.zeros(len(used)), 1), csr_array(np.column_stack([rows, highest]))
            values = _program(cost, *region, matrix, lower, upper).solve(self._run).values
            if values is None:
                break
            point = np.zeros_like(point)
            point[used] = values[:-1]
            best = min(best, point, key=self.highest_risk)
        return best

    def _eased(self, point: Floats, ceiling: float) -> Floats:
        """One step of Frank and Wolfe's method on Σ people·(risk above the ceiling)²."""

        def excess(candidate: Floats) -> Floats:
            return np.maximum(self.risks(self.on_edges(candidate)) / ceiling - 1, 0) * 100

        above = excess(point)
        corner = self._cheapest(self._gradient(point, above**2, 200 * above / ceiling))
        if corner is None:
            return point
        candidates = (point + size * (corner - point) for size in _STEP_SIZES)
        return min(candidates, key=lambda candidate: float(candidate @ excess(candidate) ** 2))

    def _gradient(self, point: Floats, weight: Floats, slope: Floats) -> Floats:
        """Of Σ people·weight(risk), given each route's weight and its derivative."""
        by_edge = self.on_edges(point * slope) * 2 * self._emergency.edge_crowding * self.on_edges(point)
        return np.asarray(weight + self._edges @ by_edge)

    def _confine(self, box: Floats, most_per_route: Floats | float) -> None:
        self._lp.set_bounds(self._columns, 0, most_per_route)
        lower, upper = np.append(box[LEAST], -box[NET, 1::2]), np.append(box[MOST], box[NET, 0::2])
        self._lp.set_row_bounds(self._box_rows, lower - _TOLERANCE, upper + _TOLERANCE * (upper != 0))

    def _cheapest(self, costs: Floats) -> Floats | None:
        self._lp.set_costs(self._columns, costs)
        return self._lp.solve(self._run).values


def _program(cost: Floats, lower: Floats, upper: Floats, matrix: csr_array, least: Floats, most: Floats) -> Resolvable:
    lp = Resolvable(LinearProgram(cost, lower, upper, np.zeros(len(cost), dtype=bool), matrix, least, most))
    lp.set_highs_options(presolve="off")
    return lp
