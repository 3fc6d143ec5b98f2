"""How much can flow between all pairs, and what limits it."""

from resilopt.models.max_flow.problem import AllPairsMaxFlow

__all__ = ["AllPairsMaxFlow"]
