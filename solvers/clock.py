"""A clock that stands still while numba compiles, so that a first run gets all of its time limit."""

import logging
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from resilopt.kernels import on_loading_numba
from resilopt.solvers.mpi import current_world

_NOTICE = "Compiling numerical code for its first use. Later runs skip this, and it does not count against time_limit."

on_first_compilation: list[Callable[[], None]] = []
"""Called when this process first has to compile a kernel."""


class _Stopwatch:
    """Of this process's compilations. They nest, and numba's compiler lock keeps threads in turn."""

    def __init__(self) -> None:
        self.depth, self.announced = 0, False
        self.reading: tuple[float, float | None] = (0.0, None)  # seconds so far, and the start of one under way

    def on_start(self, event: Any) -> None:
        if self.depth == 0:
            self.reading = (self.reading[0], time.monotonic())
        self.depth += 1
        if not self.announced and str(event.data["dispatcher"].py_func.__module__).startswith("resilopt."):
            self.announced = True
            while on_first_compilation:
                on_first_compilation.pop()()
            if current_world().is_root:
                logging.getLogger("resilopt").warning(_NOTICE)

    def on_end(self, event: Any) -> None:
        self.depth = max(0, self.depth - 1)
        seconds, since = self.reading
        if self.depth == 0 and since is not None:
            self.reading = (seconds + time.monotonic() - since, None)


_stopwatch = _Stopwatch()


def monotonic() -> float:
    """`time.monotonic`, less the seconds spent compiling since the first call."""
    if "numba" in sys.modules:  # it is slow to load, and nothing compiles without it
        _listen()
    seconds, since = _stopwatch.reading
    return (time.monotonic() if since is None else since) - seconds


@cache
def _listen() -> None:
    from numba.core import event

    class Listener(event.Listener):
        on_start, on_end = _stopwatch.on_start, _stopwatch.on_end

    event.register("numba:compile", Listener())  # loading from the cache sends no such event


on_loading_numba.append(_listen)
