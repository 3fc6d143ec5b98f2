"""How many movements an hour the airfield serves with some segments closed."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from resilopt.models.airport.airfield import MANOEUVRES, Segments, as_set, members
from resilopt.models.airport.traffic import Operation, Traffic
from resilopt.models.airport.traffic_model import add_configurations, add_runway_envelopes, add_traffic
from resilopt.solvers import CompiledModel, Run, SolverError
from resilopt.solvers.resolvable import Indices

DIGITS = 7  # of movements an hour: further ones are the solver's noise
_RELUCTANCE = 1e-6  # movements given up to spare a repair, which only breaks ties


class Service(NamedTuple):
    """A closed airport has no configuration."""

    movements: float
    configuration: str | None


class Throughput:
    """For one weather. Where no taxiway is narrow, only which operations are possible matters, and few LPs do."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        self._by_operations: dict[tuple[str, tuple[Operation, ...]], float] = {}
        self._by_closure: dict[tuple[str, Segments], float] = {}

    def best(self, closed: Segments, configuration: str | None = None, above: float = 0.0) -> Service:
        """The best service in this configuration or any, if it serves over `above`. Ties go to the first listed."""
        traffic = self.traffic
        reached = {way: traffic.airfield.reached(way, closed) for way in MANOEUVRES}
        possible = {
            operation
            for operation, strips in traffic.strips.items()
            if any(not strip & closed and node in reached[operation.manoeuvre] for node, strip in strips.items())
        }
        best = Service(above, None)
        for name in traffic.configurations if configuration is None else (configuration,):
            movements = self.on_runways(name, filter(possible.__contains__, traffic.configurations[name]))
            if traffic.narrow and movements > best.movements:
                movements = self._with_taxiways(name, closed)
            if movements > best.movements:
                best = Service(movements, name)
        return best

    def on_runways(self, configuration: str, possible: Iterable[Operation]) -> float:
        """The most that the runways' envelopes allow when only these operations are possible."""
        key = configuration, tuple(possible)
        if key not in self._by_operations:
            model, solver = self._runways
            solver.set_bounds(solver.columns(model.movements.values()), 0, 0)
            solver.set_bounds(solver.columns(model.movements[configuration, *one] for one in key[1]), 0, np.inf)
            self._by_operations[key] = _optimum(solver)
        return self._by_operations[key]

    def best_repair(self, closed: Segments, limits: Iterable[tuple[Segments, int]], run: Run) -> Segments | None:
        """The closed segments best reopened, at most so many from each set. None if the run stops first."""
        model, solver = self._whole
        works, damaged = self._restrict(closed, None), list(members(closed))
        solver.set_bounds(works[damaged], 0, 1)
        solver.set_costs(works[damaged], -_RELUCTANCE)
        rows = [solver.add_row(works[list(members(among))], 1, upper=most) for among, most in limits]
        solution = solver.solve(run, gap=0)
        solver.delete_rows(rows)
        solver.set_costs(solver.columns(model.works.values()), 0)
        if solution.values is None or run.stopped:
            return None
        return as_set(segment for segment in damaged if solution.values[works[segment]])

    def _with_taxiways(self, configuration: str, closed: Segments) -> float:
        if (configuration, closed) not in self._by_closure:
            self._restrict(closed, configuration)
            self._by_closure[configuration, closed] = _optimum(self._whole[1])
        return self._by_closure[configuration, closed]

    def _restrict(self, closed: Segments, configuration: str | None) -> Indices:
        """Close these segments and require this configuration. Return the segments' columns."""
        model, solver = self._whole
        works = solver.columns(model.works.values())
        is_open = [not closed >> segment & 1 for segment in range(len(works))]
        solver.set_bounds(works, is_open, is_open)
        required = [name == configuration for name in model.configuration]
        solver.set_bounds(solver.columns(model.configuration.values()), required, 1)
        return works

    @cached_property
    def _runways(self) -> tuple[pyo.ConcreteModel, CompiledModel]:
        model = pyo.ConcreteModel()
        add_configurations(model, self.traffic)
        add_runway_envelopes(model, self.traffic)
        model.configuration.domain = pyo.UnitInterval  # only one configuration has movements at a time
        return _compiled(model)

    @cached_property
    def _whole(self) -> tuple[pyo.ConcreteModel, CompiledModel]:
        model = pyo.ConcreteModel()
        model.works = pyo.Var([segment.name for segment in self.traffic.airfield.segments], domain=pyo.Binary)
        add_traffic(model, self.traffic)
        return _compiled(model)


def _compiled(model: pyo.ConcreteModel) -> tuple[pyo.ConcreteModel, CompiledModel]:
    model.objective = pyo.Objective(expr=model.served, sense=pyo.maximize)
    solver = CompiledModel(model)
    solver.set_highs_options(mip_heuristic_run_feasibility_jump=False)  # costs more than these small MIPs do
    return model, solver


def _optimum(solver: CompiledModel) -> float:
    solution = solver.solve(gap=0)
    if solution.objective is None:
        raise SolverError(f"The airfield's throughput could not be found: the solver ended with '{solution.status}'.")
    return round(solution.objective, DIGITS) + 0.0
