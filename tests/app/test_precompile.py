import subprocess
import sys

import pytest

from resilopt.cli import precompile
from resilopt.solvers import clock


@pytest.fixture
def started(monkeypatch):
    """The worker processes, which only sleep."""
    workers, popen = [], subprocess.Popen

    def sleeper(_, **options):
        workers.append(popen([sys.executable, "-c", "import time; time.sleep(600)"], **options))
        return workers[-1]

    monkeypatch.setattr(subprocess, "Popen", sleeper)
    monkeypatch.setattr(precompile, "_spare_processor", lambda: True)
    return workers


def test_a_warm_run_starts_no_process(started):
    with precompile.precompiling():
        pass
    assert (started, clock.on_first_compilation) == ([], [])


def test_the_worker_does_not_outlive_the_command(started):
    with precompile.precompiling():
        clock.on_first_compilation.pop()()
        assert started[0].poll() is None
    assert started[0].poll() is not None


def test_the_worker_solves_its_example():
    done = subprocess.run(
        [sys.executable, "-P", "-m", precompile.__name__], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
