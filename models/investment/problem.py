"""The investment problem's public face."""

from dataclasses import replace
from typing import Any, ClassVar

import pyomo.environ as pyo

from resilopt.data.case.reader import Reader
from resilopt.models.common.limits import DEFAULT_TIME_LIMITS, allowance
from resilopt.models.common.method import Method, MethodOutcome, Score
from resilopt.models.common.problem import Problem
from resilopt.models.common.retrofit_choice import choice_from, choice_in
from resilopt.models.investment import model
from resilopt.models.investment.appraisal import appraised
from resilopt.models.investment.inputs import InvestmentInputs, read_inputs
from resilopt.models.investment.methods import auto
from resilopt.models.investment.methods.search import search_on
from resilopt.models.investment.model import relaxations
from resilopt.models.investment.plan import Appraisal, InvestmentPlan
from resilopt.models.investment.score import score
from resilopt.models.investment.settings import InvestmentSettings
from resilopt.solvers import Run

_APPRAISAL_SHARE = 0.1


class Investment(Problem[InvestmentInputs, InvestmentSettings, InvestmentPlan]):
    """Which bridges to retrofit within a budget, for the least expected annual loss in repairs and travel time.

    A plan for `evaluate` is a list of bridge ids.

    Args:
        case: A road network with trips, bridges with costs, hazard events, and samples of their damage.
        **settings: `budget`, `routing`, `value_of_time` and the others on the problem's page. They win over case.toml.

    Raises:
        CaseError: With every fault in the tables.
        UsageError: If a setting is unknown or out of range.
    """

    name = "investment"
    sense = "minimize"
    settings_type = InvestmentSettings
    methods: ClassVar = {
        "auto": Method(
            "Local search, and the integer L-shaped method with cuts from shortest paths.",
            auto.solve,
            ("front_points", "folds"),
            any_solver=False,
        ),
        "extensive": Method("The explicit model, by the solver alone.", own_settings=("tangents",)),
    }

    def _read(self, reader: Reader) -> InvestmentInputs:
        return read_inputs(reader, self.case, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        return model.build(self._inputs)

    def _plan_in(self, model: pyo.ConcreteModel) -> InvestmentPlan:
        return InvestmentPlan(choice_in(model))

    def _plan_from(self, given: Any) -> InvestmentPlan:
        return InvestmentPlan(choice_from(self._inputs.road.bridge_ids, given))

    def _heuristic_plan(self, run: Run) -> InvestmentPlan | None:
        inputs = self._inputs
        chosen = search_on(inputs, inputs.relaxed).greedy(inputs.included, allowance(inputs.budget), run)
        return InvestmentPlan(chosen, Appraisal()) if inputs.affordable(chosen, inputs.budget) else None

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[InvestmentPlan]:
        relaxed = relaxations(self._inputs)
        outcome = super()._solve_built(model, run.share(1 - _APPRAISAL_SHARE, silent=bool(relaxed)))
        if (plan := run.world.broadcast(outcome.plan)) is not None:
            plan = InvestmentPlan(plan.chosen, appraised(self._inputs, plan.chosen, run))
        return replace(outcome, plan=plan, notes=(*outcome.notes, *relaxed))

    def _score(self, plan: InvestmentPlan, run: Run) -> Score:
        limit = self.settings.time_limit or DEFAULT_TIME_LIMITS[self.name, "auto"]
        appraisal = plan.appraisal or appraised(self._inputs, plan.chosen, run.within(limit))
        return score(self._inputs, plan.chosen, appraisal, run)
