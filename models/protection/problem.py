"""The protection problem's public face."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import pandas as pd
import pyomo.environ as pyo

from resilopt.data.case.reader import Reader
from resilopt.data.io.loading import open_case
from resilopt.models.common.method import Method, MethodOutcome, Score
from resilopt.models.common.problem import Problem
from resilopt.models.common.status import STOPPED_NOTE
from resilopt.models.protection import model, plan, profile
from resilopt.models.protection.inputs import ProtectionInputs, read_inputs
from resilopt.models.protection.methods import auto, explicit
from resilopt.models.protection.methods.measures import all_measures
from resilopt.models.protection.methods.target import Solve, least_limit
from resilopt.models.protection.plan import ProtectionPlan
from resilopt.models.protection.requirement import TargetRequirement
from resilopt.models.protection.score import score, seconds_to_score
from resilopt.models.protection.settings import ProtectionSettings
from resilopt.solvers import Run, UsageError
from resilopt.solvers.result import Sense

ProtectionMethod = Method[ProtectionInputs, ProtectionSettings, ProtectionPlan]


def _offered(description: str, solve: Solve, *own_settings: str, bisect: bool = False) -> ProtectionMethod:
    """A method that answers all three questions. One that only maximises meets a target by `bisect`."""

    def search(inputs: ProtectionInputs, run: Run) -> MethodOutcome[ProtectionPlan]:
        if inputs.settings.all_measures:
            return all_measures(inputs, run, partial(explicit.with_fallback, solve))
        if bisect and inputs.settings.target is not None:
            return least_limit(inputs, run, solve)
        return explicit.with_fallback(solve, inputs, run)

    def answer(inputs: ProtectionInputs, settings: ProtectionSettings, run: Run) -> MethodOutcome[ProtectionPlan]:
        """Scoring the plan solves every scenario again, so the search leaves time for that: up to half of it."""
        if settings.time_limit is None:
            return search(inputs, run)
        reserve = seconds_to_score(inputs, run)
        outcome = search(inputs, step := run.within(max(run.remaining - reserve, run.remaining / 2)))
        return (
            replace(outcome, notes=(*outcome.notes, STOPPED_NOTE)) if step.stopped and not run.interrupted else outcome
        )

    return Method(description, answer, own_settings)


class InfrastructureProtection(Problem[ProtectionInputs, ProtectionSettings, ProtectionPlan]):
    """How to split a budget among expansion, retrofit, stocked resources and response, to keep serving demand.

    A plan for `evaluate` is {"expansion": {link: level}, "retrofit": {...}, "resources": {...}}.

    Args:
        case: A case with links, demand, scenarios and their damage.
        **settings: Such as `budget`, `period`, `measure`, `criterion`, `all_or_nothing` or `target`.

    Raises:
        CaseError: A table is missing or has faults.
        UsageError: A setting is unknown, or at odds with another.
    """

    name = "protection"
    sense: Sense = "maximize"
    settings_type = ProtectionSettings
    methods: ClassVar = {
        "auto": _offered("Branch and cut on the levels of the actions; closes the gap.", auto.solve),
        "extensive": _offered("The explicit model, in the form chosen.", explicit.extensive, "form", "segments"),
        "mccormick": _offered("McCormick's relaxation: a bound, and its plan.", explicit.mccormick, "segments"),
        "l-shaped": _offered("Benders decomposition of the linear form.", explicit.l_shaped, bisect=True),
        "generalized-benders": _offered(
            "Local Benders steps from several starts.", explicit.generalized_benders, "starts", bisect=True
        ),
        "progressive-hedging": _offered(
            "Scenario decomposition of the linear form.", explicit.progressive_hedging, "iterations", bisect=True
        ),
    }

    def measures(self, **settings: Any) -> pd.DataFrame:
        """All six measures, each with its bound and its best plan's spending.

        Args:
            **settings: As for `solve`.

        Returns:
            The result's table `measures`.

        Raises:
            UsageError: A setting cannot be honoured, such as a `target`.
        """
        return self.solve(**{**settings, "all_measures": True}).tables["measures"]

    @staticmethod
    def profile_measures(curves: pd.DataFrame, *, until: float | None = None) -> pd.DataFrame:
        """The six point and period measures of a disruption profile, up to its last time or `until`.

        Args:
            curves: The columns time, unprepared, reinforced and prepared, starting just before the event.
            until: The end of the period.

        Returns:
            A row per measure, with its `point` and `period` value.

        Raises:
            CaseError: The curves have faults.
            UsageError: `until` lies outside the profile.
        """
        with open_case({profile.PROFILE.name: curves}).reading() as reader:
            checked = profile.read_profile(reader)
        return profile.profile_measures(checked, until)

    def _read(self, reader: Reader) -> ProtectionInputs:
        if self.settings.target is not None:
            self.sense = "minimize"
        return read_inputs(reader, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        if self.settings.all_measures:
            raise UsageError("A model has one measure. Drop all_measures, and choose the measure.")
        return model.build(self._inputs)

    def _heuristic_plan(self, run: Run) -> ProtectionPlan | None:
        inputs = self._inputs
        if self.settings.time_limit is not None and run.world.any(seconds_to_score(inputs, run) > run.remaining):
            return None
        if self.settings.target is None:
            return plan.worst_hit_first(inputs, inputs.budget)
        return TargetRequirement(inputs, run).first_answer()[1].plan

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[ProtectionPlan]:
        return explicit.solve_built(self._inputs, model, run)

    def _plan_in(self, model: pyo.ConcreteModel) -> ProtectionPlan:
        return plan.plan_in(self._inputs, model)

    def _plan_from(self, given: Any) -> ProtectionPlan:
        return plan.plan_from(self._inputs, given)

    def _score(self, chosen: ProtectionPlan, run: Run) -> Score:
        return score(self._inputs, chosen, run)
