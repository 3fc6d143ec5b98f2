"""What each bridge saves, and what other plans would: agencies' rankings, Stage I's plan, other budgets."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from resilopt.data.case.faults import CaseError
from resilopt.data.network.arrays import Flags, Floats
from resilopt.models.investment.estimates import LossOf, calibrated, ratio_estimates
from resilopt.models.investment.inputs import InvestmentInputs
from resilopt.models.investment.losses import LossEvaluator
from resilopt.models.investment.plan import Appraisal
from resilopt.models.investment.rankings import ranked, ranked_by_traffic, stage_one_plan
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped

T = TypeVar("T")
THIS_PLAN, NO_RETROFIT = "this plan", "no retrofit"


def evaluator_for(inputs: InvestmentInputs, plans: float, like: Flags, run: Run) -> LossEvaluator:
    """The most exact evaluator that has time for so many plans like this one. All ranks get the same."""
    remaining = min(run.world.allgather(run.remaining))
    return next(
        (each for each in inputs.evaluators[:-1] if plans * each.seconds_for(like, run) <= remaining), inputs.relaxed
    )


def flips_as_plans(inputs: InvestmentInputs) -> float:
    """Flipping each bridge in turn is about as much work as this many whole plans."""
    return float(inputs.exposure.delays.mean(axis=0).sum())


class Appraiser:
    """Gathers an `Appraisal` part by part. A part that runs out of time is left out, with a note."""

    def __init__(self, inputs: InvestmentInputs) -> None:
        self._inputs = inputs
        self._summary: dict[str, Any] = {}
        self._tables: dict[str, pd.DataFrame] = {}
        self._estimated: dict[str, LossEvaluator] = {}
        self._skipped: list[str] = []
        self._notes: list[str] = []
        self._benefit: Floats | None = None
        self._compared_on = 0  # the samples in which the rivals are exact, if not in all
        self.rivals: dict[str, Flags] = {}

    def finished(self) -> Appraisal:
        notes = list(self._notes)
        for evaluator in dict.fromkeys(self._estimated.values()):
            parts = ", ".join(part for part, used in self._estimated.items() if used is evaluator)
            blind = ["the congestion that detours add"] if self._inputs.times.routing != "shortest" else []
            blind += ["waiting for crews"] if evaluator.crews != self._inputs.settings.crews else []
            notes.append(
                f"For want of time, these are estimates: {parts}. They leave out {' and '.join(blind)}, and are scaled "
                "to agree with the exact losses of this plan and of none. A longer time_limit makes them exact."
            )
        if self._compared_on:
            notes.append(
                f"For want of time, the comparison is an estimate: the other plans' losses are exact in "
                f"{self._compared_on:,} random samples, and scaled from those. A longer time_limit adds more."
            )
        if self._skipped:
            notes.append(f"There was no time for: {', '.join(self._skipped)}. Allow a longer time_limit.")
        estimated = (*(["comparison"] if self._compared_on else []), *self._estimated)
        return Appraisal(self._benefit, self._summary, self._tables, estimated, notes)

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        try:
            yield
        except Stopped:
            self._skipped.append(name)

    def find_rivals(self, run: Run) -> None:
        """The plans that the usual rankings and Stage I give for the same budget."""
        inputs, nothing = self._inputs, np.zeros(len(self._inputs.cost), dtype=bool)
        self.rivals["ranked by traffic"] = ranked_by_traffic(inputs)
        with self.part("the ranking by benefit-cost"):
            evaluator = evaluator_for(inputs, 2 * flips_as_plans(inputs), nothing, step := run.share(0.7))
            alone = _flips(inputs, lambda plan, wanted: evaluator.losses(plan, step, wanted).total, nothing)
            ratio = np.divide(alone, inputs.cost, out=np.where(alone > 0, np.inf, 0.0), where=inputs.cost > 0)
            self.rivals["ranked by own benefit-cost"] = ranked(inputs, ratio)
        with self.part("Stage I's plan"):
            try:
                self.rivals["most pathways (Stage I)"] = stage_one_plan(inputs, run)
            except CaseError as error:
                self._notes.append(f"Stage I's plan is not compared: {error.faults[0]}")

    def compare(self, chosen: Flags, run: Run, *, adopt: bool = False) -> Flags:
        """Score the rivals, and return the plan: with `adopt`, a rival's if its exact objective is lower."""
        plans = [chosen, *self.rivals.values(), np.zeros_like(chosen)]
        with self.part("comparison"):
            losses = self._losses("comparison", plans, chosen, run)
            if self._estimated.pop("comparison", None):
                self._correct_comparison(plans, losses, run)
            table = self._table(plans, losses, losses[-1])
            if adopt and not self._compared_on:
                best = int(table["objective"][:-1].argmin())
                chosen, table = plans[best], table.iloc[[best, *table.index[1:]]].reset_index(drop=True)
            table.insert(0, "plan", [THIS_PLAN, *self.rivals, NO_RETROFIT])
            self._tables["comparison"] = table
        return chosen

    def trace(self, plans: Mapping[float, Flags], chosen: Flags, run: Run) -> None:
        """Each other budget gets the best of all the plans that fit it."""
        inputs, flags = self._inputs, [chosen, *plans.values()]
        with self.part("front"):
            losses = self._losses("front", [*flags, np.zeros_like(chosen)], chosen, run)
            table = self._table(flags, losses[:-1], losses[-1])
            ranking, budgets = (
                table.sort_values(["objective", "cost"], kind="stable").index,
                sorted({*plans, inputs.budget}),
            )
            fitting = ((row for row in ranking if inputs.affordable(flags[row], budget)) for budget in budgets)
            front = table.loc[
                [0 if budget == inputs.budget else next(rows) for budget, rows in zip(budgets, fitting, strict=True)]
            ]
            self._tables["front"] = pd.concat([pd.DataFrame({"budget": budgets}), front.reset_index(drop=True)], axis=1)
            if inputs.settings.criterion == "expectation":  # the other criteria's plans do not aim at the value
                best = front.sort_values(["net_present_value", "cost"], ascending=[False, True]).iloc[0]
                self._summary |= {"best_budget": best["cost"], "best_net_present_value": best["net_present_value"]}

    def appraise_bridges(self, chosen: Flags, run: Run) -> None:
        with self.part("bridges"):
            plans = flips_as_plans(self._inputs)
            self._benefit = self._attempt("bridges", plans, chosen, run, lambda of: _flips(self._inputs, of, chosen))

    def cross_validate(self, folds: Sequence[tuple[Flags, Flags]], chosen: Flags, run: Run) -> None:
        """How much more the plans chosen without a sample lose in it than this plan does."""
        rate = self._inputs.rate

        def optimism(loss_of: LossOf) -> float:
            return float(sum(rate[held] @ (loss_of(plan, held) - loss_of(chosen, held))[held] for held, plan in folds))

        with self.part("cross-validation"):
            self._summary["optimism"] = self._attempt("cross-validation", 1, chosen, run, optimism)

    def _attempt(self, name: str, plans: float, chosen: Flags, run: Run, work: Callable[[LossOf], T]) -> T:
        """By the most exact evaluator that should have time for so many plans; failing that, by the quickest."""
        inputs, step = self._inputs, run.share(0.8)

        def by(evaluator: LossEvaluator, step: Run) -> T:
            answer = work(calibrated(inputs, evaluator, chosen, step))
            self._estimated |= {} if evaluator is inputs.exact else {name: evaluator}
            return answer

        if (evaluator := evaluator_for(inputs, plans, chosen, step)) is not inputs.relaxed:
            with suppress(Stopped):
                return by(evaluator, step)
        return by(inputs.relaxed, run)

    def _losses(self, name: str, plans: Sequence[Flags], chosen: Flags, run: Run) -> Floats:
        """By plan and sample."""
        return self._attempt(name, len(plans) - 2, chosen, run, lambda of: np.array([of(plan, None) for plan in plans]))

    def _correct_comparison(self, plans: Sequence[Flags], losses: Floats, run: Run) -> None:
        """In place. The first and the last plan are scored exactly anyway."""
        inputs = self._inputs
        losses[[0, -1]] = [inputs.exact.losses(plan, run.unhurried()).total for plan in (plans[0], plans[-1])]
        losses[1:-1], count = ratio_estimates(inputs, plans[1:-1], losses[1:-1], run)
        self._compared_on = count if count < np.count_nonzero(inputs.rate) else 0

    def _table(self, plans: Sequence[Flags], losses: Floats, before: Floats) -> pd.DataFrame:
        inputs, rows = self._inputs, []
        for plan, own in zip(plans, losses, strict=True):
            figures = {"objective": inputs.objective(own), "annual_loss": float(inputs.rate @ own)}
            worth = returns(inputs, plan, float(inputs.rate @ before) - figures["annual_loss"])
            rows.append(figures | worth | {"count": int(plan.sum()), "bridges": ", ".join(inputs.names(plan))})
        return pd.DataFrame(rows)


