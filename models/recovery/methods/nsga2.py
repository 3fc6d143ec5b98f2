"""NSGA-II on TRT and SRT, as Zhang, Wang, Nicholson and Tehrani use it. It proves nothing."""

import math
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.problems.static import StaticProblem

from resilopt.data.network.arrays import Ints
from resilopt.models.common.method import MethodOutcome
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.measures import SRT
from resilopt.models.recovery.methods.evolution import EvolutionTuning
from resilopt.models.recovery.methods.search import new_search
from resilopt.models.recovery.plan import RecoveryPlan, front_table
from resilopt.models.recovery.settings import RecoverySettings
from resilopt.solvers import Run

_DEFAULTS = EvolutionTuning(100, 500, math.inf, 0.9, 0.3)


def solve(inputs: RecoveryInputs, settings: RecoverySettings, run: Run) -> MethodOutcome[RecoveryPlan]:
    """The plan returned is the best of all those tried, by the user's objective."""
    search, jobs = new_search(inputs, run), inputs.jobs
    by_skew, front = search.goal._replace(kind=SRT), search.priority_list[None, :]
    space = Problem(n_var=max(2, jobs.free), n_obj=2, xl=0, xu=max(1, jobs.free - 1), vtype=int)
    algorithm = _algorithm(space, _DEFAULTS.under(settings), settings.seed)
    while jobs.free > 1 and algorithm.has_next() and not run.stopped and (children := algorithm.ask()) is not None:
        search.offer(_lists(children))
        Evaluator().eval(StaticProblem(space, F=search.values(_lists(children), by_skew).clip(max=1e100)), children)
        algorithm.tell(infills=children)
        front = _lists(algorithm.opt)[np.unique(algorithm.opt.get("F"), axis=0, return_index=True)[1]]
    table = front_table(inputs, ((priority_list, False) for priority_list in front))
    return MethodOutcome(RecoveryPlan.of(jobs, search.priority_list), tables={"front": table})


def _algorithm(space: Any, parameters: EvolutionTuning, seed: int) -> Any:
    algorithm = NSGA2(
        parameters.population,
        sampling=PermutationRandomSampling(),
        crossover=OrderCrossover(prob=parameters.crossover_rate),
        mutation=InversionMutation(prob=parameters.mutation_rate),
    )
    return algorithm.setup(space, termination=("n_gen", parameters.generations), seed=seed)


def _lists(population: Any) -> Ints:
    return np.array(population.get("X"), dtype=np.int64)
