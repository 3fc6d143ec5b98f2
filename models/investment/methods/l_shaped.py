"""The problem as the library's integer L-shaped method sees it: a knapsack master, our cuts and our evaluator."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from resilopt.data.network.arrays import Flags, Floats
from resilopt.decomposition import Cut, Outcome, StochasticProgram, integer_l_shaped
from resilopt.models.investment.inputs import InvestmentInputs
from resilopt.models.investment.losses import LossEvaluator
from resilopt.models.investment.methods.cuts import SampleCuts
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped

# The master counts the mean loss without retrofits as this much, so that its tolerances are far below any gap.
_SCALE = 1e4
_SNAP = 1e-3  # a cut is taken at 0 or 1 for a retrofit this near, which spares the pairs a flow problem


class Proof(NamedTuple):
    """The best plan met, if any, and a bound on the exact objective."""

    chosen: Flags | None
    bound: float


class InvestmentDecomposition:
    """Minimises the loss by `evaluator`, which is the exact one or the relaxed one. `SampleCuts` explains the rest."""

    def __init__(self, inputs: InvestmentInputs, evaluator: LossEvaluator, *, reuse_prices: bool) -> None:
        self._inputs, self._evaluator = inputs, evaluator
        self._allowed = inputs.within(inputs.budget)
        self._free = np.flatnonzero(self._allowed & ~inputs.included)
        self._names = np.array([f"retrofit[{place}]" for place in range(len(self._free))], dtype=object)
        self._cuts = SampleCuts(inputs, self._allowed, exact=evaluator is inputs.exact, reuse_prices=reuse_prices)
        self._samples = np.flatnonzero(inputs.samples.probability > 0)
        exposure = inputs.exposure
        # The relaxation measures from its own intact T, which is below the exact one for as long as repairs last.
        shortfall = max(inputs.exact.intact - exposure.relaxed_intact, 0.0) * exposure.day_value
        self._shortfall = shortfall * exposure.longest_recovery(inputs.settings.crews)
        self._unit = 1.0
        self._last: tuple[Mapping[str, float], Floats] = {}, np.zeros(0)

    def solve(
        self,
        start: Flags,
        run: Run,
        report: Callable[[float | None, float], None],
        rounding: Callable[[Floats, Run], Flags],
    ) -> Proof:
        """`report` gets the exact objective, where known, and the bound. `rounding` makes a plan of a point."""
        inputs, is_exact = self._inputs, self._evaluator is self._inputs.exact
        try:
            self._unit = float(inputs.relaxed.losses(inputs.included, run).total.mean()) / _SCALE or 1.0
            least = inputs.relaxed.losses(self._allowed, run).travel + self._least_repair()
        except Stopped:
            return Proof(None, -np.inf)
        # Every criterion is subadditive, so the shortfalls take at most their own value off the bound.
        shift, scale = 0.0 if is_exact else inputs.objective(self._shortfall), self._unit * inputs.events_per_objective
        least = (least - is_exact * self._shortfall) / self._unit
        step = Run(
            time_limit=run.remaining,
            gap=run.gap,
            seed=run.seed,
            solver_log=run.solver_log,
            solver_options=run.solver_options,
            world=run.world,
            on_progress=lambda point: report(
                point.objective * scale if is_exact and point.objective is not None else None,
                -np.inf if point.bound is None else point.bound * scale - shift,
            ),
        )
        scenarios = {str(sample): inputs.samples.probability[sample] for sample in self._samples.tolist()}
        result = integer_l_shaped(
            StochasticProgram(
                lambda _: self._master(), scenarios, "retrofit", criterion=inputs.settings.risk_criterion
            ),
            master=self._master(),
            evaluator=lambda sample, plan: self._value(int(sample), plan, step),
            own_cuts=lambda sample, plan: self._cut(int(sample), plan, step),
            limit={name: least[int(name)] for name in scenarios},
            start=self._plan(start),
            fractional_cuts=True,
            heuristic=lambda plan: self._plan(rounding(self._point(plan), step)),
            run=step,
        )
        chosen = self._point(result.first_stage) > 0.5 if result.decisions else None
        return Proof(chosen, -np.inf if result.bound is None else result.bound * scale - shift)

    def _least_repair(self) -> Floats:
        without, with_it = self._inputs.exposure.repair_costs
        least = np.where(self._allowed, np.minimum(without, with_it), without)
        return np.asarray(np.where(self._inputs.included, with_it, least).sum(axis=1))

    def _master(self) -> pyo.ConcreteModel:
        inputs, model = self._inputs, pyo.ConcreteModel(name="investment")
        cost, room = inputs.cost[self._free], inputs.budget - float(inputs.cost @ inputs.included)
        unit = (float(cost.max()) or 1.0) / _SCALE
        model.retrofit = pyo.Var(range(len(cost)), domain=pyo.Binary)
        spent = pyo.quicksum(each / unit * model.retrofit[place] for place, each in enumerate(cost.tolist()))
        if cost.any():
            model.budget = pyo.Constraint(expr=spent <= max(room, 0.0) / unit)
        model.objective = pyo.Objective(expr=0)
        return model

    def _plan(self, chosen: Flags) -> dict[str, float]:
        return dict(zip(self._names, chosen[self._free].astype(float).tolist(), strict=True))

    def _point(self, plan: Mapping[str, float]) -> Floats:
        """A value for every bridge. Each sample is asked about the same plan in turn."""
        if plan is not self._last[0]:
            point = self._inputs.included.astype(float)
            point[self._free] = [plan[name] for name in self._names]
            self._last = plan, np.where(point < _SNAP, 0.0, np.where(point >= 1 - _SNAP, 1.0, point))
        return self._last[1]

    def _cut(self, sample: int, plan: Mapping[str, float], run: Run) -> list[Cut]:
        try:
            constant, slope = self._cuts.at(sample, self._point(plan), run)
        except Stopped:
            return []
        constant, slope = constant + float(slope @ self._inputs.included), slope[self._free] / self._unit
        used = np.flatnonzero(slope)
        return [Cut(constant / self._unit, dict(zip(self._names[used], slope[used].tolist(), strict=True)))]

    def _value(self, sample: int, plan: Mapping[str, float], run: Run) -> Outcome | None:
        chosen = self._point(plan) > 0.5
        if not self._inputs.affordable(chosen, self._inputs.budget):
            return None  # within the master's tolerance, but not within the budget
        try:
            losses = self._evaluator.local(chosen, np.array([sample]), run)
        except Stopped:
            return Outcome(None)
        return Outcome(
            float(losses.total[0]) / self._unit, float(losses.repair[0] + losses.least_travel[0]) / self._unit
        )
