"""The roads and the trips in the forms that an assignment searches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resilopt.data.assignment.arrays import BackwardStar, Trips, TripTable
from resilopt.data.network.adjacency import Adjacency, adjacency_of
from resilopt.data.network.arrays import Floats, Ints
from resilopt.data.network.many_to_many import Hierarchy, customised, distance_table, hierarchy_of
from resilopt.data.network.shortest_path_trees import Trees, shortest_path_trees


@dataclass(frozen=True, eq=False)
class RoutingGraph:
    """An arc of infinite cost is closed."""

    adjacency: Adjacency

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return hierarchy_of(self.adjacency)

    @cached_property
    def star(self) -> BackwardStar:
        tail, head, _, _, pass_through = self.adjacency
        backwards = adjacency_of(head, tail, pass_through)
        return BackwardStar(*(part.astype(np.uint32) for part in (tail, head, backwards.first, backwards.leaving)))

    def trees(self, cost: Floats, origins: Ints) -> Trees:
        return shortest_path_trees(self.adjacency, self.hierarchy, cost, origins)

    def least_costs(self, cost: Floats, table: TripTable) -> Floats:
        """Each pair's cheapest route; infinite where there is none."""
        hierarchy = self.hierarchy
        sources, targets = hierarchy.start[table.origins], hierarchy.end[table.destinations]
        distances: Floats = distance_table(hierarchy, customised(hierarchy, cost), sources, targets)
        return distances[table.column, table.row]


def trip_table(trips: Trips) -> TripTable:
    origins, row = np.unique(trips.origin, return_inverse=True)
    destinations, column = np.unique(trips.destination, return_inverse=True)
    demand = np.zeros((len(origins), len(destinations)))
    penalty = np.full(demand.shape, np.inf)
    demand[row, column], penalty[row, column] = trips.demand, trips.penalty
    return TripTable(origins, destinations, demand, penalty, row, column)
