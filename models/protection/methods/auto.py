"""The default method: branch and cut, spatial on the stock levels and binary on all-or-nothing actions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from resilopt.data.network.arrays import Floats
from resilopt.decomposition.branch_and_bound import NodeQueue
from resilopt.models.common.method import MethodOutcome
from resilopt.models.protection.inputs import ProtectionInputs
from resilopt.models.protection.methods.envelope import free_prices, tier_count
from resilopt.models.protection.methods.nodes import NOISE, STOCK, LevelNode, NodeBounder
from resilopt.models.protection.methods.target import PROOF_MARGIN, least_limit
from resilopt.models.protection.plan import ProtectionPlan, worst_hit_first
from resilopt.models.protection.recourse import ResponsePrograms, response_limits
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped

_INTEGRAL = 1e-6


@dataclass(frozen=True)
class LevelSearchTuning:
    """The parameters of the search. They change its speed, and which plan within the gap it returns."""

    fine_gap: float = 1e-4  # the root and the heuristics go beyond the gap asked, this far: cheap, and better plans
    widths: tuple[float, ...] = (0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.02, 0.0)  # of the shrinking trust regions
    heuristic_growth: int = 3  # the heuristics run at node n, and next at node growth·n + spacing
    heuristic_spacing: int = 10
    most_bytes: int = 2**29  # of cuts held by open nodes


_TUNING = LevelSearchTuning()


def solve(inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
    search = LevelSearch(inputs)
    if inputs.settings.target is None:
        return search.no_worse_than_the_rule(inputs, run)
    return replace(least_limit(inputs, run, search.best), fallback=None)  # its first plans are this method's own


class LevelSearch:
    """Best bound first. The cuts hold at any budget and period, so a search starts from those of the one before.

    Where the inputs have a target, a search only settles whether its budget and period can reach it.
    """

    def __init__(self, inputs: ProtectionInputs) -> None:
        self._exact, self._relaxed = ResponsePrograms(inputs), ResponsePrograms(inputs, tier_count(inputs))
        self._target = inputs.settings.target
        self._prices, self._value = free_prices(inputs), 0.0

    def no_worse_than_the_rule(self, inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
        """A search that is stopped early may not have beaten the usual rule. On a tie its own plan is kept."""
        rule = worst_hit_first(inputs, inputs.budget)
        try:
            value = inputs.combined(self._exact.answer(response_limits(inputs, rule, inputs.budget), run).served)
        except Stopped:
            value = 0.0
        found = self.best(inputs, run)
        return replace(found, plan=rule) if value > self._value + NOISE else found

    def best(self, inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
        floor, enough = (0.0, np.inf) if self._target is None else (self._target - 2 * PROOF_MARGIN, self._target)
        bounder = NodeBounder(inputs, self._exact, self._relaxed, floor, run)
        none, every = np.zeros_like(inputs.useful), (inputs.useful > 0).astype(float)
        fine = min(run.gap, max(run.gap / 100, _TUNING.fine_gap))
        node = bounder.bounded(LevelNode(none, every, inputs.routes.routable, self._prices, none, none[STOCK]), fine)
        self._prices, next_look = node.prices, 0
        queue: NodeQueue[LevelNode] = NodeQueue(maximize=True)
        for done in count():
            children = _children(inputs, self._lightened(node, len(queue)))
            if node.bound <= bounder.cutoff(run.gap) or not children:
                queue.prune(node.bound)
            else:
                for child in children:
                    queue.push(child, child.bound)
            run.record(None, queue.proven_bound(bounder.value))
            if done >= next_look and bounder.value < enough and children:
                next_look = _TUNING.heuristic_growth * next_look + _TUNING.heuristic_spacing
                _look_for_plans(inputs, bounder, node, fine, first=done == 0)
            if bounder.stopped or bounder.value >= enough or queue.open_bound <= bounder.cutoff(run.gap):
                break
            node = bounder.bounded(queue.pop(), run.gap)
        self._value = bounder.value
        return MethodOutcome(bounder.plan, queue.proven_bound(bounder.value))

    def _lightened(self, node: LevelNode, waiting: int) -> LevelNode:
        """In a long search, nodes share the root's cuts, so that memory stays bounded."""
        return node if waiting * node.prices.links.nbytes < _TUNING.most_bytes else node._replace(prices=self._prices)


