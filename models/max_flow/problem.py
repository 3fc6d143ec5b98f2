"""The public face of all-pairs max flow."""

from dataclasses import replace
from typing import Any, ClassVar

import pyomo.environ as pyo

from resilopt.data.case.reader import Reader
from resilopt.models.common.method import Method, MethodOutcome, Score, is_users_model
from resilopt.models.common.problem import Problem
from resilopt.models.common.status import beats
from resilopt.models.max_flow import model, plan, score
from resilopt.models.max_flow.inputs import MaxFlowInputs, read_inputs
from resilopt.models.max_flow.methods import auto
from resilopt.models.max_flow.plan import MaxFlowPlan
from resilopt.models.max_flow.settings import MaxFlowSettings
from resilopt.solvers import Run


class AllPairsMaxFlow(Problem[MaxFlowInputs, MaxFlowSettings, MaxFlowPlan]):
    """The sum of the maximum flows between all ordered pairs of nodes (APMF), and the links that limit it.

    A plan for `evaluate` maps link ids to new capacities.

    Args:
        case: Holds the table links with capacity, and perhaps bridges with damage.
        **settings: `origin`, `destination`, `intact`, `closed_from`, and those of every problem.

    Raises:
        CaseError: The tables have faults.
        UsageError: A setting is unknown or out of range.
    """

    name = "max-flow"
    sense = "maximize"
    settings_type = MaxFlowSettings
    methods: ClassVar = {
        "auto": Method(
            "A Gomory-Hu tree; with one-way links or zones, as few cuts as settle all pairs.",
            auto.solve,
            any_solver=False,
        ),
        "extensive": Method("The linear program, by the solver alone.", None, ("solver_log", "solver_options")),
    }

    def _read(self, reader: Reader) -> MaxFlowInputs:
        return read_inputs(reader, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        return model.build(self._inputs)

    def _heuristic_plan(self, run: Run) -> MaxFlowPlan | None:
        return auto.solve(self._inputs, self.settings, run).plan

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[MaxFlowPlan]:
        outcome = super()._solve_built(model, run)
        if (
            outcome.plan is None
            or not is_users_model(model)
            or not beats(self.sense, self._inputs.flow(outcome.plan.capacity), outcome.bound)
        ):
            return outcome
        note = (
            f"The model's own optimum is {outcome.bound:.8g}, held down by its limits on flows. "
            "The value shown is what its capacities allow without them."
        )
        return replace(outcome, bound=None, notes=[note])

    def _plan_in(self, model: pyo.ConcreteModel) -> MaxFlowPlan:
        return plan.plan_in(model)

    def _plan_from(self, given: Any) -> MaxFlowPlan:
        return plan.plan_from(self._inputs, given)

    def _score(self, given: MaxFlowPlan, run: Run) -> Score:
        return score.score(self._inputs, given)
