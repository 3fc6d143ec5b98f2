"""The airport problem's public face."""

from dataclasses import replace
from typing import Any, ClassVar

import pyomo.environ as pyo

from resilopt.data.case.reader import Reader
from resilopt.models.airport import model, plan
from resilopt.models.airport.inputs import Airport, read_inputs
from resilopt.models.airport.methods import auto
from resilopt.models.airport.plan import AirportPlan
from resilopt.models.airport.recourse_table import movements_without_purchases, recourse_tables, respond, without_waste
from resilopt.models.airport.score import score
from resilopt.models.airport.settings import AirportSettings
from resilopt.models.common.method import Method, MethodOutcome, Score, is_users_model
from resilopt.models.common.problem import Problem
from resilopt.solvers import Run


class AirportResilience(Problem[Airport, AirportSettings, AirportPlan]):
    """Which repair teams and equipment to keep, and what to repair after each event, to serve the most flights.

    A plan for `evaluate` is what is added: {"teams": 1, "equipment": {"roller": 2}}.

    Args:
        case: A case with the airfield, its traffic, the repairs on offer, and events or scenarios.
        **settings: `budget`, `period`, `criterion` and the others on the problem's page.

    Raises:
        CaseError: If the tables have faults. All are listed.
        UsageError: If a setting is unknown or out of range.
    """

    name = "airport"
    sense = "maximize"
    settings_type = AirportSettings
    methods: ClassVar = {
        "auto": Method("integer-l-shaped, for at most 100 seconds.", auto.solve, any_solver=False),
        "integer-l-shaped": Method("Branch and cut over purchases; also under mpiexec.", auto.solve, any_solver=False),
        "extensive": Method("All scenarios in one model, by the solver alone."),
    }

    def _read(self, reader: Reader) -> Airport:
        return read_inputs(reader, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        return model.build(self._inputs)

    def _plan_in(self, model: pyo.ConcreteModel) -> AirportPlan:
        return plan.plan_in(self._inputs, model)

    def _plan_from(self, given: Any) -> AirportPlan:
        return plan.plan_from(self._inputs, given)

    def _score(self, chosen: AirportPlan, run: Run) -> Score:
        return score(self._inputs, chosen, run)

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[AirportPlan]:
        """The model is blind to waste within the budget, so its plan is tidied, unless a user's rows may want it."""
        outcome = run.world.broadcast(super()._solve_built(model, run))
        if outcome.plan is None:
            return outcome
        airport = self._inputs
        tables = recourse_tables(airport, run.within(silent=True))
        plan = outcome.plan._replace(without_purchases=movements_without_purchases(airport, tables))
        if not is_users_model(model) and all(table.complete for table in tables):
            plan = respond(airport, tables, without_waste(airport, tables, plan.added))
        return replace(outcome, plan=plan._replace(seconds_left=run.remaining))

    def _heuristic_plan(self, run: Run) -> AirportPlan | None:
        return auto.solve(self._inputs, self.settings, run).plan
