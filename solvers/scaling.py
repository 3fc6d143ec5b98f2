"""Scaling, so that a solver's absolute tolerances mean the same whatever units a model is written in.

Every factor is a power of 2, so scaling and unscaling are exact. Integer columns are never scaled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from resilopt.solvers.errors import UsageError
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.solution import Floats, Solution

# HiGHS drops a matrix entry up to the first, and is unreliable with one above the second.
SMALLEST_ENTRY, LARGEST_ENTRY = 1e-9, 1e13
# What dropped entries may add to a scaled row: the solver's own feasibility tolerance.
NEGLIGIBLE = 1e-7
INFINITE = 1e20

# Exponents of 2, for an LP and for a MIP, whose tolerances are wider. A program is left as it is if its numbers
# lie in this range, and the median of its sides and bounds is at least that.
_ORDINARY = {False: (-17, 24), True: (-10, 14)}
_LEAST_MEDIAN_LIMIT = {False: -11, True: -5}
# Otherwise, a row or column whose typical size is outside this range is brought to the target.
_KEPT, _TARGET = (-2, 8), 4
_LARGEST_COST, _LEAST_LARGEST_COST, _LEAST_MEDIAN_COST = 24, -4, -14
# Bounds are often loose, so say less about a variable's size than its rows do.
_BOUND_WEIGHT, _LOOSE_WEIGHT = 0.1, 0.01
# A number this many powers of 2 away from what the others imply, such as a big M, gets half the weight.
_OUTLIER, _REWEIGHTINGS = 3.0, 3
_PRECISION, _MOST_ITERATIONS = 1e-4, 100


@dataclass(frozen=True, eq=False)
class Scaling:
    """The unit in which the solver sees each column, each row and the objective."""

    column: Floats
    row: Floats
    objective: float = 1.0

    @property
    def is_identity(self) -> bool:
        return self.objective == 1 and bool((self.column == 1).all() and (self.row == 1).all())

    def inverse(self) -> "Scaling":
        return Scaling(1 / self.column, 1 / self.row, 1 / self.objective)

    def scaled(self, program: LinearProgram) -> LinearProgram:
        return replace(
            program,
            cost=program.cost * self.column / self.objective,
            offset=program.offset / self.objective,
            lower=program.lower / self.column,
            upper=program.upper / self.column,
            matrix=scaled_matrix(program.matrix, self.column, self.row),
            row_lower=program.row_lower / self.row,
            row_upper=program.row_upper / self.row,
        )

    def unscaled(self, solution: Solution) -> Solution:
        unit = self.objective
        return Solution(
            solution.status,
            None if solution.objective is None else solution.objective * unit,
            None if solution.bound is None else solution.bound * unit,
            None if solution.values is None else solution.values * self.column,
            None if solution.row_duals is None else solution.row_duals * (unit / self.row),
            None if solution.column_duals is None else solution.column_duals * (unit / self.column),
        )


def scaling_of(program: LinearProgram, row_name: Callable[[int], str], *, sparingly: bool = False) -> Scaling:
    """Units in which the program's numbers are of moderate size, and no entry that matters is too small to keep.

    `sparingly` scales only the objective and the rows that would lose an entry.

    Raises:
        UsageError: The program holds a NaN, or a row that no scaling can fit into the solver's range.
    """
    require_numbers(program, row_name)
    rows, columns = program.matrix.shape
    matrix, column, row = program.matrix, np.ones(columns), np.ones(rows)
    if not (sparingly or _is_ordinary(program)):
        column, row = (_units(sizes) for sizes in _typical_sizes(program))
        # Nothing gives such a column a size, and in too small a unit its cost would pass for 0.
        is_empty = (np.bincount(matrix.indices, matrix.data != 0, columns) == 0) & ~program.integer
        column[is_empty & ~_stated(program.lower) & ~_stated(program.upper)] = column.max(initial=1.0)
        matrix = scaled_matrix(matrix, column, row)
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper)) / column
    row = row * fitting_units(matrix, reach, row_name)
    return Scaling(column, row, objective_unit(program.cost * column))


def fits_as_it_is(program: LinearProgram) -> bool:
    """Whether HiGHS would keep every number of the program."""
    entries = np.abs(program.matrix.data[program.matrix.data != 0])
    limits = np.abs(np.concatenate([program.row_lower, program.row_upper, program.lower, program.upper]))
    largest = np.concatenate([entries, limits[limits != np.inf], np.abs(program.cost)]).max(initial=0)
    return bool(largest <= LARGEST_ENTRY and entries.min(initial=1) > SMALLEST_ENTRY)


def require_numbers(program: LinearProgram, row_name: Callable[[int], str]) -> None:
    faulty = np.isnan(program.row_lower) | np.isnan(program.row_upper)
    if not (finite := np.isfinite(program.matrix.data)).all():
        faulty[row_of_entries(program.matrix)[~finite]] = True
    if faulty.any():
        raise UsageError(f"{row_name(int(faulty.argmax()))} holds a NaN or an infinite coefficient. Check its data.")
    if not np.isfinite(program.cost).all() or np.isnan(program.lower).any() or np.isnan(program.upper).any():
        raise UsageError("The objective or a variable's bound holds a NaN, or a cost is infinite. Check the data.")


def objective_unit(cost: Floats) -> float:
    """1 for costs of moderate size. Otherwise the median cost, unless that would leave the largest too large."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    if 2.0**_LEAST_LARGEST_COST <= sizes.max() <= 2.0**_LARGEST_COST and sizes.min() >= 2.0**_LEAST_MEDIAN_COST:
        return 1.0
    largest, median = np.log2(sizes.max()), np.log2(np.median(sizes))
    if _LEAST_LARGEST_COST <= largest <= _LARGEST_COST and median >= _LEAST_MEDIAN_COST:
        return 1.0
    return float(2.0 ** np.ceil(max(median, largest - _LARGEST_COST)))


