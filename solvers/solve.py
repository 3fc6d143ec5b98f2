"""One solve of a Pyomo model."""

from contextlib import nullcontext

import pyomo.environ as pyo

from resilopt.solvers import external
from resilopt.solvers.algebraic import require_algebraic
from resilopt.solvers.compiled import CompiledModel
from resilopt.solvers.matrix import NonlinearModelError
from resilopt.solvers.run import Run
from resilopt.solvers.solution import Solution, Status
from resilopt.solvers.sos import active_sets, sos_as_binaries


def solve_model(
    model: pyo.Block, run: Run | None = None, *, warm_start: bool = False, report: bool = False
) -> Solution:
    """Solve `model` and leave the solution in its variables; without one, they are cleared.

    `warm_start` offers the variables' present values as a first plan. `report` passes the solver's
    incumbent and bound on to the run.
    """
    run = run or Run()
    require_algebraic(model)
    if external.has_sos(run.solver) and active_sets(model):
        return _solve_uncompiled(model, run)
    try:
        compiled = CompiledModel(model)
    except NonlinearModelError:
        if run.solver == "highs":
            raise
        return _solve_uncompiled(model, run)
    with run.catching_interrupts():
        solution = compiled.solve(run, start=compiled.current_values() if warm_start else None, report=report)
    compiled.load(solution)
    return solution


def _solve_uncompiled(model: pyo.Block, run: Run) -> Solution:
    with nullcontext() if external.has_sos(run.solver) else sos_as_binaries(model):
        solution = Solution(Status.NO_SOLUTION) if run.stopped else external.solve_pyomo(model, run, run.gap)
    for variable in model.component_data_objects(pyo.Var):
        if variable.fixed:
            continue
        if not solution.found:
            variable.set_value(None)
        elif variable.is_integer() and variable.value is not None:
            variable.set_value(round(variable.value))
    return solution
