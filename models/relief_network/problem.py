"""The relief network's public face."""

from typing import Any, ClassVar

import pyomo.environ as pyo

from resilopt.data.case.reader import Reader
from resilopt.data.network.arrays import Flags
from resilopt.models.common.method import Method, MethodOutcome, Score
from resilopt.models.common.problem import Problem
from resilopt.models.common.retrofit_choice import choice_from, choice_in
from resilopt.models.relief_network import model
from resilopt.models.relief_network.inputs import ReliefInputs, read_inputs
from resilopt.models.relief_network.methods import auto, extensive
from resilopt.models.relief_network.one_state import OneState
from resilopt.models.relief_network.plan import ReliefPlan
from resilopt.models.relief_network.score import score
from resilopt.models.relief_network.settings import ReliefSettings
from resilopt.models.relief_network.tree import listed_states
from resilopt.solvers import Run


def _one_state(inputs: ReliefInputs) -> OneState | None:
    named = inputs.settings.failed is not None
    return OneState(inputs, inputs.needs) if named and inputs.needs else None


def _auto(inputs: ReliefInputs, settings: ReliefSettings, run: Run) -> MethodOutcome[Any]:
    return state.solve(run) if (state := _one_state(inputs)) else auto.solve(inputs, run)


def _extensive(inputs: ReliefInputs, settings: ReliefSettings, run: Run) -> MethodOutcome[Any]:
    return state.solve(run) if (state := _one_state(inputs)) else extensive.solve(inputs, run)


class ReliefNetwork(Problem[ReliefInputs, ReliefSettings, ReliefPlan | Flags]):
    """Which bridges to retrofit so that the roads held for relief stay short; or, with `failed`, which roads to hold.

    A plan for `evaluate` is a list of bridge ids; with `failed`, a list of link ids.

    Args:
        case: A case with links, bridges and relief pairs.
        **settings: Such as `budget`, `coverage`, `service`, `failures` or `failed`.

    Raises:
        CaseError: A table is missing or has faults.
        UsageError: A setting is unknown, or at odds with another.
    """

    name = "relief-network"
    sense = "minimize"
    settings_type = ReliefSettings
    methods: ClassVar = {
        "auto": Method("Reuses networks across states, and ranks options by branch and bound.", _auto, ("ranked",)),
        "extensive": Method("The explicit model, by the solver alone.", _extensive),
    }

    def _read(self, reader: Reader) -> ReliefInputs:
        return read_inputs(reader, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        if state := _one_state(self._inputs):
            return state.build()
        return model.build(self._inputs, extensive.every_state(self._inputs, self._start(None, None)))

    def _heuristic_plan(self, run: Run) -> ReliefPlan | Flags | None:
        if state := _one_state(self._inputs):
            return state.every_usable_road()
        if self.settings.states not in ("auto", "all"):
            return None
        states = listed_states(self._inputs, run, must=True)
        return None if states is None or states.unsolved.any() else auto.first_plan(self._inputs, states, run)

    def _plan_in(self, model: pyo.ConcreteModel) -> ReliefPlan | Flags:
        return state.plan_in(model) if (state := _one_state(self._inputs)) else ReliefPlan(choice_in(model))

    def _plan_from(self, given: Any) -> ReliefPlan | Flags:
        state = _one_state(self._inputs)
        return state.plan_from(given) if state else ReliefPlan(choice_from(self._inputs.bridge_ids, given))

    def _score(self, chosen: Any, run: Run) -> Score:
        return state.score(chosen, run) if (state := _one_state(self._inputs)) else score(self._inputs, chosen, run)
