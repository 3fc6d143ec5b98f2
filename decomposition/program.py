"""The description of a stochastic program that every method takes."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from resilopt.decomposition.criteria import Criterion, CVaR, combined_loss
from resilopt.solvers import UsageError
from resilopt.solvers.matrix import active_objective

# A node of the scenario tree is the branches that lead to it.
Node = tuple[str, ...]
ROOT: Node = ()
# Variable names, such as "acres[wheat]", with their values.
Plan = Mapping[str, float]
Decisions = Mapping[Node, Plan]
# The names of a stage's variables, or a function that picks them from a scenario's model.
Stage = str | Sequence[str] | Callable[[pyo.ConcreteModel], Iterable[Any]]
Scenarios = Mapping[str, float] | Iterable[str]

_PROBABILITY_TOLERANCE = 1e-6


class StochasticProgram:
    """Scenario models that must agree on what is decided before they can be told apart.

    `build(name)` returns a new Pyomo model of one scenario, whose objective is the whole of it, first stage included.
    `scenarios` maps names to probabilities, or lists equally likely names. `first_stage` names the variables that
    all scenarios share, whole ("acres") or singly ("acres[wheat]").

    With more than two stages, `tree` gives each scenario's branches, such as ("flood",), and `later_stages` the
    variables decided after each branch. All other variables are decided once the scenario is known.
    """

    def __init__(
        self,
        build: Callable[[str], pyo.ConcreteModel],
        scenarios: Scenarios,
        first_stage: Stage,
        *,
        later_stages: Sequence[Stage] = (),
        tree: Mapping[str, str | Sequence[str]] | None = None,
        criterion: Criterion = "expectation",
        name: str = "program",
    ) -> None:
        if criterion not in ("expectation", "worst-case") and not isinstance(criterion, CVaR):
            raise UsageError(f"Unknown criterion {criterion!r}. Use 'expectation', 'worst-case' or CVaR(alpha).")
        self.build = build
        self.scenarios: Mapping[str, float] = _probabilities(scenarios)
        self.stages = (first_stage, *later_stages)
        self.tree: Mapping[str, Node] = _branches(tree, self.scenarios, len(later_stages))
        self.criterion = criterion
        self.name = name

    def __repr__(self) -> str:
        return f"StochasticProgram({self.name!r}, {len(self.scenarios)} scenarios, {len(self.stages) + 1} stages)"

    @property
    def is_two_stage(self) -> bool:
        return not any(self.tree.values())

    def nodes(self, scenario: str) -> list[Node]:
        """The nodes at which this scenario shares decisions, from the root down."""
        branches = self.tree[scenario]
        return [branches[:depth] for depth in range(len(branches) + 1)]

    def model(self, scenario: str) -> pyo.ConcreteModel:
        """A new model of this scenario."""
        if scenario not in self.scenarios:
            raise UsageError(f"There is no scenario {scenario!r}. The first is {next(iter(self.scenarios))!r}.")
        model = self.build(scenario)
        if not isinstance(model, pyo.Block) or not model.is_constructed():
            raise UsageError(f"build({scenario!r}) returned {type(model).__name__}. Return a pyo.ConcreteModel.")
        if model.parent_block() is not None:
            raise UsageError(f"build({scenario!r}) returned a model that is already in use. Build a new one each time.")
        return model

    def decisions(self, scenario: str, model: pyo.Block) -> dict[Node, dict[str, Any]]:
        """The model's shared variables, by node and name."""
        found = {node: stage_variables(model, self.stages[len(node)], scenario) for node in self.nodes(scenario)}
        if twice := _repeated(name for variables in found.values() for name in variables):
            raise UsageError(f"{twice[0]} is listed in two stages. Keep it in the one at which it is decided.")
        return found

    def combine(self, values: ArrayLike, sign: float = 1.0) -> float:
        """The criterion's value, given each scenario's in order. `sign` is −1 when maximising."""
        probabilities = np.fromiter(self.scenarios.values(), float)
        return sign * combined_loss(self.criterion, sign * np.asarray(values, dtype=float), probabilities)

    def restricted(self, scenarios: Sequence[str]) -> Self:
        """The program given that one of these scenarios happens."""
        total = math.fsum(self.scenarios[name] for name in scenarios)
        part = copy.copy(self)
        part.scenarios = _probabilities(
            {name: self.scenarios[name] / total for name in scenarios} if total else scenarios
        )
        part.tree = {name: self.tree[name] for name in scenarios}
        return part


def stage_variables(model: pyo.Block, stage: Stage, scenario: str) -> dict[str, Any]:
    """One stage's single variables by name, which is how scenarios are matched."""
    items = stage(model) if callable(stage) else [stage] if isinstance(stage, str) else stage
    variables = {}
    for item in items:
        component = model.find_component(item) if isinstance(item, str) else item
        if getattr(component, "ctype", None) is not pyo.Var:
            known = ", ".join(variable.name for variable in model.component_objects(pyo.Var))
            raise UsageError(f"Scenario {scenario!r} has no variable {item!r}. Its variables are: {known}.")
        for variable in component.values() if component.is_indexed() else [component]:
            variables[variable.getname(fully_qualified=True, relative_to=model)] = variable
    return variables


def sign_of(model: pyo.Block) -> float:
    """The factor that turns the model's objective into a loss: 1 to minimise, −1 to maximise."""
    return -1.0 if active_objective(model).sense == pyo.maximize else 1.0


def common_sign(signs: Mapping[str, float]) -> float:
    """The sign that all these scenarios have."""
    examples = {sign: name for name, sign in signs.items()}
    if len(examples) > 1:
        raise UsageError(f"Scenario {examples[1]!r} minimises but {examples[-1]!r} maximises. Give all one sense.")
    return next(iter(examples))


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _probabilities(scenarios: Scenarios) -> Mapping[str, float]:
    names = list(scenarios)
    if not names or isinstance(scenarios, str):
        raise UsageError("A program needs scenarios: a list of names, or a mapping from names to probabilities.")
    if twice := _repeated(names):
        raise UsageError(f"Scenario {twice[0]!r} is listed twice. Give each its own name.")
    given = scenarios if isinstance(scenarios, Mapping) else dict.fromkeys(names, 1 / len(names))
    for name, probability in given.items():
        if not probability >= 0:
            raise UsageError(f"Scenario {name!r} has probability {probability}. Give a number from 0 to 1.")
    total = math.fsum(given.values())
    if abs(total - 1) > _PROBABILITY_TOLERANCE:
        raise UsageError(
            f"The probabilities sum to {total:.9g}, not 1. Add what is missing, or divide each by the sum."
        )
    return MappingProxyType({name: probability / total for name, probability in given.items()})


def _branches(
    tree: Mapping[str, str | Sequence[str]] | None, scenarios: Mapping[str, float], depth: int
) -> Mapping[str, Node]:
    if tree is None:
        if depth:
            raise UsageError("later_stages needs a tree, which says which scenarios share those decisions.")
        return dict.fromkeys(scenarios, ROOT)
    if strays := [name for name in (*tree, *scenarios) if name not in tree or name not in scenarios]:
        raise UsageError(f"Scenario {strays[0]!r} is in only one of tree and scenarios. List it in both.")
    paths = {name: (path,) if isinstance(path, str) else tuple(path) for name, path in tree.items()}
    for name, path in paths.items():
        if len(path) > depth:
            raise UsageError(
                f"Scenario {name!r} has {len(path)} branches in the tree, but later_stages lists {depth}. "
                "Name the variables decided after each branch; the last branch, to the scenario itself, is implied."
            )
    return paths
