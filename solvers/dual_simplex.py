"""A dual simplex method for many small LPs that differ only in their bounds, where a call of HiGHS costs too much.

The LP is min cost·z subject to A·z = 0 and lower ≤ z ≤ upper, where A = [W, −I] has a logical column for each row.
The basis inverse is held explicitly, so a change of bounds needs no factorisation and the steepest-edge weights are
exact. Nothing rests on its accuracy: an answer counts only once `is_optimal` has checked it against A itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, hstack

from resilopt.kernels import kernel
from resilopt.solvers.solution import Floats

Positions = NDArray[np.uint32]  # unsigned, which spares the kernels the test for a negative index

_PRIMAL_TOLERANCE, _DUAL_TOLERANCE = 1e-8, 1e-9
_ROUNDING = 1e-13  # relative to a row's terms
_SMALLEST_PIVOT, _ZERO = 1e-7, 1e-13
_PERTURBATION = 1e-6  # of each cost; without it, LPs with many equal costs stall
_PIVOTS_PER_ROW = 20
_DENSE_SHARE = 0.1  # a row with more nonzeros is quicker to add whole

_kernel = kernel(error_model="numpy", fastmath={"reassoc", "contract"})  # so that sums are vectorised


class SparseLines(NamedTuple):
    """A matrix by rows or by columns."""

    starts: Positions
    indices: Positions
    entries: Floats


class Simplex(NamedTuple):
    """The LP, its current basis and solution, and room to work in. The caller sets `lower` and `upper`."""

    columns: SparseLines
    rows: SparseLines
    cost: Floats
    perturbed_cost: Floats
    least_cost: float
    lower: Floats
    upper: Floats
    basis: Positions
    is_basic: NDArray[np.bool_]
    inverse: Floats
    edge_weights: Floats
    values: Floats
    duals: Floats
    reduced_costs: Floats
    pivot_row: Floats
    pivot_column: Floats
    inverse_row: Floats
    row_sums: Floats
    row_sizes: Floats
    stays: NDArray[np.bool_]
    support: Positions
    candidates: Positions


def new_simplex(matrix: csr_array, cost: Floats, sides: Floats) -> Simplex:
    """At the logical basis. `sides` is 1 or −1 where a column is at its lower or upper bound in an optimal basis.

    Costs are perturbed away from those bounds, so that this basis stays dual feasible.
    """
    height, width = matrix.shape[0], sum(matrix.shape)
    by_rows = csr_array(hstack([matrix, -eye_array(height)]))
    by_rows.eliminate_zeros()
    columns, rows = (
        SparseLines(lines.indptr.astype(np.uint32), lines.indices.astype(np.uint32), lines.data.astype(float))
        for lines in (by_rows.tocsc(), by_rows)
    )
    cost = np.append(cost, np.zeros(height))
    least = float(np.abs(cost[cost != 0]).min()) if cost.any() else 1.0
    shifts = _PERTURBATION * (np.abs(cost) + least) * np.random.default_rng(0).uniform(0.5, 1, width)
    return Simplex(
        columns,
        rows,
        cost,
        cost + sides * shifts,
        least,
        lower=np.zeros(width),
        upper=np.zeros(width),
        basis=np.arange(width - height, width, dtype=np.uint32),
        is_basic=np.arange(width) >= width - height,
        inverse=-np.eye(height),
        edge_weights=np.ones(height),
        values=np.zeros(width),
        duals=np.zeros(height),
        reduced_costs=np.zeros(width),
        pivot_row=np.zeros(width),
        pivot_column=np.zeros(height),
        inverse_row=np.zeros(height),
        row_sums=np.zeros(height),
        row_sizes=np.zeros(height),
        stays=np.zeros(width, dtype=bool),
        support=np.zeros(height, dtype=np.uint32),
        candidates=np.zeros(width, dtype=np.uint32),
    )


@_kernel
def solve_from(lp: Simplex, basis: Positions, reinvert: bool) -> bool:
    """Whether an optimum was found and checked, from a dual feasible basis. False if the LP is infeasible, too."""
    while True:
        if reinvert:
            _take_logical_basis(lp)
        _change_basis(lp, basis)
        _compute_solution(lp)
        if _iterate(lp) and is_optimal(lp):
            return True
        if reinvert:
            return False
        reinvert = True  # rounding in the inverse may be at fault


@_kernel
def is_optimal(lp: Simplex) -> bool:
    """Check `values` for feasibility, and for complementary slackness with the `duals` of the unperturbed costs."""
    (starts, indices, entries), values, duals, lower, upper = lp.columns, lp.values, lp.duals, lp.lower, lp.upper
    _compute_duals(lp, lp.cost)
    residuals, sizes = lp.row_sums, lp.row_sizes
    residuals[:] = 0.0
    sizes[:] = 0.0
    for column in range(len(values)):
        value = values[column] = min(max(values[column], lower[column]), upper[column])
        reduced, size = lp.cost[column], abs(lp.cost[column]) + lp.least_cost
        for entry in range(starts[column], starts[column + 1]):
            row, weight = indices[entry], entries[entry]
            reduced -= weight * duals[row]
            size += abs(weight * duals[row])
            residuals[row] += weight * value
            sizes[row] += abs(weight * value)
        at_its_bound = value == (lower[column] if reduced > 0 else upper[column])
        if value < lower[column] or not (at_its_bound or abs(reduced) <= _DUAL_TOLERANCE * size):
            return False
    for row in range(len(duals)):  # noqa: SIM110
        if not abs(residuals[row]) <= 10 * _PRIMAL_TOLERANCE + _ROUNDING * sizes[row]:
            return False
    return True


@_kernel
def _take_logical_basis(lp: Simplex) -> None:
    height, width = len(lp.basis), len(lp.cost)
    lp.inverse[:, :] = 0.0
    lp.is_basic[:] = False
    for row in range(height):
        lp.basis[row], lp.inverse[row, row] = width - height + row, -1.0
        lp.is_basic[width - height + row] = True


@_kernel
def _change_basis(lp: Simplex, wanted: Positions) -> None:
    """Pivot in the columns that are missing, each on its largest entry among the rows that must leave."""
    stays, current, pivot_column = lp.stays, lp.basis, lp.pivot_column
    stays[:] = False
    for column in wanted:
        stays[column] = True
    for column in wanted:
        if not lp.is_basic[column]:
            _compute_pivot_column(lp, column)
            leaving, largest = -1, _SMALLEST_PIVOT
            for row in range(len(current)):
                if abs(pivot_column[row]) > largest and not stays[current[row]]:
                    leaving, largest = row, abs(pivot_column[row])
            if leaving >= 0:
                _pivot(lp, leaving, column, _find_support(lp, leaving))


@_kernel
def _compute_solution(lp: Simplex) -> None:
    """Put each nonbasic column at the bound that its reduced cost asks for, and solve for the basic ones."""
    (starts, indices, entries), inverse, duals, is_basic = lp.columns, lp.inverse, lp.duals, lp.is_basic
    _compute_duals(lp, lp.perturbed_cost)
    sides = lp.row_sums
    sides[:] = 0.0
    for column in range(len(is_basic)):
        reduced = 0.0
        if not is_basic[column]:
            reduced, low, high = lp.perturbed_cost[column], lp.lower[column], lp.upper[column]
            for entry in range(starts[column], starts[column + 1]):
                reduced -= entries[entry] * duals[indices[entry]]
            value = high if high < np.inf and (reduced < 0 or low == -np.inf) else low if low > -np.inf else 0.0
            lp.values[column] = value
            if value != 0:
                for entry in range(starts[column], starts[column + 1]):
                    sides[indices[entry]] -= entries[entry] * value
        lp.reduced_costs[column] = reduced
    for row in range(len(sides)):
        value = weight = 0.0
        for place in range(len(sides)):
            value += inverse[row, place] * sides[place]
            weight += inverse[row, place] * inverse[row, place]
        lp.values[lp.basis[row]], lp.edge_weights[row] = value, weight


@_kernel
def _compute_duals(lp: Simplex, cost: Floats) -> None:
    duals, inverse = lp.duals, lp.inverse
    duals[:] = 0.0
    for row in range(len(duals)):
        own = cost[lp.basis[row]]
        if own != 0:
            for place in range(len(duals)):
                duals[place] += own * inverse[row, place]


@_kernel
def _iterate(lp: Simplex) -> bool:
    """Pivot until the basic columns are within their bounds. False if no column can enter, or pivots run out."""
    basis, values, lower, upper, reduced_costs = lp.basis, lp.values, lp.lower, lp.upper, lp.reduced_costs
    pivot_row, pivot_column, weights, candidates = lp.pivot_row, lp.pivot_column, lp.edge_weights, lp.candidates
    for _ in range(_PIVOTS_PER_ROW * len(basis)):
        leaving, steepest = -1, 0.0
        for row in range(len(basis)):
            column = basis[row]
            excess = max(lower[column] - values[column], values[column] - upper[column])
            if excess > _PRIMAL_TOLERANCE and excess * excess > steepest * weights[row]:
                leaving, steepest = row, excess * excess / max(weights[row], _ZERO)
        if leaving < 0:
            return True
        left = basis[leaving]
        bound = lower[left] if values[left] < lower[left] else upper[left]
        support = _find_support(lp, leaving)
        count = _compute_pivot_row(lp, leaving, support)
        entering = _ratio_test(lp, count, 1.0 if values[left] > bound else -1.0)
        dual_step = reduced_costs[entering] / pivot_row[entering] if entering >= 0 else 0.0
        for place in range(count):
            column = candidates[place]
            reduced_costs[column] -= dual_step * pivot_row[column]
            pivot_row[column] = 0.0
        if entering < 0:
            return False
        _compute_pivot_column(lp, np.uint32(entering))
        if abs(pivot_column[leaving]) < _SMALLEST_PIVOT / 2:
            return False
        step = (values[left] - bound) / pivot_column[leaving]
        for row in range(len(basis)):
            values[basis[row]] -= step * pivot_column[row]
        values[entering] += step
        values[left], reduced_costs[left], reduced_costs[entering] = bound, -dual_step, 0.0
        _pivot(lp, leaving, np.uint32(entering), support)
    return False


@_kernel
def _find_support(lp: Simplex, row: int) -> int:
    """List in `support` where this row of the inverse is not 0, and return how many those are."""
    inverse, support, count = lp.inverse, lp.support, 0
    for place in range(len(support)):
        support[count] = place
        count += inverse[row, place] != 0
    return count


@_kernel
def _compute_pivot_row(lp: Simplex, leaving: int, support: int) -> int:
    """Its nonbasic entries are listed in `candidates`, and their number is returned."""
    (starts, indices, entries), pivot_row, candidates, is_basic = lp.rows, lp.pivot_row, lp.candidates, lp.is_basic
    for place in range(support):
        row = lp.support[place]
        factor = lp.inverse[leaving, row]
        for entry in range(starts[row], starts[row + 1]):
            pivot_row[indices[entry]] += factor * entries[entry]
    count = 0
    for column in range(len(pivot_row)):
        candidates[count] = column
        count += pivot_row[column] != 0
    kept = 0
    for place in range(count):
        column = candidates[kept] = candidates[place]
        if is_basic[column]:
            pivot_row[column] = 0.0
        else:
            kept += 1
    return kept


@_kernel
def _ratio_test(lp: Simplex, count: int, direction: float) -> int:
    """Harris's two passes: of the columns whose reduced costs reach 0 about first, the one with the largest pivot."""
    pivot_row, candidates, values, reduced_costs = lp.pivot_row, lp.candidates, lp.values, lp.reduced_costs
    longest, tolerance, eligible = np.inf, _DUAL_TOLERANCE * lp.least_cost, 0
    for place in range(count):
        column = candidates[place]
        rate = direction * pivot_row[column]
        if abs(rate) > _SMALLEST_PIVOT and values[column] != (lp.upper[column] if rate > 0 else lp.lower[column]):
            longest = min(longest, max(reduced_costs[column] / rate, 0.0) + tolerance / abs(rate))
            candidates[place], candidates[eligible] = candidates[eligible], column
            eligible += 1
    entering, largest = -1, 0.0
    for place in range(eligible):
        column = candidates[place]
        rate = direction * pivot_row[column]
        if abs(rate) > largest and reduced_costs[column] / rate <= longest:
            entering, largest = np.int64(column), abs(rate)
    return entering


