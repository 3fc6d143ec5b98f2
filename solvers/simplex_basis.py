"""A small LP with its basis, whose inverse is held explicitly and updated by each pivot.

The LP is min cost·z subject to A·z = 0 and lower ≤ z ≤ upper, where A = [W, −I] has a logical column for each row.
A change of bounds needs no factorisation, and the steepest-edge weights are exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, hstack

from resilopt.kernels import kernel
from resilopt.solvers.solution import Floats

Positions = NDArray[np.uint32]  # unsigned, which spares the kernels the test for a negative index

SMALLEST_PIVOT, ZERO = 1e-7, 1e-13
_PERTURBATION = 1e-6  # of each cost; without it, LPs with many equal costs stall
_DENSE_SHARE = 0.1  # a row with more nonzeros is quicker to add whole

simplex_kernel = kernel(error_model="numpy", fastmath={"reassoc", "contract"})  # so that sums are vectorised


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


@simplex_kernel
def take_logical_basis(lp: Simplex) -> None:
    height, width = len(lp.basis), len(lp.cost)
    lp.inverse[:, :] = 0.0
    lp.is_basic[:] = False
    for row in range(height):
        lp.basis[row], lp.inverse[row, row] = width - height + row, -1.0
        lp.is_basic[width - height + row] = True


@simplex_kernel
def change_basis(lp: Simplex, wanted: Positions) -> None:
    """Pivot in the columns that are missing, each on its largest entry among the rows that must leave."""
    stays, current, pivot_column = lp.stays, lp.basis, lp.pivot_column
    stays[:] = False
    for column in wanted:
        stays[column] = True
    for place in range(len(wanted)):
        column = int(wanted[place])
        if not lp.is_basic[column]:
            compute_pivot_column(lp, column)
            leaving, largest = -1, SMALLEST_PIVOT
            for row in range(len(current)):
                if abs(pivot_column[row]) > largest and not stays[current[row]]:
                    leaving, largest = row, abs(pivot_column[row])
            if leaving >= 0:
                pivot(lp, leaving, column, find_support(lp, leaving))


@simplex_kernel
def compute_duals(lp: Simplex, cost: Floats) -> None:
    duals, inverse = lp.duals, lp.inverse
    duals[:] = 0.0
    for row in range(len(duals)):
        own = cost[lp.basis[row]]
        if own != 0:
            for place in range(len(duals)):
                duals[place] += own * inverse[row, place]


@simplex_kernel
def find_support(lp: Simplex, row: int) -> int:
    """List in `support` where this row of the inverse is not 0, and return how many those are."""
    inverse, support, count = lp.inverse, lp.support, 0
    for place in range(len(support)):
        support[count] = place
        count += inverse[row, place] != 0
    return count


@simplex_kernel
def compute_pivot_column(lp: Simplex, column: int) -> None:
    (starts, indices, entries), pivot_column, inverse = lp.columns, lp.pivot_column, lp.inverse
    pivot_column[:] = 0.0
    for entry in range(starts[column], starts[column + 1]):
        place, weight = indices[entry], entries[entry]
        for row in range(len(pivot_column)):
            pivot_column[row] += weight * inverse[row, place]


@simplex_kernel
def pivot(lp: Simplex, leaving: int, entering: int, count: int) -> None:
    """Update the inverse and the edge weights, by `pivot_column` and the first `count` of `support`."""
    inverse, support, pivot_column, weights = lp.inverse, lp.support, lp.pivot_column, lp.edge_weights
    own, scale = lp.inverse_row, 1 / pivot_column[leaving]
    for place in range(len(own)):
        own[place] = inverse[leaving, place] = scale * inverse[leaving, place]
    weights[leaving] *= scale * scale
    for row in range(len(pivot_column)):
        factor = pivot_column[row]
        if abs(factor) <= ZERO or row == leaving:
            continue
        if count > _DENSE_SHARE * len(own):
            weight = 0.0
            for place in range(len(own)):
                new = inverse[row, place] - factor * own[place]
                inverse[row, place] = new if abs(new) > ZERO else 0.0
                weight += new * new
            weights[row] = weight
        else:
            change = 0.0
            for place in range(count):
                old = inverse[row, support[place]]
                new = old - factor * own[support[place]]
                inverse[row, support[place]] = new if abs(new) > ZERO else 0.0
                change += new * new - old * old
            weights[row] += change
    lp.is_basic[lp.basis[leaving]], lp.is_basic[entering] = False, True
    lp.basis[leaving] = entering
