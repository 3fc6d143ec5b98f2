from .problem import BuildingEvacuation as BuildingEvacuation
