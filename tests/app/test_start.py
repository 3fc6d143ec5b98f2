"""What the commands leave unloaded, and that they find the same without it."""

import subprocess
import sys

import pytest

import resilopt as ro
from resilopt.data.examples.bundled import example_names
from resilopt.models.common.catalog import PROBLEMS
from resilopt.models.loading import problem_class, read_for


def loaded_by(*arguments, then=""):
    script = (
        "import sys\nfrom resilopt.cli.main import main\n"
        "try:\n    main()\nexcept SystemExit as exit:\n    assert not exit.code\n"
        f"print(*sys.modules, file=sys.stderr)\n{then}"
    )
    ran = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return set(ran.stderr.split())


def test_check_loads_no_solver_compiler_or_plotting():
    assert not {"pyomo", "highspy", "numba", "matplotlib", "networkx"} & loaded_by("check", "example:county")


def test_scipy_stats_waits_until_it_is_used(tmp_path):
    use = "from pyomo.common.dependencies import scipy\nassert scipy.stats.norm.cdf(0) == 0.5"
    loaded = loaded_by("export", "retrofit", "example:county", "--out", str(tmp_path / "model.lp"), then=use)
    assert "pyomo.environ" in loaded
    assert "scipy.stats" not in loaded


@pytest.mark.parametrize("example", example_names())
def test_reading_alone_finds_what_the_problem_finds(example):
    def findings(read):
        try:
            return read()
        except ro.CaseError as error:
            return error.faults

    def by_class(entry):
        problem = problem_class(entry)(case)
        return list(problem.warnings), list(problem.reading)

    def alone(entry):
        reader = read_for(entry, case)
        return list(dict.fromkeys(reader.warnings)), reader.account()

    case = ro.load_case(f"example:{example}")
    for entry in PROBLEMS:
        assert findings(lambda entry=entry: alone(entry)) == findings(lambda entry=entry: by_class(entry))
