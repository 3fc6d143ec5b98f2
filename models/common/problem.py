"""What all problems share: settings, the choice of method, and turning a plan into a Result."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Generic, Self

import pandas as pd
import pyomo.environ as pyo

from resilopt.data.case.case import Case
from resilopt.data.case.faults import did_you_mean
from resilopt.data.case.reader import Reader
from resilopt.models.common.cross_check import Scored, cross_checked
from resilopt.models.common.digests import table_digests
from resilopt.models.common.limits import DEFAULT_TIME_LIMITS
from resilopt.models.common.method import InputsT, Method, MethodOutcome, PlanT, Score, SettingsT
from resilopt.models.common.settings import RUN_SETTINGS
from resilopt.models.common.status import status_and_bound, true_history
from resilopt.solvers import Result, Run, SolverError, Status, UsageError, export_model, solve_model
from resilopt.solvers.algebraic import require_algebraic
from resilopt.solvers.external import require_solver
from resilopt.solvers.highs import require_options
from resilopt.solvers.matrix import active_objective
from resilopt.solvers.result import Sense
from resilopt.solvers.run import Progress, Stopped

# The most that `extensive` spends on the heuristic plan that it is checked against.
_HEURISTIC_SHARE, _HEURISTIC_SECONDS = 0.1, 5.0
# Work that every plan needs may run this far past the limit, so that a small case always gets one.
_GRACE_SECONDS = 1.0


class Problem(ABC, Generic[InputsT, SettingsT, PlanT]):
    """A question about a case. Keywords are the problem's settings, and win over case.toml."""

    name: ClassVar[str]
    sense: Sense
    settings_type: type[SettingsT]
    methods: ClassVar[Mapping[str, Method[Any, Any, Any]]]

    def __init__(self, case: Case, **settings: Any) -> None:
        if not isinstance(case, Case):
            raise UsageError(f"{type(self).__name__} takes a case, not {type(case).__name__}. Call load_case first.")
        self.case = case
        self._given = self.settings_type.canonical(settings)
        self.settings = self.settings_type.resolve(self.name, case, self._given)
        with case.reading() as reader:
            self._inputs = self._read(reader)
        self.warnings = tuple(dict.fromkeys(reader.warnings))
        self.units, self.reading = dict(reader.units), tuple(reader.account())

    def build(self) -> pyo.ConcreteModel:
        """The explicit Pyomo model, to read, extend and pass to `solve(model=...)`.

        Raises:
            UsageError: A setting that the model needs is missing, or the model would not fit in memory.
        """
        model = self._build()
        model._built_for, model._built_objective = self._origin(), _objective_text(model)
        return model

    def export(self, path: str | PathLike[str], *, model: pyo.ConcreteModel | None = None) -> Path:
        """Write the model, or the user's extension of it, as an .lp or .mps file.

        Args:
            path: The file to write; its ending gives the format.
            model: An edited `build()`, in place of the problem's own model.

        Returns:
            The file's path.

        Raises:
            UsageError: The ending is unknown, or the model cannot be built.
        """
        return export_model(self._build() if model is None else model, path, solver=self.settings.solver)

    def solve(
        self,
        *,
        model: pyo.ConcreteModel | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        **settings: Any,
    ) -> Result:
        """Find the best plan. Ctrl-C returns the best one so far.

        Args:
            model: An edited `build()`, whose own constraints then count.
            on_progress: Called with each new incumbent value or bound.
            **settings: Override any setting, such as `method`, `time_limit` or `gap`.

        Returns:
            The plan with its true value, and a bound if one is proven. Without a plan, its status says why.

        Raises:
            UsageError: A setting is unknown, out of range, or cannot be honoured by the method.
            SolverError: The solver broke down.
        """
        problem = self._with(settings) if model is None else self._for_own_model(settings)
        return problem._solve(model, on_progress)

    def evaluate(self, plan: Any) -> Result:
        """Score a plan without optimising.

        Args:
            plan: A Result, its tables, or the plain form on the problem's page.

        Returns:
            The plan's true value. One that breaks a limit has the status `infeasible`, and notes that say which.

        Raises:
            UsageError: The plan is malformed, or names an id that the case lacks.
        """
        if isinstance(plan, Result) and not plan.tables:
            raise UsageError(f"This result holds no plan to evaluate: its status is {plan.status}.")
        run = self._start(None, None)
        given = self._plan_from(plan.tables if isinstance(plan, Result) else plan)
        score = self._score(given, run.unhurried())
        result = self._result("evaluate", MethodOutcome(given), score, run)
        return replace(result, status=Status.INFEASIBLE) if score.violations else result

    @abstractmethod
    def _read(self, reader: Reader) -> InputsT:
        """Read and check the tables. Slow work belongs in cached properties of the inputs."""

    @abstractmethod
    def _build(self) -> pyo.ConcreteModel:
        """The Pyomo model. Its `doc` says what kind of model it is, where there is a choice."""

    @abstractmethod
    def _plan_in(self, model: pyo.ConcreteModel) -> PlanT:
        """The plan that a solved model holds."""

    @abstractmethod
    def _plan_from(self, given: Any) -> PlanT:
        """The plan in a result's tables, or in the user's plain form."""

    @abstractmethod
    def _score(self, plan: PlanT, run: Run, /) -> Score:
        """The plan's true value and its tables, without the optimisation model."""

    def _prepare(self) -> None:
        """Slow work without which no plan can even be scored. Its loops are `stoppable`."""

    def _heuristic_plan(self, run: Run, /) -> PlanT | None:
        """A plan within all limits that is cheap to find, if there is one. It tests what the solver claims."""
        return None

    def _solve_built(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[PlanT]:
        """Solve the model as it stands. Override this where its bound does not hold for the true problem."""
        solution = solve_model(model, run, warm_start=True, report=True)
        plan = self._plan_in(model) if solution.found else None
        return MethodOutcome(plan, solution.bound, infeasible=solution.status == Status.INFEASIBLE)

    def _origin(self) -> tuple[str, dict[str, str]]:
        return self.name, table_digests(self.case)

    def _with(self, changes: Mapping[str, Any], *, keep_inputs: bool = False) -> Self:
        given = self._given | self.settings_type.canonical(changes)
        if not keep_inputs and not set(changes) <= RUN_SETTINGS - {"seed"}:
            return type(self)(self.case, **given)
        twin = copy.copy(self)
        twin._given, twin.settings = given, self.settings_type.resolve(self.name, self.case, given)
        return twin

    def _for_own_model(self, changes: Mapping[str, Any]) -> Self:
        if late := sorted(set(changes) - RUN_SETTINGS):
            raise UsageError(f"The model is already built: give {', '.join(late)} to {type(self).__name__}(...).")
        if changes.get("method", "auto") not in ("auto", "extensive"):
            raise UsageError(f"Method {changes['method']!r} cannot honour an edited model. Use method='extensive'.")
        return self._with({**changes, "method": "extensive"}, keep_inputs=True)

    def _foreign_settings(self, name: str) -> set[str]:
        """The settings that only other methods honour."""
        method = self.methods[name]
        foreign = {key for other in self.methods.values() for key in other.own_settings} - set(method.own_settings)
        return foreign | {"gap", "solver", "solver_log", "solver_options"} if method.heuristic else foreign

    def _method(self) -> Method[InputsT, SettingsT, PlanT]:
        name = self.settings.method
        if name not in self.methods:
            hint = did_you_mean(name, self.methods)
            raise UsageError(f"{self.name} has no method {name!r}. {hint}It has {', '.join(self.methods)}.")
        for key in sorted(self._foreign_settings(name) & self.settings.model_fields_set):
            able = ", ".join(other for other in self.methods if key not in self._foreign_settings(other))
            raise UsageError(f"Method {name!r} cannot honour the setting {key}. Drop it, or use one of: {able}.")
        if self.settings.solver != "highs" and not self.methods[name].any_solver:
            able = ", ".join(key for key, other in self.methods.items() if other.any_solver and not other.heuristic)
            raise UsageError(f"Method {name!r} cannot honour the setting solver. Drop it, or use one of: {able}.")
        return self.methods[name]

    def _start(self, default_limit: float | None, on_progress: Callable[[Progress], None] | None) -> Run:
        settings = self.settings
        require_solver(settings.solver)
        if settings.solver == "highs":
            require_options(settings.options_by_name())
        return Run(
            time_limit=settings.time_limit or default_limit,
            gap=settings.gap,
            solver=settings.solver,
            seed=settings.seed,
            on_progress=on_progress,
            solver_log=settings.solver_log,
            solver_options=settings.options_by_name(),
        )

    def _solve(self, model: pyo.ConcreteModel | None, on_progress: Callable[[Progress], None] | None) -> Result:
        name, solve = self.settings.method, partial(self._scored_solve, self._method(), model)
        run = self._start(DEFAULT_TIME_LIMITS.get((self.name, name)), on_progress)
        with run.catching_interrupts():
            if not self._prepared_in_time(run):
                outcome, score = self._scored(MethodOutcome(None), run)
            elif name == "extensive":
                # A heuristic knows nothing of the user's own constraints.
                heuristic = self._scored_heuristic(run) if model is None else None
                outcome, score = cross_checked(solve, heuristic, self.sense, run)
            else:
                outcome, score = solve(run)
        if score.violations and model is None:
            raise SolverError(f"Method {name!r} returned an unusable plan. {' '.join(score.violations)}")
        return self._result(name, outcome, score, run)

    def _prepared_in_time(self, run: Run) -> bool:
        late = False
        try:
            with Run(time_limit=run.remaining + _GRACE_SECONDS).building():
                self._prepare()
        except Stopped:
            late = True
        return not run.world.any(late)

    def _scored_solve(
        self, method: Method[InputsT, SettingsT, PlanT], model: pyo.ConcreteModel | None, run: Run
    ) -> Scored[PlanT]:
        try:
            if model is not None:
                outcome = self._solve_own_model(model, run)
            elif method.solve:
                outcome = method.solve(self._inputs, self.settings, run)
            else:
                with run.building():
                    built = self._build()
                outcome = self._solve_built(built, run)
        except Stopped:
            outcome = MethodOutcome(None)
        return self._scored(outcome, run)

    def _scored_heuristic(self, run: Run) -> Scored[PlanT]:
        try:
            plan = self._heuristic_plan(run.share(_HEURISTIC_SHARE, silent=True).within(_HEURISTIC_SECONDS))
        except Stopped:
            plan = None
        return self._scored(MethodOutcome(plan, fallback="heuristic"), run)

    def _scored(self, outcome: MethodOutcome[PlanT], run: Run) -> Scored[PlanT]:
        outcome = run.world.broadcast(outcome)  # ranks stopped by the clock may hold different plans
        return Scored(outcome, Score(None) if outcome.plan is None else self._score(outcome.plan, run.unhurried()))

    def _solve_own_model(self, model: pyo.ConcreteModel, run: Run) -> MethodOutcome[PlanT]:
        if getattr(model, "_built_for", None) != self._origin():
            raise UsageError("`model` must come from this problem's build(), on the same case.")
        require_algebraic(model)
        same_objective = model._built_objective == _objective_text(model)
        outcome = self._solve_built(model, run if same_objective else run.within(silent=True))
        if same_objective:
            return replace(outcome, notes=(*outcome.notes, "The plan and the bound are those of your edited model."))
        note = "You changed the model's objective. The value shown is the problem's own, for which there is no bound."
        return replace(outcome, bound=None, notes=(*outcome.notes, note))

    def _result(self, method: str, outcome: MethodOutcome[PlanT], score: Score, run: Run) -> Result:
        status, bound, remarks = status_and_bound(self.sense, outcome, score.objective, run, method)
        if outcome.fallback:
            remarks.insert(0, f"Method {method} gave no plan as good as this one, which is from {outcome.fallback}.")
        unused = self._foreign_settings(method) if method in self.methods else RUN_SETTINGS - {"seed"}
        return Result(
            problem=self.name,
            method=outcome.fallback or method,
            sense=self.sense,
            status=status,
            objective=score.objective,
            bound=bound,
            seconds=run.elapsed,
            case=self.case.name,
            case_notes=self.case.notes,
            settings=self.settings.model_dump(exclude=set(unused)),
            summary={**score.summary, **outcome.summary},
            notes=tuple(dict.fromkeys((*score.violations, *self.warnings, *score.notes, *outcome.notes, *remarks))),
            tables={**score.tables, **outcome.tables},
            history=(
                *true_history(self.sense, run.history, score.objective),
                Progress(run.elapsed, score.objective, bound),
            ),
            proof_scope=tuple(dict.fromkeys((*score.proof_scope, *outcome.proof_scope))),
            units=self.units,
            reading=self.reading,
            crs=self.case.crs,
        )

    def __repr__(self) -> str:
        chosen = self.settings.model_dump(exclude_unset=True)
        return f"{type(self).__name__}({self.case!r}{''.join(f', {key}={value!r}' for key, value in chosen.items())})"

    def _repr_html_(self) -> str:
        fields = self.settings_type.model_fields
        name = self.settings_type.documented_name
        rows = [(name(key), repr(self.settings.documented(key)), fields[key].description) for key in fields]
        table = pd.DataFrame(rows, columns=["setting", "value", "meaning"]).to_html(index=False)
        heading = f"<b>{type(self).__name__}</b> on {escape(self.case.name)}; methods: {', '.join(self.methods)}"
        return f"<p>{heading}</p>{table}"


def _objective_text(model: pyo.ConcreteModel) -> str:
    objective = active_objective(model)
    return f"{objective.sense} {objective.expr}"
