"""Stage III's default method: a fast search, then a proof where the case is small and a bound where it is not."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from resilopt.data.network.arrays import Ints
from resilopt.models.common.method import MethodOutcome
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.measures import LOSS, SRT, TRT, column_of
from resilopt.models.recovery.methods.bounds import loss_bound_from
from resilopt.models.recovery.methods.optimise import (
    TUNING,
    effort_for,
    improve_lists,
    lower_bound,
    optimise,
    shorten_loss,
)
from resilopt.models.recovery.methods.search import OrderSearch, by_ratio, new_search
from resilopt.models.recovery.plan import RecoveryPlan, curve_of, front_table
from resilopt.models.recovery.settings import RecoverySettings
from resilopt.models.recovery.travel_time import TravelTimeService
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped

_PATHWAY_SECONDS = 1e-8  # per pair of counted nodes and link


def solve(inputs: RecoveryInputs, settings: RecoverySettings, run: Run) -> MethodOutcome[RecoveryPlan]:
    search = new_search(inputs, run)
    too_slow = search.list_effort > TUNING.most / 4
    if too_slow and search.goal.kind != TRT and inputs.jobs.free:
        return _without_search(inputs, run)
    search.offer(inputs.busiest_first)
    if settings.samples:
        find_tipw_plan(inputs, run.share(1 / 3, silent=True))
        return _best_on_average(inputs, search, run)
    effort, parts = effort_for(search, settings), 1 + bool(settings.front_points)
    search.run = run.share(TUNING.search_share / parts)
    if search.assigning and settings.may_wait:
        search.allow_waiting()
    if search.assigning:
        search.run = run.share(TUNING.surrogate_share / parts)
        if search.assigning.is_large and inputs.routing != "shortest" and search.goal.kind != TRT:
            _start_from_shortest_paths(inputs, search)
    bound = optimise(search, effort, wait=settings.may_wait)
    if "tipw" in inputs.rivals:
        find_tipw_plan(inputs, run.share(TUNING.surrogate_share / parts, silent=True))
        if (rival := inputs.rivals["tipw"]) is not None and search.value < math.inf:
            search.offer(inputs.jobs.by_start(rival))
    if search.goal.kind == TRT:
        run.record(None, bound)
        if not too_slow:
            search.run = run.share(1 / 2)
            shorten_loss(search, effort / 3)
    elif bound is None:
        bound = lower_bound(search, run.share(1 / parts), effort)
    plan = RecoveryPlan.of(search.jobs, search.priority_list)
    if not settings.front_points:
        return MethodOutcome(plan, bound)
    if search.jobs.may_wait:
        search = new_search(inputs, run)
        search.priority_list = plan.priority_list
    front = [*_front(search, settings.front_points, effort, run), (plan.priority_list, False)]
    return MethodOutcome(plan, bound, tables={"front": front_table(inputs, front)})


def best_plan(inputs: RecoveryInputs, run: Run, most_effort: float = math.inf) -> RecoveryPlan:
    """The plan of `auto`'s search with at most this effort, without a bound."""
    search = new_search(inputs, run)
    search.offer(inputs.busiest_first)
    effort = min(effort_for(search, inputs.settings.model_copy(update={"time_limit": None})), most_effort)
    optimise(search, effort, wait=inputs.settings.may_wait, proof=most_effort == math.inf)
    if search.goal.kind == TRT and most_effort == math.inf:
        shorten_loss(search, effort / 3)
    return RecoveryPlan.of(search.jobs, search.priority_list)


def find_tipw_plan(inputs: RecoveryInputs, run: Run) -> None:
    """Put the plan that `auto` makes by TIPW among the inputs' rivals, or None if there is no time for it."""
    service, road = inputs.service.loose, inputs.road
    if not isinstance(service, TravelTimeService) or inputs.rivals.setdefault("tipw", None) is not None:
        return
    if _PATHWAY_SECONDS * float(road.counted.sum()) ** 2 * len(road.network.links) < run.remaining:
        finish = best_plan(inputs.by_tipw, run.share(1 / 2)).finish
        with suppress(Stopped):
            service.assign(service.states_along(np.argsort(finish, kind="stable")), run=run)
            inputs.rivals["tipw"] = finish


def _start_from_shortest_paths(inputs: RecoveryInputs, search: OrderSearch) -> None:
    """Where assignments are slow, the plan that ignores congestion already knows who is cut off or must detour."""
    plan = best_plan(inputs.by_shortest_paths, search.run.share(TUNING.free_flow_share, silent=True))
    if search.offer(plan.priority_list)[0, 0] == math.inf:  # no time to assign it
        search.priority_list, search.value = plan.priority_list, math.inf


