"""A Pyomo model compiled once and then re-solved without Pyomo."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from resilopt.solvers.matrix import to_matrix
from resilopt.solvers.resolvable import Indices, Resolvable
from resilopt.solvers.solution import Floats, Solution
from resilopt.solvers.sos import sos_as_binaries


class CompiledModel(Resolvable):
    """Later changes to the Pyomo model are not seen, and edits made here do not reach it."""

    def __init__(self, model: pyo.Block) -> None:
        with sos_as_binaries(model):
            program, self.variables, self.constraints = to_matrix(model)
        super().__init__(program)
        self._columns = {id(variable): column for column, variable in enumerate(self.variables)}
        self._rows = {id(constraint): row for row, constraint in enumerate(self.constraints)}

    def columns(self, variables: Iterable[Any]) -> Indices:
        """The positions of single variables, such as `model.x.values()`."""
        return np.array([self._columns[id(variable)] for variable in variables], dtype=np.int32)

    def rows(self, constraints: Iterable[Any]) -> Indices:
        """The positions of single constraints. Their bounds here have the body's constant moved across."""
        return np.array([self._rows[id(constraint)] for constraint in constraints], dtype=np.int32)

    def current_values(self) -> Floats:
        """The values that the Pyomo variables hold, as a `start`."""
        values = np.full(self.column_count, np.nan)
        values[: len(self.variables)] = np.array([variable.value for variable in self.variables], dtype=float)
        return values

    def load(self, solution: Solution) -> None:
        """Put the solution into the Pyomo variables, or clear them if there is none."""
        for column, variable in enumerate(self.variables):
            if not variable.fixed:
                value = None if solution.values is None else float(solution.values[column])
                variable.set_value(value, skip_validation=True)
