"""Algorithms and reformulations for any Pyomo scenario model."""
