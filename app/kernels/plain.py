"""Kernels by numba's `njit`, where the quick compiler was not tested."""

from typing import Any

from numba import njit

from resilopt.kernels.decorator import Kernel
from resilopt.kernels.fingerprint import fingerprint


def entry(kernel: Kernel) -> Any:
    dispatcher: Any = njit(**kernel.targetoptions)(kernel.py_func)
    if hasattr(dispatcher, "enable_caching"):  # not under NUMBA_DISABLE_JIT
        dispatcher.enable_caching()
        cache = dispatcher._cache
        numbas_key = cache._index_key
        cache._index_key = lambda types, codegen: (numbas_key(types, codegen), fingerprint(kernel, types))
    return dispatcher


def callee(kernel: Kernel) -> Any:
    return kernel.entry
