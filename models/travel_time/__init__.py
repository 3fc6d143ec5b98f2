"""Travel-time resilience: one budget for expansion, retrofit, preparation and repair, when drivers choose routes."""

from resilopt.models.travel_time.problem import TravelTimeResilience

__all__ = ["TravelTimeResilience"]
