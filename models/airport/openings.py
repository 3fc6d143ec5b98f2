"""The sets of segments worth reopening in a scenario, whatever the teams, equipment and money.

Repairs of one kind take the same effort wherever they are. So for each workload (so many repairs of each kind) only
its best set of segments matters, and a scenario shrinks to a short list of such sets.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from operator import ge

from resilopt.models.airport.airfield import MANOEUVRES, Segments
from resilopt.models.airport.inputs import Airport
from resilopt.models.airport.scenarios import Scenario
from resilopt.models.airport.staffing import Workload
from resilopt.models.airport.traffic import Operation
from resilopt.solvers import Run

# Past this many sets, a few MIPs are quicker than the list.
MOST_SETS = 20_000


class _TooManySets(Exception):
    pass


class Openings:
    """`found` holds the best (movements, segments) for each workload. `search` says whether it is complete."""

    def __init__(self, airport: Airport, scenario: Scenario) -> None:
        self._damage, self._closed = scenario.damage, scenario.closed
        self._throughput, self._staffing = airport.throughput[scenario.weather], airport.staffing[scenario.weather]
        self._traffic = self._throughput.traffic
        self._sets_left = MOST_SETS
        self.found: dict[Workload, tuple[float, Segments]] = {(): (self._throughput.best(self._closed).movements, 0)}

    def search(self, run: Run) -> bool:
        if self.found[()][0] >= self._throughput.best(0).movements:
            return True
        if run.stopped:
            return False
        if not self._traffic.narrow:
            try:
                self._list_sets()
                return True
            except _TooManySets:
                pass
        return self._solve_for_sets(run)

    def _workload(self, segments: Segments) -> Workload:
        return tuple((kind, count) for kind, among in self._damage.items() if (count := (segments & among).bit_count()))

    def _offer(self, segments: Segments, movements: float) -> None:
        workload = self._workload(segments)
        if movements > self.found.get(workload, self.found[()])[0]:
            self.found[workload] = movements, segments

    def _within_reach(self, segments: Segments) -> bool:
        """Whether any purchase lets all these be repaired."""
        self._sets_left -= 1
        if self._sets_left < 0:
            raise _TooManySets
        return bool(self._staffing.arrangements(self._workload(segments)))

    def _list_sets(self) -> None:
        """With ample taxiways an operation needs one strip and one route, so a useful set is a union of such."""
        routes = {way: self._routes(way) for way in MANOEUVRES}
        enablers: dict[Operation, list[Segments]] = {}
        for operation, strips in self._traffic.strips.items():
            to_node = routes[operation.manoeuvre]
            sets = {strip & self._closed | route for node, strip in strips.items() for route in to_node[node]}
            enablers[operation] = _minimal(filter(self._within_reach, sets))
        for name, operations in self._traffic.configurations.items():
            unions = {0}
            for operation in operations:
                lacking = [union for union in unions if not _holds_any(union, enablers[operation])]
                unions.update(filter(self._within_reach, (a | b for a in lacking for b in enablers[operation])))
            for union in sorted(unions):
                possible = (operation for operation in operations if _holds_any(union, enablers[operation]))
                self._offer(union, self._throughput.on_runways(name, possible))

    def _routes(self, manoeuvre: str) -> dict[str, list[Segments]]:
        """For each node, the minimal sets of closed taxiways whose repair joins it to a terminal."""
        airfield = self._traffic.airfield
        routes: dict[str, list[Segments]] = defaultdict(list)
        waiting = [(0, 0, terminal) for terminal in sorted(airfield.terminals)]
        while waiting:
            _, route, node = heapq.heappop(waiting)
            if _holds_any(route, routes[node]):
                continue
            routes[node].append(route)
            for link, _, outer, _ in airfield.steps[manoeuvre][node]:
                longer = route | (1 << link & self._closed)
                if not _holds_any(longer, routes[outer]) and (longer == route or self._within_reach(longer)):
                    heapq.heappush(waiting, (longer.bit_count(), longer, outer))
        return routes

    def _solve_for_sets(self, run: Run) -> bool:
        """The best set within caps on each kind of repair. Any other useful set has fewer repairs of some kind."""
        waiting = [tuple(self._most_repairs(kind) for kind in self._damage)]
        settled: list[tuple[tuple[int, ...], tuple[int, ...]]] = []
        seen = set(waiting)
        while waiting:
            caps = waiting.pop(0)
            known = (used for wider, used in settled if all(map(ge, wider, caps)) and all(map(ge, caps, used)))
            if (used := next(known, None) if any(caps) else caps) is None:
                segments = self._throughput.best_repair(
                    self._closed, zip(self._damage.values(), caps, strict=True), run
                )
                if segments is None:
                    return False
                self._offer(segments, self._throughput.best(self._closed & ~segments).movements)
                used = tuple((segments & among).bit_count() for among in self._damage.values())
                settled.append((caps, used))
            tighter = {(*caps[:kind], count - 1, *caps[kind + 1 :]) for kind, count in enumerate(used) if count}
            waiting += sorted(tighter - seen)
            seen |= tighter
        return True

    def _most_repairs(self, kind: str) -> int:
        count = 0
        while count < self._damage[kind].bit_count() and self._staffing.arrangements(((kind, count + 1),)):
            count += 1
        return count


def _holds_any(segments: Segments, sets: Iterable[Segments]) -> bool:
    return any(not other & ~segments for other in sets)


def _minimal(sets: Iterable[Segments]) -> list[Segments]:
    kept: list[Segments] = []
    for segments in sorted(sets, key=int.bit_count):
        if not _holds_any(segments, kept):
            kept.append(segments)
    return kept