def _fractions(inputs: ProtectionInputs, node: LevelNode) -> Floats:
    """How far each all-or-nothing action is from all and from nothing in the node's relaxation."""
    distance = np.minimum(node.shares, 1 - node.shares)
    return np.where(inputs.binary[:, None] & (node.lower < node.upper) & (distance > _INTEGRAL), distance, 0.0)


def _children(inputs: ProtectionInputs, node: LevelNode) -> list[LevelNode]:
    """Branch on the costliest fraction; else on the stock with most excess, between its level and mid-range."""
    if (fractions := _fractions(inputs, node)).any():
        costs = inputs.unit_costs * inputs.useful
        action, link = divmod(int(np.argmax(fractions * (costs / (costs.max() or 1.0) + NOISE))), costs.shape[1])
        return [node.within(action, link, 0, 0), node.within(action, link, 1, 1)]
    if inputs.binary[STOCK] or node.excess.sum() <= NOISE:
        return []
    link = int(node.excess.argmax())
    lower, upper = node.lower[STOCK, link], node.upper[STOCK, link]
    level = (node.shares[STOCK, link] + (lower + upper) / 2) / 2
    return [node.within(STOCK, link, lower, level), node.within(STOCK, link, level, upper)]


def _look_for_plans(
    inputs: ProtectionInputs, bounder: NodeBounder, node: LevelNode, gap: float, *, first: bool
) -> None:
    """Dive; then close in on the relaxed stock levels, and on those of the best plan if it is new, and round both."""
    before, node = bounder.value, _dived(inputs, bounder, node, gap)
    if inputs.relaxation_is_exact:
        return
    _close_in(bounder, node, inputs.most_stock, gap, lambda last: last.shares[STOCK])
    if first or bounder.value > before:
        _close_in(bounder, node, inputs.most_stock, gap, lambda _: bounder.plan.resources)
    # A link's gain is mostly convex in its stock, so the best plans tend to stock it fully or not at all.
    for stock in np.unique(np.round([node.shares[STOCK], bounder.plan.resources]), axis=0):
        bounder.bounded(node.with_stock(stock, stock), gap)


def _dived(inputs: ProtectionInputs, bounder: NodeBounder, node: LevelNode, gap: float) -> LevelNode:
    """Round the all-or-nothing action that is nearest to whole, or the other way if that is hopeless, until all are."""
    while (fractions := _fractions(inputs, node)).any() and node.bound > bounder.cutoff(gap) and not bounder.stopped:
        action, link = divmod(int(np.argmax(np.where(fractions > 0, node.shares, -1))), fractions.shape[1])
        nearest = round(node.shares[action, link])
        rounded = bounder.bounded(node.within(action, link, nearest, nearest), gap)
        hopeless = rounded.bound <= bounder.cutoff(gap)
        node = bounder.bounded(node.within(action, link, 1 - nearest, 1 - nearest), gap) if hopeless else rounded
    return node


def _close_in(
    bounder: NodeBounder, node: LevelNode, most: Floats, gap: float, centre: Callable[[LevelNode], Floats]
) -> None:
    """Shrinking trust regions of stock levels: the narrower one is, the nearer its relaxed plan is to a true one."""
    for width in _TUNING.widths:
        if bounder.stopped or node.bound <= bounder.cutoff(gap):
            return
        node = bounder.bounded(node.with_stock(*np.clip([centre(node) - width, centre(node) + width], 0, most)), gap)
