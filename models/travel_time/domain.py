"""Where to put the breakpoints of one scenario's piecewise travel times."""

from dataclasses import dataclass

import numpy as np

from resilopt.data.assignment.arrays import Costs
from resilopt.data.assignment.traffic import Loading
from resilopt.data.network.arrays import Floats
from resilopt.models.travel_time.inputs import TravelTimeInputs
from resilopt.solvers.run import stoppable

_SAMPLE_GAP = 1e-6
_MARGIN = 0.1
_LONGEST_TIME_FACTOR = 4
# The first breakpoint of a closed link, as a share of its most capacity. One of constant time works with any capacity.
_FIRST_OPENING, _FIRST_OPENING_IF_CONSTANT = 1 / 8, 1e-3


@dataclass(frozen=True, eq=False)
class PiecewiseDomain:
    """Breakpoints by arc. Times are cut off at `longest_time`, far above any trip, to keep coefficients in range."""

    costs: Costs
    flows: list[list[float]]
    capacities: list[list[float]]
    longest_time: float

    def time(self, arc: int, flow: float, capacity: float) -> float:
        free, delay, power, _ = (float(values[arc]) for values in self.costs)
        return min(free + delay * (flow / capacity) ** power, self.longest_time) if capacity > 0 else self.longest_time

    def extreme_times(self) -> tuple[Floats, Floats]:
        """The least and the most that each arc can take; infinite if it stays closed."""
        ends = [
            (self.time(arc, x[0], c[-1]), self.time(arc, x[-1], c[0])) if c[-1] > 0 else (np.inf, np.inf)
            for arc, (x, c) in enumerate(zip(self.flows, self.capacities, strict=True))
        ]
        least, most = np.array(ends).T.copy()
        return least, most


def domain_of(inputs: TravelTimeInputs, scenario: int) -> PiecewiseDomain:
    """Capacities span what the budget can buy, in equal ratios. Flows span what true equilibria reach, and a margin.

    Letting flows run to their hard limits would allow times so long that the solver could hardly find a solution.
    """
    situation, segments, link = inputs.situations[scenario], inputs.settings.segments, inputs.traffic.network.arcs.link
    least, most = inputs.damaged[scenario], inputs.most_capacity[scenario]
    costs = inputs.traffic.costs
    samples = _extreme_equilibria(inputs, scenario)
    seen, total = np.array([loading.flow for loading in samples]), situation.trips.demand.sum()
    # Arcs of constant time have no one equilibrium flow.
    seen = np.vstack([seen, *(np.where(costs.delay > 0, seen[0], situation.background + end) for end in (0, total))])
    longest = max(np.minimum(each.trip_costs, situation.trips.penalty).max(initial=0.0) for each in samples)
    busiest = max(each.arc_costs[each.flow > 0].max(initial=0.0) for each in samples)
    penalty = inputs.traffic.penalty if np.isfinite(situation.trips.penalty).any() else 0.0
    opening = np.where(costs.delay > 0, _FIRST_OPENING, _FIRST_OPENING_IF_CONSTANT)
    return PiecewiseDomain(
        costs,
        [_flow_axis(x, base, base + total, segments) for x, base in zip(seen.T, situation.background, strict=True)],
        [_capacity_axis(least[a], most[a], first, segments) for a, first in zip(link, opening, strict=True)],
        _LONGEST_TIME_FACTOR * float(max(longest, busiest, penalty, costs.free.max())),
    )


def _extreme_equilibria(inputs: TravelTimeInputs, scenario: int) -> list[Loading]:
    """With all links at their least or their most capacity, and with each in turn at the other end."""
    least, most = inputs.damaged[scenario], inputs.most_capacity[scenario]
    situation, loadings = inputs.situations[scenario], []
    for usual, odd in ((least, most), (most, least)):
        base = situation.load(usual, gap=_SAMPLE_GAP)
        variants = (
            np.where(np.arange(len(usual)) == link, odd, usual) for link in stoppable(np.flatnonzero(most > least))
        )
        loadings += [
            base,
            *(situation.load(capacity, gap=_SAMPLE_GAP, start=base.origin_flows) for capacity in variants),
        ]
    return loadings


def _flow_axis(seen: Floats, least: float, most: float, segments: int) -> list[float]:
    if most <= least:
        return [float(least)]
    margin = _MARGIN * max(seen.max() - least, _MARGIN * (most - least))
    return list(np.linspace(max(seen.min() - margin, least), min(seen.max() + margin, most), segments + 1).tolist())


def _capacity_axis(least: float, most: float, opening: float, segments: int) -> list[float]:
    if most <= least * (1 + 1e-9):
        return [float(least)]
    if least == 0:
        return [0.0, *np.geomspace(opening * most, most, segments).tolist()]
    return list(np.geomspace(least, most, segments + 1).tolist())
