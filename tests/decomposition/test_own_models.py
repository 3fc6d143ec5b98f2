"""Models and descriptions written in other ways than ours give the right answer, or advice."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import resilopt.decomposition as rd
import resilopt.decomposition.reformulations as rf
from resilopt.solvers import Status, UsageError
from tests.decomposition.random_programs import stock

NEEDS = ["4", "10", "30"]
OPTIMUM = 10 + 2 * 20 / 3


def with_part(add):
    def build(name):
        model = stock(name)
        add(model)
        return model

    return rd.StochasticProgram(build, NEEDS, "early")


@pytest.mark.parametrize(
    "stage",
    [
        lambda: (name for name in ["early"]),
        lambda: lambda model: model.early,
        lambda: stock("0").early,
        lambda: [stock("0").early],
    ],
    ids=["generator", "function giving one variable", "another model's variable", "list of those"],
)
def test_ways_to_name_the_first_stage(stage):
    assert rd.solve_extensive(rd.StochasticProgram(stock, NEEDS, stage())).objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("later", [["late", "short"], "late", lambda model: [model.late]])
def test_later_stages_written_like_the_first_are_refused(later):
    with pytest.raises(UsageError, match=r'\[\["hired", "borrowed"\]\]'):
        rd.StochasticProgram(stock, NEEDS, "early", later_stages=later, tree=dict(zip(NEEDS, "abb", strict=True)))


def test_branches_may_be_numbers():
    program = rd.StochasticProgram(stock, NEEDS, "early", later_stages=["late"], tree={"4": 0, "10": 1, "30": 1})
    assert set(rd.solve_extensive(program).decisions) == {(), (0,), (1,)}


def test_hedging_takes_tuples_as_names():
    whole = with_part(lambda model: setattr(model.early, "domain", pyo.Integers))
    program = rd.StochasticProgram(lambda name: whole.build(name[0]), [(need, "a") for need in NEEDS], "early")
    assert rd.progressive_hedging(program, iterations=4).objective == pytest.approx(OPTIMUM)


def test_one_model_with_mutable_parameters_must_be_cloned():
    model = stock("0")
    model.need = pyo.Param(mutable=True, initialize=0)
    model.covered.set_value(model.early + model.late + model.short >= model.need)

    def build(name):
        model.need = float(name)
        return model

    cloned = rd.StochasticProgram(lambda name: build(name).clone(), NEEDS, "early")
    rd.evaluate(cloned, {"early": 0})
    assert rd.l_shaped(cloned, gap=0).objective == pytest.approx(OPTIMUM)
    with pytest.raises(UsageError, match="clone"):
        rd.l_shaped(rd.StochasticProgram(build, NEEDS, "early"))


@pytest.mark.parametrize(
    ("part", "transformation", "objective"),
    [
        (lambda m: Disjunction(expr=[[m.early == 0], [m.early >= 40]]), "gdp.bigm", 2 * 44 / 3),
        (lambda m: Complementarity(expr=complements(m.early >= 0, m.late >= 0)), "mpec.simple_disjunction", 88 / 3),
    ],
)
def test_components_that_solvers_ignore_are_refused_until_transformed(part, transformation, objective):
    with pytest.raises(UsageError, match=transformation):
        rd.solve_extensive(with_part(lambda model: model.add_component("choice", part(model))))

    def transformed(model):
        model.choice = part(model)
        for name in dict.fromkeys([transformation, "gdp.bigm"]):
            pyo.TransformationFactory(name).apply_to(model)

    assert rd.solve_extensive(with_part(transformed)).objective == pytest.approx(objective)


def test_a_domain_with_gaps_is_refused():
    with pytest.raises(UsageError, match=r"early.* has gaps"):
        rd.l_shaped(with_part(lambda model: setattr(model.early, "domain", pyo.RangeSet(0, 50, 25))))


def test_two_decisions_never_become_one_in_the_extensive_form():
    def add(model):
        model.b = pyo.Block()
        model.b.x, model.b_x = pyo.Var(), pyo.Var()

    with pytest.raises(UsageError, match="Give b_x another name"):
        rd.extensive_form(rd.StochasticProgram(with_part(add).build, NEEDS, ["b.x", "b_x"]))


@pytest.mark.parametrize(("size", "scale"), [(15, 1), (30, 1), (4, 1e6)])
@pytest.mark.parametrize("slack", [None, 1])
def test_many_free_decisions_that_only_the_scenarios_together_bound(size, scale, slack):
    target = scale * np.random.default_rng(0).uniform(0, 9, size)

    def build(name):
        model = pyo.ConcreteModel()
        model.x, model.miss = pyo.Var(range(size)), pyo.Var(bounds=(None, slack if name == "up" else None))
        model.off = pyo.Constraint(range(size), [1, -1], rule=lambda m, i, side: m.miss >= side * (m.x[i] - target[i]))
        model.cost = pyo.Objective(expr=7 + model.miss + (2 if name == "up" else -2) * (model.x[0] - target[0]))
        return model

    result = rd.l_shaped(rd.StochasticProgram(build, ["up", "down"], "x"), gap=1e-6)
    assert result.status == Status.OPTIMAL
    assert result.objective == pytest.approx(7, abs=1e-5)
    assert result.bound <= 7 + 1e-7


def box():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 3)), pyo.Var([1, 2], bounds=(1, 2))
    model.part, model.parts = pyo.Block(), pyo.Block([1, 2])
    return model


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda m: rf.add_product(pyo.Block(), m.x, m.y[1]), "not part of a model"),
        (lambda m: rf.add_product(pyo.Block(concrete=True), m.x, m.y[1]), "not part of a model"),
        (lambda m: rf.add_product(m.parts, m.x, m.y[1]), "one of its members"),
        (lambda m: rf.add_piecewise(m.part, m.x, [-2, 3], {-2: 5, 3: 9}), "as a list"),
        (lambda m: rf.add_piecewise(m.part, m.x, [-2, 3], lambda x: x**0.5), "Move that breakpoint"),
        (lambda m: rf.add_piecewise_2d(m.part, m.x, m.y[1], [0, 1], [1, 2], [[1, 2], [3, 4]]), "function of x and y"),
    ],
)
def test_a_misused_reformulation_gives_advice(call, advice):
    with pytest.raises(UsageError, match=advice):
        call(box())


def test_branching_on_a_whole_variable():
    model = box()
    model.cost = pyo.Objective(expr=model.x * model.y[1])
    assert rf.spatial_branch_and_bound(model, branch_on=model.y).objective == pytest.approx(-4)


def test_a_concave_cost_is_not_sent_to_a_method_for_products():
    with pytest.raises(UsageError, match="solve_extensive with a nonlinear solver"):
        rd.generalized_benders(with_part(lambda model: model.cost.set_value(model.cost.expr + pyo.sqrt(model.late))))
