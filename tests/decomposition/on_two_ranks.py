"""Run under mpiexec by test_ranks.py. The root prints what it found as JSON."""

import json
import sys

import resilopt.decomposition as rd
from benchmarks.programs.farmer import ACRES, CROPS, farm, farmer
from resilopt.solvers import Run, UsageError
from resilopt.solvers.mpi import current_world
from tests.decomposition.random_programs import random_program, stock, uneven_tree


def figures():
    """The same on any number of ranks."""
    return {
        "extensive": rd.solve_extensive(random_program(2, "mixed", criterion="worst-case"), gap=0).objective,
        "tree": rd.evaluate(uneven_tree(), {"early": 4}).objective,
        "l-shaped": rd.l_shaped(random_program(2, "mixed"), gap=0).objective,
        "integer": rd.integer_l_shaped(random_program(2, "integer", integer_recourse=True), gap=0).objective,
        "fewer scenarios than ranks": rd.l_shaped(rd.StochasticProgram(stock, ["4"], "early"), gap=0).objective,
        "vss": rd.value_of_information(farmer(), farm(CROPS, ACRES, [1, 1, 1])).vss,
    }


def built_by(method):
    built = []
    method(rd.StochasticProgram(lambda name: built.append(name) or stock(name), ["1", "2", "3"], "early"))
    return built


def refusal():
    """Only the second rank's scenario is at fault."""
    try:
        rd.l_shaped(rd.StochasticProgram(lambda name: stock(name) if name == "1" else None, ["1", "2"], "early"))
    except UsageError as error:
        return str(error)


def stopped_on_one_rank(world):
    run = Run(on_progress=lambda point: point.objective is not None and world.rank == 1 and run.interrupt())
    result = rd.l_shaped(farmer(), run=run)
    return [result.status, result.bound <= -108_390 <= result.objective]


def main():
    world = current_world()
    if "--crash" in sys.argv:
        rd.l_shaped(rd.StochasticProgram(stock, ["1", "two"], "early"))
    found = {
        "figures": figures(),
        "built": [built_by(method) for method in (rd.solve_extensive, rd.l_shaped, rd.wait_and_see)],
        "refusal": refusal(),
        "stopped": stopped_on_one_rank(world),
    }
    by_rank = world.allgather(found)
    if world.is_root:
        print(json.dumps(by_rank))


if __name__ == "__main__":
    main()