def _without_search(inputs: RecoveryInputs, run: Run) -> MethodOutcome[RecoveryPlan]:
    """The links that limit the most flow at five stages of an even recovery, per unit of work, come first."""
    jobs, service, settings = inputs.jobs, inputs.service, inputs.settings
    cuts = [service.cut(np.full(len(inputs.ids), stage)) for stage in np.linspace(0.1, 0.9, 5)]
    plan = RecoveryPlan.of(jobs, by_ratio(jobs, np.sum([slopes for _, slopes in cuts], axis=0)))
    bounded = inputs.goal.kind == LOSS and not settings.samples
    note = (
        "Valuing even one schedule is slow on this network, so the order follows the bottlenecks and was not searched. "
        "Count fewer nodes (the column counted), or use the metric tipw."
    )
    unmet = [f"The setting {key} needs the search." for key in ("front_points", "per_sample") if getattr(settings, key)]
    bound = loss_bound_from(cuts, jobs, service, plan.finish, run) if bounded else None
    return MethodOutcome(plan, bound, notes=[note, *unmet])


def _front(search: OrderSearch, points: int, effort: float, run: Run) -> Iterator[tuple[Ints, bool]]:
    """The least SRT under ever earlier deadlines, down to the least TRT: each order, and whether it is proven."""
    jobs, goal, known, effort = search.jobs, search.goal, [search.priority_list], effort * min(0.5, 3 / points)
    search.set_goal(goal._replace(kind=TRT), run.share(1 / 4, silent=True), *known)
    optimise(search, effort)
    known, soonest, deadline = [*known, search.priority_list], search.value, np.inf
    penalty = abs(goal.intact - search.service.damaged) / (goal.intact or 1.0)
    for left in reversed(range(points)):
        step = run.share(3 / (left + 3), silent=True)
        search.set_goal(goal._replace(kind=SRT, deadline=deadline, penalty=penalty), step, *known)
        proven = optimise(search, effort) is not None
        known, end = (
            [*known[:2], search.priority_list],
            jobs.finishes(search.priority_list).max(initial=0.0) / jobs.ticks,
        )
        yield search.priority_list, proven
        if end <= soonest or not left:
            return
        deadline = max(soonest, end - 0.5 / jobs.ticks if left > 1 else soonest)
        if not proven or left < points // 2:  # a short front is traced whole; a long one at even steps
            deadline = min(deadline, soonest + (end - soonest) * (left - 1) / left)


def _best_on_average(inputs: RecoveryInputs, search: OrderSearch, run: Run) -> MethodOutcome[RecoveryPlan]:
    """Start from the best order at the mean repair times, and anneal it on all samples at once."""
    settings = inputs.settings
    effort, search.run = effort_for(search, settings), run.share(1 / (1 + settings.per_sample))
    nominal = OrderSearch(inputs.jobs, search.service, search.goal, search.run.within(silent=True))
    nominal.offer(inputs.busiest_first)
    if not nominal.assigning:
        nominal.try_ratios(effort / 20)
    improve_lists(nominal, effort / 10)
    search.offer(
        np.array([nominal.priority_list, np.argsort(-inputs.jobs.duration[: inputs.jobs.free], kind="stable")])
    )
    improve_lists(search, effort)
    plan = RecoveryPlan.of(inputs.jobs, search.priority_list)
    if not settings.per_sample:
        return MethodOutcome(plan)
    table = pd.DataFrame(_each_sample(inputs, search.priority_list, effort / settings.samples, run))
    # No single order beats hindsight, so the samples' bounds bound its mean too.
    bound = None if table["bound"].isna().any() else float(table["bound"].mean())
    summary = {"mean_with_hindsight": table[column_of(settings.objective)].mean()}
    return MethodOutcome(plan, bound, summary=summary, tables={"per_sample": table})


def _each_sample(inputs: RecoveryInputs, start: Ints, effort: float, run: Run) -> Iterator[dict[str, object]]:
    samples = zip(inputs.sampled_durations, inputs.sampled_services(), strict=True)
    for number, (duration, service) in enumerate(samples):
        jobs, step = inputs.jobs.lasting(duration), run.share(1 / (inputs.settings.samples - number), silent=True)
        search = OrderSearch(jobs, service.loose, inputs.goal, step)
        search.offer(start)
        bound = optimise(search, effort)
        if bound is None and search.assigning:
            bound = lower_bound(search, step, effort)
        figures = curve_of(inputs, jobs.finishes(search.priority_list), service).figures
        priority_list = ", ".join(inputs.ids[job] for job in search.priority_list)
        yield {"sample": number + 1, **figures, "bound": np.nan if bound is None else bound, "order": priority_list}
