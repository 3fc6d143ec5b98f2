"""Kernels as their modules see them. numba is slow to load, so it waits for the first call."""

import platform
import sys
from collections.abc import Callable, Mapping
from functools import cached_property, update_wrapper
from importlib import import_module
from typing import Any, ParamSpec, Protocol, TypeVar, cast, overload

P = ParamSpec("P")
R = TypeVar("R")

TESTED_NUMBA, TESTED_PLATFORM = "0.68.", ("linux", "x86_64")
"""The quick compiler extends classes that numba keeps private, and loads object files. Others get plain `njit`."""

# Left unset, numba would take these from whichever caller compiles the function first.
_DEFAULTS = {"error_model": "python", "fastmath": False, "forceinline": False}

on_loading_numba: list[Callable[[], None]] = []
"""Called before any kernel compiles."""


class _Decorator(Protocol):
    def __call__(self, function: Callable[P, R], /) -> Callable[P, R]: ...


class Kernel:
    """Compiled at its first call, from Python or from another kernel. The attributes are those that numba looks for."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        self.py_func, self.targetoptions = function, {**_DEFAULTS, **options}
        update_wrapper(self, function)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.entry(*args, **kwargs)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def entry(self) -> Any:
        """The dispatcher for calls from Python."""
        return _compiler().entry(self)

    @cached_property
    def callee(self) -> Any:
        """The dispatcher for calls from kernels."""
        return _compiler().callee(self)

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_


class ByType:
    """Calls the kernel for the class of its first argument. That is known when compiling, so no other is compiled."""

    is_compiling = False  # numba asks, to detect recursion

    def __init__(self, kernels: Mapping[type, Kernel]) -> None:
        self.kernels = kernels

    def __call__(self, *args: Any) -> Any:
        return self.kernels[type(args[0])](*args)

    @property
    def _numba_type_(self) -> Any:
        from numba import types

        return types.Dispatcher(self)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return self.kernels[args[0].instance_class].callee.get_call_template(args, kws)

    def get_overload(self, args: Any) -> Any:
        return self.kernels[args[0].instance_class].callee.get_overload(args)


@overload
def kernel(function: Callable[P, R], /) -> Callable[P, R]: ...
@overload
def kernel(**options: Any) -> _Decorator: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function with numba. `options` are those of `njit`, but for `cache` and `parallel`."""
    return Kernel(function, options) if function else lambda function: Kernel(function, options)


def by_type(kernels: Mapping[type, Callable[..., R]]) -> Callable[..., R]:
    """One name for several kernels, by the named tuple that they take first."""
    return ByType(cast(Mapping[type, Kernel], kernels))


def uncompiled(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel's Python function, for a call that is not worth compiling."""
    return cast(Kernel, function).py_func


def _compiler() -> Any:
    import numba

    while on_loading_numba:
        on_loading_numba.pop()()
    tested = numba.__version__.startswith(TESTED_NUMBA) and (sys.platform, platform.machine()) == TESTED_PLATFORM
    quick = tested and not vars(numba.config)["DISABLE_JIT"]
    return import_module(f"resilopt.kernels.{'quick' if quick else 'plain'}")
