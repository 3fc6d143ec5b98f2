"""Which shelters, fortified hallways and exits keep a building's worst-off evacuee safest."""

from resilopt.models.building.problem import BuildingEvacuation

__all__ = ["BuildingEvacuation"]
