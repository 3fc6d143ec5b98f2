"""Service by travel time: R is the intact network's total travel time over that of the state."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from resilopt.data.assignment.capacity_cuts import CapacityCut
from resilopt.data.assignment.damaged_states import SEARCH_GAP, StateTime
from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.data.network.roads import RoadNetwork
from resilopt.models.recovery.assignments import Assignments
from resilopt.models.recovery.service import CapacityService, ServiceCut
from resilopt.models.recovery.service_kernel import ProductSum, ServiceKernel
from resilopt.solvers import Run, UsageError

_SCORING_GAP, _LARGE_SCORING_GAP, _LARGE_EFFORT = 1e-9, 1e-7, 1e8
FINEST_GAP, _MOST_JOBS_FOR_FINEST = 1e-14, 17
_SEARCH_GAP_PER_DELAY = 1e-3  # the search's gap, where the damage adds as much again as the intact travel time
_SMALL_NETWORK = 5000  # pairs times links, below which a tight gap costs no more than a loose one


class TravelTimeService(CapacityService):
    """A state is a row of flags: the jobs done. `assigned` holds those whose travel time is known."""

    def __init__(self, assignments: Assignments, road: RoadNetwork, bridges: Ints, low: Floats) -> None:
        self.assignments, self.times = assignments, assignments.times
        super().__init__(road, bridges, (low > 0).astype(float) if self.times.routing == "shortest" else low)
        self.assigned: dict[bytes, StateTime] = {}
        self.effort = 7e5 + 500.0 * len(np.unique(self.times.traffic.trips.origin)) * self.link_count
        """About the nanoseconds that one of the search's assignments takes."""
        self.is_large = self.effort >= _LARGE_EFFORT
        self.gap = self.scoring_gap = _LARGE_SCORING_GAP if self.is_large else _SCORING_GAP

    @cached_property
    def intact_time(self) -> float:
        total = self.times.intact.total
        if not total > 0:
            raise UsageError(
                "The trips take no time on the intact network, so there is no travel time to recover. "
                "Check free_flow_time, the links' directions, and the setting penalty."
            )
        return total

    @cached_property
    def intact_error(self) -> float:
        """How far the exact travel time of the intact network can lie above `intact_time`.

        Only at user equilibrium can it: by the error that is proven below it, and `power` times the excess cost.
        """
        if self.times.routing != "ue":
            return 0.0
        beyond_proof = self.is_large and len(self.low) > _MOST_JOBS_FOR_FINEST
        state = self.times.intact if beyond_proof else self.assignments.at([self.times.whole], FINEST_GAP)[0]
        excess = min(state.total - state.lower, 100 * max(state.gap, FINEST_GAP) * state.total)
        return 2 * state.total - state.lower + float(self.times.traffic.costs.power.max()) * excess - self.intact_time

    @cached_property
    def loose(self) -> Self:
        """The same service at the gap of the search: well below the differences between states."""
        twin = copy.copy(self)
        if len(self.times.trips.demand) * self.link_count > _SMALL_NETWORK:
            delay = abs(
                self.assign(np.zeros((1, len(self.low)), dtype=bool), SEARCH_GAP)[0].total / self.intact_time - 1
            )
            twin.gap = float(np.clip(_SEARCH_GAP_PER_DELAY * delay, 1e-6, SEARCH_GAP * (10 if self.is_large else 1)))
        return twin

    def states_along(self, sequence: Ints) -> Flags:
        """Before any repair, and after each job of the sequence."""
        place = np.full(len(self.low), len(sequence))
        place[sequence] = np.arange(len(sequence))
        return np.arange(len(sequence) + 1)[:, None] > place

    def states_of(self, masks: Ints, pending: int) -> Flags:
        """Bit j of a mask says whether pending job j is done. The other jobs are."""
        states = np.ones((len(masks), len(self.low)), dtype=bool)
        states[:, :pending] = masks[:, None] >> np.arange(pending) & 1
        return states

    def assign(self, states: Flags, gap: float | None = None, run: Run | None = None) -> list[StateTime]:
        """Each state's travel time, at `gap` or else the service's. Raises `Stopped` if the run ends first."""
        gap, keys = gap or self.gap, [state.tobytes() for state in states]
        new = [row for row, key in enumerate(keys) if key not in self.assigned or self.assigned[key].gap > gap]
        found = self.assignments.at([self.shares(states[row].astype(float)) for row in new], gap, run)
        self.assigned.update((keys[row], time) for row, time in zip(new, found, strict=True))
        return [self.assigned[key] for key in keys]

    def levels_in(self, states: Flags, run: Run | None = None) -> Floats:
        intact = self.intact_time
        levels = intact / np.array([time.total for time in self.assign(states, run=run)])
        return np.where(states.all(axis=1), 1.0, levels)

    def value(self, done: Floats) -> float:
        return float(self.levels_in(done[None, :] > 0.5)[0])

    def levels(self, sequence: Ints) -> Floats:
        return self.levels_in(self.states_along(sequence))

    def table(self, pending: int) -> Floats:
        return self.levels_in(self.states_of(np.arange(1 << pending), pending))

    def cut(self, done: Floats) -> ServiceCut:
        """R is convex in T, so the chord from the cut's highest T to its lowest lies above it."""
        (highest, savings), floor = self.time_cuts([done], Run())[0], self.floor
        highest = max(highest, floor)
        return self.intact_time / highest, savings * self.intact_time / (highest * floor)

    def kernel(self, *, remember: bool = False) -> ServiceKernel:
        """Compiled code cannot assign traffic. It works on an estimate, and this one knows of no delay yet."""
        return ProductSum(np.zeros(0), np.zeros((len(self.low), 0)), 1.0)

    @cached_property
    def floor(self) -> float:
        """No state's travel time is below this."""
        return self.times.relaxed.intact.lower

    def time_cuts(self, points: Sequence[Floats], run: Run, gap: float | None = None) -> list[ServiceCut]:
        """(constant, savings) with T ≥ constant − savings · done in every state, for as many points as time allows."""
        cuts = self.assignments.cuts([self.shares(done) for done in points], gap or self.loose.gap, run)
        return [self._in_jobs(cut, done) for cut, done in zip(cuts, points, strict=False)]

    def _in_jobs(self, cut: CapacityCut, done: Floats) -> ServiceCut:
        """Each link is held to the bridge that is now its worst. No repair can save more than there is to save."""
        rise = self.rising_shares(done)
        savings = self.by_job(cut.widening[self.link] * rise + cut.opening[self.link] * (rise == 1))
        constant = cut.constant - float(cut.widening.sum() + cut.opening.sum()) + float(savings.sum())
        return constant, np.minimum(savings, max(0.0, constant - self.floor))
