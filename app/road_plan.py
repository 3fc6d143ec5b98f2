"""A road network's plan, before and after a disaster, with one report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC

from resilopt.data.case.case import Case
from resilopt.data.case.faults import CaseError, Fault
from resilopt.data.case.schema import BRIDGES, DEMAND, HAZARD_EVENTS, LINKS, SAMPLES
from resilopt.models.common.problem import Problem
from resilopt.models.emergency import EmergencyRepair
from resilopt.models.investment import Investment
from resilopt.models.recovery import Recovery
from resilopt.models.retrofit import Retrofit
from resilopt.report.folder import REPORT_FILE, json_bytes, result_files, save_output
from resilopt.report.interrupts import deferring_interrupt
from resilopt.report.page import notebook_view, report_page
from resilopt.solvers import Result, Run, UsageError
from resilopt.solvers.result import FORMAT, RESULT_FILE
from resilopt.solvers.run import Progress
from resilopt.views.words import listed

_FRONT_POINTS = 25
_DEFAULT_BUDGET_SHARE = 0.25
_NO_TIME = 1e-3
_INVESTMENT_TIME = 2  # times another stage's share of the time limit
_FOR_INVESTMENT = (
    (LINKS, "free_flow_time"),
    (BRIDGES, "replacement_cost"),
    (DEMAND, None),
    (SAMPLES, None),
    (HAZARD_EVENTS, None),
)
AnyProblem = Problem[Any, Any, Any]


@dataclass(frozen=True)
class RoadPlan:
    """Each stage's result. Stages II and III start from the case's damage, whatever is retrofitted.

    `investment` is None unless the case has what it needs. Only where it leads can `emergency` be None, in a case
    without emergency nodes.
    """

    retrofit: Result
    emergency: Result | None
    recovery: Result
    notes: tuple[str, ...] = ()
    investment: Result | None = None

    @property
    def stages(self) -> dict[str, Result]:
        """The results by problem, in the report's order."""
        stages = [self.retrofit, self.emergency, self.recovery]
        return {
            result.problem: result
            for result in ([self.investment, *stages[::-1]] if self.investment else stages)
            if result
        }

    def to_dict(self) -> dict[str, Any]:
        """What result.json holds: every stage's record, and the notes."""
        stages = {name: result.to_dict() for name, result in self.stages.items()}
        return {"format": FORMAT, "stages": stages, "notes": list(self.notes)}

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write report.html and a folder per stage, which `load_result` opens.

        Args:
            folder: A new or empty folder, or one that holds an earlier plan.

        Returns:
            The report's path.
        """
        with deferring_interrupt(), PauseGC():
            files = {REPORT_FILE: report_page(list(self.stages.values()), self.notes).encode()}
            record = self.to_dict()
            for stage, result in self.stages.items():
                own = result_files(result) | {RESULT_FILE: json_bytes(record["stages"][stage])}
                files |= {f"{stage}/{name}": content for name, content in own.items()}
            return save_output(Path(folder), files, record)

    def _repr_html_(self) -> str:
        return "".join(map(notebook_view, self.stages.values()))


def plan(
    case: Case,
    *,
    investment: Mapping[str, Any] | None = None,
    retrofit: Mapping[str, Any] | None = None,
    emergency: Mapping[str, Any] | None = None,
    recovery: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    on_progress: Callable[[str, Progress], None] | None = None,
) -> RoadPlan:
    """Solve the stages, each with its own settings laid over case.toml's.

    If the case has trips, hazard events, damage samples and replacement costs, the plan leads with the retrofits that
    save most money, and orders the repairs by travel time. After Ctrl-C, the stages to come return their first plan.

    Args:
        case: A road network with its bridges.
        investment: Settings of `Investment`. If any are given, a case that lacks its data is an error.
        retrofit: Settings of Stage I, `Retrofit`. It and `Investment` share a budget unless each has its own.
        emergency: Settings of Stage II, `EmergencyRepair`.
        recovery: Settings of Stage III, `Recovery`.
        time_limit: Seconds, shared among the stages. A stage's own shorter limit holds.
        on_progress: Called with a stage's name and its `Progress` whenever its plan or bound improves.

    Returns:
        Every stage's result, which `save` writes as one report.

    Raises:
        CaseError: With the faults of all stages, before any is solved.
        UsageError: If a setting is unknown or cannot be honoured.
    """
    if time_limit is not None and not time_limit > 0:
        raise UsageError(f"time_limit = {time_limit}: give a number of seconds above 0.")
    given = {Investment: investment, Retrofit: retrofit, EmergencyRepair: emergency, Recovery: recovery}
    problems, notes = _problems(case, {kind: dict(settings or {}) for kind, settings in given.items()})
    weights = [_INVESTMENT_TIME if isinstance(problem, Investment) else 1 for problem in problems]
    run, results = Run(time_limit=time_limit), dict[str, Any]()
    with run.catching_interrupts():
        for done, problem in enumerate(problems):
            changes: dict[str, Any] = {}
            if time_limit is not None or run.interrupted:
                share = max(_NO_TIME, run.remaining * weights[done] / sum(weights[done:]))
                changes["time_limit"] = min(share, problem.settings.time_limit or share)
            if _follows_retrofits(problem) and (leading := results.get(Investment.name)):
                changes["retrofitted"] = leading.summary.get("retrofitted", ())
            progress = on_progress and partial(on_progress, problem.name)
            results[problem.name] = problem.solve(on_progress=progress, **changes)
    return RoadPlan(
        results["retrofit"], results.get("emergency"), results["recovery"], notes, results.get("investment")
    )


def investment_lacks(case: Case) -> list[str]:
    """The tables and columns that the case still needs for a plan in money."""
    reader = case.reading()
    return [
        f"{column} in {table.name}" if column else f"a table {table.name}"
        for table, column in _FOR_INVESTMENT
        if not reader.has(table, column)
    ]


def _problems(case: Case, given: dict[Any, dict[str, Any]]) -> tuple[list[AnyProblem], tuple[str, ...]]:
    """The stages in the order of the report, and notes; or all their faults at once."""
    lacking, notes = investment_lacks(case), list[str]()
    leads = not lacking or bool(given[Investment])
    if not leads:
        notes.append(f"For a plan in money, the case also needs {listed(lacking)}: see the page on investment.")
    kinds: list[Any] = (
        [Investment, Recovery, EmergencyRepair, Retrofit] if leads else [Retrofit, EmergencyRepair, Recovery]
    )
    own = {kind: _stated(kind, case, given[kind]) for kind in kinds}
    defaults = _defaults(case, own, notes)
    problems, faults = list[AnyProblem](), list[Fault]()
    for kind in kinds:
        try:
            problems.append(
                kind(
                    case, **{key: value for key, value in defaults[kind].items() if key not in own[kind]} | given[kind]
                )
            )
        except CaseError as error:
            if (
                leads
                and kind is EmergencyRepair
                and set(given[kind]) <= {"seed"}
                and all(fault.absent for fault in error.faults)
            ):
                notes.append(f"There is no plan for reopening routes to help, for want of data. {error.faults[0]}")
            else:
                faults += error.faults
    if faults:
        raise CaseError(faults)
    for problem in problems:
        problem._method()  # a slip in the last stage's settings should not wait for the others to be solved
    return problems, tuple(notes)


def _stated(kind: type[AnyProblem], case: Case, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that the user has chosen for this stage, here or in case.toml."""
    settings = kind.settings_type.resolve(kind.name, case, kind.settings_type.canonical(given))
    return dict(settings.model_dump(exclude_unset=True))


