"""Run by the tests under mpiexec. The root prints one JSON object, and nothing else may be printed."""

import json
import signal
import sys

from benchmarks.programs.farmer import farmer
from resilopt.decomposition import StochasticProgram, generalized_benders, progressive_hedging
from resilopt.decomposition.pool import Subproblem
from resilopt.solvers import Run, SolverError
from resilopt.solvers.mpi import current_world
from tests.decomposition.nonlinear_programs import bilinear_program, convex_program
from tests.decomposition.tree_programs import tree_program

world = current_world()


def summary(result):
    figures = {"status": result.status, "objective": result.objective, "bound": result.bound, **result.counts}
    assert all(other == figures for other in world.allgather(figures))
    return figures


def hedging():
    built, whole = [], farmer()
    counted = StochasticProgram(lambda name: built.append(name) or whole.build(name), whole.scenarios, "acres")
    run = Run(on_progress=lambda _: len(run.history) == 1 and world.is_root and signal.raise_signal(signal.SIGINT))
    return {
        "farmer": summary(progressive_hedging(counted, gap=1e-3)),
        "built": world.allgather(len(built)),
        "tree": summary(progressive_hedging(tree_program(0), gap=0.03)),
        "alone": summary(progressive_hedging(whole.restricted(["average"]))),
        "interrupted": summary(progressive_hedging(whole, run=run)),
    }


def benders():
    return {
        "convex": summary(generalized_benders(convex_program(0))),
        "bilinear": summary(generalized_benders(bilinear_program(0), starts=2)),
    }


def break_last_rank(error):
    """Under spokes, the last rank is the one that looks for plans."""
    solve = Subproblem.solve

    def breaking(self, run, **options):
        breaking.calls += 1
        if world.rank == world.size - 1 and breaking.calls > 7:
            raise error
        return solve(self, run, **options)

    breaking.calls = 0
    Subproblem.solve = breaking
    progressive_hedging(farmer(), gap=0, iterations=10**6)


def solver_failure():
    try:
        break_last_rank(SolverError("the solver broke"))
    except SolverError as error:
        return world.allgather(str(error))


def bug():
    break_last_rank(KeyError("a bug on one rank"))


if __name__ == "__main__":
    answers = {name: globals()[name]() for name in sys.argv[1:]}
    if world.is_root:
        print(json.dumps(answers))
