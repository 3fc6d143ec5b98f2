"""A linear program that HiGHS holds in scaled form, and that is edited in its own units."""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from resilopt.solvers import highs
from resilopt.solvers.errors import SolverError
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.scaling import (
    LARGEST_ENTRY,
    NEGLIGIBLE,
    SMALLEST_ENTRY,
    Scaling,
    added_row_units,
    fits_as_it_is,
    fitting_units,
    objective_unit,
    row_of_entries,
    scaled_matrix,
    scaling_of,
)
from resilopt.solvers.solution import Floats

Indices = NDArray[np.int32]

# In judging whether a cut's tiny entry matters, a scaled column without bounds is taken to stay within this.
_UNBOUNDED_REACH = 1e4


class ScaledProgram:
    """Rows and columns are addressed by position, and a scalar stands for one value each."""

    _scaling: Scaling
    _is_scaled: bool
    _integer: NDArray[np.bool_]
    _cost: Floats  # unscaled, as is `_offset`
    _offset: float
    _costs_changed: bool

    def __init__(self, program: LinearProgram) -> None:
        self.maximize = program.maximize
        self._highs: Any = highs.new_solver()  # highspy's stubs lag behind its methods
        self._own = np.ones(program.matrix.shape[0], dtype=bool)  # the rows that were there from the start
        # The numbers that count are those at the first solve, so scaling waits for it if it can.
        self._out_of_scale = fits_as_it_is(program)
        rows, columns = program.matrix.shape
        self._load(program, Scaling(np.ones(columns), np.ones(rows)) if self._out_of_scale else None)
        self._is_edited = False

    @property
    def column_count(self) -> int:
        return int(self._highs.getNumCol())

    @property
    def row_count(self) -> int:
        return int(self._highs.getNumRow())

    def program(self) -> LinearProgram:
        """A copy of the arrays as edited so far."""
        held = highs.unload(self._highs, self._integer)
        return replace(self._scaling.inverse().scaled(held) if self._is_scaled else held, cost=self._cost.copy())

    def basis(self) -> Any:
        """The last solve's simplex basis, for `set_basis` on this program or on another of the same shape."""
        return self._highs.getBasis()

    def basis_sides(self) -> tuple[NDArray[np.bool_], Floats]:
        """For the columns and then the rows: which are basic, and 1 or −1 for those at their lower or upper bound."""
        basis, kind = self._highs.getBasis(), highspy.HighsBasisStatus
        statuses = np.array([int(status) for status in (*basis.col_status, *basis.row_status)])
        return statuses == int(kind.kBasic), (statuses == int(kind.kLower)) - 1.0 * (statuses == int(kind.kUpper))

    def set_basis(self, basis: Any) -> None:
        """Start the next solve from this basis."""
        self._edited(self._highs.setBasis(basis))

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Set lower ≤ x[columns] ≤ upper."""
        count, positions, low, high = _aligned(columns, lower, upper)
        if self._is_scaled:
            unit = _units_at(self._scaling.column, positions)
            low, high = low / unit, high / unit
        self._edited(self._highs.changeColsBounds(count, positions, low, high))

    def set_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        """Set these columns' coefficients in the objective."""
        count, positions, values = _aligned(columns, costs)
        unit = _units_at(self._scaling.column, positions) / self._scaling.objective
        self._cost[positions], self._costs_changed = values, True
        self._edited(self._highs.changeColsCost(count, positions, values * unit))

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Set the rows' two sides."""
        count, positions, low, high = _aligned(rows, lower, upper)
        if self._is_scaled:
            unit = _units_at(self._scaling.row, positions)
            low, high = low / unit, high / unit
        self._edited(self._highs.changeRowsBounds(count, positions, low, high))

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        """Set one entry of the matrix."""
        scaled = value
        if self._is_scaled:
            scaled = float(value * _units_at(self._scaling.column, column) / _units_at(self._scaling.row, row))
        tiny = 0 < abs(scaled) <= SMALLEST_ENTRY
        if abs(scaled) <= LARGEST_ENTRY and not (tiny and abs(scaled) * self._reach([column])[0] > NEGLIGIBLE):
            self._edited(self._highs.changeCoeff(row, column, scaled))
            return
        self._edited(self._highs.changeCoeff(row, column, 1.0))  # makes room for the entry
        program = self.program()
        program.matrix[row, column] = value
        self._load(program)

    def set_integer(self, columns: ArrayLike, integer: bool) -> None:
        """Make the columns integer, or continuous."""
        count, positions = _aligned(columns)
        self._edited(self._highs.changeColsIntegrality(count, positions, np.full(count, integer, dtype=np.uint8)))
        self._integer[positions] = integer
        if integer and (self._scaling.column[positions] != 1).any():
            self._load(self.program())

    def add_columns(self, costs: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Indices:
        """Append one continuous column per cost, and return their positions."""
        count, added, values, low, high = _aligned(self.column_count + np.arange(np.size(costs)), costs, lower, upper)
        empty = (0, np.zeros(count, dtype=np.int32), np.zeros(0, dtype=np.int32), np.zeros(0))
        self._edited(self._highs.addCols(count, values / self._scaling.objective, low, high, *empty))
        self._integer = np.append(self._integer, np.zeros(count, dtype=bool))
        self._cost, self._costs_changed = np.append(self._cost, values), True
        self._scaling = replace(self._scaling, column=np.append(self._scaling.column, np.ones(count)))
        self._out_of_scale |= self._is_scaled
        return np.asarray(added)

    def add_row(self, columns: ArrayLike, weights: ArrayLike, lower: float = -np.inf, upper: float = np.inf) -> int:
        """Append lower ≤ weights·x[columns] ≤ upper, and return its position."""
        count, positions, values = _aligned(columns, weights)
        scaled = values * _units_at(self._scaling.column, positions)
        sizes = np.abs(scaled[scaled != 0])
        if len(sizes) and sizes.min() > SMALLEST_ENTRY and added_row_units(sizes.max()) == 1:
            self._edited(self._highs.addRow(lower, upper, count, positions, scaled))
            self._note_rows(np.ones(1))
        else:
            self.add_rows(csr_array((values, positions, [0, count]), shape=(1, self.column_count)), lower, upper)
        return self.row_count - 1

    def add_rows(self, matrix: csr_array, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Indices:
        """Append lower ≤ matrix·x ≤ upper, and return the rows' positions."""
        count, added, low, high = _aligned(self.row_count + np.arange(matrix.shape[0]), lower, upper)
        entries = matrix.data * _units_at(self._scaling.column, matrix.indices)
        if not np.isfinite(entries).all():
            raise SolverError("A row to add holds a NaN or an infinite coefficient.")
        rows, sizes, largest = row_of_entries(matrix), np.abs(entries), np.zeros(count)
        np.maximum.at(largest, rows, sizes)
        unit = added_row_units(largest)
        if (unit < 1).any():  # a side of ordinary size says that the row's terms are not small
            sides = np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).max(axis=0)
            unit = np.maximum(unit, np.minimum(added_row_units(np.maximum(largest, sides)), 1))
        self._out_of_scale |= bool((unit != 1).any())
        if (tiny := (sizes > 0) & (sizes <= SMALLEST_ENTRY * unit[rows])).any():
            reach, doubtful = np.ones(self.column_count), np.unique(matrix.indices[tiny])
            reach[doubtful] = self._reach(doubtful)
            scaled = scaled_matrix(matrix, self._scaling.column, unit)
            unit = unit * fitting_units(scaled, reach, lambda row: self._row_name(added[row]))
        layout = (matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32))
        self._edited(self._highs.addRows(count, low / unit, high / unit, matrix.nnz, *layout, entries / unit[rows]))
        self._note_rows(unit)
        return np.asarray(added)

    def delete_rows(self, rows: ArrayLike) -> None:
        """Delete the rows. Later rows move up."""
        count, positions = _aligned(np.sort(rows))
        self._edited(self._highs.deleteRows(count, positions))
        self._scaling = replace(self._scaling, row=np.delete(self._scaling.row, positions))
        self._own = np.delete(self._own, positions)

    def _row_name(self, row: int) -> str:
        return f"Row {row}"

    def _load(self, program: LinearProgram, scaling: Scaling | None = None) -> None:
        """Hold the program in these units, or in fresh ones. A basis is the same in any units, so it is kept."""
        self._scaling = scaling or scaling_of(program, self._row_name)
        self._is_scaled = not self._scaling.is_identity
        self._integer, self._cost = program.integer.copy(), np.array(program.cost, dtype=float)
        self._offset, self._costs_changed = program.offset, False
        basis = self._highs.getBasis()
        highs.pass_program(self._highs, self._scaling.scaled(program) if self._is_scaled else program)
        if basis.valid:
            self._highs.setBasis(basis)

    def _rescale(self, *, sparingly: bool = False) -> None:
        program = self.program()
        scaling = scaling_of(program, self._row_name, sparingly=sparingly)
        if self._is_scaled or not scaling.is_identity:
            self._load(program, scaling)
        self._out_of_scale = self._costs_changed = False

    def _set_objective_unit(self, unit: float) -> None:
        self._scaling, self._is_scaled = replace(self._scaling, objective=unit), True
        count, positions, costs = _aligned(np.arange(len(self._cost)), self._cost * self._scaling.column / unit)
        self._highs.changeColsCost(count, positions, costs)
        self._highs.changeObjectiveOffset(self._offset / unit)

    def _fit_objective_unit(self) -> None:
        if self._costs_changed and objective_unit(self._scaled_cost()) != 1:
            self._set_objective_unit(objective_unit(self._cost * self._scaling.column))
        self._costs_changed = False

    def _scaled_cost(self) -> Floats:
        return self._cost * self._scaling.column / self._scaling.objective

    def _note_rows(self, unit: Floats) -> None:
        self._scaling = replace(self._scaling, row=np.concatenate([self._scaling.row, unit]))
        self._own = np.concatenate([self._own, np.zeros(len(unit), dtype=bool)])
        self._is_scaled = self._is_scaled or bool((unit != 1).any())

    def _reach(self, columns: ArrayLike) -> Floats:
        """The largest size that each of these scaled columns can have. They must be in rising order."""
        lower, upper = self._highs.getCols(*_aligned(columns))[3:5]
        reach = np.maximum(np.abs(lower), np.abs(upper))
        return np.where(np.isfinite(reach), reach, _UNBOUNDED_REACH)

    def _edited(self, status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(_REFUSED)
        self._is_edited = True


_REFUSED = "HiGHS refused an edit: a position is unknown or repeated, or a number is out of range."


def _units_at(units: Floats, positions: Any) -> Any:
    try:
        return units[positions]
    except IndexError:
        raise SolverError(_REFUSED) from None


def _aligned(positions: ArrayLike, *values: ArrayLike) -> tuple[Any, ...]:
    """(count, positions, *values) in the types that highspy takes."""
    indices = np.asarray(positions, dtype=np.int32).reshape(-1)
    arrays = (np.asarray(value, dtype=float) for value in values)
    return (len(indices), indices, *(a if a.shape == indices.shape else np.full(len(indices), a) for a in arrays))