def added_row_units(largest: Floats) -> Floats:
    """Units for rows added later, from the largest number in each: 1 where that is as in an ordinary LP."""
    exponent = np.log2(np.where(largest > 0, largest, 1.0))
    return np.asarray(2.0 ** np.round(exponent - np.clip(exponent, _KEPT[0] - 5, _ORDINARY[False][1])))


def fitting_units(matrix: csr_array, reach: Floats, row_name: Callable[[int], str]) -> Floats:
    """The least change of each row's unit that brings every entry that matters into the solver's range.

    An entry does not matter if, at the furthest `reach` of its column, it moves the row by less than the tolerance.
    """
    sizes, count = np.abs(matrix.data), matrix.shape[0]
    present = sizes > 0
    if not present.any() or (sizes[present].min() > SMALLEST_ENTRY and sizes.max() <= LARGEST_ENTRY):
        return np.ones(count)
    rows = row_of_entries(matrix)[present]
    sizes, effect = sizes[present], sizes[present] * np.maximum(reach[matrix.indices[present]], 1.0)
    matters = effect * np.bincount(rows[sizes <= SMALLEST_ENTRY], minlength=count)[rows].clip(1) > NEGLIGIBLE
    smallest, largest = np.ones(count), np.ones(count)
    np.minimum.at(smallest, rows[matters], sizes[matters])
    np.maximum.at(largest, rows, sizes)
    most, least = np.ceil(np.log2(smallest / SMALLEST_ENTRY)) - 2, np.ceil(np.log2(largest / LARGEST_ENTRY))
    if (least > most).any():
        raise UsageError(
            f"{row_name(int((least > most).argmax()))} has coefficients too far apart in size for the solver, even "
            "after scaling. Drop its smallest terms, or give their variables bounds."
        )
    return np.asarray(2.0 ** np.clip(0, least, most))


def scaled_matrix(matrix: csr_array, column: Floats, row: Floats) -> csr_array:
    entries = matrix.data * column[matrix.indices] / np.repeat(row, np.diff(matrix.indptr))
    return csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def row_of_entries(matrix: csr_array) -> NDArray[np.intp]:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _stated(numbers: Floats) -> NDArray[np.bool_]:
    """Which sides or bounds say something about size."""
    return np.asarray((numbers != 0) & (np.abs(numbers) < INFINITE))


def _is_ordinary(program: LinearProgram) -> bool:
    """No number is large, and tiny ones are only lesser terms: each row has two others, and each column one."""
    is_mip = bool(program.integer.any())
    least, most = (2.0**exponent for exponent in _ORDINARY[is_mip])
    limits = np.abs(np.concatenate([program.row_lower, program.row_upper, program.lower, program.upper]))
    limits, entries = limits[_stated(limits)], np.abs(program.matrix.data)
    if max(entries.max(initial=0), limits.max(initial=0)) > most:
        return False
    if 2 * np.count_nonzero(limits < 2.0 ** _LEAST_MEDIAN_LIMIT[is_mip]) > len(limits):
        return False
    if not (tiny := (entries > 0) & (entries < least)).any():
        return True
    (count, columns), rows, members = program.matrix.shape, row_of_entries(program.matrix), program.matrix.indices
    sides = np.abs([program.row_lower, program.row_upper])
    in_row = np.bincount(rows, entries >= least, count) + (_stated(sides) & (sides >= least)).any(axis=0)
    return bool(
        (in_row[rows[tiny]] >= 2).all() and np.bincount(members, entries >= least, columns)[members[tiny]].all()
    )


def _units(sizes: Floats) -> Floats:
    return np.where((sizes < _KEPT[0]) | (sizes > _KEPT[1]), 2.0 ** np.round(sizes - _TARGET), 1.0)


