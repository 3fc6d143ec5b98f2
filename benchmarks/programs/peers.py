"""Other solvers' ways to solve the same stochastic programs, each stopped at the same gap or at a time limit."""

import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np

from resilopt.decomposition import StochasticProgram, evaluate, to_mpisppy
from resilopt.decomposition.compiled import rows_within
from resilopt.decomposition.stacking import placed, stack
from resilopt.solvers import highs
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable
from resilopt.solvers.solution import Floats


class PeerRun(NamedTuple):
    """`figure` is what the peer reached, or None if it reached nothing."""

    figure: float | None
    seconds: float
    finished: bool


def extensive_arrays(program: StochasticProgram) -> LinearProgram:
    """The extensive form of a two-stage program that minimises, with the first stage's rows stated once."""
    first = program.compiled(next(iter(program.scenarios)))
    shared, height = first.columns[0], len(first.arrays.row_lower)
    scenarios = ((program.compiled(name).arrays, shared, np.arange(len(shared))) for name in program.scenarios)
    arrays = stack(placed(scenarios, len(shared)), program.scenarios.values())
    kept = np.tile(~np.isin(np.arange(height), rows_within(first.arrays.matrix, shared)), len(program.scenarios))
    kept[:height] = True
    return replace(
        arrays, matrix=arrays.matrix[kept], row_lower=arrays.row_lower[kept], row_upper=arrays.row_upper[kept]
    )


def highs_alone(arrays: LinearProgram, method: str, gap: float, seconds: float) -> PeerRun:
    """HiGHS's "simplex", or its "ipm" stopped at the gap and spared the crossover. Loading is not counted."""
    solver = highs.new_solver()
    highs.set_options(solver, {"solver": method, "time_limit": float(seconds)})
    highs.set_options(solver, {"ipm_optimality_tolerance": gap, "run_crossover": "off"})
    highs.pass_program(solver, arrays)
    started = time.perf_counter()
    solver.run()
    finished = solver.getModelStatus() != highspy.HighsModelStatus.kTimeLimit
    return PeerRun(solver.getObjectiveValue() if finished else None, time.perf_counter() - started, finished)


def scip_benders(files: Sequence[Path], gap: float, seconds: float) -> PeerRun:
    """SCIP's own reader and Benders decomposition. The time includes reading, and the figure is its best value."""
    from pyscipopt import Model

    with tempfile.TemporaryDirectory() as folder:
        names = [Path(shutil.copy(path, Path(folder) / f"program{path.suffix}")).name for path in files]
        (index := Path(folder) / "program.smps").write_text("\n".join(names) + "\n", encoding="utf-8")
        model = Model()
        model.hideOutput()
        model.setParams({"reading/storeader/usebenders": True, "limits/gap": gap, "limits/time": seconds})
        started = time.perf_counter()
        try:
            model.readProblem(str(index))
        except OSError:
            return PeerRun(None, time.perf_counter() - started, finished=True)
        model.optimize()
        return PeerRun(model.getPrimalbound(), time.perf_counter() - started, model.getStatus() != "timelimit")


def scip_benders_on_models(program: StochasticProgram, floor: float, gap: float, seconds: float) -> PeerRun:
    """SCIP's Benders on models built from our arrays, for a program that minimises. Building is not counted.

    `floor` is a value that no recourse falls below near the optimum. Without one, SCIP's master may be unbounded.
    """
    from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

    def model_of(arrays: LinearProgram, names: Mapping[int, str], costs: Floats, rows: Iterable[int]) -> Any:
        model, matrix = Model(), arrays.matrix
        model.hideOutput()
        columns = {
            j: model.addVar(name, "I" if arrays.integer[j] else "C", arrays.lower[j], arrays.upper[j], costs[j])
            for j, name in names.items()
        }
        for row in rows:
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
            body = quicksum(weight * columns[j] for weight, j in terms)
            model.addCons(float(arrays.row_lower[row]) <= (body <= float(arrays.row_upper[row])))
        return model

    subproblems = {}
    for scenario, probability in program.scenarios.items():
        arrays, _, _, (first, *_), _ = program.compiled(scenario)
        shared, first_rows = {j: f"x{j}" for j in first.tolist()}, rows_within(arrays.matrix, first)
        costs, names = probability * arrays.cost, {j: f"y{j}_{scenario}" for j in range(len(arrays.cost))} | shared
        costs[first] = 0
        subproblems[scenario] = model_of(arrays, names, costs, range(len(arrays.row_lower)))
    master = model_of(arrays, shared, arrays.cost, first_rows)
    master.setParams({"limits/gap": gap, "limits/time": seconds, "benders/copybenders": False})
    # As in PySCIPOpt's own example: reductions that know only the master would cut off the optimum.
    master.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False})
    master.setPresolve(SCIP_PARAMSETTING.OFF)
    started = time.perf_counter()
    master.initBendersDefault(subproblems)
    master.updateBendersLowerbounds({place: floor * p for place, p in enumerate(program.scenarios.values())})
    master.optimize()
    return PeerRun(master.getPrimalbound(), time.perf_counter() - started, master.getStatus() != "timelimit")


