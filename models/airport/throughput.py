"""How many movements an hour the airfield serves with some segments closed."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from resilopt.models.airport.airfield import MANOEUVRES, Segments
from resilopt.models.airport.flows import Flows, maximising, optimum
from resilopt.models.airport.traffic import Operation, Traffic
from resilopt.models.airport.traffic_model import add_configurations, add_runway_envelopes
from resilopt.solvers import CompiledModel


class Service(NamedTuple):
    """A closed airport has no configuration."""

    movements: float
    configuration: str | None


class Throughput:
    """For one weather. Where no taxiway is narrow, only which operations are possible matters, and few LPs do."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        self._by_operations: dict[tuple[str, tuple[Operation, ...]], float] = {}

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
                movements = self.flows.throughput(name, closed, movements, best.movements)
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
            self._by_operations[key] = optimum(solver)[0]
        return self._by_operations[key]

    @cached_property
    def flows(self) -> Flows:
        return Flows(self.traffic)

    @cached_property
    def _runways(self) -> tuple[pyo.ConcreteModel, CompiledModel]:
        model = pyo.ConcreteModel()
        add_configurations(model, self.traffic)
        add_runway_envelopes(model, self.traffic)
        model.configuration.domain = pyo.UnitInterval  # only one configuration has movements at a time
        return model, maximising(model)
