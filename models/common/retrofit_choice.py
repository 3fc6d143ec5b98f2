"""A choice of bridges to retrofit, as Stage I and the relief network both make it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from resilopt.data.case.parsing.cells import yes_or_no
from resilopt.data.case.sheet import cell_text
from resilopt.data.network.arrays import Flags, Floats
from resilopt.models.common.limits import within_limit
from resilopt.models.common.names import named_positions
from resilopt.solvers import UsageError

if TYPE_CHECKING:
    import pyomo.environ as pyo

RETROFITTED_RELIABILITY = 0.99


def retrofitted_reliability(bridges: pd.DataFrame, reliability: Floats) -> Floats:
    """The column with its default, and never below the present reliability."""
    given = np.array(bridges["retrofitted_reliability"].fillna(RETROFITTED_RELIABILITY), dtype=float)
    return np.asarray(np.maximum(given, reliability))


def required_budget(problem: str, budget: float | None, cost: Floats) -> float:
    if budget is None:
        raise UsageError(
            f"{problem} needs a budget; all bridges together cost {cost.sum():,.10g}. "
            f"Give --budget, budget=..., or `budget = ...` under [{problem}] in case.toml."
        )
    return budget


def add_choices(model: "pyo.ConcreteModel", ids: Sequence[str], included: Flags, excluded: Flags) -> None:
    """retrofit[b] ∈ {0, 1}, held by its bounds for the bridges in `include` and `exclude`.

    Eq. 14 of Zhang, Wang, Nicholson and Tehrani, and Eq. 2 of the manual's investment model.
    """
    import pyomo.environ as pyo  # slow to load, and reading a case does without it

    bounds = {b: (int(low), int(high)) for b, low, high in zip(ids, included, ~excluded, strict=True)}
    model.bridges = pyo.Set(initialize=ids)
    model.retrofit = pyo.Var(model.bridges, domain=pyo.Binary, bounds=bounds)


def add_budget(model: "pyo.ConcreteModel", cost: Floats, budget: float) -> None:
    """Stage I's Eq. 16 as a limit, the relief network's Eq. 11, and Eq. 2 of the manual's investment model.

    budget:  cost = Σ retrofit_cost[b]·retrofit[b] ≤ budget

    In the row, a bridge that is far too expensive costs just twice the budget. That bars it as surely, and leaves the
    solver's tolerances far below the other costs.
    """
    import pyomo.environ as pyo

    chosen, most = list(model.retrofit.values()), 2 * budget or cost[cost > 0].min(initial=np.inf)
    model.cost = pyo.Expression(expr=sum(c * x for c, x in zip(cost.tolist(), chosen, strict=True)))
    capped = sum(c * x for c, x in zip(np.minimum(cost, most).tolist(), chosen, strict=True))
    model.budget = pyo.Constraint(expr=(capped if (cost > most).any() else model.cost) <= budget)


def weakest_first(reliability: Floats, cost: Floats, budget: float, forced: Flags, useful: Flags) -> Flags:
    """The usual rule: beyond those `forced`, retrofit the least reliable of the `useful` bridges while money lasts."""
    chosen = forced.copy()
    for bridge in np.lexsort((cost, reliability)).tolist():
        chosen[bridge] |= useful[bridge] and within_limit(cost @ chosen + cost[bridge], budget)
    return chosen


def named_flags(ids: Sequence[str], names: Iterable[object], where: str) -> Flags:
    return np.isin(np.arange(len(ids)), named_positions(ids, names, "bridge", where))


def choice_in(model: "pyo.ConcreteModel") -> Flags:
    return np.array([(choice.value or 0) > 0.5 for choice in model.retrofit.values()], dtype=bool)


def choice_from(ids: Sequence[str], given: Any) -> Flags:
    """From a result's tables, a mapping of bridge to yes or no, or the ids of the bridges to retrofit."""
    if isinstance(given, Mapping) and isinstance(given.get("bridges"), pd.DataFrame):
        given = given["bridges"]
    if isinstance(given, pd.DataFrame) and {"bridge", "retrofit"} <= set(given.columns):
        given = dict(zip(given["bridge"], given["retrofit"], strict=True))
    if isinstance(given, Mapping):
        given = [bridge for bridge, chosen in given.items() if _says_yes(bridge, chosen)]
    if isinstance(given, pd.DataFrame) or not isinstance(given, Iterable):
        raise UsageError("A retrofit plan is a list of bridge ids, or a table with the columns bridge and retrofit.")
    return named_flags(ids, given, "The plan")


def _says_yes(bridge: object, value: object) -> bool:
    """As in a case's tables, so the text "False" is no, and so is an empty cell."""
    text = cell_text(value)
    if (flag := yes_or_no(text or "no")) is None:
        raise UsageError(f"The plan: {text!r} for bridge {bridge} is neither yes nor no. Write yes or no.")
    return flag
