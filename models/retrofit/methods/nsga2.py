"""The paper's search, NSGA-II on cost and the metric, for comparison. It proves nothing."""

from itertools import takewhile
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.problems.static import StaticProblem

from resilopt.data.network.arrays import Flags
from resilopt.models.common.limits import affordable
from resilopt.models.common.method import MethodOutcome
from resilopt.models.retrofit.inputs import RetrofitInputs
from resilopt.models.retrofit.plan import unaffordable
from resilopt.models.retrofit.score import front_table
from resilopt.models.retrofit.settings import RetrofitSettings
from resilopt.solvers import Run


def solve(inputs: RetrofitInputs, settings: RetrofitSettings, run: Run) -> MethodOutcome[Flags]:
    if refusal := unaffordable(inputs):
        return refusal
    search = Problem(n_var=max(3, len(inputs.cost)), n_obj=2, xl=0, xu=1, vtype=bool)  # crossover needs 3 genes
    algorithm = _algorithm(search, settings)
    best, best_value, front = inputs.included, inputs.value(inputs.included), [inputs.included]
    while algorithm.has_next() and not run.stopped and (children := algorithm.ask()) is not None:
        plans = _plans(inputs, children)
        values = np.array([inputs.value(plan) for plan in takewhile(lambda _: not run.stopped, plans)])
        if len(values) < len(plans):
            break
        Evaluator().eval(StaticProblem(search, F=np.column_stack([plans @ inputs.cost, -values])), children)
        algorithm.tell(infills=children)
        for plan, value in zip(plans, values, strict=True):
            if value > best_value and affordable(inputs.cost, plan, inputs.budget):
                best, best_value = plan, value
        front = list(np.unique(_plans(inputs, algorithm.opt), axis=0))
        run.record(best_value)
    return MethodOutcome(best, tables={"front": front_table(inputs, front).sort_values("cost")})


def _algorithm(search: Any, settings: RetrofitSettings) -> Any:
    # Plans of every size from the start, so that the whole front is covered.
    density = np.linspace(0, 1, settings.population)[:, None]
    first = np.random.default_rng(settings.seed).random((settings.population, search.n_var)) < density
    algorithm = NSGA2(settings.population, sampling=first, crossover=TwoPointCrossover(), mutation=BitflipMutation())
    return algorithm.setup(search, termination=("n_gen", settings.generations), seed=settings.seed)


def _plans(inputs: RetrofitInputs, population: Any) -> Flags:
    genes = np.array(population.get("X"), dtype=bool)[:, : len(inputs.cost)]
    return np.asarray(genes & ~inputs.excluded | inputs.included)
