"""Benders decomposition over a list of all affordable plans, for a few binary decisions whose cuts stay slack.

Where cuts only relax the loss, every plan that they cannot rule out must be evaluated. A tree then
spends its time on linear programs, while a list keeps each plan's bound at the cost of a few look-ups for each cut.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from resilopt.solvers import Run
from resilopt.solvers.run import Stopped
from resilopt.solvers.solution import Floats

Flags = NDArray[np.bool_]
Packed = NDArray[np.uint8]
Places = NDArray[np.intp]
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(float)
_SCANNED = 2**14  # plans at a time, which stay in the processor's cache
_SCREENED = 256  # plans in one call of `screen`
# Cutting goes on for so many cuts that rule out nothing: after a new incumbent, and at most.
_TRIAL_CUTS, _MOST_IDLE_CUTS = 4, 40


def affordable_plans(cost: Floats, budget: float, most: int) -> Packed | None:
    """Every set of items within the budget, a column of packed bits each; None if there are over `most`."""
    plans, spent = np.zeros(((len(cost) + 7) // 8, 1), dtype=np.uint8), np.zeros(1)
    for item, price in enumerate(cost.tolist()):
        fits = spent + price <= budget
        if len(spent) + np.count_nonzero(fits) > most:
            return None
        larger = plans[:, fits]
        larger[item // 8] |= 128 >> item % 8
        plans, spent = np.hstack([plans, larger]), np.append(spent, spent[fits] + price)
    return plans


def enumerate_with_cuts(
    plans: Packed,
    cut: Callable[[Flags], tuple[float, Floats]],
    evaluate: Callable[[Flags], tuple[float, float]],
    start: Flags,
    run: Run,
    report: Callable[[float, float], None],
    *,
    screen: Callable[[Flags, float], Floats] | None = None,
    cut_cost: float = 0.5,
) -> tuple[Flags, float]:
    """Minimise: take cuts while they rule out enough plans, and evaluate the rest, least bounds first.

    Cuts at the least bound solve the relaxation. Cuts at random plans rule out far more, so the two alternate.
    Nothing is decided by the clock, so ranks stay in step if the functions answer, or raise Stopped, on all alike.

    Args:
        plans: From `affordable_plans`.
        cut: A plan's (constant, slope), which bounds every plan's loss from below.
        evaluate: A plan's loss, and a proven lower bound on it. Like `cut`, it raises Stopped to end the search.
        start: A good plan.
        run: Gives the gap and the seed.
        report: Told the best loss and the bound as they improve.
        screen: Quick lower bounds on the losses of several plans, a row each, which need not pass the loss given.
            Each row differs little from the one before, for the sake of warm starts.
        cut_cost: A cut takes as long as screening and evaluating so many plans.

    Returns:
        The best plan evaluated, and a bound on all.
    """
    search = _Enumeration(plans, cut, evaluate, screen, start, run, cut_cost)
    with suppress(Stopped):
        search.solve(report)
    report(search.value, bound := search.bound())
    return search.best, bound


class _Enumeration:
    """Holds a bound for each plan still listed. `_closed` is the least bound among the others."""

    def __init__(
        self,
        plans: Packed,
        cut: Callable[[Flags], tuple[float, Floats]],
        evaluate: Callable[[Flags], tuple[float, float]],
        screen: Callable[[Flags, float], Floats] | None,
        start: Flags,
        run: Run,
        cut_cost: float,
    ) -> None:
        self._plans, self._cut, self._evaluate, self._screen = plans, cut, evaluate, screen
        self._gap, self._rng, self._cut_cost = run.gap, np.random.default_rng(run.seed), cut_cost
        self._bounds, self._closed, self._open = np.full(plans.shape[1], -np.inf), np.inf, plans.shape[1]
        self._influence = np.zeros(len(start))
        self._cuts_left = float(_TRIAL_CUTS)
        self.best, self.value = start, np.inf

    def solve(self, report: Callable[[float, float], None]) -> None:
        self.value = self._evaluate(self.best)[0]
        plan, has_cut = self.best, set()
        while self._open and plan.tobytes() not in has_cut:
            has_cut.add(plan.tobytes())
            self._add_cut(plan)
            self._cut_at_random()
            report(self.value, self.bound())
            plan = self._unpacked(self._bounds.argmin()) if self._open else plan
        count = 1
        while self._open:
            places = np.argpartition(self._bounds, min(count, self._open) - 1)[: min(count, self._open)]
            for batch in np.array_split(self._in_gray_order(places), -(-len(places) // _SCREENED)):
                self._close(batch)
            self._drop_ruled_out()
            report(self.value, self.bound())
            while self._cut_at_random():
                pass
            count *= 2

    def bound(self) -> float:
        return float(min(self._closed, self._bounds.min(initial=np.inf), self.value))

    @property
    def _cutoff(self) -> float:
        return self.value - (1 - 1e-6) * self._gap * abs(self.value)

    def _cut_at_random(self) -> bool:
        """Add a cut if the last ones have paid for themselves."""
        if not self._open or self._cuts_left <= 0:
            return False
        while self._bounds[place := self._rng.integers(len(self._bounds))] >= self._cutoff:
            pass
        before = self._open
        self._add_cut(self._unpacked(place))
        self._cuts_left = min(self._cuts_left - 1 + (before - self._open) / self._cut_cost, _MOST_IDLE_CUTS)
        return True

    def _add_cut(self, plan: Flags) -> None:
        constant, slope = self._cut(plan)
        self._influence += np.abs(slope)
        padded = np.zeros(8 * len(self._plans))
        padded[: len(slope)] = slope
        tables = padded.reshape(-1, 8) @ _BITS.T
        tables[0] += constant
        for first in range(0, len(self._bounds), _SCANNED):
            rows, bounds = self._plans[:, first : first + _SCANNED], self._bounds[first : first + _SCANNED]
            heights = tables[0].take(rows[0], mode="wrap")
            for table, row in zip(tables[1:], rows[1:], strict=True):
                heights += table.take(row, mode="wrap")
            np.maximum(bounds, heights, out=bounds)
        self._drop_ruled_out()

    def _drop_ruled_out(self) -> None:
        """Count the open plans, and copy the list without the others once they are many."""
        kept = self._bounds < self._cutoff
        self._open = int(np.count_nonzero(kept))
        if self._open < 0.9 * len(kept):
            self._closed = min(self._closed, self._bounds[~kept].min())
            self._plans, self._bounds = self._plans.compress(kept, axis=1), self._bounds[kept]

    def _close(self, places: Places) -> None:
        """Screen these plans, and evaluate those that may still beat the incumbent."""
        places = places[self._bounds[places] < self._cutoff]
        if self._screen and len(places):
            self._bounds[places] = np.maximum(self._bounds[places], self._screen(self._unpacked(places), self.value))
        for place in places:
            if self._bounds[place] < self.value:
                loss, least = self._evaluate(plan := self._unpacked(place))
                self._closed, self._bounds[place] = min(self._closed, max(least, self._bounds[place])), np.inf
                if loss < self.value:
                    self.best, self.value, self._cuts_left = plan, loss, max(self._cuts_left, _TRIAL_CUTS)

    def _in_gray_order(self, places: Places) -> Places:
        """As in a reflected binary code, in which the items that matter least change most often."""
        bits = self._unpacked(places)[:, np.argsort(-self._influence, kind="stable")]
        return places[np.lexsort(np.packbits(np.logical_xor.accumulate(bits, axis=1), axis=1).T[::-1])]

    def _unpacked(self, places: Places | np.intp) -> Flags:
        return np.unpackbits(self._plans[:, places].T, axis=-1, count=len(self.best)).view(bool)
