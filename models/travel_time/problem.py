"""The public face of travel-time resilience."""

from typing import Any, ClassVar

import pyomo.environ as pyo

from resilopt.data.case.reader import Reader
from resilopt.models.common.method import Method, MethodOutcome, Score, lazily
from resilopt.models.common.problem import Problem
from resilopt.models.travel_time import actions, given_plan, model, score
from resilopt.models.travel_time.inputs import TravelTimeInputs, read_inputs
from resilopt.models.travel_time.methods import auto, extensive
from resilopt.models.travel_time.plan import TravelTimePlan, scaled_to_limits
from resilopt.models.travel_time.settings import TravelTimeSettings
from resilopt.solvers import Run


class TravelTimeResilience(Problem[TravelTimeInputs, TravelTimeSettings, TravelTimePlan]):
    """How to split a budget among expansion, retrofit, preparation and repair, for the least expected travel time.

    A plan for `evaluate` maps actions to levels: {"expand": {link: 0.2}, "retrofit": {(link, hazard): 1},
    "prepare": {(link, hazard): 1}, "repair": {(link, scenario): 0.5}}.

    Args:
        case: Holds the tables links, demand and scenarios, and perhaps damage and actions.
        **settings: `budget`, `period`, `behaviour`, `prepared_factor`, `penalty`, and those of every problem.

    Raises:
        CaseError: The tables have faults.
        UsageError: A setting is unknown or out of range.
    """

    name = "travel-time"
    sense = "minimize"
    settings_type = TravelTimeSettings
    methods: ClassVar = {
        "auto": Method("A bound from the system optimum, then descent on true assignments.", auto.solve),
        "extensive": Method("The paper's piecewise model, by the solver alone.", extensive.solve, ("segments",)),
        "progressive-hedging": Method(
            "The paper's method, on true assignments or on its piecewise model.",
            lazily("resilopt.models.travel_time.methods.hedging:solve"),
            ("subproblems", "segments", "iterations"),
        ),
    }

    def _read(self, reader: Reader) -> TravelTimeInputs:
        return read_inputs(reader, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        return model.build(self._inputs)

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[TravelTimePlan]:
        return extensive.solve_edited(self._inputs, model, run)

    def _plan_in(self, model: pyo.ConcreteModel) -> TravelTimePlan:
        return scaled_to_limits(self._inputs, actions.levels_in(model, self._inputs))

    def _plan_from(self, given: Any) -> TravelTimePlan:
        return given_plan.plan_from(self._inputs, given)

    def _score(self, plan: TravelTimePlan, run: Run) -> Score:
        return score.score(self._inputs, plan)
