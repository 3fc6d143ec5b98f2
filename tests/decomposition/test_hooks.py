"""The integer L-shaped method on a user's own evaluator and cuts, checked by enumeration."""

import itertools
import math
import signal
from collections import Counter

import pyomo.environ as pyo
import pytest

from resilopt.decomposition import Cut, Outcome, StochasticProgram, evaluate, integer_l_shaped, solve_extensive
from resilopt.solvers import Status, UsageError
from tests.decomposition.random_programs import CRITERIA, random_program

NEED = {"calm": 2, "wind": 7, "storm": 12}
CHANCE = {"calm": 0.5, "wind": 0.3, "storm": 0.2}
PLANS = [{"teams": teams, "crane": crane} for teams, crane in itertools.product(range(7), (0, 1)) if teams + crane <= 6]


def never_built(name):
    raise AssertionError(f"{name} was built")


def program(criterion="expectation"):
    return StochasticProgram(never_built, CHANCE, ["teams", "crane"], criterion=criterion)


def master():
    model = pyo.ConcreteModel()
    model.teams = pyo.Var(domain=pyo.Integers, bounds=(0, 6))
    model.crane = pyo.Var(domain=pyo.Binary)
    model.yard = pyo.Constraint(expr=model.teams + model.crane <= 6)
    model.profit = pyo.Objective(expr=5 - 3 * model.teams - 4 * model.crane, sense=pyo.maximize)
    return model


def repaired(scenario, plan):
    return 4 * min(NEED[scenario], math.floor(plan["teams"] * (1.5 + plan["crane"])))


def best(criterion="expectation", plans=PLANS):
    def value(plan):
        cost = 3 * plan["teams"] + 4 * plan["crane"] - 5
        return program(criterion).combine([repaired(scenario, plan) - cost for scenario in NEED], sign=-1)

    return max(map(value, plans))


@pytest.mark.parametrize("limit", [None, 48, {name: 4 * need for name, need in NEED.items()}])
@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
def test_a_master_and_an_evaluator_need_no_scenario_model(criterion, limit):
    calls = Counter()

    def evaluator(scenario, plan):
        calls[scenario, *plan.values()] += 1
        return repaired(scenario, plan)

    result = integer_l_shaped(program(criterion), master=master(), evaluator=evaluator, limit=limit)
    assert result.status == Status.OPTIMAL
    assert result.objective == pytest.approx(best(criterion))
    assert max(calls.values()) == 1


def test_own_cuts_save_evaluations():
    def cuts(scenario, plan):
        return [Cut(4 * NEED[scenario]), Cut(0, {"teams": 10}), Cut(0, {"teams": 6, "crane": 24})]

    plain = integer_l_shaped(program(), master=master(), evaluator=repaired, limit=48)
    helped = integer_l_shaped(program(), master=master(), evaluator=repaired, own_cuts=cuts)
    assert helped.objective == pytest.approx(best())
    assert helped.counts["exact_solves"] < plain.counts["exact_solves"]


@pytest.mark.parametrize("with_cut", [False, True])
def test_infeasible_plans_are_passed_over(with_cut):
    def evaluator(scenario, plan):
        return None if scenario == "storm" and plan["teams"] < 5 else repaired(scenario, plan)

    own_cuts = (lambda *_: [Cut(5, {"teams": -1}, feasibility=True)]) if with_cut else None
    result = integer_l_shaped(program(), master=master(), evaluator=evaluator, own_cuts=own_cuts, limit=48)
    assert result.objective == pytest.approx(best(plans=[plan for plan in PLANS if plan["teams"] >= 5]))


def test_no_feasible_plan():
    assert integer_l_shaped(program(), master=master(), evaluator=lambda *_: None).status == Status.INFEASIBLE


