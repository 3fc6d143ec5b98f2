"""The network of the one state that the setting `failed` names. Its plan is a flag per road."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from resilopt.data.network.arrays import Flags
from resilopt.models.common.method import MethodOutcome, Score
from resilopt.models.common.names import named_positions
from resilopt.models.relief_network import design_model
from resilopt.models.relief_network.designs import SolvedDesigns
from resilopt.models.relief_network.inputs import ReliefInputs
from resilopt.models.relief_network.needs import ReliefNeeds
from resilopt.solvers import Run, Status, solve_model
from resilopt.solvers.errors import listing


class OneState:
    def __init__(self, inputs: ReliefInputs, needs: ReliefNeeds) -> None:
        self._needs, self._settings, self._failed, self._penalty = needs, inputs.settings, inputs.failed, inputs.penalty

    def build(self) -> pyo.ConcreteModel:
        penalty = self._penalty if self._settings.service == "partial" else None
        return design_model.build(self._needs, self._settings, self._failed, penalty)

    def solve(self, run: Run) -> MethodOutcome[Flags]:
        with run.building():
            model = self.build()
        # Beside a penalty, the usual gap could hide whole roads.
        step = run.within(gap=0.0) if self._settings.service == "partial" else run
        if (solution := solve_model(model, step, report=True)).status != Status.INFEASIBLE:
            return MethodOutcome(self.plan_in(model) if solution.found else None, solution.bound)
        cut_off = listing([self._needs.pairs[pair].label for pair in self._needs.cut_off(self._failed)])
        notes = [f"Too few routes are left for {cut_off}."] * bool(cut_off)
        return MethodOutcome(
            None, infeasible=True, notes=[*notes, "To meet the needs that can be met, set service = partial."]
        )

    def every_usable_road(self) -> Flags:
        return self._needs.usable(self._failed)

    def plan_in(self, model: pyo.ConcreteModel) -> Flags:
        return np.array([kept.value > 0.5 for kept in model.keep.values()], dtype=bool)

    def plan_from(self, given: Any) -> Flags:
        """From a result's tables, or the ids of the links to keep."""
        links = given["links"] if isinstance(given, Mapping) else given
        names = links["link"][links["in_network"].astype(float) > 0.5] if isinstance(links, pd.DataFrame) else links
        road = self._needs.road
        kept = road.roads.of_link[named_positions(road.network.link_ids, names, "link", "The plan")]
        return np.isin(np.arange(len(self._needs.road_ids)), kept)

    def score(self, roads: Flags, run: Run) -> Score:
        needs, road = self._needs, self._needs.road
        required, usable = design_model.link_bounds(needs, self._settings, self._failed)
        violations = [f"Link {link} has a failed bridge." for link in compress(needs.road_ids, roads & ~usable)]
        violations += [
            f"Link {link} has a surviving bridge, so must be kept."
            for link in compress(needs.road_ids, required & ~roads)
        ]
        design = SolvedDesigns(needs, self._settings, self._penalty).within(roads, roads, run)
        if design is None or design.roads is None:
            violations.append("These links do not give the routes, capacity, coverage and travel time asked for.")
        tables = road.map_tables()
        tables["nodes"] = tables["nodes"].assign(in_pair=needs.in_pair)
        tables["links"] = tables["links"].assign(in_network=roads[road.roads.of_link].astype(float))
        tables["bridges"] = tables["bridges"].drop(columns="damage").assign(failed=self._failed)
        length, shortfalls = float(road.roads.length @ roads), design.shortfalls if design else 0
        summary = {
            "length": length,
            "kept": list(compress(needs.road_ids, roads)),
            "shortfalls": shortfalls,
            "unserved_pairs": [needs.pairs[pair].label for pair in (design.short_pairs if design else ())],
        }
        return Score(length + self._penalty * shortfalls, summary, tables, violations=violations)
