"""On a first run of `plan`, a second process compiles the later stages' kernels while the first stage is at work."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from resilopt.solvers import clock
from resilopt.solvers.mpi import current_world

_SECONDS = 0.5  # for each solve, not counting its compiling


@contextmanager
def precompiling() -> Iterator[None]:
    """The process starts only if something must be compiled, and only fills the cache, so its failure costs nothing."""
    workers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        with suppress(OSError):
            command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            workers.append(subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere))

    if _spare_processor():
        clock.on_first_compilation.append(start)
    try:
        yield
    finally:
        with suppress(ValueError):
            clock.on_first_compilation.remove(start)
        for worker in workers:
            worker.kill()
            worker.wait()


def _spare_processor() -> bool:
    processors = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return processors > 1 and current_world().size == 1


def _solve_later_stages() -> None:
    import resilopt as ro

    case = ro.load_case("example:river-city")
    ro.Recovery(case, metric="tipw").solve(time_limit=_SECONDS)
    ro.Recovery(case, metric="travel-time").solve(time_limit=_SECONDS)
    ro.EmergencyRepair(case).solve(time_limit=_SECONDS)


if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(10)
    _solve_later_stages()
