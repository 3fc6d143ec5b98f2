"""What a problem does with a solver's wrong claims, and the settings that all problems share."""

from dataclasses import replace

import numpy as np
import pytest

import resilopt as ro
from resilopt.cli.main import run
from resilopt.models.common.limits import affordable, within_limit
from resilopt.models.common.method import MethodOutcome
from resilopt.models.common.status import status_and_bound
from resilopt.solvers import Run
from tests.support import CASES


@pytest.fixture(scope="module")
def road():
    return ro.load_case(CASES / "small-road")


@pytest.fixture(scope="module")
def best(road):
    return ro.Retrofit(road, budget=400, gap=1e-6).solve().objective


def misled(road, fault, *, always=False):
    """A retrofit problem whose solver errs with presolve on, or always."""

    class Misled(ro.Retrofit):
        def _solve_built(self, model, run):
            outcome = super()._solve_built(model, run)
            if not always and run.solver_options.get("presolve") == "off":
                return outcome
            nothing = np.zeros_like(outcome.plan)
            run.record(None, value := self._score(nothing, run).objective)
            return {
                "infeasible": MethodOutcome(None, infeasible=True),
                "false optimum": MethodOutcome(nothing, value),
                "false bound": replace(outcome, bound=value),
            }[fault]

    return Misled(road, budget=400, method="extensive", samples=0)


@pytest.mark.parametrize("fault", ["infeasible", "false optimum", "false bound"])
def test_a_wrong_claim_is_solved_again_without_presolve(road, best, fault):
    result = misled(road, fault).solve()
    assert (result.method, result.status, result.objective) == ("extensive", "optimal", pytest.approx(best, rel=1e-4))
    assert any("without presolve" in note for note in result.notes)
    assert all(point.bound is None or point.bound >= result.objective * (1 - 1e-6) for point in result.history)


@pytest.mark.parametrize(
    ("fault", "method"), [("infeasible", "heuristic"), ("false optimum", "heuristic"), ("false bound", "extensive")]
)
def test_a_claim_that_stays_wrong_is_withdrawn_and_the_plan_goes_under_its_own_method(road, best, fault, method):
    result = misled(road, fault, always=True).solve()
    assert (result.method, result.settings["method"]) == (method, "extensive")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective > 0.9 * best


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e12])
def test_status_does_not_depend_on_units(unit):
    def claimed(bound):
        return status_and_bound("minimize", MethodOutcome("plan", bound * unit), unit, Run())[:2]

    assert claimed(0.95) == ("feasible", 0.95 * unit)
    assert claimed(1 + 1e-8) == ("optimal", unit)
    assert claimed(1.01) == ("feasible", None)


def test_limits_forgive_rounding_and_nothing_more():
    assert affordable(np.array([0.1, 0.2]), [True, True], 0.3)
    assert within_limit([5, np.inf], None)
    assert not within_limit(10_000_000_001, 10_000_000_000)
    assert not within_limit([0, 1e-15], 0)


def test_synonyms_work_as_keywords_flags_and_keys_and_are_stored_in_one_spelling(road, capsys):
    stored = road.with_metadata(settings={"retrofit": {"samples": 7}})
    assert ro.Retrofit(stored).settings.draws == ro.Retrofit(road, samples=7).settings.draws == 7
    assert ro.Retrofit(stored, draws=9).settings.draws == 9
    with pytest.raises(ro.UsageError, match="samples and draws are one setting"):
        ro.Retrofit(road, samples=7, draws=9)
    for flag in ("--samples", "--draws"):
        assert run(["solve", "retrofit", str(CASES / "small-road"), "--budget", "0", flag, "7", "--json"]) == 0
        assert '"draws": 7' in capsys.readouterr().out
    office = ro.load_case(CASES / "office")
    spelt = (ro.BuildingEvacuation(office, criterion="expectation", complementarity="big-m").settings,)
    assert spelt == (ro.BuildingEvacuation(office, criterion="expected", complementarity="disjunctive").settings,)


def test_solver_options_and_log_are_settings(road, capfd):
    problem = ro.Retrofit(road, budget=400, method="extensive", samples=0)
    result = problem.solve(solver_options={"presolve": "off", "mip_heuristic_effort": 0.1}, solver_log=True)
    assert result.settings["solver_options"] == ("presolve=off", "mip_heuristic_effort=0.1")
    assert "Presolve is switched off" in capfd.readouterr().err
    for options, message in [("presolve", "name=value"), ("presolv=off", "no option"), ("time_limit=3", "the setting")]:
        with pytest.raises(ro.UsageError, match=message):
            problem.solve(solver_options=options)
    with pytest.raises(ro.UsageError, match="cannot honour"):
        problem.solve(method="nsga2", solver_log=True)
