from .compiled import CompiledModel
from .errors import SolverError, UsageError
from .export import export_model
from .result import Result, load_result
from .run import Run
from .solution import Solution, Status
from .solve import solve_model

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
