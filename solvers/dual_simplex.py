"""A dual simplex method for many small LPs that differ only in their bounds, where a call of HiGHS costs too much.

Nothing rests on its accuracy: an answer counts only once `is_optimal` has checked it against the matrix itself.
"""

import numpy as np

from resilopt.solvers.simplex_basis import (
    SMALLEST_PIVOT,
    ZERO,
    Positions,
    Simplex,
    change_basis,
    compute_duals,
    compute_pivot_column,
    find_support,
    pivot,
    simplex_kernel,
    take_logical_basis,
)

_PRIMAL_TOLERANCE, _DUAL_TOLERANCE = 1e-8, 1e-9
_ROUNDING = 1e-13  # relative to a row's terms
_PIVOTS_PER_ROW = 20


@simplex_kernel
def solve_from(lp: Simplex, basis: Positions, reinvert: bool) -> bool:
    """Whether an optimum was found and checked, from a dual feasible basis. False if the LP is infeasible, too."""
    while True:
        if reinvert:
            take_logical_basis(lp)
        change_basis(lp, basis)
        _compute_solution(lp)
        if _iterate(lp) and is_optimal(lp):
            return True
        if reinvert:
            return False
        reinvert = True  # rounding in the inverse may be at fault


@simplex_kernel
def is_optimal(lp: Simplex) -> bool:
    """Check `values` for feasibility, and for complementary slackness with the `duals` of the unperturbed costs."""
    (starts, indices, entries), values, duals, lower, upper = lp.columns, lp.values, lp.duals, lp.lower, lp.upper
    compute_duals(lp, lp.cost)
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
    largest = 0.0  # a scenario may be far smaller than the one that set the units
    for row in range(len(duals)):
        largest = max(largest, sizes[row])
    for row in range(len(duals)):
        if not abs(residuals[row]) <= 10 * _PRIMAL_TOLERANCE * min(largest, 1.0) + _ROUNDING * sizes[row]:
            return False
    return True


@simplex_kernel
def _compute_solution(lp: Simplex) -> None:
    """Put each nonbasic column at the bound that its reduced cost asks for, and solve for the basic ones."""
    (starts, indices, entries), inverse, duals, is_basic = lp.columns, lp.inverse, lp.duals, lp.is_basic
    compute_duals(lp, lp.perturbed_cost)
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


@simplex_kernel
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
                leaving, steepest = row, excess * excess / max(weights[row], ZERO)
        if leaving < 0:
            return True
        left = basis[leaving]
        bound = lower[left] if values[left] < lower[left] else upper[left]
        support = find_support(lp, leaving)
        count = _compute_pivot_row(lp, leaving, support)
        entering = _ratio_test(lp, count, 1.0 if values[left] > bound else -1.0)
        dual_step = reduced_costs[entering] / pivot_row[entering] if entering >= 0 else 0.0
        for place in range(count):
            column = candidates[place]
            reduced_costs[column] -= dual_step * pivot_row[column]
            pivot_row[column] = 0.0
        if entering < 0:
            return False
        compute_pivot_column(lp, entering)
        if abs(pivot_column[leaving]) < SMALLEST_PIVOT / 2:
            return False
        step = (values[left] - bound) / pivot_column[leaving]
        for row in range(len(basis)):
            values[basis[row]] -= step * pivot_column[row]
        values[entering] += step
        values[left], reduced_costs[left], reduced_costs[entering] = bound, -dual_step, 0.0
        pivot(lp, leaving, entering, support)
    return False


@simplex_kernel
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


@simplex_kernel
def _ratio_test(lp: Simplex, count: int, direction: float) -> int:
    """Harris's two passes: of the columns whose reduced costs reach 0 about first, the one with the largest pivot."""
    pivot_row, candidates, values, reduced_costs = lp.pivot_row, lp.candidates, lp.values, lp.reduced_costs
    longest, tolerance, eligible = np.inf, _DUAL_TOLERANCE * lp.least_cost, 0
    for place in range(count):
        column = candidates[place]
        rate = direction * pivot_row[column]
        if abs(rate) > SMALLEST_PIVOT and values[column] != (lp.upper[column] if rate > 0 else lp.lower[column]):
            longest = min(longest, max(reduced_costs[column] / rate, 0.0) + tolerance / abs(rate))
            candidates[place], candidates[eligible] = candidates[eligible], column
            eligible += 1
    entering, largest = -1, 0.0
    for place in range(eligible):
        column = candidates[place]
        rate = direction * pivot_row[column]
        if abs(rate) > largest and reduced_costs[column] / rate <= longest:
            entering, largest = int(column), abs(rate)
    return entering
