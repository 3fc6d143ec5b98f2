"""Seeded random programs: every exact method agrees with the extensive form, and no bound cuts off the optimum."""

import itertools

import numpy as np
import pytest

from resilopt.decomposition import evaluate, extensive_form, integer_l_shaped, l_shaped, solve_extensive, wait_and_see
from resilopt.decomposition.program import sign_of
from resilopt.solvers import Run, Status, solve_model
from tests.decomposition.random_programs import CRITERIA, random_program

CUTS = ["auto", "single", "multi"]
TOLERANCE = 1e-5


def assert_no_bound_cuts_off(optimum, program, result):
    sign = sign_of(program.model("s0"))
    for point in [*result.history, result]:
        assert point.bound is None or sign * point.bound <= sign * optimum + TOLERANCE
        assert point.objective is None or sign * point.objective >= sign * optimum - TOLERANCE


def assert_solves(program, result):
    reference = solve_extensive(program, gap=1e-9)
    if reference.status == Status.INFEASIBLE:
        assert (result.status, result.objective, result.bound) == (Status.INFEASIBLE, None, None)
        return
    assert result.status == Status.OPTIMAL
    assert result.objective == pytest.approx(reference.objective, abs=TOLERANCE)
    assert result.scenario_values == pytest.approx(evaluate(program, result, gap=0).scenario_values, abs=TOLERANCE)
    assert_no_bound_cuts_off(reference.objective, program, result)


@pytest.mark.parametrize("first", ["continuous", "mixed"])
@pytest.mark.parametrize("seed", range(24))
def test_l_shaped(seed, first):
    program = random_program(seed, first)
    assert_solves(program, l_shaped(program, cuts=CUTS[seed % 3], stabilise=seed % 2 == 0, gap=1e-8))


@pytest.mark.parametrize("first", ["binary", "integer"])
@pytest.mark.parametrize("seed", range(24))
def test_integer_l_shaped(seed, first):
    program = random_program(seed, first, integer_recourse=True)
    assert_solves(program, integer_l_shaped(program, cuts=CUTS[seed % 3], relaxation=seed % 4 > 0, gap=1e-8))


def test_the_sample_holds_infeasible_plans_and_programs():
    results = [l_shaped(random_program(seed)) for seed in range(24)]
    assert any(result.status == Status.INFEASIBLE for result in results)
    assert any(result.status == Status.OPTIMAL and result.counts["feasibility_cuts"] for result in results)


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_both_extensive_forms_agree_with_enumeration(seed, criterion):
    program = random_program(seed, "binary", criterion=criterion)
    model = program.model("s0")
    names, sign = [variable.name for variable in model.x.values()], sign_of(model)
    plans = (dict(zip(names, point, strict=True)) for point in itertools.product([0, 1], repeat=len(names)))
    values = [evaluate(program, plan).objective for plan in plans]
    best = sign * min(sign * value for value in values if value is not None)
    assert solve_extensive(program, gap=0).objective == pytest.approx(best, abs=TOLERANCE)
    assert solve_model(extensive_form(program), Run(gap=0)).objective == pytest.approx(best, abs=TOLERANCE)
    assert sign * wait_and_see(program).bound <= sign * best + TOLERANCE


@pytest.mark.parametrize("method", [solve_extensive, l_shaped, integer_l_shaped])
def test_another_solver(method):
    pytest.importorskip("pyscipopt")
    program = random_program(3, "binary", integer_recourse=method is not l_shaped)
    assert_solves(program, method(program, solver="scip_direct", gap=1e-7))


@pytest.mark.parametrize("scale", [1e-4, 1e6])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_objective_may_have_any_unit(seed, scale):
    expected = solve_extensive(random_program(seed, "mixed"), gap=0).objective
    assert l_shaped(random_program(seed, "mixed", scale=scale), gap=1e-7).objective / scale == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_a_loose_gap_is_kept(seed):
    program = random_program(seed, "integer", integer_recourse=True)
    optimum, result = solve_extensive(program, gap=0).objective, integer_l_shaped(program, gap=0.2)
    if optimum is None:
        assert result.status == Status.INFEASIBLE
    else:
        assert result.gap <= 0.2
        assert_no_bound_cuts_off(optimum, program, result)


@pytest.mark.parametrize(("method", "first"), [(l_shaped, "continuous"), (integer_l_shaped, "integer")])
def test_a_stop_at_any_moment_leaves_a_true_value_and_a_valid_bound(method, first):
    program = random_program(2, first, integer_recourse=first == "integer", criterion="expectation")
    optimum, statuses = solve_extensive(program, gap=0).objective, set()

    class Countdown(Run):
        """Ends at the n-th look at the clock."""

        @property
        def remaining(self):
            return np.inf if next(looks, False) else 0.0

    for allowed in np.unique(np.geomspace(1, 2000, 25).astype(int)):
        looks = itertools.repeat(True, allowed)
        result = method(program, run=Countdown())
        statuses.add(result.status)
        assert_no_bound_cuts_off(optimum, program, result)
        if result.objective is not None:
            assert evaluate(program, result).objective == pytest.approx(result.objective, rel=1e-4)
    assert statuses == {Status.NO_SOLUTION, Status.FEASIBLE, Status.OPTIMAL}