def _defaults(case: Case, own: Mapping[Any, dict[str, Any]], notes: list[str]) -> dict[Any, dict[str, Any]]:
    """What each stage takes where the user is silent: a budget, a front, and the investment's way of measuring."""
    reader, defaults = case.reading(), {kind: dict[str, Any]() for kind in own}
    budget = own.get(Investment, {}).get("budget", own[Retrofit].get("budget"))
    if budget is None:
        costs = reader.table(BRIDGES, ("retrofit_cost",))["retrofit_cost"]
        budget = _DEFAULT_BUDGET_SHARE * float(costs.sum())
        notes.append(
            "No retrofit budget was given, so a quarter of the cost of all retrofits is assumed. "
            "The front shows others."
        )
    defaults[Retrofit]["budget"] = budget
    if own[Retrofit].get("method", "auto") == "auto":
        defaults[Retrofit]["front_points"] = _FRONT_POINTS
    if Investment not in own:
        return defaults
    defaults[Investment]["budget"] = budget
    defaults[Retrofit] |= {key: own[Investment][key] for key in ("include", "exclude") if key in own[Investment]}
    if not reader.has(BRIDGES, "reliability"):
        defaults[Retrofit]["failures"] = "samples"
    if own[Recovery].get("metric", "travel-time") == "travel-time":
        shared = ("routing", "penalty", "periods_per_day")
        defaults[Recovery] = {key: own[Investment][key] for key in shared if key in own[Investment]}
        defaults[Recovery]["metric"] = "travel-time"
    if own[Investment].get("crews") is not None:
        defaults[Recovery]["crews"] = own[Investment]["crews"]
    if not reader.has(BRIDGES, "damage"):
        defaults[Recovery]["damage"] = defaults[EmergencyRepair]["damage"] = "samples"
    notes.append(
        "The first list of retrofits is the one to act on: it saves the most money. The last counts routes and "
        "not who uses them, and is there to compare with."
    )
    return defaults


def _follows_retrofits(problem: AnyProblem) -> bool:
    """Whether this stage plans for the damage samples, and the user has not said what is retrofitted before them."""
    return getattr(problem.settings, "damage", None) == "samples" and not problem.settings.retrofitted
