"""The network of each state: solved, taken over from another state, or given by the user."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from resilopt.data.case.faults import did_you_mean
from resilopt.data.case.reader import Reader
from resilopt.data.network.arrays import Flags
from resilopt.models.relief_network.needs import ReliefNeeds
from resilopt.models.relief_network.settings import ReliefSettings
from resilopt.models.relief_network.tables import STATE_LENGTHS
from resilopt.solvers import Run, Status, UsageError
from resilopt.solvers.run import Stopped

if TYPE_CHECKING:
    from resilopt.models.relief_network.design_solver import DesignSolver

Bridges = int
"""A set of bridges, one bit each."""


def as_bits(flags: Flags) -> Bridges:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def as_flags(bridges: Bridges, count: int) -> Flags:
    return np.array([bridges >> bridge & 1 for bridge in range(count)], dtype=bool)


class NetworkDesign(NamedTuple):
    """`length` is infinite where no network exists. It stays the best until a `needed` bridge fails.

    One that is not `proven` works, but its solve was stopped. Under partial service `length` includes the penalty
    for its `shortfalls`, and `short_pairs` are the positions of the pairs that lack a route.
    """

    length: float
    needed: Bridges
    roads: Flags | None = None
    proven: bool = True
    shortfalls: int = 0
    short_pairs: tuple[int, ...] = ()


class Designs(Protocol):
    """A source of designs. `monotone` says that a further failure never shortens the network."""

    monotone: bool

    def of(self, states: Sequence[Bridges], run: Run) -> list[NetworkDesign | None]:
        """The best design for each set of failed bridges; None where time ran out. All ranks call it together."""

    def fallback(self, failed: Bridges) -> NetworkDesign:
        """The best design known so far that works when these bridges fail, without solving."""


class SolvedDesigns:
    """Remembers every solve: a state's best network stays best when bridges that it does not use fail as well."""

    def __init__(self, needs: ReliefNeeds, settings: ReliefSettings, penalty: float) -> None:
        self.monotone = settings.surviving == "optional"
        self.solved: dict[Bridges, NetworkDesign] = {}
        self._needs, self._settings, self._count = needs, settings, len(needs.road.bridges)
        self._penalty = penalty
        self._solvers: dict[float | None, DesignSolver] = {}
        self._unproven: dict[Bridges, NetworkDesign] = {}
        self._shortest_first: list[NetworkDesign] = []

    def of(self, states: Sequence[Bridges], run: Run) -> list[NetworkDesign | None]:
        from resilopt.decomposition.running import spread  # Pyomo is slow to load

        found = {state: self._known(state) for state in states}
        # States with few failures come first, since their networks may serve the others.
        waiting = sorted((state for state, design in found.items() if design is None), key=int.bit_count, reverse=True)
        while waiting and not run.world.any(run.stopped):
            batch: list[Bridges] = []
            while waiting and len(batch) < (1 if run.world.size == 1 else 4 * run.world.size):
                state = waiting.pop()
                found[state] = self._known(state)
                batch += [state] * (found[state] is None)
            for state, design in zip(batch, spread(run.world, lambda s: self.solve(s, run), batch), strict=True):
                if design and design.proven:
                    found[state] = self.solved[state] = design
                elif design and design.length < self.fallback(state).length:
                    self._unproven[state] = design
                self._shortest_first = []
        return [found[state] for state in states]

    def fallback(self, failed: Bridges) -> NetworkDesign:
        if not self.monotone:
            return self.solved.get(failed) or self._unproven.get(failed) or NetworkDesign(math.inf, 0)
        if not self._shortest_first:
            known = [*self._unproven.values(), *self.solved.values()]
            distinct = {(design.length, design.needed): design for design in known}
            self._shortest_first = [distinct[key] for key in sorted(distinct)]
        return next(
            (design for design in self._shortest_first if not design.needed & failed), NetworkDesign(math.inf, 0)
        )

    def solve(self, failed: Bridges, run: Run) -> NetworkDesign | None:
        """One state, with no reuse. None if the run stops before any network is found."""
        from resilopt.models.relief_network.design_model import link_bounds

        return self.within(*link_bounds(self._needs, self._settings, as_flags(failed, self._count)), run)

    def within(self, lower: Flags, upper: Flags, run: Run) -> NetworkDesign | None:
        """The best network between these sets of roads.

        The penalty is at least all roads' length, so service is partial only where full service is impossible.
        """
        from resilopt.models.relief_network.design_solver import DesignSolver

        everything = 0 if self.monotone else 2**self._count - 1
        for penalty in (None, self._penalty)[: 1 + (self._settings.service == "partial")]:
            try:
                if penalty not in self._solvers:
                    self._solvers[penalty] = DesignSolver(self._needs, self._settings, penalty, run)
            except Stopped:
                return None
            if (held := self._solvers[penalty].solve(lower, upper, run)).status != Status.INFEASIBLE:
                break
        if held.roads is None:
            return NetworkDesign(math.inf, everything) if held.status == Status.INFEASIBLE else None
        road = self._needs.road
        length = float(road.roads.length @ held.roads) + self._penalty * held.shortfalls
        needed = everything | as_bits(np.asarray(held.roads @ road.bridges_by_road, dtype=bool))
        return NetworkDesign(
            length, needed, held.roads, held.status == Status.OPTIMAL, held.shortfalls, held.short_pairs
        )

    def _known(self, failed: Bridges) -> NetworkDesign | None:
        if failed in self.solved or not self.monotone:
            return self.solved.get(failed)
        return next((d for lost, d in self.solved.items() if not lost & ~failed and not d.needed & failed), None)


class GivenDesigns:
    """Lengths from the table state_lengths, which may have come from any model."""

    monotone = False

    def __init__(self, reader: Reader, bridge_ids: Sequence[str], table: pd.DataFrame) -> None:
        self._ids, self._everything = bridge_ids, 2 ** len(bridge_ids) - 1
        self._lengths: dict[Bridges, float] = {}
        for row, usable, length in zip(table.index, table["usable"], table["length"].fillna(math.inf), strict=True):
            names = set() if usable.lower() == "none" else {name.strip() for name in re.split("[;,]", usable)} - {""}
            failed = as_bits(np.array([bridge not in names for bridge in bridge_ids], dtype=bool))
            for name in sorted(unknown := names - set(bridge_ids)):
                remedy = f"{did_you_mean(name, bridge_ids)}List ids from bridges, with semicolons between them."
                reader.fault(STATE_LENGTHS, row, "usable", f"unknown bridge {name!r}", remedy)
            if failed in self._lengths and not unknown:
                reader.fault(STATE_LENGTHS, row, "usable", "this state is listed twice", "Remove one of the rows.")
            self._lengths[failed] = length

    def of(self, states: Sequence[Bridges], run: Run) -> list[NetworkDesign | None]:
        return [self.fallback(state) for state in states]

    def fallback(self, failed: Bridges) -> NetworkDesign:
        if failed not in self._lengths:
            usable = ";".join(name for bridge, name in enumerate(self._ids) if not failed >> bridge & 1) or "none"
            raise UsageError(
                f"state_lengths has no row for the state with usable = {usable}. Add it, or sample the states."
            )
        return NetworkDesign(self._lengths[failed], self._everything)
