"""`@kernel`: numba's `njit`, cached, and quicker to compile and to load."""

from resilopt.kernels.decorator import by_type, kernel, on_loading_numba, uncompiled

__all__ = ["by_type", "kernel", "on_loading_numba", "uncompiled"]
