"""A study on one MPI rank and on two, and from those Amdahl's estimate for 64."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.harness import print_table, timed

BIN = Path(sys.executable).parent
STUDY = ("study", "protection", "example:rail-freight", "--measure", "robustness")


def run_study(ranks: int, budgets: range) -> pd.DataFrame:
    with TemporaryDirectory() as folder:
        grid = ("--vary", f"budget={','.join(map(str, budgets))}", "--out", folder)
        alone = ("--workers", "1") * (ranks == 1)
        command = [BIN / "mpiexec", "-n", str(ranks), BIN / "resilopt", *STUDY, *grid, *alone]
        subprocess.run(command, check=True, capture_output=True)
        return pd.read_csv(Path(folder) / "study.csv")


if __name__ == "__main__":
    budgets = range(50, 150 if "--quick" in sys.argv else 1650, 50)
    one, two = (timed(run_study, ranks, budgets) for ranks in (1, 2))
    assert one.value["objective"].equals(two.value["objective"])
    serial = 1 - one.value["seconds"].sum() / one.seconds
    row = {
        "cells": len(budgets),
        "1 rank, s": one.seconds,
        "2 ranks, s": two.seconds,
        "ratio": one.seconds / two.seconds,
        "serial share, %": 100 * serial,
        "estimate for 64 ranks, cells enough": 1 / (serial + (1 - serial) / 64),
    }
    print_table("A study on two ranks", [row])
