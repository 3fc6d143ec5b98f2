"""The master problem: the first stage as an LP, with the scenarios replaced by their cuts."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from resilopt.decomposition.criteria import CVaR, add_losses, risk_weights
from resilopt.decomposition.cut_pool import AgeingCutPool
from resilopt.decomposition.first_stage import FirstStage
from resilopt.decomposition.l_shaped.box_step import BoxStep
from resilopt.decomposition.l_shaped.cuts import LinearCut, Positions, ScenarioCuts
from resilopt.decomposition.l_shaped.feasibility import ElasticProgram, tightened
from resilopt.decomposition.l_shaped.recourse import is_integral
from resilopt.decomposition.l_shaped.tuning import TUNING
from resilopt.decomposition.program import StochasticProgram
from resilopt.decomposition.running import on_root
from resilopt.solvers import Run, Solution, Status, UsageError
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable
from resilopt.solvers.run import Stopped
from resilopt.solvers.solution import Floats

Aggregation = Literal["auto", "single", "multi"]
NOISE = 1e-9  # relative differences below this are rounding


class Proposal(NamedTuple):
    """The master's columns, None if no plan is left, and a bound on the loss, −∞ while none is proven."""

    values: Floats | None
    bound: float


class BendersMaster:
    """Minimises cost·x + criterion(θ), with one θ per group of scenarios.

    Cuts are kept scenario by scenario. Each solve sums a group's highest cuts into rows as it needs them, so that
    few groups give a small LP without losing what any scenario has shown. Only the root rank solves it.
    """

    def __init__(self, program: StochasticProgram, first: FirstStage, aggregation: Aggregation, run: Run) -> None:
        self.first = first
        self.cuts = ScenarioCuts(len(program.scenarios), first.size)
        self.feasibility_cuts = 0
        self._infeasible_side = np.zeros(first.size)  # the feasibility cuts' summed slopes
        self._criterion, self._combine = program.criterion, program.combine
        self._run = run.within(silent=True)
        if run.solver != "highs":  # thousands of small re-solves need HiGHS's warm starts
            self._run.solver, self._run.solver_options = "highs", {}
        probabilities = np.fromiter(program.scenarios.values(), float)
        branches = bool(first.arrays.integer.any())
        groups = _group_count(program, aggregation, TUNING.groups if branches else TUNING.continuous_groups)
        self._edges = np.linspace(0, len(probabilities), groups + 1).round().astype(int)
        totals = np.add.reduceat(probabilities, self._edges[:-1])
        self._shares: Floats = probabilities / np.repeat(np.where(totals > 0, totals, 1), np.diff(self._edges))
        self._lp = Resolvable(replace(first.arrays, offset=0.0))
        self._unit: float | None = None  # of the loss in the LP; the first cuts tell what size it has
        self._columns = np.arange(len(first.arrays.cost))
        self._lp.set_integer(self._columns, False)
        self._lp.tune(presolve=False)
        self._thetas = add_losses(self._lp, program.criterion, totals)
        # A θ is held at 0 until it has a row.
        self._lp.set_bounds(self._thetas, 0, 0)
        self._held = np.ones(len(totals), dtype=bool)
        self._rows = AgeingCutPool(self._lp, TUNING.idle_solves if branches else TUNING.continuous_idle_solves)
        self._fractional_points, self._last = itertools.count(), Solution(Status.NO_SOLUTION)
        self._box_step = BoxStep(len(self._columns), self._estimate)

    def add(self, cuts: Iterable[tuple[int, LinearCut]], point: Floats | None = None) -> None:
        """Take (scenario, cut) pairs. Given the `point` that they were made at, drop those that add nothing there."""
        cuts = list(cuts)
        self._add_feasibility([cut for _, cut in cuts if cut.feasibility])
        optimality = [(scenario, cut.constant, cut.slope) for scenario, cut in cuts if not cut.feasibility]
        if not optimality:
            return
        owners, constants, slopes = (np.array(column) for column in zip(*optimality, strict=True))
        if point is not None:
            heights = constants + slopes @ point
            higher = heights - NOISE * np.abs(heights) > self.cuts.highest(point)[0][owners]
            owners, constants, slopes = owners[higher], constants[higher], slopes[higher]
        self.cuts.add(owners, constants, slopes)

    def _add_feasibility(self, cuts: list[LinearCut]) -> None:
        """Scenarios often fail for one reason, so of parallel cuts only the deepest is kept."""
        deepest: dict[bytes, LinearCut] = {}
        for cut in sorted((tightened(cut, self.first.arrays) for cut in cuts), key=lambda cut: cut.constant):
            deepest[cut.slope.tobytes()] = cut
        for constant, slope, _ in deepest.values():
            self._lp.add_row(np.flatnonzero(slope), slope[slope != 0], upper=-constant)
            self._infeasible_side += slope
            self._box_step.reject()
        self.feasibility_cuts += len(deepest)

    def propose(
        self, lower: Floats, upper: Floats, cutoff: float = np.inf, tolerance: float = NOISE, incumbent: float = -np.inf
    ) -> Proposal:
        """The best point in a box by the cuts so far, or any whose bound passes `cutoff`.

        It is best to a relative `tolerance`, or to a share of what it promises to gain over `incumbent`.
        """
        return self._on_root(lambda: self._converge(lower, upper, cutoff, tolerance, incumbent))

    def bound(self, cutoff: float) -> float:
        """A bound on all plans, worked out only as far as is needed to tell whether it reaches `cutoff`."""
        arrays, incumbent = self.first.arrays, cutoff if cutoff < np.inf else -np.inf
        return self._on_root(lambda: self._converge(arrays.lower, arrays.upper, cutoff, NOISE, incumbent, False)).bound

    def parametric_cut(self, lower: Floats, upper: Floats, count: int) -> tuple[float, LinearCut | None]:
        """The bound where the box fixes the first `count` decisions, and a cut on it as a function of those."""
        bound, fixed, columns = self.propose(lower, upper).bound, lower[:count], np.arange(count, dtype=np.int32)

        def tangent() -> LinearCut | None:
            if bound == np.inf:
                solution = ElasticProgram(self._lp.program(), columns).solve(fixed, self._run)
                if solution.status == Status.INFEASIBLE:
                    return LinearCut(1.0, np.zeros(count), feasibility=True)
            else:
                solution = self._last
            if solution.objective is None or solution.column_duals is None:
                return None
            slope = solution.column_duals[:count]
            return LinearCut(solution.objective - float(slope @ fixed), slope, feasibility=bound == np.inf)

        return bound, on_root(self._run.world, tangent) if count and bound > -np.inf else None

    def propose_integer(self, gap: float, near: Sequence[Floats]) -> Proposal:
        """The master solved as a MIP by HiGHS. It first gains the rows that are tight at the points `near`."""

        def solve() -> Proposal | None:
            for point in near:
                self._add_rows_at(point)
            arrays = self.first.arrays
            start = (
                np.pad(near[0], (0, self._lp.column_count - self.first.size), constant_values=np.nan) if near else None
            )
            solution = Resolvable(self._with_integers(arrays.lower, arrays.upper)).solve(
                self._run.share(TUNING.mip_time), gap=gap, start=start
            )
            if solution.status == Status.INFEASIBLE:
                return Proposal(None, np.inf)
            bound = -np.inf if solution.bound is None or self._held.any() else solution.bound * (self._unit or 1.0)
            return Proposal(None if solution.values is None else solution.values[self._columns], bound)

        return self._on_root(solve)

    def interior_point(self, lower: Floats, upper: Floats) -> Floats | None:
        """An integral point of the box with much slack in the feasibility cuts, or None if none was found."""

        def solve() -> Proposal | None:
            program = self._with_integers(lower, upper)
            cost = np.pad(self._infeasible_side, (0, len(program.cost) - self.first.size))
            solution = Resolvable(replace(program, cost=cost, offset=0.0)).solve(self._run, gap=0.1)
            values = None if solution.values is None else np.clip(solution.values[self._columns], lower, upper)
            return None if self._run.stopped else Proposal(values, -np.inf)

        return self._on_root(solve).values

    def _with_integers(self, lower: Floats, upper: Floats) -> LinearProgram:
        self._lp.set_bounds(self._columns, lower, upper)
        program = self._lp.program()
        integer = np.pad(self.first.arrays.integer, (0, len(program.cost) - len(lower)))
        return replace(program, integer=integer, offset=self.first.arrays.offset / (self._unit or 1.0))

    def _on_root(self, solve: Callable[[], Proposal | None]) -> Proposal:
        if (proposal := on_root(self._run.world, solve)) is None:
            raise Stopped
        return proposal

    def _converge(
        self, lower: Floats, upper: Floats, cutoff: float, tolerance: float, incumbent: float, needs_point: bool = True
    ) -> Proposal | None:
        self._rows.drop_idle(2 * self._lp.column_count)
        self._lp.set_bounds(self._columns, lower, upper)
        boxed, previous = False, None
        while True:
            solution = self._solve()
            if solution.status == Status.UNBOUNDED and not needs_point:
                return Proposal(None, -np.inf)
            if solution.status == Status.UNBOUNDED or (boxed and solution.status == Status.INFEASIBLE):
                if boxed:
                    self._box_step.widen()
                self._lp.set_bounds(self._columns, *self._box_step.box(lower, upper))
                boxed = True
                continue
            if solution.values is None or solution.objective is None:
                return Proposal(None, np.inf) if solution.status == Status.INFEASIBLE else None
            values = solution.values
            bound = -np.inf if boxed or self._held.any() else solution.objective
            stuck = previous is not None and np.array_equal(values, previous)  # within the LP's own tolerance
            allowed = max(tolerance * abs(solution.objective), TUNING.master_share * (incumbent - solution.objective))
            if bound >= cutoff or stuck or not self._separate(values, allowed):
                point = np.clip(values[self._columns], lower, upper)
                if boxed:
                    self._box_step.propose(point)
                return Proposal(point, bound)
            previous = values

    def _solve(self) -> Solution:
        solution, unit = self._lp.solve(self._run, duals=True), self._unit or 1.0
        if solution.row_duals is not None:
            self._rows.age(solution.row_duals)
        if solution.objective is not None and solution.values is not None and solution.column_duals is not None:
            solution.values[self._thetas] *= unit
            objective = unit * solution.objective + self.first.arrays.offset
            solution = Solution(
                solution.status, objective, objective, solution.values, None, unit * solution.column_duals
            )
        self._last = solution
        return solution

    def _estimate(self, values: Floats) -> float:
        return self._combine(self.cuts.highest(values[: self.first.size])[0])

    def _separate(self, values: Floats, tolerance: float) -> bool:
        """Add the rows that `values` breaks. At a fractional point, a large pool's old cuts are not worth a search."""
        point = values[: self.first.size]
        if self.cuts.is_large and not self._held.any():
            if self._add_violated_rows(point, values[self._thetas], self.cuts.highest_recent(point), tolerance):
                return True
            if not is_integral(point[self.first.integer]) and next(self._fractional_points) % TUNING.recent_searches:
                return False
        return self._add_violated_rows(point, values[self._thetas], self.cuts.highest(point), tolerance)

    def _add_rows_at(self, point: Floats) -> None:
        self._add_violated_rows(point, np.full(len(self._thetas), -np.inf), self.cuts.highest(point), 0.0)

    def _add_violated_rows(
        self, point: Floats, thetas: Floats, highest: tuple[Floats, Positions], tolerance: float
    ) -> bool:
        """Add θ_g + cost·x + offset ≥ Σ weight_s·cut_s(x) for each group that `thetas` underrates."""
        first, (estimates, positions) = self.first, highest
        weights, starts = self._weights(estimates), self._edges[:-1]
        wanted = np.add.reduceat(weights * np.where(weights > 0, estimates, 0), starts)
        excess = np.where(wanted > -np.inf, wanted, 0) - thetas - first.cost @ point - first.arrays.offset
        violated = (wanted > -np.inf) & (self._held | (excess > np.maximum(tolerance, NOISE * np.abs(wanted))))
        # A group of probability 0 has no estimate and needs none.
        weightless = np.add.reduceat(weights, starts) == 0
        self._held &= ~weightless
        violated &= ~weightless
        if not violated.any():
            return False
        sums = csr_array((weights, positions, self._edges), shape=(len(starts), len(self.cuts.slopes)))
        slopes = (sums @ self.cuts.slopes)[violated]
        constants = (sums @ self.cuts.constants)[violated]
        slopes, constants = first.cost - slopes, constants - first.arrays.offset
        if self._unit is None and (slopes.any() or constants.any()):
            self._choose_unit(float((np.abs(constants) + np.abs(slopes) @ np.abs(point)).max() or np.abs(slopes).max()))
        self._add_rows(np.flatnonzero(violated), slopes / (self._unit or 1.0), constants / (self._unit or 1.0))
        return True

    def _choose_unit(self, size: float) -> None:
        """The solver's tolerances are absolute, and it cannot know the size of a θ that has no row yet."""
        self._unit = 1.0 if 2.0**-3 <= size <= 2.0**25 else 2.0 ** (round(np.log2(size)) - 10)
        if self._unit != 1:
            self._lp.set_costs(self._columns, self.first.arrays.cost / self._unit)

    def _weights(self, estimates: Floats) -> Floats:
        """Each scenario's weight within its group."""
        if self._criterion == "expectation":
            return self._shares
        if len(self._thetas) == len(estimates):
            return np.ones(len(estimates)) if self._criterion == "worst-case" else self._shares
        return risk_weights(self._criterion, estimates, self._shares)  # under these criteria there is one group

    def _add_rows(self, groups: NDArray[np.intp], weights: Floats, lower: Floats) -> None:
        count, size = weights.shape
        columns = np.column_stack([np.tile(np.arange(size), (count, 1)), self._thetas[groups]])
        entries = (
            np.column_stack([weights, np.ones(count)]).ravel(),
            columns.ravel(),
            np.arange(count + 1) * (size + 1),
        )
        self._rows.add_rows(csr_array(entries, shape=(count, self._lp.column_count)), lower=lower)
        if self._held[groups].any():
            self._lp.set_bounds(self._thetas[groups], -np.inf, np.inf)
            self._held[groups] = False


def _group_count(program: StochasticProgram, aggregation: Aggregation, groups: int) -> int:
    if aggregation not in ("auto", "single", "multi"):
        raise UsageError(f"Unknown cuts={aggregation!r}. Use 'auto', 'single' or 'multi'.")
    count = len(program.scenarios)
    if aggregation == "auto" and program.criterion == "expectation":
        return min(count, groups)
    # CVaR's tail does not split into groups, and the worst case gains nothing by them.
    if aggregation == "auto" and isinstance(program.criterion, CVaR) and count <= 4 * TUNING.groups:
        return count
    return count if aggregation == "multi" else 1
