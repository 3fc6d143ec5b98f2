"""The building problem's public face."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import pyomo.environ as pyo

from resilopt.data.case.reader import Reader
from resilopt.models.building import model, plan, score
from resilopt.models.building.inputs import BuildingInputs, read_inputs
from resilopt.models.building.methods import auto
from resilopt.models.building.methods.user_equilibrium import greedy_design, risk_of
from resilopt.models.building.plan import BuildingPlan
from resilopt.models.building.settings import BuildingSettings
from resilopt.models.building.stranded import explained, hopeless
from resilopt.models.building.tuning import TUNING
from resilopt.models.common.method import Method, MethodOutcome, Score
from resilopt.models.common.problem import Problem
from resilopt.solvers import Run


class BuildingEvacuation(Problem[BuildingInputs, BuildingSettings, BuildingPlan]):
    """Which shelters, fortified hallways and exits, within a budget, keep the worst-off evacuee safest.

    A plan for `evaluate` is a list of the ids of the refuges to build.

    Args:
        case: A case with `nodes`, `links`, `refuges`, `scenarios` and `refuge_risk`.
        **settings: `budget`, `behaviour` (`ue` or `so`), `criterion` and the others on the problem's page.

    Raises:
        CaseError: If the tables have faults. All are listed.
        UsageError: If a setting is unknown or out of range.
    """

    name = "building"
    sense = "minimize"
    settings_type = BuildingSettings
    methods: ClassVar = {
        "auto": Method("integer-l-shaped, for at most two minutes.", auto.solve, ("front_points",), any_solver=False),
        "extensive": Method("The explicit model, by the solver alone.", own_settings=("complementarity", "segments")),
        "integer-l-shaped": Method(
            "Branch and cut over designs, by true travel times.", auto.solve, ("front_points",), any_solver=False
        ),
    }

    def _read(self, reader: Reader) -> BuildingInputs:
        return read_inputs(reader, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        return model.build(self._inputs)

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[BuildingPlan]:
        inputs = self._inputs
        if outcome := hopeless(inputs):
            return outcome
        unbuilt = auto.unbuilt_routings(inputs, run.share(TUNING.comparison_share))
        # The model's own values are a relaxation's, and so no plan's progress.
        outcome = explained(inputs, super()._solve_built(model, run.within(gap=run.gap / 2, silent=True)))
        if not (outcome := run.world.broadcast(outcome)).plan:
            return outcome
        note = "The model's travel times are piecewise; more segments narrow the gap that this leaves."
        plan = auto.with_comparisons(inputs, outcome.plan, unbuilt, run)
        return replace(outcome, plan=plan, notes=[*outcome.notes, note])

    def _heuristic_plan(self, run: Run) -> BuildingPlan | None:
        inputs = self._inputs
        built = greedy_design(inputs, inputs.budget, run)
        if risk_of(inputs, built, run) == math.inf:
            return None
        return auto.with_comparisons(inputs, BuildingPlan(built), auto.unbuilt_routings(inputs, run.share(0.5)), run)

    def _plan_in(self, solved: pyo.ConcreteModel) -> BuildingPlan:
        return model.plan_in(self._inputs, solved)

    def _plan_from(self, given: Any) -> BuildingPlan:
        return plan.plan_from(self._inputs, given)

    def _score(self, chosen: BuildingPlan, run: Run) -> Score:
        return score.score(self._inputs, chosen, run)
