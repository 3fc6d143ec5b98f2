"""The best design under the min-max system optimum (SO).

A design's exact value is expensive, so the L-shaped method minimises the bounds proven so far. The designs that it met
are then worked on until none can beat the incumbent by more than the gap, and the method is asked again.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from resilopt.data.network.arrays import Flags, Floats
from resilopt.decomposition.criteria import risk_weights
from resilopt.decomposition.running import spread
from resilopt.models.building.inputs import BuildingInputs
from resilopt.models.building.methods.master import DesignSearch, RiskEstimate
from resilopt.models.building.methods.system_optimum.branching import RouteLists
from resilopt.models.building.methods.system_optimum.routing import PRECISION, RoutingSearch
from resilopt.models.building.methods.user_equilibrium import greedy_design, risk_of
from resilopt.models.building.plan import BuildingPlan
from resilopt.models.building.scenario import BuildingScenario, Routing
from resilopt.models.building.tuning import TUNING
from resilopt.models.common.limits import affordable
from resilopt.models.common.method import MethodOutcome
from resilopt.solvers import Run

_FINISHED = 1e-9  # rounding, in a gap that has closed to its slack
_TOO_MANY_ROUTES = (
    "The building has too many routes to list, so more time cannot close the gap. "
    "The bound is from weighted means of the evacuees' risks."
)


class BoundCache:
    """What one scenario has shown of the designs tried. A design's bound holds for any with fewer refuges."""

    def __init__(self, scenario: BuildingScenario, run: Run) -> None:
        self._scenario, self._run = scenario, run
        self._tried: dict[int, RoutingSearch] = {}
        self._designs: dict[int, tuple[bool, ...]] = {}
        self._probed: set[int] = set()

    def search(self, available: Flags) -> RoutingSearch:
        key = _as_bits(available)
        fresh = key not in self._tried
        if fresh:
            self._tried[key] = RoutingSearch(self._scenario, available, self._lists)
            self._designs[key] = tuple(available.tolist())
        search = self._tried[key]
        search.bound = max(other.bound for superset, other in self._tried.items() if not key & ~superset)
        if fresh:
            search.bound_quickly(self._run)
        return search

    def bounds(self) -> dict[tuple[bool, ...], float]:
        return {self._designs[key]: search.bound for key, search in self._tried.items()}

    def probed(self, available: Flags) -> RoutingSearch:
        search = self.search(available)
        if _as_bits(available) not in self._probed:
            self._probed.add(_as_bits(available))
            search.bound_by_probing(self._run)
        return search

    @cached_property
    def _lists(self) -> RouteLists:
        return RouteLists(self._scenario)


