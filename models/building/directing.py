"""Directing people under one design in one scenario: the least highest risk over the routes used.

The problem is nonconvex, since a route's risk counts only if someone takes it. A local search finds routings. A
branch and bound over boxes of flows proves that none is within a given ceiling, by the true travel time function.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from resilopt.data.network import Flags, Floats
from resilopt.models.building.conservation import LEAST, MOST, NET, widest_box
from resilopt.models.building.emergency import Emergency, Routing
from resilopt.models.building.equilibrium import equilibrium, least_mean_risk
from resilopt.models.building.propagation import Rules, propagate, rules_of, scratch_for
from resilopt.models.building.route_program import RouteProgram
from resilopt.models.building.route_tree import RouteTree, route_tree
from resilopt.models.building.shaving import shave
from resilopt.solvers import Run

PRECISION = 1e-6  # no relative gap below this is pursued

_MOST_BRANCHES = 20_000
_SEARCHED_BRANCHES = 4000  # where the routes are too many to prove anything
_DESCENT_STEPS = 30
_BOXES_PER_DESCENT = 30
_NEAR_LIMIT, _ELSEWHERE = 0.01, 1e-3
_BISECTION_GAP = 0.02


def routes_to_any_refuge(emergency: Emergency) -> RouteTree:
    return route_tree(emergency, np.ones(len(emergency.capacity), dtype=bool), np.inf, _MOST_BRANCHES)


class Directing:
    """The best `routing` so far, a `value` that it does not exceed, and a proven `bound`. The design must be feasible.

    `all_routes`, the scenario's tree for every refuge, saves growing one for each design.
    """

    def __init__(self, emergency: Emergency, available: Flags, all_routes: RouteTree | None = None) -> None:
        self._emergency, self._available, self._all_routes = emergency, available, all_routes
        self._equilibrium = equilibrium(emergency, available)
        self._routing: Routing | None = None
        self.value = self._equilibrium.highest_potential
        self.bound = min(least_mean_risk(emergency, available).mean_risk * (1 - PRECISION / 10), self.value)
        self.boxes = 0
        self.descents = 0
        self._open: list[Floats] = []
        self._ceiling = np.inf  # of the search that left these boxes open
        self._impact = np.zeros(len(emergency.edge_risk))
        self._focus = np.ones(len(emergency.edge_risk))

    @property
    def routing(self) -> Routing:
        return self._routing or self._equilibrium.routing

    @property
    def provable(self) -> bool:
        return self._tree.complete

    def aim(self, gap: float) -> float:
        """The bound that would close this relative gap."""
        return self.value * (1 - max(gap, PRECISION))

    def bound_quickly(self) -> None:
        if self.provable:
            scratch = scratch_for(self._rules)
            self._bisect(lambda box, ceiling: propagate(self._rules, box, ceiling, scratch))

    def bound_by_shaving(self) -> None:
        if self.provable:
            self._bisect(self._shave)

    def descend(self, run: Run, start: Floats | None = None) -> None:
        """One local search, from `start` or else from the best routing."""
        self.descents += 1
        start = self._program.point(self.routing) if start is None else start
        self._offer(self._program.descend(start, _DESCENT_STEPS, run))

    def work(self, target: float, boxes: int, run: Run) -> None:
        """Raise the bound towards `target`, until that many boxes are searched or a better routing changes the aim."""
        value, last = self.value, self.boxes + boxes
        if not self.descents:
            self.descend(run)
            return
        target = min(target, self.aim(0.0))
        while self.provable and self.bound < target and self.value == value and self.boxes < last and not run.stopped:
            if not self._open:
                # Half the gap at a time, so that a stopped run has a bound to show.
                halfway = (self.bound + self.value) / 2
                self._ceiling = target if target - halfway < (halfway - self.bound) / 2 else halfway
                self._open = [widest_box(self._emergency, self._available)]
            self._ceiling = min(self._ceiling, target)
            self._open += self._explore(self._open.pop(), run)
            if not self._open:
                self.bound = max(self.bound, self._ceiling)

    @cached_property
    def _tree(self) -> RouteTree:
        ceiling = self.value * (1 + PRECISION)
        if self._all_routes and self._all_routes.complete:
            return self._all_routes.restricted(self._available, ceiling)
        tree = route_tree(self._emergency, self._available, ceiling, _MOST_BRANCHES)
        return (
            tree
            if tree.complete
            else route_tree(self._emergency, self._available, ceiling, _SEARCHED_BRANCHES, self.routing)
        )

    @cached_property
    def _rules(self) -> Rules:
        return rules_of(self._tree)

    @cached_property
    def _program(self) -> RouteProgram:
        return RouteProgram(self._tree, self._available)

    def _shave(self, box: Floats, ceiling: float) -> bool:
        return shave(self._rules, box, ceiling, scratch_for(self._rules), self._impact)

    def _bisect(self, narrow: Callable[[Floats, float], bool]) -> None:
        box, unrefuted = widest_box(self._emergency, self._available), self.value
        while unrefuted - self.bound > _BISECTION_GAP * unrefuted + 1e-9:
            ceiling, trial = (self.bound + unrefuted) / 2, box.copy()
            if narrow(trial, ceiling):
                box, unrefuted = trial, ceiling
            else:
                self.bound = ceiling

    def _offer(self, point: Floats) -> None:
        if self._program.highest_risk(point) < self.value * (1 - PRECISION / 10):
            routing = self._program.routing(point)
            if self._emergency.allows(routing, self._available):
                self._routing, self.value = routing, self._emergency.highest_risk(routing)
                # A proof is likeliest where the best routing is at its limit, so those edges are split first.
                at_limit = self._program.risks(self._program.on_edges(point)) > self.value * (1 - _NEAR_LIMIT)
                self._focus = np.where(self._program.on_edges(point * at_limit) > PRECISION, 1.0, _ELSEWHERE)

    def _explore(self, box: Floats, run: Run) -> list[Floats]:
        """What is left of the box, the more promising part last."""
        self.boxes += 1
        if not self._shave(box, self._ceiling) or (point := self._program.within(box, self._ceiling)) is None:
            return []
        if self._program.highest_risk(point) < self.value * (1 - PRECISION / 10):
            self._offer(self._program.polish(point))
        elif self.boxes >= _BOXES_PER_DESCENT * (self.descents - 1) ** 1.5:
            self.descend(run, point)
        return self._split(box, point)

    def _split(self, box: Floats, point: Floats) -> list[Floats]:
        """Split the flow whose crowding, beyond the box's least, does most to put people above the ceiling."""
        program = self._program
        on_move, flow, least = program.on_moves(point), program.on_edges(point), box[LEAST, 0::2] + box[LEAST, 1::2]
        excess = np.maximum(program.risks(flow) - self._ceiling, 0) * point
        blame = program.on_edges(excess) * self._emergency.edge_crowding * (flow**2 - least**2)
        edge = int(np.argmax(blame * (self._impact + 1e-3) * self._focus))
        move = 2 * edge + int(on_move[2 * edge + 1] > on_move[2 * edge])
        back, fewer, more = move ^ 1, box.copy(), box.copy()
        net, least_net = on_move[move] - on_move[back], max(-box[NET, back], box[LEAST, move] - on_move[back])
        if 4 * (on_move[back] - box[LEAST, back]) > flow[edge] - least[edge]:
            fewer[MOST, back] = more[LEAST, back] = (on_move[back] + box[LEAST, back]) / 2
        elif net > least_net + PRECISION:
            fewer[NET, move] = (net + least_net) / 2
            more[NET, back] = -fewer[NET, move]
        else:
            fewer[MOST, move] = more[LEAST, move] = (on_move[move] + box[LEAST, move]) / 2
        return [more, fewer]
