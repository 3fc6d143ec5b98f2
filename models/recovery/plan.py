"""A recovery plan: reading the user's, and its curve."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resilopt.data.network.arrays import Floats, Ints
from resilopt.models.recovery.dispatch import Jobs
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.measures import all_measures
from resilopt.models.recovery.score_travel_time import impacts, totals
from resilopt.models.recovery.service import ServiceMetric
from resilopt.models.recovery.travel_time import TravelTimeService
from resilopt.solvers import UsageError

_FORMS = "A recovery plan is a list of bridge ids in order of priority, or a table with the columns bridge and start."


class RecoveryPlan(NamedTuple):
    """The free jobs by priority, and every job's finish in ticks."""

    priority_list: Ints
    finish: Floats
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, jobs: Jobs, priority_list: Ints) -> "RecoveryPlan":
        return cls(priority_list, jobs.finishes(priority_list))


class RecoveryCurve(NamedTuple):
    """R is `levels[k]` from `times[k]` on; job `sequence[k]` finishes at `times[k + 1]`."""

    sequence: Ints
    times: Floats
    levels: Floats
    figures: dict[str, float]
    impacts: pd.DataFrame | None = None


def curve_of(inputs: RecoveryInputs, finish: Floats, service: ServiceMetric) -> RecoveryCurve:
    sequence, ticks = np.argsort(finish, kind="stable"), inputs.jobs.ticks
    times, levels = np.append(0.0, finish[sequence] / ticks), service.levels(sequence)
    reached = times[np.argmax(levels >= inputs.settings.level * levels[-1] * (1 - 1e-12))]
    figures = all_measures(inputs.goal, finish, levels, ticks) | {"time_to_level": reached}
    if not isinstance(service, TravelTimeService):
        return RecoveryCurve(sequence, times, levels, figures)
    table = impacts(inputs, service, sequence)
    return RecoveryCurve(sequence, times, levels, figures | totals(inputs, table, times), table)


def front_table(inputs: RecoveryInputs, points: Iterable[tuple[Ints, bool]]) -> pd.DataFrame:
    """Of these orders, each proven or not, those that no other beats on both TRT and SRT."""
    rows = [
        curve_of(inputs, inputs.jobs.finishes(priority_list), inputs.service).figures
        | {"proven": sure, "order": ", ".join(inputs.ids[job] for job in priority_list)}
        for priority_list, sure in points
    ]
    table = pd.DataFrame(rows)[["trt", "srt", "loss", "proven", "order"]]
    table = table.sort_values(["trt", "srt"], key=lambda figure: figure.round(10))  # of equals, the first stays
    return table[table["srt"] < table["srt"].cummin().shift(fill_value=np.inf) * (1 - 1e-9)]  # assignments' error


def plan_from(inputs: RecoveryInputs, given: Any) -> RecoveryPlan:
    """From a result's tables, a table or mapping of bridges and their starts, or ids in order of priority."""
    if isinstance(given, Mapping) and isinstance(given.get("schedule"), pd.DataFrame):
        given = given["schedule"]
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame(list(given.items()), columns=["bridge", "start"])
    if not isinstance(given, pd.DataFrame):
        if not isinstance(given, Iterable):
            raise UsageError(_FORMS)
        return by_priority(inputs, given, "The plan")
    if {"bridge", "priority"} <= set(given.columns) and (inputs.settings.samples or "start" not in given):
        return by_priority(inputs, given["bridge"].iloc[np.argsort(_numbers(given, "priority"))], "The plan")
    if not {"bridge", "start"} <= set(given.columns):
        raise UsageError(_FORMS)
    return _by_starts(inputs, inputs.named_jobs(given["bridge"], "The plan"), _numbers(given, "start"))


def by_priority(inputs: RecoveryInputs, names: Iterable[object], where: str) -> RecoveryPlan:
    """The bridges named come first, and the others follow, busiest first."""
    named = inputs.named_jobs(names, where)
    named = named[(named >= 0) & (named < inputs.jobs.free)]
    others = inputs.busiest_first[~np.isin(inputs.busiest_first, named)]
    note = f"{where} leaves out {len(others)} of the damaged bridges. They come last, busiest first."
    plan = RecoveryPlan.of(inputs.jobs, np.concatenate([named, others]))
    return plan._replace(notes=(note,)) if len(named) and len(others) else plan


def _by_starts(inputs: RecoveryInputs, named: Ints, starts: Floats) -> RecoveryPlan:
    """Repairs that the case says have begun keep their own times."""
    jobs = inputs.jobs
    start = np.where(np.arange(len(jobs.duration)) < jobs.free, np.nan, jobs.release)
    placed = (named >= 0) & (named < jobs.free)
    start[named[placed]] = np.round(starts[placed] * jobs.ticks)
    if missing := [inputs.ids[job] for job in np.flatnonzero(np.isnan(start))]:
        raise UsageError(f"The plan has no start for {', '.join(missing)}. Give every damaged bridge one.")
    return RecoveryPlan(jobs.by_start(start + jobs.duration), start + jobs.duration)


def _numbers(table: pd.DataFrame, column: str) -> Floats:
    values = np.array(pd.to_numeric(table[column], errors="coerce"), dtype=float)
    for row in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
        bridge, value = table["bridge"].iloc[row], table[column].iloc[row]
        raise UsageError(f"The plan: the {column} of bridge {bridge} is {value}. Give a number from 0 up.")
    return values
