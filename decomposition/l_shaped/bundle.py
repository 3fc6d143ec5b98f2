"""The recourse LPs of several scenarios side by side, solved as one with the first stage on the right-hand side."""

from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from resilopt.decomposition.l_shaped.cuts import LinearCut
from resilopt.decomposition.l_shaped.layout import RecourseLayout, recourse_layout
from resilopt.decomposition.l_shaped.recourse import INTEGRALITY, RecourseValue, savings_beyond_bounds
from resilopt.decomposition.l_shaped.tuning import TUNING
from resilopt.decomposition.pool import Subproblem
from resilopt.decomposition.program import ROOT
from resilopt.solvers import Run, SolverError
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable
from resilopt.solvers.solution import Floats


class SharedArrays:
    """One copy of each array that bundles have in common, and the solvers that they keep or share."""

    def __init__(self) -> None:
        self._arrays: dict[bytes, NDArray[Any]] = {}
        self._layouts: dict[tuple[int, ...], RecourseLayout] = {}
        self._room = TUNING.kept_size
        self._own: dict[Bundle, Resolvable] = {}
        self._shared: tuple[Bundle, Resolvable] | None = None

    def joined(self, parts: Iterable[NDArray[Any]]) -> NDArray[Any]:
        array = np.concatenate(list(parts))
        key = blake2b(array.tobytes(), digest_size=16, person=array.dtype.str.encode()).digest()
        return self._arrays.setdefault(key, array)

    def layout(self, subproblem: Subproblem) -> RecourseLayout:
        """The scenarios of a compiled-once program hold the very same index arrays."""
        matrix = subproblem.arrays.matrix
        key = tuple(map(id, (matrix.indptr, matrix.indices, subproblem.columns[ROOT], subproblem.slots[ROOT])))
        if key not in self._layouts:
            self._layouts = {key: recourse_layout(subproblem)}
        return self._layouts[key]

    def solver(self, bundle: "Bundle") -> tuple[Resolvable, bool]:
        """A solver that holds the bundle but for its row bounds, and whether that solver is the bundle's own."""
        if bundle in self._own:
            return self._own[bundle], True
        last, solver = self._shared or (None, None)
        if last is None or solver is None or any(a is not b for a, b in zip(last.w, bundle.w, strict=True)):
            solver = bundle.new_solver()
        else:
            columns = np.arange(len(bundle.cost))
            if last.cost is not bundle.cost:
                solver.set_costs(columns, bundle.cost)
            if last.lower is not bundle.lower or last.upper is not bundle.upper:
                solver.set_bounds(columns, bundle.lower, bundle.upper)
        self._shared = bundle, solver
        if bundle.solves == 1 and (size := len(bundle.cost) + len(bundle.row_lower)) <= self._room:
            self._room -= size
            self._own[bundle], self._shared = solver, None
        return solver, False


