"""The extensive form: all scenarios in one solve."""

from typing import Unpack

from resilopt.decomposition.evaluation import evaluate_decisions
from resilopt.decomposition.program import StochasticProgram
from resilopt.decomposition.result import StochasticResult
from resilopt.decomposition.running import RunOptions, running


def solve_extensive(program: StochasticProgram, **options: Unpack[RunOptions]) -> StochasticResult:
    """Solve any program, of any number of stages, as one model."""
    with running(options) as run:
        return evaluate_decisions(program, {}, run, "extensive")