def appraised(inputs: InvestmentInputs, chosen: Flags, run: Run) -> Appraisal:
    """The bridges' benefits and the comparison, for a plan from anywhere."""
    appraiser = Appraiser(inputs)
    if inputs.settings.compare:
        appraiser.appraise_bridges(chosen, run.share(0.4))
        if inputs.settings.budget is not None and inputs.affordable(inputs.included, inputs.budget):
            appraiser.find_rivals(run.share(0.7))
            appraiser.compare(chosen, run)
    return appraiser.finished()


def returns(inputs: InvestmentInputs, chosen: Flags, annual_benefit: float) -> dict[str, float]:
    """The retrofits are paid for now, and the benefit comes at the end of each year."""
    cost, present = float(inputs.cost @ chosen), inputs.settings.annuity * annual_benefit
    return {
        "cost": cost,
        "annual_benefit": annual_benefit,
        "benefit_cost_ratio": present / cost if cost else np.nan,
        "net_present_value": present - cost,
    }


def _flips(inputs: InvestmentInputs, loss_of: LossOf, chosen: Flags) -> Floats:
    """The annual loss that each bridge's retrofit saves, with all the others as they are in the plan."""
    own, (without, with_it), benefit = loss_of(chosen, None), inputs.exposure.repair_costs, np.zeros(len(chosen))
    for bridge, flipped in enumerate(chosen ^ np.eye(len(chosen), dtype=bool)):
        saved = without[:, bridge] - with_it[:, bridge]
        if (hit := inputs.exposure.delays[:, bridge]).any():
            saved[hit] = (loss_of(flipped, hit) - own)[hit] * (1 if chosen[bridge] else -1)
        benefit[bridge] = inputs.rate @ saved
    return benefit
