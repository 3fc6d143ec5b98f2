"""Stage I's default method: branch and cut on the concave envelope, and the Pareto front by the same cuts."""

from functools import partial

import numpy as np

from resilopt.data.network.arrays import Flags
from resilopt.models.common.front import FrontPoint, sweep_budgets
from resilopt.models.common.limits import affordable
from resilopt.models.common.method import MethodOutcome
from resilopt.models.retrofit.inputs import RetrofitInputs
from resilopt.models.retrofit.methods.supermodular import SupermodularKnapsack
from resilopt.models.retrofit.plan import unaffordable
from resilopt.models.retrofit.score import front_table
from resilopt.models.retrofit.settings import RetrofitSettings
from resilopt.solvers import Run

# Neighbouring plans on a front often differ by less than the usual gap.
_FRONT_GAP = 1e-8


def solve(inputs: RetrofitInputs, settings: RetrofitSettings, run: Run) -> MethodOutcome[Flags]:
    if refusal := unaffordable(inputs):
        return refusal
    knapsack = SupermodularKnapsack(inputs.objective, inputs.low, inputs.high, inputs.cost)

    def solve_at(budget: float, start: Flags | None, step: Run) -> FrontPoint[Flags]:
        return FrontPoint(budget, *knapsack.solve(budget, step, inputs.included, ~inputs.excluded, start))

    best = solve_at(inputs.budget, None, run.share(0.5 if settings.front_points else 1))
    if not settings.front_points:
        return MethodOutcome(best.plan, best.bound)
    budgets = np.linspace(inputs.cost @ inputs.included, inputs.cost @ ~inputs.excluded, settings.front_points).tolist()
    fits, gap = partial(affordable, inputs.cost), min(run.gap, _FRONT_GAP)
    front = sweep_budgets(budgets, solve_at, fits, run, maximize=True, known=[best], gap=gap, time_factor=2)
    plans = [point.plan for point in front if point.plan is not None]
    table = front_table(inputs, plans).assign(budget=budgets, bound=np.array([point.bound for point in front]))
    unproven = sum((point.bound or 0) > point.value * (1 + run.gap + _FRONT_GAP) + _FRONT_GAP for point in front)
    note = f"{unproven} of the front's {len(front)} points were not proven in time; its column bound says how close."
    fitting = [point for point in (best, *front) if point.plan is not None and fits(point.plan, inputs.budget)]
    chosen = max(fitting, key=lambda point: point.value).plan
    return MethodOutcome(chosen, best.bound, tables={"front": table}, notes=[note] if unproven else [])


def greedy(inputs: RetrofitInputs) -> Flags | None:
    """The best gain per cost first, while anything fits."""
    if unaffordable(inputs):
        return None
    knapsack = SupermodularKnapsack(inputs.objective, inputs.low, inputs.high, inputs.cost)
    return knapsack.solve(inputs.budget, Run(time_limit=0), inputs.included, ~inputs.excluded).chosen
