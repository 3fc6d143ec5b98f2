"""The integer L-shaped method, with cuts read from the scenarios' recourse tables."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from resilopt.data.network.arrays import Flags, Ints
from resilopt.decomposition import Cut, StochasticProgram, integer_l_shaped
from resilopt.models.airport.inputs import Airport
from resilopt.models.airport.plan import AirportPlan
from resilopt.models.airport.recourse_table import RecourseTable, recourse_tables, respond, without_waste
from resilopt.models.airport.settings import AirportSettings
from resilopt.models.airport.tuning import TUNING
from resilopt.models.common.method import MethodOutcome
from resilopt.solvers import Run


def solve(airport: Airport, settings: AirportSettings, run: Run) -> MethodOutcome[AirportPlan]:
    tables = recourse_tables(airport, run.share(TUNING.tables_share, silent=True))
    complete = all(table.complete for table in tables)
    added, bound = np.zeros_like(airport.resources.owned), airport.resilience([table.limit for table in tables])
    master = PurchaseMaster(airport, tables)
    if master.names:
        result = integer_l_shaped(
            master.program(),
            master=master.model(),
            evaluator=master.value,
            own_cuts=master.cuts,
            limit={name: table.movements[0] / airport.demand for name, table in master.tables.items()},
            start=dict.fromkeys(master.names, 0.0),
            run=run if complete else run.within(silent=True),
        )
        if result.objective is not None:
            added = without_waste(airport, tables, master.added(master.bought(result.first_stage)))
        if complete and result.bound is not None:
            bound = result.bound
    note = "Time ran out before the best repairs of every scenario were known. A longer time_limit may improve them."
    plan = respond(airport, tables, added)._replace(seconds_left=run.remaining)
    return MethodOutcome(plan, bound, notes=[] if complete else [note])


class PurchaseMaster:
    """The first stage as items, one binary each: "at least n more of this resource", where some response needs it.

    Scenarios with equal tables are solved as one.
    """

    def __init__(self, airport: Airport, tables: Sequence[RecourseTable]) -> None:
        self._airport, self._resources = airport, airport.resources
        alike: dict[bytes, list[int]] = {}
        for position, table in enumerate(tables):
            alike.setdefault(np.column_stack([table.movements, table.outlay, table.needs]).tobytes(), []).append(
                position
            )
        groups = {airport.scenarios[group[0]].name: group for group in alike.values()}
        self.tables = {name: tables[group[0]] for name, group in groups.items()}
        self._probabilities = {name: float(airport.probabilities[group].sum()) for name, group in groups.items()}
        most = np.max([table.needs.max(axis=0) for table in tables], axis=0)
        items = [(resource, count) for resource, top in enumerate(most) for count in range(1, top + 1)]
        self._resource, count = np.array(items, dtype=np.int64).reshape(-1, 2).T
        self._price = self._resources.price[self._resource]
        self._needs = {name: table.needs[:, self._resource] >= count for name, table in self.tables.items()}
        self.names = [f"item[{item}]" for item in range(len(items))]

    def program(self) -> StochasticProgram:
        criterion = self._airport.settings.risk_criterion
        return StochasticProgram(lambda _: self.model(), self._probabilities, "item", criterion=criterion)

    def model(self) -> pyo.ConcreteModel:
        """Budget and storage, and no item without those that every response using it also needs."""
        model, resources = pyo.ConcreteModel(name="purchases"), self._resources
        model.item = pyo.Var(range(len(self.names)), domain=pyo.Binary)
        model.limits = pyo.ConstraintList()
        for weights, limit in ((resources.price, resources.budget), (resources.space, resources.storage)):
            if math.isfinite(limit) and weights[self._resource].any():
                model.limits.add(
                    sum(w * model.item[i] for i, w in enumerate(weights[self._resource].tolist())) <= limit
                )
        for item, other in np.argwhere(self._implies).tolist():
            if item != other:
                model.limits.add(model.item[item] <= model.item[other])
        model.objective = pyo.Objective(expr=0, sense=pyo.maximize)
        return model

    def bought(self, plan: Mapping[str, float]) -> Flags:
        return np.array([plan[name] > 0.5 for name in self.names])

    def added(self, bought: Flags) -> Ints:
        return np.bincount(self._resource[bought], minlength=len(self._resources.owned))

    def value(self, scenario: str, plan: Mapping[str, float]) -> float:
        table = self.tables[scenario]
        return float(table.movements[table.pick(self.added(self.bought(plan)), self._resources)]) / self._airport.demand

    def cuts(self, scenario: str, plan: Mapping[str, float]) -> list[Cut]:
        """value ≤ the value here + Σ_item gain[item]·(item differs from here).

        Eq. 46 credits any change with the whole possible gain. Here a better response credits its own gain, and
        only to what stands in its way: one item that it lacks or, if it lacks only money, the items that it does
        not use, each by its price as a share of the shortfall.
        """
        table, bought = self.tables[scenario], self.bought(plan)
        if table.movements[0] == table.movements[-1]:
            return []
        added = self.added(bought)
        value = table.movements[table.pick(added, self._resources)]
        better = np.count_nonzero(table.movements > value)
        if not better:
            return []
        needs, shortfall = self._needs[scenario][:better], table.outlay[:better] - self._resources.cash(added)
        lacking = needs & ~bought
        equipped = ~lacking.any(axis=1)
        credit = np.zeros(needs.shape)
        credit[~equipped, np.argmax(lacking[~equipped] * self._rarity, axis=1)] = 1
        credit[equipped] = np.minimum((bought & ~needs[equipped]) * self._price / shortfall[equipped, None], 1)
        gain = ((table.movements[:better, None] - value) * credit).max(axis=0) / self._airport.demand
        slopes = {self.names[item]: -gain[item] if bought[item] else gain[item] for item in np.flatnonzero(gain)}
        return [Cut(value / self._airport.demand + gain[bought].sum(), slopes)]

    @cached_property
    def _implies(self) -> Flags:
        """[i, j]: every response that needs item i needs item j."""
        needs = np.vstack(list(self._needs.values())).astype(float)
        return np.asarray(needs.T @ (1 - needs) == 0)

    @cached_property
    def _rarity(self) -> Ints:
        """Items ranked by their price with all that they imply. A cut on an expensive item binds more plans."""
        return np.argsort(np.lexsort((self._implies.sum(axis=1), self._implies @ self._price))) + 1
