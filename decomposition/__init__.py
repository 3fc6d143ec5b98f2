"""Stochastic programs over any Pyomo scenario models: decomposition methods and reformulations."""

import lazy_loader

# The public names are in __init__.pyi. Each is loaded on first use, because mpi-sppy is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
