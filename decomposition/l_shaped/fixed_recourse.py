"""Fixed recourse: scenarios with the same recourse matrix and costs, all solved in one compiled loop.

Any scenario's optimal basis is then dual feasible for every other, under every plan. Each scenario starts from its own
last basis, and the first time from that of the scenario before it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from resilopt.decomposition.l_shaped.cuts import LinearCut
from resilopt.decomposition.l_shaped.layout import RecourseLayout, recourse_layout
from resilopt.decomposition.l_shaped.recourse import INTEGRALITY, RecourseValue
from resilopt.decomposition.l_shaped.tuning import TUNING
from resilopt.decomposition.pool import Subproblem
from resilopt.decomposition.program import ROOT
from resilopt.kernels import kernel
from resilopt.solvers import Run, SolverError
from resilopt.solvers.dual_simplex import solve_from
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable
from resilopt.solvers.scaling import INFINITE, Scaling, scaled_matrix, scaling_of
from resilopt.solvers.simplex_basis import Positions, Simplex, new_simplex
from resilopt.solvers.solution import Floats

_BATCH = 128  # scenarios between looks at the clock, and between inversions of the basis


class _ScenarioData(NamedTuple):
    """A scenario's numbers in one vector: lower bounds, upper bounds, T's entries, first-stage costs and the offset.

    `table` has a row per scenario with its numbers at the places `varying`; the others are those of `numbers`.
    """

    numbers: Floats
    varying: Positions
    table: Floats
    t_rows: Positions
    t_slots: Positions
    first_slots: Positions
    integers: Positions


class FixedRecourse:
    """min cost·y subject to row_lower − T·x ≤ W·y ≤ row_upper − T·x, where all but W and the cost may be random."""

    def __init__(self, subproblems: Sequence[Subproblem], layout: RecourseLayout, data: _ScenarioData) -> None:
        self.names = [one.name for one in subproblems]
        self._arrays, self._layout, self._data = subproblems[0].arrays, layout, data
        self._simplex: Simplex | None = None
        self._objective_unit = 1.0
        self._bases = np.zeros((len(subproblems), len(layout.rows)), dtype=np.uint32)
        self._has_basis = np.zeros(len(subproblems), dtype=bool)

    @classmethod
    def of(cls, subproblems: Sequence[Subproblem]) -> Self | None:
        """None unless the recourse is fixed, and small enough for an explicit inverse."""
        first, layout = subproblems[0], recourse_layout(subproblems[0])
        if not 0 < len(layout.rows) <= TUNING.most_simplex_rows or not all(_alike(first, one) for one in subproblems):
            return None
        if _varying(subproblems, "cost", layout.columns).any():
            return None
        if _varying(subproblems, "matrix.data", layout.w_entries).any():
            return None
        parts = (
            *(("lower", layout.columns), ("row_lower", layout.rows)),
            *(("upper", layout.columns), ("row_upper", layout.rows)),
            *(("matrix.data", layout.t_entries), ("cost", first.columns[ROOT])),
        )
        masks = [_varying(subproblems, name, places) for name, places in parts]
        varying = [(attrgetter(name), places[mask]) for (name, places), mask in zip(parts, masks, strict=True)]
        varying = [(array, places) for array, places in varying if len(places)]
        table = np.empty((len(subproblems), sum(len(places) for _, places in varying) + 1))
        for row, one in zip(table, subproblems, strict=True):
            np.concatenate([*(array(one.arrays)[places] for array, places in varying), [one.arrays.offset]], out=row)
        numbers = np.concatenate([*(attrgetter(name)(first.arrays)[places] for name, places in parts), [0.0]])
        for held in (numbers, table):  # as HiGHS reads them
            held[held >= INFINITE], held[held <= -INFINITE] = np.inf, -np.inf
        integers = np.flatnonzero(first.arrays.integer[layout.columns])
        places, *indices = (
            part.astype(np.uint32)
            for part in (
                np.flatnonzero(np.concatenate([*masks, [True]])),
                *(layout.t_rows, layout.t_slots, first.slots[ROOT], integers),
            )
        )
        return cls(subproblems, layout, _ScenarioData(numbers, places, table, *indices))

    def relax(self, point: Floats, run: Run, first: int) -> Iterator[tuple[int, RecourseValue | None]]:
        """Each scenario's position and cut, from `first` round to the one before it. None asks for a solve by HiGHS."""
        order, done = np.roll(np.arange(len(self.names)), -first), 0
        while done < len(order) and not run.stopped:
            batch, solved = order[done : done + _BATCH], 0
            if (simplex := self._simplex or self._start(int(batch[0]), point, run)) is not None:
                values, losses, slopes = np.zeros(len(batch)), np.zeros(len(batch)), np.zeros((len(batch), len(point)))
                state = (self._data, self._objective_unit, self._bases, self._has_basis)
                solved = _solve_scenarios(simplex, *state, batch, point, values, losses, slopes)
                figures = (batch.tolist(), values.tolist(), losses.tolist(), (values - slopes @ point).tolist())
                for position, value, loss, constant, slope in zip(*figures, slopes[:solved], strict=False):
                    yield position, RecourseValue(value, loss, (LinearCut(constant, slope),))
            if solved < len(batch):
                yield int(batch[solved]), None
            done += min(solved + 1, len(batch))

    def _start(self, position: int, point: Floats, run: Run) -> Simplex | None:
        """HiGHS finds the first basis, and the units are chosen, on this scenario. None if it has no optimum."""
        program = self._program(position, point)
        solver = Resolvable(program)
        try:
            found = solver.solve(run).found
        except SolverError:
            return None
        basic, sides = solver.basis_sides()
        if not found or basic.sum() != len(self._layout.rows):
            return None
        integer = self._arrays.integer[self._layout.columns]  # these keep their units
        scaling = scaling_of(replace(program, integer=integer), "Row {}".format)
        self._scale(scaling)
        matrix = scaled_matrix(program.matrix, scaling.column, scaling.row)
        self._simplex = new_simplex(matrix, program.cost * scaling.column / scaling.objective, sides)
        self._bases[position], self._has_basis[position] = np.flatnonzero(basic), True
        return self._simplex

    def _program(self, position: int, point: Floats) -> LinearProgram:
        arrays, layout, data = self._arrays, self._layout, self._data
        height, width = len(layout.rows), len(layout.columns)
        data.numbers[data.varying] = data.table[position]
        lower, upper, weights, _ = np.split(data.numbers, np.cumsum([width + height] * 2 + [len(data.t_rows)]))
        shift = np.bincount(layout.t_rows, weights * point[layout.t_slots], height)
        entries = (arrays.matrix.data[layout.w_entries], layout.w_columns, np.append(0, np.cumsum(layout.w_lengths)))
        return LinearProgram(
            *(arrays.cost[layout.columns], lower[:width].copy(), upper[:width].copy(), np.zeros(width, dtype=bool)),
            *(csr_array(entries, shape=(height, width)), lower[width:] - shift, upper[width:] - shift),
        )

    def _scale(self, scaling: Scaling) -> None:
        data, units = self._data, np.concatenate([scaling.column, scaling.row])
        units = np.concatenate([units, units, scaling.row[data.t_rows], np.ones(len(data.first_slots) + 1)])
        data.numbers[:] /= units
        data.table[:] /= units[data.varying]
        self._objective_unit = scaling.objective


