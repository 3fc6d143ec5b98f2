"""Maximising a polynomial with non-negative weights over a knapsack: Stage I, and Stage III's bound.

Such a function is supermodular in the set of variables raised. So the marginal gains along any order of the
variables form a plane above it that is tight along that order, and these planes describe its concave envelope.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from resilopt.data.network import Flags, Floats
from resilopt.data.polynomial import Polynomial
from resilopt.solvers import Run, Solution, Status
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable

# The master counts the whole possible gain as this much, so that solver tolerances are far below any gap.
_SCALE = 1e4
_TOLERANCE = 1e-5
_BUDGET_ROW = 0
_ROUNDS_PER_NODE = 4
_IDLE_SOLVES = 60
_NODES_PER_ROUNDING = 16


class Selection(NamedTuple):
    chosen: Flags
    value: float
    bound: float


class SupermodularKnapsack:
    """Raise variables from `low` to `high` at `cost`. Cuts hold for every budget, so later solves reuse them."""

    def __init__(self, function: Polynomial, low: Floats, high: Floats, cost: Floats) -> None:
        self._function, self._low, self._high, self._cost = function, low, high, cost
        self._least, self._most = function.value(low), function.value(high)
        self._unit = (self._most - self._least) / _SCALE or 1.0
        self._cost_unit = float(cost.max(initial=0.0)) / _SCALE or 1.0
        self._items = np.arange(len(cost))
        self._useful = (high > low) & (function.gradient(high) > 0)
        self._cost_step = int(np.gcd.reduce(cost.astype(np.int64))) if (cost % 1 == 0).all() else 0
        self._idle = np.zeros(1, dtype=int)  # solves since each row last bound
        self._master = Resolvable(
            LinearProgram(
                cost=np.append(np.zeros(len(cost)), 1.0),
                lower=np.zeros(len(cost) + 1),
                upper=np.append(np.ones(len(cost)), _SCALE),
                integer=np.zeros(len(cost) + 1, dtype=bool),
                matrix=csr_array(np.append(cost / self._cost_unit, 0.0)[None, :]),
                row_lower=np.array([-np.inf]),
                row_upper=np.array([np.inf]),
                maximize=True,
            )
        )

    def value(self, chosen: Flags) -> float:
        return self._function.value(np.where(chosen, self._high, self._low))

    def bound(self, budget: float, run: Run, allowed: Flags | None = None) -> float:
        """The concave envelope's maximum: a proven bound, with no search."""
        none = np.zeros(len(self._cost), dtype=bool)
        relaxed = self._relax(none, self._admit(budget, none, allowed), run, -math.inf, math.inf)
        return self._most if relaxed.objective is None else self._unscaled(relaxed.objective)

    def solve(self, budget: float, run: Run, forced: Flags, allowed: Flags, start: Flags | None = None) -> Selection:
        """Best-first branch and cut, to the run's gap or deadline. `forced` and `start` must be affordable."""
        allowed = self._admit(budget, forced, allowed)
        best = self._rounded(forced if start is None else start, budget, forced, allowed)
        value, ticket = self.value(best), count()
        nodes = [(-self.value(allowed), next(ticket), forced, allowed)]
        discarded = value  # the highest bound among the parts given up as within the gap
        for visits in count():
            bound = max(value, discarded, -nodes[0][0] if nodes else value)
            run.record(value, bound)
            if not nodes or run.closed(value, bound) or run.stopped:
                break
            ceiling, _, lower, upper = node = heapq.heappop(nodes)
            enough = (value * (1 + run.gap) - self._least) / self._unit + _TOLERANCE
            relaxed = self._relax(lower, upper, run, enough, _ROUNDS_PER_NODE if visits else math.inf)
            if relaxed.values is None or relaxed.objective is None or relaxed.column_duals is None:
                if relaxed.status != Status.INFEASIBLE:
                    heapq.heappush(nodes, node)  # time ran out
                continue
            point, ceiling = relaxed.values[:-1], min(-ceiling, self._unscaled(relaxed.objective))
            if relaxed.objective <= enough:
                discarded = max(discarded, ceiling)
                continue
            if visits % _NODES_PER_ROUNDING == 0 or np.abs(point - point.round()).max() < 1e-6:
                candidate = self._rounded(point > 1e-6, budget, forced, allowed)
                if (gained := self.value(candidate)) > value:
                    best, value = candidate, gained
            slack = relaxed.objective - (value - self._least) / self._unit
            for child in self._children(point, relaxed.column_duals[:-1], slack, lower, upper, budget):
                heapq.heappush(nodes, (-ceiling, -next(ticket), *child))
        return Selection(best, value, bound)

    def _unscaled(self, gain: float) -> float:
        return self._least + self._unit * gain

    def _admit(self, budget: float, forced: Flags, allowed: Flags | None) -> Flags:
        """Set the budget, and return the variables that may be raised."""
        spendable = math.floor(budget / self._cost_step + 1e-9) * self._cost_step if self._cost_step else budget
        self._master.set_row_bounds(_BUDGET_ROW, -np.inf, spendable / self._cost_unit)
        return forced | (self._useful & self._fits(forced, budget) & (True if allowed is None else allowed))

    def _fits(self, chosen: Flags, budget: float) -> Flags:
        """Which variables could be added to `chosen`."""
        return np.asarray(self._cost <= budget * (1 + 1e-12) - self._cost @ chosen)

    def _children(
        self, point: Floats, prices: Floats, slack: float, lower: Flags, upper: Flags, budget: float
    ) -> list[tuple[Flags, Flags]]:
        """Fix what cannot move without losing more than `slack`, then split on the dearest fractional variable."""
        free = upper & ~lower
        if not free.any():
            return []
        split = self._items == np.argmax(np.where(free, np.minimum(point, 1 - point) * (self._cost + 1e-9), -1))
        lower, upper = lower | (free & ~split & (prices > slack)), upper & ~(free & ~split & (-prices > slack))
        parts = [(lower, upper & ~split), (lower | split, upper)]
        affordable = [(low, high) for low, high in parts if self._cost @ low <= budget * (1 + 1e-12)]
        return [(low, low | (high & self._fits(low, budget))) for low, high in affordable]

    def _rounded(self, chosen: Flags, budget: float, forced: Flags, allowed: Flags) -> Flags:
        """Drop the least gain per cost until affordable, then add the most while anything fits."""
        chosen = chosen & allowed | forced
        while True:
            over = self._cost @ chosen > budget * (1 + 1e-12)
            movable = chosen & ~forced if over else allowed & ~chosen & self._fits(chosen, budget)
            if not movable.any():
                return chosen
            gains = self._function.gradient(np.where(chosen, self._high, self._low)) * (self._high - self._low)
            worth = (gains / np.maximum(self._cost, 1e-9 * self._cost_unit))[movable]
            chosen[self._items[movable][np.argmin(worth) if over else np.argmax(worth)]] = not over

    def _relax(self, lower: Flags, upper: Flags, run: Run, enough: float, rounds: float) -> Solution:
        """Add cuts until the relaxation meets the envelope, falls to `enough`, or has had its rounds."""
        self._master.set_bounds(self._items, lower, upper)
        self._drop_idle_cuts()
        latest = solution = self._master.solve(run, duals=True)
        while solution.values is not None and solution.row_duals is not None:
            latest, point, claimed = solution, solution.values[:-1], solution.values[-1]
            self._idle = np.where(solution.row_duals != 0, 0, self._idle + 1)
            if claimed <= enough or (rounds := rounds - 1) < 0:
                break
            # Among equals, the forced come first and the barred last: the cut is then tightest for this node.
            order = np.lexsort((~upper, ~lower, -point.round(9)))
            gains = self._function.gains(order, self._low, self._high) / self._unit
            if claimed <= gains @ point + _TOLERANCE:
                break
            self._master.add_row(np.append(self._items, len(point)), np.append(-gains, 1.0), upper=0.0)
            self._idle = np.append(self._idle, 0)
            solution = self._master.solve(run, duals=True)
        return latest

    def _drop_idle_cuts(self) -> None:
        idle = self._idle > _IDLE_SOLVES
        idle[_BUDGET_ROW] = False
        if 4 * idle.sum() > len(idle):
            self._master.delete_rows(np.flatnonzero(idle))
            self._idle = self._idle[~idle]
