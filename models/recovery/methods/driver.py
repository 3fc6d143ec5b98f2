"""What surrounds every method: the damage samples, the ranks that share assignments, and the time to score."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from resilopt.models.common.method import MethodOutcome
from resilopt.models.recovery.damage_samples import Damage, SamplePlan, SamplePlans, damages
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.methods.auto import find_tipw_plan
from resilopt.models.recovery.plan import RecoveryPlan, curve_of
from resilopt.models.recovery.settings import RecoverySettings
from resilopt.models.recovery.travel_time import TravelTimeService
from resilopt.solvers import Run
from resilopt.solvers.mpi import World, working_alone

T = TypeVar("T")
Solve = Callable[[RecoveryInputs, RecoverySettings, Run], MethodOutcome[RecoveryPlan]]

_TIPW_SHARE, _MOST_SCORING_SHARE = 0.35, 0.5  # of the time left


def driven(method: Solve) -> Callable[[RecoveryInputs, RecoverySettings, Run], MethodOutcome[Any]]:
    """The method, for any metric and for observed or sampled damage."""

    def solve(inputs: RecoveryInputs, settings: RecoverySettings, run: Run) -> MethodOutcome[Any]:
        def work(run: Run) -> MethodOutcome[Any]:
            if inputs.sampled_damage and settings.method != "extensive":  # which refuses them
                return _each_damage(method, inputs, settings, run)
            return method(inputs, settings, before_scoring(inputs, settings, run))

        return on_root(inputs, run, work)

    return solve


def on_root(inputs: RecoveryInputs, run: Run, work: Callable[[Run], T]) -> T:
    """Under travel time, the root does the work and the other ranks its assignments. All get its result."""
    if not inputs.metrics.assignments:
        return work(run)
    with working_alone():
        return inputs.metrics.assignments.shared(run.world, lambda: work(_alone(run)))


def before_scoring(inputs: RecoveryInputs, settings: RecoverySettings, run: Run) -> Run:
    """Under travel time: value the plans to compare with, and return a run that leaves time to score one more."""
    service, jobs = inputs.service, inputs.jobs
    if not isinstance(service, TravelTimeService):
        return run
    baseline = jobs.finishes(inputs.busiest_first)
    inputs.rivals.setdefault("tipw", None)
    curve_of(inputs, baseline, service.loose)
    if settings.time_limit:  # the default limit is the search's own
        started, probe = run.elapsed, service.states_along(np.argsort(baseline))[[len(baseline) // 3]]
        service.assign(probe)
        scoring = (run.elapsed - started) * len(baseline) / service.assignments.ranks
        run = run.within(max(run.remaining - scoring, (1 - _MOST_SCORING_SHARE) * run.remaining))
    if settings.method != "auto":  # which makes its own plan first
        find_tipw_plan(inputs, run.share(_TIPW_SHARE, silent=True))
    return run


def _each_damage(
    method: Solve, inputs: RecoveryInputs, settings: RecoverySettings, run: Run
) -> MethodOutcome[SamplePlans]:
    """Samples with the same damage share a plan. The mean of their bounds bounds the mean."""
    assert inputs.sampled_damage is not None
    columns, answers = damages(inputs), dict[Damage, tuple[SamplePlan, float | None]]()
    distinct = run.world.share([*dict.fromkeys(damage for column in columns.values() for damage in column)])
    limit = (settings.time_limit or min(run.remaining, 1e9)) / max(1, len(distinct))
    for damage, step in _alone(run).split(distinct, stretch=2, silent=True):
        one = inputs.with_damage(np.array(damage), time_limit=max(limit, 1e-9))
        outcome = method(one, one.settings, step)
        assert outcome.plan is not None
        answers[damage] = SamplePlan.of(one, outcome.plan), outcome.bound
    answers = {damage: answer for part in run.world.allgather(answers) for damage, answer in part.items()}
    bounds = np.array([answers[damage][1] for damage in columns[""]], dtype=float)
    if settings.objective == "loss" and settings.metric != "travel-time":
        bounds = np.nan_to_num(bounds)
    bound = float(bounds @ inputs.sampled_damage.samples.probability)
    return MethodOutcome(
        {damage: plan for damage, (plan, _) in answers.items()},
        None if np.isnan(bound) or settings.method != "auto" else bound,
    )


def _alone(run: Run) -> Run:
    step = run.within()
    step.world = World()
    return step
