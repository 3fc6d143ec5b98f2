"""Helpers that several test modules share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import highspy
import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
BIN = Path(sys.executable).parent


def shared_path(relative):
    """A path under RESILOPT_DATA, or skip: that data may not be redistributed."""
    path = Path(os.environ.get("RESILOPT_DATA", ROOT.parent / "shared")) / relative
    if not path.exists():
        pytest.skip(f"{relative} is not redistributable; point RESILOPT_DATA to a folder that holds it")
    return path


def optimum_of_file(path):
    """Read an exported model with highspy alone, and solve it."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-7)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def mpiexec(ranks, *command, timeout=240):
    """Run a command on real MPI ranks, or skip without the `mpi` extra."""
    pytest.importorskip("mpi4py", reason="needs the `mpi` extra")
    launcher = shutil.which("mpiexec", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    words = [launcher, "-n", str(ranks), *map(str, command)]
    return subprocess.run(words, capture_output=True, text=True, timeout=timeout, check=False, cwd=ROOT)