def mpisppy_l_shaped(program: StochasticProgram, optimum: float, gap: float, seconds: float) -> PeerRun:
    """The figure is its bound's distance from the known optimum. It has no gap test of its own."""
    from mpisppy.opt.lshaped import LShapedMethod

    started = time.perf_counter()

    class Converger:
        def __init__(self, method: Any, *_: int) -> None:
            self.method = method

        def convergence_value(self) -> float:
            return float((optimum - self.method._LShaped_bound) / abs(optimum))

        def is_converged(self) -> bool:
            return self.convergence_value() <= gap or time.perf_counter() > started + seconds

    options = {"root_solver": "highs", "sp_solver": "highs", "max_iter": 10_000, "verbose": False}
    method = LShapedMethod(options, **to_mpisppy(program))
    method.lshaped_algorithm(Converger)
    reached = Converger(method).convergence_value()
    return PeerRun(reached, time.perf_counter() - started, reached <= gap)


def mpisppy_hedging(program: StochasticProgram, rho: float, gap: float, seconds: float) -> PeerRun:
    """mpi-sppy's hub on HiGHS, for a two-stage LP that minimises. The figure is its gap.

    A hub alone has no plan or bound. It is given both at every iteration, and the time for them is not counted.
    """
    from mpisppy.convergers.converger import Converger
    from mpisppy.opt.ph import PH

    started, free, best, bound = time.perf_counter(), 0.0, np.inf, -np.inf

    class Gap(Converger):  # type: ignore[misc]
        def __init__(self, hub: Any) -> None:
            super().__init__(hub)
            self.hub = hub

        def is_converged(self) -> bool:
            nonlocal free, best, bound
            paused, lagrangian = time.perf_counter(), 0.0
            for name, model in self.hub.local_scenarios.items():
                keys = {variable.name: key for key, variable in model._mpisppy_data.nonant_indices.items()}
                compiled, cost = program.compiled(name), program.compiled(name).arrays.cost.copy()
                cost[compiled.columns[0]] += [model._mpisppy_model.W[keys[one]].value for one in compiled.names[0]]
                least = Resolvable(replace(compiled.arrays, cost=cost)).solve().objective
                lagrangian += program.scenarios[name] * (-np.inf if least is None else least)
            mean = evaluate(program, {one: model._mpisppy_model.xbars[key].value for one, key in keys.items()})
            best, bound = min(best, np.inf if mean.objective is None else mean.objective), max(bound, lagrangian)
            free += time.perf_counter() - paused
            return bool(best - bound <= gap * abs(best) < np.inf or time.perf_counter() - free > started + seconds)

    options = {"solver_name": "highs", "PHIterLimit": 10_000, "defaultPHrho": rho, "convthresh": -1.0}
    options |= {"verbose": False, "display_progress": False, "linearize_proximal_terms": True}
    options |= {"iter0_solver_options": {}, "iterk_solver_options": {}}
    PH(options, ph_converger=Gap, **to_mpisppy(program)).ph_main(finalize=False)
    reached = (best - bound) / abs(best)
    return PeerRun(reached, time.perf_counter() - started - free, reached <= gap)
