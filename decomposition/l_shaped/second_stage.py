"""This rank's scenarios: their LPs in a compiled loop or in bundles, and one by one where that is needed."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from resilopt.decomposition.l_shaped.bundle import Bundle, bundles_of
from resilopt.decomposition.l_shaped.fixed_recourse import FixedRecourse
from resilopt.decomposition.l_shaped.recourse import LinearRecourse, RecourseValue
from resilopt.decomposition.l_shaped.tuning import TUNING
from resilopt.decomposition.pool import ScenarioPool, Subproblem
from resilopt.solvers import Run
from resilopt.solvers.solution import Floats


class SecondStage:
    """Linear recourse. A scenario on its own keeps its solver only while there is room."""

    def __init__(self, pool: ScenarioPool, decisions: int) -> None:
        self._pool, self._decisions = pool, decisions
        self._kept: dict[str, LinearRecourse] = {}
        self._parent: SecondStage | None = None
        self._room = TUNING.kept_size
        self._passing: Subproblem | None = None
        self._last_basis: tuple[tuple[int, int], Any] | None = None
        self._built: list[Bundle] = []
        self._unbuilt = bundles_of(pool.local.values(), decisions)
        self._last_infeasible = self._simplex_solves = self._simplex_failures = 0

    def restricted(self, pool: ScenarioPool) -> Self:
        """The same for a sample of the scenarios."""
        part = type(self)(pool, self._decisions)
        part._parent = self
        return part

    def single(self, name: str) -> LinearRecourse:
        if self._parent:
            return self._parent.single(name)
        if name in self._kept:
            return self._kept[name]
        if self._passing:
            self._passing.discard_solver()
        subproblem = self._passing = self._pool.local[name]
        recourse = LinearRecourse(subproblem, self._decisions)
        if self._room > 0:
            self._room -= max(sum(subproblem.arrays.matrix.shape), TUNING.kept_size // 250)
            self._kept[name], self._passing = recourse, None
        return recourse

    def wait_and_see(self, name: str, run: Run) -> tuple[RecourseValue, Floats]:
        """`LinearRecourse.wait_and_see`, from the basis of the scenario before if that has the same shape."""
        recourse, solver = self.single(name), self._pool.local[name].solver
        shape = (solver.row_count, solver.column_count)
        if self._last_basis and self._last_basis[0] == shape:
            solver.set_basis(self._last_basis[1])
        value, point = recourse.wait_and_see(run)
        self._last_basis = (shape, solver.basis()) if np.isfinite(value.bound) and run.solver == "highs" else None
        return value, point

    def relax(self, point: Floats, run: Run) -> dict[str, RecourseValue]:
        """The scenarios' cuts at `point`. Once one is infeasible the rest can wait, and it goes first next time."""
        is_plain_highs = run.solver == "highs" and not (run.solver_options or run.solver_log)
        if is_plain_highs and self._simplex_serves() and (fixed := self._fixed_recourse):
            return self._relax_fixed(fixed, point, run)
        return self._relax_bundles(point, run)

    def _simplex_serves(self) -> bool:
        return self._simplex_failures <= TUNING.simplex_failures * (self._simplex_solves + len(self._pool.local))

    @cached_property
    def _fixed_recourse(self) -> FixedRecourse | None:
        subproblems = list(self._pool.local.values())
        if self._parent:
            pays = bool(subproblems) and self._parent._fixed_recourse is not None
        else:
            size = sum(sum(one.arrays.matrix.shape) for one in subproblems)
            pays = len(subproblems) >= TUNING.least_simplex_scenarios and size >= TUNING.least_simplex_size
        return FixedRecourse.of(subproblems) if pays else None

    def _relax_fixed(self, fixed: FixedRecourse, point: Floats, run: Run) -> dict[str, RecourseValue]:
        values: dict[str, RecourseValue] = {}
        for position, found in fixed.relax(point, run, self._last_infeasible):
            name = fixed.names[position]
            value = values[name] = found or self.single(name).relax(point, run)
            if value.bound == np.inf:
                self._last_infeasible = position
                break
            self._simplex_failures += found is None
        self._simplex_solves += len(values)
        return values

    def _relax_bundles(self, point: Floats, run: Run) -> dict[str, RecourseValue]:
        values: dict[str, RecourseValue] = {}
        for place, bundle in enumerate(self._bundles()):
            if run.stopped:
                break
            own = bundle.relax(point, run) or [self.single(name).relax(point, run) for name in bundle.names]
            values.update(zip(bundle.names, own, strict=True))
            if any(value.bound == np.inf for value in own):
                self._built.insert(0, self._built.pop(place))
                break
        return values

    def _bundles(self) -> Iterator[Bundle]:
        """Each is built when first needed, so that a time limit holds meanwhile."""
        yield from list(self._built)
        for bundle in self._unbuilt:
            self._built.append(bundle)
            yield bundle