class SystemOptimumDesign:
    """Each rank keeps the bounds of its own scenarios. All ranks call every method in step."""

    def __init__(self, inputs: BuildingInputs, run: Run) -> None:
        self._inputs, self._run = inputs, run
        self._caches = [BoundCache(scenario, run) for scenario in inputs.scenarios]
        self._best: Flags | None = None
        self._value, self._bound = np.inf, 0.0
        self._turns = 0
        self._nodes = np.zeros(len(self._caches))  # searched by each scenario, under the design last worked on
        self._gap = TUNING.first_gap
        self._branching = False  # whether a design may have more than its first nodes
        self._provable = np.inf  # the least bound of a design that could not be raised to the cutoff

    def solve(self, budget: float) -> MethodOutcome[BuildingPlan]:
        inputs, run = self._inputs, self._run
        search, leader = DesignSearch(inputs, budget), greedy_design(inputs, budget, run)
        self._bound = inputs.combined(self._limits())
        if risk_of(inputs, leader, run) < np.inf:
            self._turn(leader, np.full(len(self._caches), np.inf))
        while self._open() and not run.world.any(run.stopped):
            found = search.solve(
                self._probed, self._limits(), leader, run.within(gap=PRECISION / 10, silent=True), self._quick
            )
            self._bound = max(self._bound, found.bound or 0.0)
            run.record(self._value, self._bound)
            if found.built is None and self._best is None:
                return MethodOutcome(None, found.bound, infeasible=found.infeasible)
            if found.built is not None:
                leader = found.built
                self._turn(leader, np.zeros(len(self._caches)))
                if self._open():
                    self._settle_contenders(budget)
        plan = None if self._best is None else self._plan(self._best)
        bound = max(self._bound, inputs.combined(self._limits()))
        stuck = self._branching and self._provable < np.inf and not (run.stopped or run.closed(self._value, bound))
        return MethodOutcome(plan, bound, notes=[_TOO_MANY_ROUTES] if stuck else [])

    def _limits(self) -> list[float]:
        everything = np.ones(len(self._inputs.cost), dtype=bool)
        return spread(self._run.world, lambda cache: cache.search(everything).bound, self._caches)

    def _settle_contenders(self, budget: float) -> None:
        """Settle every design met so far, the lowest bound and then the fullest first."""
        inputs, world = self._inputs, self._run.world
        bounds = spread(world, BoundCache.bounds, self._caches)
        shared = set.intersection(*map(set, bounds))
        for key in sorted(shared, key=lambda key: (inputs.combined([each[key] for each in bounds]), -sum(key), key)):
            available = np.array(key)
            built = available & inputs.is_option
            allowed = affordable(inputs.cost, built, budget) and all(
                available[site].sum() <= 1 for site in inputs.sites.values()
            )
            if world.any(self._run.stopped) or inputs.combined([each[key] for each in bounds]) >= self._aim:
                break
            if allowed:
                self._settle(built)

    @property
    def _final_gap(self) -> float:
        return max(self._run.gap / 4 if self._turns < TUNING.cheap_turns else self._run.gap, 4 * PRECISION)

    @property
    def _cutoff(self) -> float:
        return min(self._value * (1 - max(self._gap, self._final_gap)), self._provable * (1 - 4 * PRECISION))

    @property
    def _aim(self) -> float:
        """A little beyond the cutoff, for what the master's own gap takes off."""
        return self._cutoff * (1 + PRECISION)

    def _open(self) -> bool:
        """Whether the gap is still too wide. It closes in stages, to meet good designs before long proofs."""
        while self._bound >= self._cutoff:
            if self._gap > self._final_gap:
                self._gap *= TUNING.narrowing[self._branching]
            elif self._provable < np.inf and not self._branching:
                self._branching, self._gap = True, (1 - self._bound / self._value) * TUNING.narrowing[1]
            else:
                return False
            self._provable = np.inf
        return True

    def _quick(self, position: int, available: Flags) -> RiskEstimate:
        return RiskEstimate(self._caches[position].search(available).bound, np.full(len(available), np.inf))

    def _probed(self, position: int, available: Flags) -> RiskEstimate:
        return RiskEstimate(self._caches[position].probed(available).bound, np.full(len(available), np.inf))

    def _settle(self, built: Flags) -> None:
        """Work until the design's bound reaches the cutoff or cannot be raised, or time is up."""
        bounds, values, able = self._turn(built, np.zeros(len(self._caches)))
        slack = values
        while not self._run.world.any(self._run.stopped):
            aim = self._aim
            if self._inputs.combined(bounds) >= aim * (1 - PRECISION / 2):
                return
            slack = self._slack(bounds, values, able, slack)
            targets = np.minimum(values - slack, values * (1 - PRECISION))
            if not (able & (targets > bounds)).any():
                self._provable = min(self._provable, self._inputs.combined(bounds))
                return
            bounds, values, able = self._turn(built, targets)

    def _slack(self, bounds: Floats, values: Floats, able: Flags, before: Floats) -> Floats:
        """How far below its value each bound may stay. Wide gaps are the hard ones to close, so they get most."""
        aim, criterion = self._aim, self._inputs.settings.risk_criterion
        if criterion == "worst-case":
            hopeful = able & (values > aim)
            likeliest = np.argsort(-np.where(hopeful, values + bounds, 0))[: self._run.world.size]
            return np.where(np.isin(np.arange(len(values)), likeliest) & hopeful, values - aim, values)
        weights, gaps = risk_weights(criterion, values, self._inputs.probabilities), np.maximum(values - bounds, 0)
        # A higher target starts a scenario's proof afresh, so the shares stay for as long as they will do.
        if weights @ np.maximum(bounds, able * (values - np.maximum(before, PRECISION * values))) >= aim:
            return _evened(before, gaps * able, self._nodes, weights)
        share = np.sqrt(gaps) * (weights > 0) * able
        total = (weights @ (values - gaps * ~able) - aim) * TUNING.slack_shared
        if not (able | (weights == 0)).all():  # the others cannot be expected to make up for all that these lack
            total = max(total, weights @ (values * (share > 0)) * max(self._gap, self._final_gap) / 2)
        return np.where(share > 0, share * total / max(weights @ share, 1e-300), values)

    def _turn(self, built: Flags, targets: Floats) -> tuple[Floats, Floats, Flags]:
        """Some work on each scenario that is below its target. Return bounds, values, and where work can still help."""
        available = self._inputs.available(built)

        def able(search: RoutingSearch) -> bool:
            return not search.exhausted and (self._branching or not search.only_branching_left)

        def work(position: int) -> tuple[float, float, bool, bool, int]:
            cache = self._caches[position]
            wanted = targets[position] > cache.search(available).bound and not self._run.stopped
            search = cache.probed(available) if wanted else cache.search(available)
            nodes = search.nodes
            if wanted and targets[position] > search.bound and able(search):
                search.work(targets[position], TUNING.nodes_per_turn, self._run)
            return search.bound, search.value, able(search), search.nodes > nodes, search.nodes

        bounds, values, helpful, searched, self._nodes = map(
            np.array, zip(*spread(self._run.world, work, range(len(targets))), strict=True)
        )
        self._turns += int(searched.sum())
        if (value := self._inputs.combined(values)) < self._value:
            self._best, self._value = built, value
            self._run.record(value)
        return bounds, values, helpful

    def _plan(self, built: Flags) -> BuildingPlan:
        """The design without the options that nobody is sent to, and its routings."""
        available = self._inputs.available(built)

        def routing(cache: BoundCache) -> Routing:
            search = cache.search(available)
            if not search.descents and not self._run.stopped:
                search.descend(self._run)
            return search.routing

        routings: Sequence[Routing] = spread(self._run.world, routing, self._caches)
        used = [route.refuge for each in routings for route in each]
        return BuildingPlan(built & np.isin(np.arange(len(built)), used), tuple(routings))


def solve(inputs: BuildingInputs, budget: float, run: Run) -> MethodOutcome[BuildingPlan]:
    return SystemOptimumDesign(inputs, run).solve(budget)


def _evened(slack: Floats, gaps: Floats, nodes: Floats, probability: Floats) -> Floats:
    """Scenarios whose proofs ended cheaply give half of their slack to those that have worked far longer."""
    unfinished = (gaps > slack * (1 + _FINISHED)) & (probability > 0)
    if not unfinished.any():
        return slack
    hard = unfinished & (2 * nodes >= nodes[unfinished].max())
    giving = ~unfinished & (2 * (nodes + TUNING.nodes_per_turn) < nodes[hard].max()) & (8 * gaps > slack[hard].max())
    kept = np.where(giving & (probability > 0), gaps / 2, slack)
    return np.asarray(kept + hard * (probability @ (slack - kept)) / (probability @ hard))


def _as_bits(flags: Flags) -> int:
    return int.from_bytes(np.packbits(flags).tobytes())
