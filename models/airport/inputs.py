"""An airport as the model and the methods see it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from resilopt.data.case.reader import Reader
from resilopt.data.network.arrays import Floats, sorted_by_id
from resilopt.decomposition.criteria import combined_loss
from resilopt.models.airport import tables
from resilopt.models.airport.airfield import Airfield
from resilopt.models.airport.generator import ScenarioGenerator, read_generator
from resilopt.models.airport.read_traffic import make_airfield, make_traffic, read_traffic_tables, read_whole, unserved
from resilopt.models.airport.resources import (
    Resources,
    Works,
    check_repair_places,
    make_resources,
    make_works,
    read_repair_tables,
)
from resilopt.models.airport.scenarios import AirportScenario, ScenarioTables, read_scenario_tables
from resilopt.models.airport.settings import AirportSettings
from resilopt.models.airport.staffing import Staffing
from resilopt.models.airport.traffic import AirfieldTraffic
from resilopt.models.common.names import named_positions
from resilopt.solvers import UsageError
from resilopt.solvers.limits import refuse_if_over_memory

if TYPE_CHECKING:
    from resilopt.models.airport.throughput import Throughput

_BYTES_PER_SCENARIO = 20_000  # with its recourse table and its rows of the result


@dataclass(frozen=True, eq=False)
class Airport:
    """`traffic` and `works` go by weather."""

    airfield: Airfield
    traffic: Mapping[str, AirfieldTraffic]
    resources: Resources
    works: Mapping[str, Works]
    source: ScenarioGenerator | ScenarioTables
    settings: AirportSettings

    @cached_property
    def scenarios(self) -> list[AirportScenario]:
        """The scenarios to plan for, with probabilities that sum to exactly 1."""
        scenarios = self.source.scenarios(self.airfield)
        if self.settings.scenario is not None:
            names = [scenario.name for scenario in scenarios]
            (position,) = named_positions(names, self.settings.scenario, "scenario", "The setting scenario")
            return [replace(scenarios[position], probability=1.0)]
        total = sum(scenario.probability for scenario in scenarios)
        return [replace(scenario, probability=scenario.probability / total) for scenario in scenarios]

    @cached_property
    def probabilities(self) -> Floats:
        return np.array([scenario.probability for scenario in self.scenarios])

    @property
    def demand(self) -> float:
        return next(iter(self.traffic.values())).total_demand

    @property
    def configurations(self) -> list[str]:
        return list(next(iter(self.traffic.values())).configurations)

    @cached_property
    def throughput(self) -> "dict[str, Throughput]":
        from resilopt.models.airport.throughput import Throughput  # Pyomo is slow to load

        return {weather: Throughput(traffic) for weather, traffic in self.traffic.items()}

    @cached_property
    def staffing(self) -> dict[str, Staffing]:
        return {weather: Staffing(works, self.resources) for weather, works in self.works.items()}

    @property
    def sampled(self) -> bool:
        return isinstance(self.source, ScenarioGenerator) and self.settings.scenario is None

    @cached_property
    def without_purchases(self) -> "Airport":
        """The same airport where nothing can be added. It shares what is known of the scenarios and the airfield."""
        twin = replace(self, resources=replace(self.resources, addable=np.zeros_like(self.resources.addable)))
        vars(twin).update(scenarios=self.scenarios, throughput=self.throughput)
        return twin

    def resilience(self, movements: ArrayLike) -> float:
        """The share of demand served, by the criterion, given each scenario's movements an hour."""
        losses = -np.asarray(movements, dtype=float) / self.demand
        return 0.0 - combined_loss(self.settings.risk_criterion, losses, self.probabilities)


def read_inputs(reader: Reader, settings: AirportSettings) -> Airport:
    own_scenarios = reader.has(tables.SCENARIOS) or reader.has(tables.PAVEMENT_DAMAGE)
    traffic_tables, repair_tables = read_traffic_tables(reader), read_repair_tables(reader)
    weather = sorted_by_id(read_whole(reader, tables.WEATHER, *(() if own_scenarios else ("probability",))), "weather")
    source = read_scenario_tables(reader) if own_scenarios else read_generator(reader, weather, settings)
    reader.raise_faults()
    airfield = make_airfield(reader, traffic_tables)
    traffic = make_traffic(reader, traffic_tables, airfield, weather, settings.runway_rule == "civil")
    check_repair_places(reader, repair_tables, airfield)
    source.check(reader, airfield, set(repair_tables.repairs["damage"]))
    reader.raise_faults()
    if own_scenarios and "samples" in settings.model_fields_set:
        raise UsageError("samples is for generated scenarios, but the case lists its own. Drop one or the other.")
    if isinstance(source, ScenarioGenerator):
        drawn = len(source.events) * settings.samples
        refuse_if_over_memory(drawn * _BYTES_PER_SCENARIO, f"{drawn:,} scenarios", "Draw fewer samples.")
    reader.warnings += unserved(traffic.values())
    resources = make_resources(repair_tables.equipment, settings)
    if not resources.most_teams and repair_tables.repairs["hours"].notna().any():
        reader.warnings.append(
            "There is no team for in-house repairs. Set owned_teams, or team_cost to let some be added."
        )
    return Airport(
        airfield, traffic, resources, make_works(repair_tables, airfield, weather, settings), source, settings
    )
