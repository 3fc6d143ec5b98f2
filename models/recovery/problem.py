"""Stage III's public face."""

from functools import partial
from typing import Any, ClassVar

import pyomo.environ as pyo

from resilopt.data.case.columns import Column, Table
from resilopt.data.case.reader import Reader
from resilopt.data.case.schema import BRIDGES
from resilopt.data.metrics.pathways import pathways_of
from resilopt.models.common.method import Method, MethodOutcome, Score, lazily
from resilopt.models.common.problem import Problem
from resilopt.models.recovery import damage_samples, model, plan, score
from resilopt.models.recovery.inputs import RecoveryInputs, read_inputs
from resilopt.models.recovery.methods import auto, evolution, extensive
from resilopt.models.recovery.methods.driver import before_scoring, driven, on_root
from resilopt.models.recovery.plan import RecoveryPlan
from resilopt.models.recovery.settings import RecoverySettings
from resilopt.solvers import Run, UsageError
from resilopt.solvers.run import stoppable

AnyPlan = RecoveryPlan | damage_samples.SamplePlans
SCHEDULE = Table(
    "schedule",
    key=("bridge",),
    columns=(Column("bridge", "id", refers_to=BRIDGES), Column("start", dimension="repair_time")),
)
_SAMPLING = ("samples", "duration_cov", "traffic_cov")
_SWARM = ("population", "generations", "stall", *_SAMPLING)
_BREEDING = ("population", "generations", "crossover_rate", "mutation_rate")


def _by_priority(inputs: RecoveryInputs, settings: RecoverySettings, run: Run) -> MethodOutcome[RecoveryPlan]:
    return MethodOutcome(plan.by_priority(inputs, settings.order, "order"))


def _by_schedule(inputs: RecoveryInputs, settings: RecoverySettings, run: Run) -> MethodOutcome[RecoveryPlan]:
    if settings.damage == "samples":
        raise UsageError(
            "The table schedule is for the observed damage. Drop damage = samples, or use method priority."
        )
    with inputs.case.reading() as reader:
        table = reader.table(SCHEDULE, ("start",))
    given = plan.plan_from(inputs, table)
    if broken := list(score.violations(inputs, given)):
        raise UsageError("\n".join(["The table schedule breaks limits. Change its starts, or the limits.", *broken]))
    return MethodOutcome(given, notes=reader.warnings)


class Recovery(Problem[RecoveryInputs, RecoverySettings, AnyPlan]):
    """In what order to rebuild the damaged bridges, so that the network's service returns soonest.

    A plan for `evaluate` is a list of bridge ids in order of priority, or a table with `bridge` and `start`.

    Args:
        case: With damaged bridges and their repair times; for travel time, also demand and free-flow times.
        **settings: Such as `crews`, `metric` and `objective`. They win over case.toml.

    Raises:
        CaseError: If the case lacks what the metric needs.
        UsageError: If a setting is unknown, or cannot be honoured.
    """

    name = "recovery"
    sense = "minimize"
    settings_type = RecoverySettings
    methods: ClassVar = {
        "auto": Method(
            "A fast search, with a proof for small cases and a bound for large ones.",
            driven(auto.solve),
            ("front_points", "per_sample", *_SAMPLING),
        ),
        "extensive": Method(
            "The time-indexed model, started from a short search.",
            driven(extensive.build_and_solve),
            ("time_step", "model_span"),
        ),
        "priority": Method(
            "Score the setting order; without it, busiest bridge first.",
            driven(_by_priority),
            ("order", *_SAMPLING),
            heuristic=True,
        ),
        "schedule": Method("Score the starts in the case's table schedule.", driven(_by_schedule), heuristic=True),
        "ga": Method(
            "Chang's genetic algorithm.",
            driven(evolution.method(evolution.cycle_ga, evolution.CHANG)),
            (*_SWARM, *_BREEDING),
            heuristic=True,
        ),
        "random-key-ga": Method(
            "Zhang, Wang and Nicholson's genetic algorithm.",
            driven(evolution.method(evolution.random_key_ga, evolution.ZHANG)),
            (*_SWARM, *_BREEDING),
            heuristic=True,
        ),
        "pso": Method(
            "Chang's particle swarm, moving by swaps.",
            driven(evolution.method(evolution.swap_pso, evolution.CHANG)),
            _SWARM,
            heuristic=True,
        ),
        "nsga2": Method(
            "NSGA-II on TRT and SRT, which gives a front.",
            driven(lazily("resilopt.models.recovery.methods.nsga2:solve")),
            _BREEDING,
            heuristic=True,
        ),
    }

    def _read(self, reader: Reader) -> RecoveryInputs:
        return read_inputs(reader, self.case, self.settings)

    def _build(self) -> pyo.ConcreteModel:
        return model.build(self._inputs)

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[Any]:
        inputs = self._inputs
        return on_root(
            inputs, run, lambda run: extensive.solve(inputs, model, before_scoring(inputs, self.settings, run))
        )

    def _prepare(self) -> None:
        if self.settings.metric in ("tipw", "wipw"):
            pathways_of(self.case, self._inputs.road, self.settings.pathways, stoppable)

    def _heuristic_plan(self, run: Run, /) -> RecoveryPlan | None:
        inputs = self._inputs
        return None if inputs.sampled_damage else on_root(inputs, run, partial(extensive.short_search, inputs))

    def _plan_in(self, model: pyo.ConcreteModel) -> RecoveryPlan:
        return extensive.plan_in(self._inputs, model)

    def _plan_from(self, given: Any) -> AnyPlan:
        if self._inputs.rivals.get("tipw") is None:
            self._inputs.rivals.pop("tipw", None)  # an earlier solve may have had no time for it
        return (damage_samples.plans_from if self._inputs.sampled_damage else plan.plan_from)(self._inputs, given)

    def _score(self, given: AnyPlan, run: Run) -> Score:
        inputs = self._inputs

        def scored(run: Run) -> Score:
            if not isinstance(given, RecoveryPlan):
                return damage_samples.score(inputs, given)
            if "tipw" not in inputs.rivals:
                auto.find_tipw_plan(inputs, run)
            return score.score(inputs, given)

        return on_root(inputs, run, scored)
