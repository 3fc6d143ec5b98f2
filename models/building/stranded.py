"""Who finds no refuge, by room and scenario."""

from dataclasses import replace

import numpy as np

from resilopt.data.network.arrays import Flags
from resilopt.models.building.equilibrium import equilibrium
from resilopt.models.building.inputs import BuildingInputs
from resilopt.models.building.plan import BuildingPlan
from resilopt.models.common.method import MethodOutcome
from resilopt.solvers.errors import listing

_MOST_NAMED = 50


def stranded(inputs: BuildingInputs, available: Flags) -> list[str]:
    """A sentence for each part of the building, in each scenario, whose people cannot all reach a refuge."""
    sentences = []
    for scenario in inputs.scenarios:
        flow = equilibrium(scenario, available)
        for area in () if flow.feasible else flow.trapped_areas():
            rooms = [inputs.network.node_ids[room] for room in scenario.rooms if area[room]]
            reached = area[scenario.refuge_vertex] & available & (scenario.capacity > 0)
            where = f"room{'s' * (len(rooms) > 1)} {listing(map(repr, rooms), _MOST_NAMED)}"
            if reached.any():
                trouble = (
                    f"the {scenario.occupants[area].sum():g} people in {where} can reach only "
                    f"{scenario.capacity[reached].sum():g} places, "
                    f"in {listing(map(repr, inputs.names(reached)), _MOST_NAMED)}"
                )
            else:
                trouble = f"there is no way from {where} to any refuge"
            sentences.append(f"In scenario {scenario.name!r}, {trouble}.")
    return sentences


def hopeless(inputs: BuildingInputs) -> MethodOutcome[BuildingPlan] | None:
    """The outcome where no budget would be enough."""
    sentences = stranded(inputs, np.ones(len(inputs.cost), dtype=bool))
    remedy = "That is with every option built. Add a refuge or a passage, or check the capacities."
    return MethodOutcome(None, infeasible=True, notes=[*sentences, remedy]) if sentences else None


def explained(inputs: BuildingInputs, outcome: MethodOutcome[BuildingPlan]) -> MethodOutcome[BuildingPlan]:
    """Where no design will do, say who is short of refuge as the building stands."""
    if not outcome.infeasible or not (sentences := stranded(inputs, ~inputs.is_option)):
        return outcome
    remedy = (
        "That is with nothing built, and no design within the limits mends it all. Raise the budget, or add options."
    )
    return replace(outcome, notes=[*sentences, remedy, *outcome.notes])
