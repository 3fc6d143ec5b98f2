"""The best plan so far and the proven bound, through the steps of the default method."""

import math
from contextlib import suppress

from resilopt.data.network.arrays import Flags, Floats
from resilopt.decomposition.enumeration import Packed, affordable_plans
from resilopt.decomposition.local_search import KnapsackSearch
from resilopt.models.common.limits import allowance
from resilopt.models.investment.appraisal import Appraiser, evaluator_for, flips_as_plans
from resilopt.models.investment.inputs import InvestmentInputs
from resilopt.models.investment.losses import LossEvaluator
from resilopt.models.investment.methods.l_shaped import InvestmentDecomposition
from resilopt.models.investment.methods.listed_plans import enumerated
from resilopt.models.investment.methods.search import cross_validation_plans, front_plans, search_on, travel_weight
from resilopt.models.investment.methods.tuning import TUNING
from resilopt.models.investment.plan import Appraisal
from resilopt.models.investment.rankings import ranked_by_traffic
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped


class InvestmentSearch:
    """`chosen` is the best plan by the most exact evaluator searched so far. Every rank holds the same."""

    def __init__(self, inputs: InvestmentInputs, run: Run) -> None:
        self._inputs, self._run, self._budget = inputs, run, allowance(inputs.budget)
        self._searches: dict[LossEvaluator, KnapsackSearch] = {}
        self._weights: dict[LossEvaluator, float] = {}
        self._judge, self._value = inputs.relaxed, math.inf
        self._folds: list[tuple[Flags, Flags]] = []
        self._front = {float(inputs.cost @ inputs.included): inputs.included}
        self.chosen, self.bound = inputs.included, -math.inf

    def improve(self, run: Run, seconds_per_plan: float) -> None:
        inputs = self._inputs
        if (inputs.within(inputs.budget) == inputs.included).all():
            with suppress(Stopped):  # there is no other plan
                self._report(None, self._search(inputs.exact).value(self.chosen, self._run))
            return
        affordable = min(run.world.allgather(run.remaining)) / max(seconds_per_plan, 1e-6)
        if inputs.exact is inputs.relaxed or affordable < TUNING.fewest_plans:
            self._optimise(inputs.relaxed, run)
        else:
            self._optimise(inputs.relaxed, run.share(TUNING.relaxed_share, gap=max(run.gap, TUNING.relaxed_gap)))
            self._optimise(inputs.exact, run, self._listed_plans(affordable), affordable < TUNING.least_cuts)

    def look_around(self, appraiser: Appraiser, run: Run) -> None:
        """Find plans by rankings, for other samples and for other budgets, and adopt any that is better."""
        inputs, settings = self._inputs, self._inputs.settings
        if settings.folds:
            with appraiser.part("cross-validation"):
                guide = self._searchable(settings.folds, step := run.share(0.4))
                self._folds = cross_validation_plans(inputs, guide, self._weight(guide), step)
        if settings.compare:
            appraiser.find_rivals(run.share(0.4))
        if settings.front_points:
            search = self._search(self._searchable(settings.front_points, step := run.share(0.8)))
            self._front |= front_plans(inputs, search, self.chosen, step)
        others = (*appraiser.rivals.values(), *self._front.values())
        if self._judge is inputs.relaxed or evaluator_for(inputs, len(others), self.chosen, run) is self._judge:
            for plan in others:
                self._offer(plan, run)
        # An estimate may see no use in a retrofit that has one.
        if evaluator_for(inputs, flips_as_plans(inputs) / 4, self.chosen, run) is inputs.exact:
            self.chosen = self._search(inputs.exact).pruned(self.chosen, run)

    def appraise(self, appraiser: Appraiser, run: Run) -> Appraisal:
        """Call this once the plan is scored. It becomes a rival's, should that prove better after all."""
        settings = self._inputs.settings
        if settings.compare:
            self.chosen = appraiser.compare(self.chosen, run.share(0.6), adopt=True)
        if self._folds:
            appraiser.cross_validate(self._folds, self.chosen, run.share(0.25))
        if settings.front_points:
            appraiser.trace(self._front, self.chosen, run.share(0.5))
        if settings.compare:
            appraiser.appraise_bridges(self.chosen, run)
        return appraiser.finished()

    def _optimise(self, evaluator: LossEvaluator, run: Run, plans: Packed | None = None, hurried: bool = False) -> None:
        inputs, self._judge = self._inputs, evaluator
        guide = self._search(
            evaluator if evaluator is inputs.relaxed else self._searchable(1, run.share(TUNING.local_share))
        )
        start = self.chosen
        if not hurried:
            start = guide.greedy(start, self._budget, run.share(TUNING.greedy_share))
            start = guide.improved(start, self._budget, run.share(TUNING.local_share))
        if evaluator is inputs.relaxed and guide.best_known(self._budget) is None:
            start = ranked_by_traffic(inputs)  # there was no time to evaluate anything
        self.chosen = start

        def rounding(point: Floats, step: Run) -> Flags:
            return guide.improved(point >= 0.5, self._budget, step.share(0.15), oscillate=False)

        self._offer(start, run)
        if plans is None:
            proof = InvestmentDecomposition(inputs, evaluator, reuse_prices=hurried).solve(
                start, run, self._report, rounding
            )
        else:
            proof = enumerated(inputs, plans, start, run, self._report)
        self._report(None, proof.bound)
        if proof.chosen is not None:
            self._offer(proof.chosen, run.unhurried())  # its states are known, and so are the start's
        if (best := self._search(evaluator).best_known(self._budget)) is not None:
            self._offer(best, run)

    def _listed_plans(self, affordable: float) -> Packed | None:
        """All plans, if so few that cuts should rule out those beyond the number that there is time to evaluate."""
        inputs = self._inputs
        most = min(TUNING.most_listed, affordable * (TUNING.plans_per_cut if affordable >= TUNING.least_cuts else 1))
        free = inputs.within(inputs.budget) & ~inputs.included
        return affordable_plans(inputs.cost[free], self._budget - float(inputs.cost @ inputs.included), int(most))

    def _offer(self, plan: Flags, run: Run) -> None:
        search = self._search(self._judge)
        with suppress(Stopped):
            if self._inputs.affordable(plan, self._inputs.budget):
                value = search.value(plan, run)
                if self._judge is self._inputs.exact:
                    self._report(value, self.bound)
                if value < search.value(self.chosen, run):
                    self.chosen = plan

    def _report(self, value: float | None, bound: float) -> None:
        self._value, self.bound = min(self._value, math.inf if value is None else value), max(self.bound, bound)
        self._run.record(self._value, self.bound)

    def _weight(self, evaluator: LossEvaluator) -> float:
        if evaluator not in self._weights:
            self._weights[evaluator] = travel_weight(self._inputs, evaluator, self._run)
        return self._weights[evaluator]

    def _search(self, evaluator: LossEvaluator) -> KnapsackSearch:
        if evaluator not in self._searches:
            self._searches[evaluator] = search_on(self._inputs, evaluator, self._weight(evaluator))
        return self._searches[evaluator]

    def _searchable(self, searches: int, run: Run) -> LossEvaluator:
        """The most exact evaluator with time for so many local searches."""
        return evaluator_for(self._inputs, TUNING.passes * searches * flips_as_plans(self._inputs), self.chosen, run)
