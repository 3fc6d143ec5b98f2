"""What passes between a problem and its methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, Generic, TypeVar

import pandas as pd

from resilopt.models.common.settings import Settings
from resilopt.solvers import Run

InputsT = TypeVar("InputsT")
SettingsT = TypeVar("SettingsT", bound=Settings)
PlanT = TypeVar("PlanT")


@dataclass(frozen=True)
class MethodOutcome(Generic[PlanT]):
    """What a method found: a plan, a proven bound on the true optimum, and anything only the method knows.

    It does not state the plan's value: the problem works that out afresh. `fallback` names the heuristic that made
    the plan, where the method asked for found none. `proof_scope` is as in `Score`.
    """

    plan: PlanT | None
    bound: float | None = None
    infeasible: bool = False
    summary: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    fallback: str | None = None
    proof_scope: Sequence[str] = ()


@dataclass(frozen=True)
class Score:
    """A plan's true value and description. `violations` says, a sentence each, which limits it breaks.

    `proof_scope` says what a bound covers, if not simply all plans, in phrases that can follow "Proven optimal",
    such as "on the 200 samples drawn".
    """

    objective: float | None
    summary: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    violations: Sequence[str] = ()
    proof_scope: Sequence[str] = ()


@dataclass(frozen=True)
class Method(Generic[InputsT, SettingsT, PlanT]):
    """One way to solve a problem.

    `solve` is None for the method that solves the Pyomo model as built. A setting that any method lists in
    `own_settings` is refused by the methods that do not list it. A `heuristic` proves nothing and calls no
    solver, so refuses `gap` and `solver`. Without `any_solver`, a method refuses every solver but the default.
    """

    description: str
    solve: Callable[[InputsT, SettingsT, Run], MethodOutcome[PlanT]] | None = None
    own_settings: tuple[str, ...] = ()
    heuristic: bool = False
    any_solver: bool = True


def lazily(function: str) -> Callable[[Any, Any, Run], MethodOutcome[Any]]:
    """A method's function, as "module:name", imported only when it runs: pymoo and mpi-sppy load slowly."""
    return lambda inputs, settings, run: resolve_name(function)(inputs, settings, run)


def is_users_model(model: object) -> bool:
    """Whether the model went through the public `build()`, so may hold rows that a method knows nothing of."""
    return hasattr(model, "_built_objective")
