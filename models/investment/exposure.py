"""What a sample does to the network under a plan: its repair costs, and its states until the repairs end."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resilopt.data.assignment.damaged_states import TravelTimes
from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.data.network.roads import RoadNetwork
from resilopt.kernels import kernel
from resilopt.models.common.damage_samples import DamageSamples
from resilopt.models.common.damage_states import DamageStates
from resilopt.models.investment.priced_network import (
    PricedNetwork,
    arc_shares,
    marginal_costs,
    pair_distances,
    priced_network,
    relaxed_changes,
    total_rent,
)
from resilopt.models.recovery.dispatch import smith_finishes

Codes = NDArray[np.int8]
_PRICING_GAP = 1e-7


class Periods(NamedTuple):
    """Stretches of time in which nothing changes. `owner` is a place among the samples asked for.

    `state` has a row per period, with each bridge's place in `Exposure.shares`.
    """

    owner: Ints
    days: Floats
    state: Codes


@dataclass(frozen=True, eq=False)
class Exposure:
    """`day_value` is the money that a day costs for each unit by which T is above its intact value."""

    road: RoadNetwork
    times: TravelTimes
    samples: DamageSamples
    states: DamageStates
    day_value: float
    assignment_gap: float

    @cached_property
    def shares(self) -> Floats:
        """The shares of capacity that a bridge can have, from 1 down."""
        return np.unique(self._level_shares)[::-1].copy()

    @cached_property
    def repair_costs(self) -> Floats:
        """By (retrofitted or not, sample, bridge)."""
        return np.asarray(self.states.cost_share[self._damage] * self.road.bridge_values("replacement_cost"))

    @cached_property
    def delays(self) -> Flags:
        """By sample and bridge, whether a retrofit changes what the bridge carries, or when."""
        return np.asarray((self._codes[0] != self._codes[1]) | (self._days[0] != self._days[1]))

    def periods(self, chosen: Flags, samples: Ints, crews: int | None) -> Periods:
        """With `crews`, the repairs that restore capacity go first, by Smith's rule on each bridge's own detour.

        `chosen` is one plan, or a row for each of the samples.
        """
        code, finish = (np.where(chosen, part[1, samples], part[0, samples]) for part in (self._codes, self._days))
        if crews:
            for row in np.flatnonzero(np.count_nonzero(code, axis=1) > crews).tolist():
                finish[row] = smith_finishes(finish[row], self._detours[code[row], np.arange(code.shape[1])], crews)
        return Periods(*_periods(code, finish))

    def paired_periods(self, least: Flags, most: Flags, sample: int) -> tuple[Floats, Floats, Floats]:
        """With crews to spare: each period's days, and the bridges' shares in it under each of two plans."""
        code, finish = (
            np.concatenate([np.where(plan, part[1, sample], part[0, sample]) for plan in (least, most)])[None]
            for part in (self._codes, self._days)
        )
        _, days, state = _periods(code, finish)
        return days, self.shares[state[:, : len(least)]], self.shares[state[:, len(least) :]]

    def longest_recovery(self, crews: int | None) -> Floats:
        """For each sample, the days within which all capacity is back under any plan, by Graham's bound."""
        days = self._days[0]
        longest: Floats = days.max(axis=1, initial=0.0)
        if not crews:
            return longest
        waiting = (np.count_nonzero(days, axis=1) > crews) * (days.sum(axis=1) - longest) / crews
        return np.asarray(longest + waiting)

    @cached_property
    def network(self) -> PricedNetwork:
        return priced_network(self.road, self.times)

    @cached_property
    def price(self) -> Floats:
        """Each arc's marginal cost at the intact network's system optimum; its free-flow time under `shortest`."""
        costs, times = self.network.costs, self.times
        if times.routing == "shortest":
            return costs.free
        flow = times.relaxed.loading(times.whole, max(_PRICING_GAP, self.assignment_gap)).flow
        return marginal_costs(costs, costs.capacity, flow)

    @cached_property
    def relaxed_intact(self) -> float:
        """T without damage by the Lagrangian relaxation: a lower bound on T in every state, under every routing."""
        return float(self.network.demand @ self.intact_distances - total_rent(self.network.costs, self.price))

    def relaxed_changes(self, bridge_shares: Floats) -> Floats:
        return np.asarray(relaxed_changes(self.network, self.price, self.intact_distances, bridge_shares))

    @cached_property
    def intact_distances(self) -> Floats:
        whole = arc_shares(self.network, np.ones(len(self.road.bridges)))
        return np.asarray(pair_distances(self.network, self.price, whole))

    @cached_property
    def _detours(self) -> Floats:
        """By share and bridge, the rise in relaxed T if it alone is damaged. Among equals the shorter repair leads."""
        alone = np.eye(len(self.road.bridges))
        detours = np.array([self.relaxed_changes(1 - alone * (1 - share))[:, 0] for share in self.shares])
        return np.asarray(np.maximum(detours, 1e-9 * (detours.max(initial=0.0) or 1.0)))

    @cached_property
    def _level_shares(self) -> Floats:
        share = np.where(self.states.days > 0, self.states.capacity_share, 1.0)
        return np.ceil(share) if self.times.routing == "shortest" else share

    @cached_property
    def _damage(self) -> Codes:
        return np.array([self.samples.damage, self.samples.retrofitted_damage], dtype=np.int8)

    @cached_property
    def _codes(self) -> Codes:
        return np.searchsorted(-self.shares, -self._level_shares).astype(np.int8)[self._damage]

    @cached_property
    def _days(self) -> Floats:
        """The repairs that restore capacity; the others delay no trip, and wait for a crew until these have begun."""
        factor = np.nan_to_num(self.road.bridge_values("repair_time_factor"), nan=1.0)
        return np.asarray(self.states.days[self._damage] * factor * (self._codes > 0))


@kernel
def _periods(code: Codes, finish: Floats) -> tuple[Ints, Floats, Codes]:
    owners, starts, ends = [0][:0], [0.0][:0], [0.0][:0]
    for sample in range(len(code)):
        now = 0.0
        while True:
            soonest = np.inf
            for end in finish[sample]:
                soonest = end if now < end < soonest else soonest
            if soonest == np.inf:
                break
            owners.append(sample)
            starts.append(now)
            ends.append(soonest)
            now = soonest
    state = np.empty((len(owners), code.shape[1]), np.int8)
    for period, sample in enumerate(owners):
        now = starts[period]
        for bridge in range(code.shape[1]):
            state[period, bridge] = code[sample, bridge] if finish[sample, bridge] > now else 0
    return np.array(owners), np.array(ends) - np.array(starts), state