@_kernel
def _compute_pivot_column(lp: Simplex, column: int) -> None:
    (starts, indices, entries), pivot_column, inverse = lp.columns, lp.pivot_column, lp.inverse
    pivot_column[:] = 0.0
    for entry in range(starts[column], starts[column + 1]):
        place, weight = indices[entry], entries[entry]
        for row in range(len(pivot_column)):
            pivot_column[row] += weight * inverse[row, place]


@_kernel
def _pivot(lp: Simplex, leaving: int, entering: int, count: int) -> None:
    """Update the inverse and the edge weights, by `pivot_column` and the first `count` of `support`."""
    inverse, support, pivot_column, weights = lp.inverse, lp.support, lp.pivot_column, lp.edge_weights
    own, scale = lp.inverse_row, 1 / pivot_column[leaving]
    for place in range(len(own)):
        own[place] = inverse[leaving, place] = scale * inverse[leaving, place]
    weights[leaving] *= scale * scale
    for row in range(len(pivot_column)):
        factor = pivot_column[row]
        if abs(factor) <= _ZERO or row == leaving:
            continue
        if count > _DENSE_SHARE * len(own):
            weight = 0.0
            for place in range(len(own)):
                new = inverse[row, place] - factor * own[place]
                inverse[row, place] = new if abs(new) > _ZERO else 0.0
                weight += new * new
            weights[row] = weight
        else:
            change = 0.0
            for place in range(count):
                old = inverse[row, support[place]]
                new = old - factor * own[support[place]]
                inverse[row, support[place]] = new if abs(new) > _ZERO else 0.0
                change += new * new - old * old
            weights[row] += change
    lp.is_basic[lp.basis[leaving]], lp.is_basic[entering] = False, True
    lp.basis[leaving] = entering
