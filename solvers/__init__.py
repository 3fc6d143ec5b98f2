"""The one door to HiGHS and other solvers: statuses, deadlines, duals, export and results."""

from resilopt.solvers.compiled import CompiledModel
from resilopt.solvers.errors import SolverError, UsageError
from resilopt.solvers.export import export_model
from resilopt.solvers.result import Result, load_result
from resilopt.solvers.run import Run
from resilopt.solvers.solution import Solution, Status
from resilopt.solvers.solve import solve_model

__all__ = [
    "CompiledModel",
    "Result",
    "Run",
    "Solution",
    "SolverError",
    "Status",
    "UsageError",
    "export_model",
    "load_result",
    "solve_model",
]
