"""Which repair teams and equipment an airport should keep, and what to repair after each event."""

from resilopt.models.airport.problem import AirportResilience

__all__ = ["AirportResilience"]
