"""The emergency road network, and the ranking of retrofit options."""

from resilopt.models.relief_network.problem import ReliefNetwork

__all__ = ["ReliefNetwork"]