def _typical_sizes(program: LinearProgram) -> tuple[Floats, Floats]:
    """log₂ of the typical size of each column's value, and of each row's terms.

    Least squares on logarithms, as in Curtis and Reid's scaling: |entry|·column ≈ row, |side| ≈ row and
    |bound| ≈ column, with integer columns held at 1. A change of units shifts the fit by just that change.
    Reweighting keeps a big M or a speck of rounding from dragging the others along.
    """
    count, columns = program.matrix.shape
    present = program.matrix.data != 0
    rows, members = row_of_entries(program.matrix)[present], program.matrix.indices[present]
    # Unknowns: the columns, then the rows, then a constant that stays 0, as integer columns do.
    constant = columns + count
    place = np.where(program.integer, constant, np.arange(columns))
    sides = np.concatenate([program.row_lower, program.row_upper])
    bounds = np.where(np.tile(program.integer, 2), 0.0, np.concatenate([program.lower, program.upper]))
    sided, bounded = np.flatnonzero(_stated(sides)), np.flatnonzero(_stated(bounds))
    # Each equation reads size[larger] − size[smaller] = log₂ |number|.
    larger = np.concatenate([columns + rows, columns + sided % max(count, 1), bounded % max(columns, 1)])
    smaller = np.concatenate([place[members], np.full(len(sided) + len(bounded), constant)])
    logs = np.log2(np.abs(np.concatenate([program.matrix.data[present], sides[sided], bounds[bounded]])))
    trust = np.concatenate([np.ones(len(logs) - len(bounded)), np.full(len(bounded), _BOUND_WEIGHT)])
    sizes, weights = np.zeros(constant + 1), trust
    for _ in range(_REWEIGHTINGS):
        sizes[:constant] = _fitted_differences(larger, smaller, logs, weights, sizes[:constant])
        weights = trust / (1 + ((sizes[larger] - sizes[smaller] - logs) / _OUTLIER) ** 2)
    if (sizes[:columns] > _KEPT[1]).any():
        # Large numbers may all be loose limits, and too large a unit would hide the true values in the tolerances.
        # So a column's unit grows only as far as a fit to the small numbers agrees.
        small = logs < sizes[larger] - sizes[smaller] - _OUTLIER
        maybe_loose = (smaller == constant) & ~small
        # The side of an equation is never loose.
        maybe_loose[len(rows) + np.flatnonzero(np.tile(program.row_lower == program.row_upper, 2)[sided])] = False
        cautious = np.where(maybe_loose, _LOOSE_WEIGHT * trust, 1.0)
        least = _fitted_differences(larger, smaller, logs, cautious, sizes[:constant])
        sizes[:columns] = np.minimum(sizes[:columns], np.maximum(least[:columns], _KEPT[1]))
        sizes[columns:constant] = np.minimum(sizes[columns:constant], least[columns:])
        weights = trust / (1 + ((sizes[larger] - sizes[smaller] - logs) / _OUTLIER) ** 2)
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))
    capped = (reach > 0) & (program.lower < program.upper) & ~program.integer
    sizes[:columns][capped] = np.minimum(sizes[:columns][capped], np.log2(reach[capped]))
    held = np.maximum(program.lower, -program.upper)  # how far from 0 the bounds keep a column
    raised = (held > 0) & (held < INFINITE) & ~program.integer
    sizes[:columns][raised] = np.maximum(sizes[:columns][raised], np.log2(held[raised]))
    total = np.bincount(larger, weights, constant)[columns:]
    row = np.bincount(larger, weights * (logs + sizes[smaller]), constant)[columns:] / np.where(total > 0, total, 1)
    return sizes[:columns], row


def _fitted_differences(
    larger: NDArray[np.intp], smaller: NDArray[np.intp], logs: Floats, weights: Floats, start: Floats
) -> Floats:
    """Weighted least squares, by conjugate gradients on the normal equations. Position len(start) is held at 0."""
    count = len(start)
    degree = (np.bincount(larger, weights, count + 1) + np.bincount(smaller, weights, count + 1))[:count] + 1e-9
    pull = (np.bincount(larger, weights * logs, count + 1) - np.bincount(smaller, weights * logs, count + 1))[:count]
    free = smaller < count
    links = csr_array((weights[free], (larger[free], smaller[free])), shape=(count, count))
    links = csr_array(links + links.T)
    # Written out, since scipy's cg spends several times as long on a small system.
    sizes = start.copy()
    residual = pull - degree * sizes + links @ sizes
    direction = residual / degree
    error, enough = residual @ direction, _PRECISION**2 * (pull @ (pull / degree))
    for _ in range(_MOST_ITERATIONS):
        if error <= enough + 1e-12:
            break
        image = degree * direction - links @ direction
        step = error / (direction @ image)
        sizes += step * direction
        residual -= step * image
        error, before = residual @ (residual / degree), error
        direction = residual / degree + error / before * direction
    return sizes
