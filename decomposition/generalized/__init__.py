"""Generalized Benders decomposition: the L-shaped loop, with scenarios that are not linear."""
