"""The ranks that share a run: MPI's under mpiexec, otherwise this process alone."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from types import TracebackType
from typing import Any, TypeVar

from resilopt.solvers.errors import UsageError

T = TypeVar("T")
U = TypeVar("U")

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_alone = ContextVar("alone", default=False)


class World:
    """Collective operations that do nothing special on one rank. Every rank must call them in the same order."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1

    @property
    def is_root(self) -> bool:
        """Whether this is the rank that prints and writes."""
        return self.rank == 0

    def share(self, items: Sequence[T]) -> Sequence[T]:
        """This rank's part of `items`."""
        return items[self.rank :: self.size]

    def allgather(self, value: T) -> list[T]:
        return list(self.comm.allgather(value)) if self.size > 1 else [value]

    def broadcast(self, value: T) -> T:
        """The root's `value`."""
        shared: T = self.comm.bcast(value) if self.size > 1 else value
        return shared

    def any(self, flag: bool) -> bool:
        return any(self.allgather(flag))

    def map(self, function: Callable[[T], U], items: Sequence[T]) -> list[U]:
        """Apply `function` to this rank's share, and return every rank's answers in the order of `items`."""
        return self.in_order(self.allgather([function(item) for item in self.share(items)]))

    def in_order(self, parts: Sequence[Sequence[T]]) -> list[T]:
        """The inverse of `share`: every rank's part, put back in the order of the items."""
        return [parts[position % self.size][position // self.size] for position in range(sum(map(len, parts)))]


def current_world() -> World:
    """All ranks of this launch, unless this one is `working_alone`."""
    return World() if _alone.get() else _launched_world()


@contextmanager
def working_alone() -> Iterator[None]:
    """Within the block, solves use this rank only, so that ranks can solve different problems."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


@cache
def _launched_world() -> World:
    """MPI is loaded only under a launcher that started several ranks."""
    launched = max(int(os.environ.get(name, "1")) for name in _SIZE_VARIABLES)
    if launched == 1 and "PMIX_RANK" not in os.environ and "mpi4py.MPI" not in sys.modules:
        return World()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if launched == 1:
            return World()
        raise UsageError(
            f"Started as {launched} MPI ranks, but mpi4py cannot be loaded, so each would repeat the whole run. "
            "Install the `mpi` extra (pip install 'resilopt[mpi]'), or run without mpiexec."
        ) from error
    world = World(MPI.COMM_WORLD)
    if world.size == 1 and launched > 1:
        raise UsageError(
            f"Started as {launched} ranks, but MPI sees one: this launcher belongs to another MPI than mpi4py's. "
            "Use the mpiexec of the same installation."
        )
    if world.size > 1:
        sys.excepthook = _report_and_abort
    return world


def abort_all_ranks(status: int) -> None:
    """End every rank now, since the others may be waiting for this one. Alone, do nothing."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.Get_size() > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # mpiexec drops output that it has not yet forwarded
        mpi.COMM_WORLD.Abort(status)


def _report_and_abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    world = _launched_world()
    print(f"Rank {world.rank} of {world.size} failed:", file=sys.stderr)
    traceback.print_exception(kind, error, trace)
    abort_all_ranks(1)
