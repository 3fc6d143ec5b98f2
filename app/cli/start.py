"""A quicker start and end for the command's own process. A library must leave these things alone."""

import gc
import sys
from importlib import import_module
from types import ModuleType

_UNUSED_BY_PYOMO = ("scipy.integrate", "scipy.spatial", "scipy.stats")


def collect_garbage_seldom() -> None:
    """Imports and tables make millions of objects that stay alive, and each collection walks through them."""
    gc.set_threshold(100_000, 20, 20)


def skip_last_collection() -> None:
    gc.freeze()


def load_pyomo_without_scipy_stats() -> None:
    """Pyomo imports these packages in case it needs them, which takes half a second. SciPy loads them on first use."""
    postponed = [name for name in _UNUSED_BY_PYOMO if name not in sys.modules]
    import_module("scipy")
    sys.modules.update({name: ModuleType(name) for name in postponed})
    try:
        import_module("pyomo.common.dependencies")
    finally:
        for name in postponed:
            del sys.modules[name]
