"""The one door to HiGHS and other solvers: statuses, deadlines, duals, export and results."""

import lazy_loader

# The public names are in __init__.pyi. Each is loaded on first use, because Pyomo is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
