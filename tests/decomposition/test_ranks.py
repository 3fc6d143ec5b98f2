"""The methods on two real MPI ranks."""

import json
import sys

import pytest

from tests.decomposition.on_two_ranks import figures
from tests.support import mpiexec

COMMAND = (sys.executable, "-m", "tests.decomposition.on_two_ranks")


def test_two_ranks_share_the_scenarios_and_agree_with_one():
    done = mpiexec(2, *COMMAND)
    assert done.returncode == 0, done.stderr
    expected = figures()
    for found, own in zip(json.loads(done.stdout), (["1", "3"], ["2"]), strict=True):
        assert found["figures"] == pytest.approx(expected)
        assert found["built"] == [own] * 3
        assert "build('2') returned NoneType" in found["refusal"]
        assert found["stopped"] == ["feasible", True]


def test_a_crash_on_one_rank_ends_both():
    done = mpiexec(2, *COMMAND, "--crash")
    assert done.returncode != 0
    assert "could not convert string to float: 'two'" in done.stderr
