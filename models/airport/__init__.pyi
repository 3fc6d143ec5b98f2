from .problem import AirportResilience as AirportResilience
