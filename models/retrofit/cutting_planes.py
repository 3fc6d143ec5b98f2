"""Stage I's default method: branch and cut on the concave envelope, and the Pareto front by the same cuts."""

import numpy as np
import pandas as pd

from resilopt.data.network import Flags
from resilopt.models.method import Outcome
from resilopt.models.retrofit.inputs import RetrofitInputs
from resilopt.models.retrofit.plan import front_table, unaffordable
from resilopt.models.retrofit.settings import RetrofitSettings
from resilopt.models.supermodular import Selection, SupermodularKnapsack
from resilopt.solvers import Run

# Neighbouring plans on a front often differ by less than the usual gap.
_FRONT_GAP = 1e-8


def solve(inputs: RetrofitInputs, settings: RetrofitSettings, run: Run) -> Outcome[Flags]:
    if refusal := unaffordable(inputs):
        return refusal
    knapsack = SupermodularKnapsack(inputs.objective, inputs.low, inputs.high, inputs.cost)
    share = run.remaining / 2 if settings.front_points else run.remaining
    best = knapsack.solve(inputs.budget, run.within(share), inputs.included, ~inputs.excluded)
    tables = {"front": _front(inputs, knapsack, settings.front_points, run)} if settings.front_points else {}
    return Outcome(best.chosen, best.bound, tables=tables)


def _front(inputs: RetrofitInputs, knapsack: SupermodularKnapsack, points: int, run: Run) -> pd.DataFrame:
    """The best plan at evenly spaced budgets, each search starting from the plan before."""
    budgets = np.linspace(inputs.cost @ inputs.included, inputs.cost @ ~inputs.excluded, points)
    found: list[Selection] = []
    for done, budget in enumerate(budgets.tolist()):
        step = run.within(2 * run.remaining / (points - done), gap=min(run.gap, _FRONT_GAP), silent=True)
        found.append(
            knapsack.solve(budget, step, inputs.included, ~inputs.excluded, found[-1].chosen if found else None)
        )
    table = front_table(inputs, [point.chosen for point in found])
    return table.assign(budget=budgets, bound=[point.bound for point in found])
