"""mpi-sppy, kept from writing to standard output and to the working folder."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from unittest.mock import patch

with redirect_stdout(io.StringIO()):
    import mpisppy.log

    # Importing the hub would otherwise create, or empty, a file named hub.log.
    with patch.object(mpisppy.log, "setup_logger"):
        from mpisppy import MPI
        from mpisppy.convergers.converger import Converger
        from mpisppy.cylinders.hub import PHHub
        from mpisppy.cylinders.spoke import InnerBoundNonantSpoke, OuterBoundWSpoke
        from mpisppy.opt.ph import PH
        from mpisppy.scenario_tree import ScenarioNode
        from mpisppy.spin_the_wheel import WheelSpinner

__all__ = [
    "MPI",
    "PH",
    "Converger",
    "InnerBoundNonantSpoke",
    "OuterBoundWSpoke",
    "PHHub",
    "ScenarioNode",
    "WheelSpinner",
    "quiet",
]


@contextmanager
def quiet() -> Iterator[None]:
    """Drop mpi-sppy's progress lines, and leave standard output to the user's own code."""
    with patch.object(mpisppy.tt_timer, "toc"):
        yield