class Bundle:
    """min Σ cost·y subject to row_lower − T·x ≤ W·y ≤ row_upper − T·x, with W block diagonal."""

    def __init__(
        self, members: Sequence[tuple[Subproblem, RecourseLayout]], decisions: int, shared: SharedArrays
    ) -> None:
        self.names, self._shared, self._decisions = [one.name for one, _ in members], shared, decisions
        self.solves, self._basis = 0, None
        own, joined = [(one.arrays, layout) for one, layout in members], shared.joined
        rows, columns = (np.cumsum([0, *(len(layout[axis]) for _, layout in own)]).tolist() for axis in (0, 1))
        self.cost, self.lower, self.upper, integer = (
            joined(getattr(arrays, name)[layout.columns] for arrays, layout in own)
            for name in ("cost", "lower", "upper", "integer")
        )
        self.row_lower = joined(arrays.row_lower[layout.rows] for arrays, layout in own)
        self.row_upper = joined(arrays.row_upper[layout.rows] for arrays, layout in own)
        self.w = (
            joined(arrays.matrix.data[layout.w_entries] for arrays, layout in own),
            joined(layout.w_columns + first for (_, layout), first in zip(own, columns, strict=False)),
            joined(layout.w_lengths for _, layout in own),
            joined([np.array(columns[-1:])]),
        )
        self._t_weights = joined(arrays.matrix.data[layout.t_entries] for arrays, layout in own)
        self._t_rows = joined(layout.t_rows + first for (_, layout), first in zip(own, rows, strict=False))
        self._t_slots = joined(layout.t_slots for _, layout in own)
        self._t_cells = joined(layout.t_slots + place * decisions for place, (_, layout) in enumerate(own))
        self._owners = joined([np.repeat(np.arange(len(own), dtype=np.int32), np.diff(columns))])
        self._integers = np.flatnonzero(integer)
        self._offsets = np.array([arrays.offset for arrays, _ in own])
        first_costs = np.zeros((len(own), decisions))
        for costs, (one, _) in zip(first_costs, members, strict=True):
            costs[one.slots[ROOT]] = one.arrays.cost[one.columns[ROOT]]
        self._first_costs = joined(first_costs).reshape(first_costs.shape)

    def new_solver(self) -> Resolvable:
        weights, columns, lengths, _ = self.w
        matrix = csr_array((weights, columns, np.append(0, np.cumsum(lengths))), shape=(len(lengths), len(self.cost)))
        integer = np.zeros(len(self.cost), dtype=bool)
        solver = Resolvable(
            LinearProgram(self.cost, self.lower, self.upper, integer, matrix, self.row_lower, self.row_upper)
        )
        solver.tune(presolve=False, pricing="devex")
        return solver

    def relax(self, point: Floats, run: Run) -> list[RecourseValue] | None:
        """Each scenario's value and cut at `point`. None if some scenario has none, which then needs its own solve."""
        rows = len(self.row_lower)
        solver, is_own = self._shared.solver(self)
        shift = np.bincount(self._t_rows, self._t_weights * point[self._t_slots], rows)
        solver.set_row_bounds(np.arange(rows), self.row_lower - shift, self.row_upper - shift)
        if not is_own and self._basis is not None:
            solver.set_basis(self._basis)
        try:
            solution = solver.solve(run, duals=True)
        except SolverError:
            return None
        self.solves += 1
        if solution.values is None or solution.row_duals is None:
            return None
        if not is_own and run.solver == "highs":
            self._basis = solver.basis()
        duals = np.bincount(self._t_cells, self._t_weights * solution.row_duals[self._t_rows], self._first_costs.size)
        slopes = self._first_costs - duals.reshape(self._first_costs.shape)
        values = self._offsets + self._first_costs @ point
        values += self._by_scenario(self.cost * solution.values)
        losses = values + self._by_scenario(savings_beyond_bounds(self.cost, self.lower, self.upper, solution.values))
        if len(self._integers):
            integers = solution.values[self._integers]
            losses[self._owners[self._integers[np.abs(integers - np.round(integers)) > INTEGRALITY]]] = np.inf
        figures = zip(values.tolist(), losses.tolist(), (values - slopes @ point).tolist(), slopes, strict=True)
        return [RecourseValue(value, loss, (LinearCut(constant, slope),)) for value, loss, constant, slope in figures]

    def _by_scenario(self, terms: Floats) -> Floats:
        return np.asarray(np.bincount(self._owners, terms, len(self.names)), dtype=float)


def bundles_of(subproblems: Iterable[Subproblem], decisions: int) -> Iterator[Bundle]:
    """A call of the solver costs more than a small scenario's pivots, so small ones go together."""
    shared, members, size = SharedArrays(), [], 0
    for subproblem in subproblems:
        members.append((subproblem, shared.layout(subproblem)))
        size += (own := sum(subproblem.arrays.matrix.shape))
        if size + own > TUNING.bundle_size:
            yield Bundle(members, decisions, shared)
            members, size = [], 0
    if members:
        yield Bundle(members, decisions, shared)
