from .problem import TravelTimeResilience as TravelTimeResilience