def _alike(first: Subproblem, other: Subproblem) -> bool:
    """Whether the two have the same columns and the same pattern of entries."""
    structures = (
        (one.arrays.matrix.indptr, one.arrays.matrix.indices, one.arrays.integer, one.columns[ROOT], one.slots[ROOT])
        for one in (first, other)
    )
    return all(a is b or np.array_equal(a, b) for a, b in zip(*structures, strict=True))


def _varying(subproblems: Sequence[Subproblem], name: str, places: NDArray[np.int32]) -> NDArray[np.bool_]:
    """At which of these places the array of that name differs among the scenarios."""
    array = attrgetter(f"arrays.{name}")
    first = array(subproblems[0])
    differs = np.zeros(len(first), dtype=bool)
    for own in map(array, subproblems):
        if own is not first:
            differs |= own != first
    return differs[places]


@kernel
def _solve_scenarios(
    lp: Simplex,
    data: _ScenarioData,
    objective_unit: float,
    bases: Positions,
    has_basis: NDArray[np.bool_],
    batch: NDArray[np.intp],
    point: Floats,
    values: Floats,
    losses: Floats,
    slopes: Floats,
) -> int:
    """Fill in the last three for each scenario of the batch, until one is not solved. Return how many were."""
    numbers, t_rows, t_slots, size = data.numbers, data.t_rows, data.t_slots, len(lp.cost)
    weights, first_costs, logicals = numbers[2 * size :], numbers[2 * size + len(t_rows) :], size - len(lp.basis)
    start = 0
    while not has_basis[start]:
        start += 1
    for place, scenario in enumerate(batch):
        for entry in range(len(data.varying)):
            numbers[data.varying[entry]] = data.table[scenario, entry]
        for column in range(size):
            lp.lower[column], lp.upper[column] = numbers[column], numbers[size + column]
        for entry in range(len(t_rows)):
            lp.lower[logicals + t_rows[entry]] -= weights[entry] * point[t_slots[entry]]
            lp.upper[logicals + t_rows[entry]] -= weights[entry] * point[t_slots[entry]]
        start = scenario if has_basis[scenario] else start
        if not solve_from(lp, bases[start], place == 0):
            return place
        for row in range(len(lp.basis)):
            bases[scenario, row] = lp.basis[row]
        has_basis[scenario], start, value = True, scenario, numbers[-1]
        for column in range(logicals):
            value += objective_unit * lp.cost[column] * lp.values[column]
        for entry, slot in enumerate(data.first_slots):
            value += first_costs[entry] * point[slot]
            slopes[place, slot] = first_costs[entry]
        for entry in range(len(t_rows)):
            slopes[place, t_slots[entry]] -= objective_unit * weights[entry] * lp.duals[t_rows[entry]]
        values[place] = losses[place] = value
        for column in data.integers:
            if abs(lp.values[column] - np.rint(lp.values[column])) > INTEGRALITY:
                losses[place] = np.inf
    return len(batch)