def test_an_inexact_evaluator_leaves_its_gap_open():
    def evaluator(scenario, plan):
        return Outcome(repaired(scenario, plan), bound=repaired(scenario, plan) + 1)

    result = integer_l_shaped(program(), master=master(), evaluator=evaluator, limit=50)
    assert result.status == Status.FEASIBLE
    assert (result.objective, result.bound) == pytest.approx((best(), best() + 1))


def test_a_masters_auxiliary_integers_count():
    model = master()
    model.triples = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    model.in_threes = pyo.Constraint(expr=model.teams == 3 * model.triples)
    result = integer_l_shaped(program(), master=model, evaluator=repaired, limit=48, start={"teams": 2, "crane": 0})
    assert result.objective == pytest.approx(best(plans=[plan for plan in PLANS if plan["teams"] % 3 == 0]))
    assert "passed over" in result.notes[0]


def test_an_earlier_result_is_the_first_plan_tried():
    earlier, tried = integer_l_shaped(program(), master=master(), evaluator=repaired, limit=48, gap=None), []

    def evaluator(scenario, plan):
        tried.append(dict(plan))
        return repaired(scenario, plan)

    integer_l_shaped(program(), master=master(), evaluator=evaluator, limit=48, start=earlier)
    assert tried[0] == earlier.first_stage
    assert earlier.objective == pytest.approx(best())


def test_ctrl_c_returns_the_start_and_a_valid_bound():
    start = {"teams": 6, "crane": 0}

    def evaluator(scenario, plan):
        if plan != start:
            signal.raise_signal(signal.SIGINT)
        return repaired(scenario, plan)

    result = integer_l_shaped(program(), master=master(), evaluator=evaluator, limit=48, start=start)
    assert (result.status, result.first_stage) == (Status.FEASIBLE, start)
    assert result.objective == pytest.approx(best(plans=[start]))
    assert result.bound >= best()


@pytest.mark.parametrize("relaxation", [True, False])
def test_an_evaluator_beside_scenario_models(relaxation):
    models = random_program(2, "binary", integer_recourse=True)

    def evaluator(scenario, plan):
        return evaluate(models.restricted([scenario]), plan, gap=0).objective

    result = integer_l_shaped(models, evaluator=evaluator, relaxation=relaxation)
    assert result.objective == pytest.approx(solve_extensive(models, gap=0).objective)


def repair_model(scenario):
    """The evaluator's problem as a MIP, for plans without a crane."""
    model = master()
    model.crane.setub(0)
    model.jobs = pyo.Var(domain=pyo.Integers, bounds=(0, NEED[scenario]))
    model.pace = pyo.Constraint(expr=model.jobs <= 1.5 * model.teams)
    model.profit.expr += 4 * model.jobs
    return model


@pytest.mark.parametrize("hooks", [{}, {"evaluator": repaired, "relaxation": True}])
def test_a_master_beside_scenario_models(hooks):
    model = master()
    model.few = pyo.Constraint(expr=model.teams <= 1)
    result = integer_l_shaped(StochasticProgram(repair_model, CHANCE, ["crane", "teams"]), master=model, **hooks)
    assert result.objective == pytest.approx(best(plans=[{"teams": teams, "crane": 0} for teams in (0, 1)]))


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({"limit": 5}, "attains .* cannot beat"),
        ({"limit": {"gale": 50}}, "'gale', which is not a scenario"),
        ({"own_cuts": lambda *_: [Cut(50, {"trucks": 1})]}, "names 'trucks'"),
        ({"own_cuts": lambda *_: [Cut(math.nan)]}, "not finite"),
        ({"evaluator": lambda *_: math.inf}, "Return None"),
        ({"start": {"teams": 1}}, "differ in 'crane'"),
    ],
)
def test_faulty_hooks_are_refused(hooks, message):
    given = {"master": master(), "evaluator": repaired, "start": {"teams": 4, "crane": 1}} | hooks
    with pytest.raises(UsageError, match=message):
        integer_l_shaped(program(), **given)
