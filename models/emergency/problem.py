"""Stage II's public face."""

from typing import Any, ClassVar

import pyomo.environ as pyo

from resilopt.data.case.reader import Reader
from resilopt.data.metrics.pathways import pathways_of
from resilopt.models.common.method import Method, MethodOutcome, Score
from resilopt.models.common.problem import Problem
from resilopt.models.emergency import model, plan
from resilopt.models.emergency.inputs import EmergencyInputs, EmergencySamples, read_inputs
from resilopt.models.emergency.methods import auto, samples
from resilopt.models.emergency.plan import SampledSchedules
from resilopt.models.emergency.schedule import CrewAssignment
from resilopt.models.emergency.score import score, score_samples
from resilopt.models.emergency.settings import EmergencySettings
from resilopt.solvers import Run
from resilopt.solvers.run import stoppable

AnyInputs = EmergencyInputs | EmergencySamples
AnySchedule = CrewAssignment | SampledSchedules


def _auto(inputs: AnyInputs, settings: EmergencySettings, run: Run) -> MethodOutcome[Any]:
    return auto.solve(inputs, run) if isinstance(inputs, EmergencyInputs) else samples.solve(inputs, run)


class EmergencyRepair(Problem[AnyInputs, EmergencySettings, AnySchedule]):
    """Which closed bridges to reopen, and by which crew, so that every node soonest reaches an emergency node.

    A plan for `evaluate` is a list of bridge ids per crew, or one list in order of priority.

    Args:
        case: A case with emergency nodes, links, and bridges with their damage or with damage samples.
        **settings: Such as `crews`, `routes`, `duration_cov`, `damage` or `retrofitted`.

    Raises:
        CaseError: A table is missing or has faults.
        UsageError: A setting is unknown, or at odds with another.
    """

    name = "emergency"
    sense = "minimize"
    settings_type = EmergencySettings
    methods: ClassVar = {
        "auto": Method("The explicit model, tightened and started from a greedy schedule.", _auto),
        "extensive": Method("The explicit model, by the solver alone."),
    }

    def _read(self, reader: Reader) -> AnyInputs:
        return read_inputs(reader, self.case, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        return model.build(self._inputs)

    def _prepare(self) -> None:
        if self.settings.routes == "pathways":
            pathways_of(self.case, self._inputs.road, self.settings.pathways, stoppable)

    def _heuristic_plan(self, run: Run) -> AnySchedule:
        inputs = self._inputs
        return auto.greedy(inputs, run) if isinstance(inputs, EmergencyInputs) else samples.greedy(inputs, run)

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[Any]:
        if isinstance(self._inputs, EmergencyInputs):
            return auto.solve_built(self._inputs, model, run)
        return samples.solve_built(self._inputs, model, run)

    def _plan_in(self, model: pyo.ConcreteModel) -> AnySchedule:
        if isinstance(self._inputs, EmergencyInputs):
            return plan.plan_in(self._inputs, model)
        return SampledSchedules(tuple(map(plan.plan_in, self._inputs.after, model.sample.values())), None)

    def _plan_from(self, given: Any) -> AnySchedule:
        if isinstance(self._inputs, EmergencyInputs):
            return plan.plan_from(self._inputs, given)
        return plan.sampled_plan_from(self._inputs, given)

    def _score(self, schedule: Any, run: Run) -> Score:
        inputs = self._inputs
        return score(inputs, schedule) if isinstance(inputs, EmergencyInputs) else score_samples(inputs, schedule)
