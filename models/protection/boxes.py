"""Boxes of stock levels, and the work on one: Benders' loop on its relaxation, trying plans on the way."""

from typing import NamedTuple

import numpy as np

from resilopt.data.network import Floats
from resilopt.decomposition.master import Master
from resilopt.models.protection import model
from resilopt.models.protection.envelope import Envelope, Prices, prices_of
from resilopt.models.protection.inputs import ProtectionInputs
from resilopt.models.protection.plan import Plan, no_action, tidied
from resilopt.models.protection.recourse import Offer, Recourse, offer_of
from resilopt.solvers import Run

NOISE = 1e-8  # in a share of demand
_INHERITED_CUTS = 12  # per state
_PROMISING = 0.3  # of the way from the best plan's value to the bound


class Box(NamedTuple):
    """No plan with lower ≤ γ ≤ upper serves more than `bound`.

    `prices` are the cuts worth passing on. `stock` is the relaxation's γ, and `excess` what each link's relaxation
    adds to the bound there.
    """

    lower: Floats
    upper: Floats
    bound: float
    prices: Prices
    stock: Floats
    excess: Floats

    def within(self, link: int, lower: float, upper: float) -> "Box":
        lowers, uppers = self.lower.copy(), self.upper.copy()
        lowers[link], uppers[link] = lower, upper
        return self._replace(lower=lowers, upper=uppers)


class Bounder:
    """Bounds boxes, and keeps the best plan met. A box that cannot reach `floor` is of no interest."""

    def __init__(self, inputs: ProtectionInputs, exact: Recourse, relaxed: Recourse, floor: float, run: Run) -> None:
        self.plan, self.value = no_action(inputs), 0.0
        self._inputs, self._exact, self._relaxed, self._floor, self._run = inputs, exact, relaxed, floor, run
        self._program = model.program(inputs, relaxed=True)

    def cutoff(self, gap: float) -> float:
        """A box with no higher bound cannot beat the best plan by more than `gap`."""
        return max(self.value * (1 + 0.999 * gap) + NOISE, self._floor)

    def bounded(self, box: Box, gap: float) -> Box:
        """Cut until the box falls to the cutoff, or until splitting it promises more than further cuts."""
        box = self._affordable_part(box)
        if (box.upper < box.lower).any():
            return box._replace(bound=0.0)
        envelope = Envelope(self._inputs, box.lower, box.upper)
        cuts = _Cuts(envelope, Master(self._program, envelope.first_stage(), "auto", self._run), box.prices)
        bound, excess, best, best_point = box.bound, box.excess, -np.inf, np.zeros_like(envelope.most)
        untried, previous = False, None
        while True:
            cutoff = self.cutoff(gap)
            point, proven = cuts.propose(cutoff, min(bound - max(best, cutoff), 0.1) / 20)
            bound = min(bound, proven)
            stalled = previous is not None and np.array_equal(point, previous)
            converged = stalled or bound - best <= max(excess.sum() / 2, NOISE)
            if untried and best - excess.sum() > self.value + _PROMISING * max(bound - self.value, 0):
                # The plan's own prices can show an excess that the relaxation's hide, as where all demand is served.
                prices = cuts.add(self.try_plan(envelope.plan(best_point)))
                excess, untried = (excess + envelope.excess(best_point, prices)) / 2, False
            elif bound <= cutoff or converged:
                stock = envelope.plan(best_point if best > -np.inf else point).resources
                return Box(box.lower, box.upper, bound, cuts.lowest_at(point), stock, excess)
            else:
                value, prices = self._ask(self._relaxed, envelope.offer(point))
                cuts.add(prices)
                previous = point
                if value > best:
                    best, best_point, excess, untried = value, point, envelope.excess(point, prices), True

    def try_plan(self, plan: Plan) -> Prices:
        plan = tidied(self._inputs, plan)
        value, prices = self._ask(self._exact, offer_of(self._inputs, plan, self._inputs.budget))
        if value > self.value:
            self.plan, self.value = plan, value
            self._run.record(value)
        return prices

    def _ask(self, recourse: Recourse, offer: Offer) -> tuple[float, Prices]:
        answers = recourse.answer(offer, self._run)
        return float(self._inputs.states.probability @ answers.served), prices_of(self._inputs, offer, answers)

    def _affordable_part(self, box: Box) -> Box:
        """The ends cross if the least stock is already too dear."""
        cost, budget = self._inputs.unit_costs[2], self._inputs.budget
        spare = budget - cost @ box.lower
        spare = spare if spare < -1e-12 * budget else max(spare, 0)
        steps = np.divide(spare, cost, out=np.ones(len(cost)), where=cost > 0)
        return box._replace(upper=np.minimum(box.upper, box.lower + steps))


class _Cuts:
    """A box's master problem, and the prices behind its cuts. The master minimises, so sees shares negated."""

    def __init__(self, envelope: Envelope, master: Master, prices: Prices) -> None:
        self._envelope, self._master = envelope, master
        self._rounds: list[Prices] = []
        self.add(prices)

    def add(self, prices: Prices) -> Prices:
        constants, slopes = self._envelope.cuts(prices)
        states = np.tile(np.arange(constants.shape[1]), len(constants))
        self._master.cuts.add(states, -constants.ravel(), -slopes.reshape(len(states), -1))
        self._rounds.append(prices)
        return prices

    def propose(self, cutoff: float, tolerance: float) -> tuple[Floats, float]:
        """The best point by the cuts so far, and a bound on the box."""
        most = self._envelope.most
        point, loss = self._master.propose(np.zeros_like(most), most, -cutoff, max(tolerance, 0))
        return np.zeros_like(most) if point is None else point, -loss

    def lowest_at(self, point: Floats) -> Prices:
        pool, prices = self._master.cuts, Prices(*map(np.concatenate, zip(*self._rounds, strict=True)))
        heights = -(pool.constants[: pool.count] + pool.slopes[: pool.count] @ point)
        return prices.lowest(heights.reshape(prices.money.shape), _INHERITED_CUTS)
