import math
import signal

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.programs.farmer import farmer
from resilopt.decomposition import (
    StochasticProgram,
    SubproblemError,
    evaluate,
    extensive_form,
    generalized_benders,
    solve_extensive,
)
from resilopt.decomposition.generalized.curvature import is_convex
from resilopt.decomposition.reformulations import spatial_branch_and_bound
from resilopt.solvers import Run, Status, UsageError
from tests.decomposition.nonlinear_programs import bilinear_program, convex_program


def sign_of(program):
    return program.model("0").value.sense


@pytest.mark.parametrize("seed", [0, 6, 7, 8, 9, 12])
def test_convex_recourse_matches_scip(seed):
    program = convex_program(seed)
    best, result = solve_extensive(program, solver="scip_direct", gap=1e-3).objective, generalized_benders(program)
    assert result.status == Status.OPTIMAL
    assert result.objective == pytest.approx(best, rel=1.1e-3)
    assert all(sign_of(program) * (point.bound - best) < 1e-4 for point in result.history if point.bound is not None)


@pytest.mark.parametrize("seed", range(8))
def test_bilinear_recourse_gives_a_true_value_and_no_bound(seed):
    program = bilinear_program(seed)
    result = generalized_benders(program)
    assert (result.status, result.bound) == (Status.FEASIBLE, None)
    assert all(point.bound is None for point in result.history)
    assert result.objective == pytest.approx(evaluate(program, result).objective)
    assert result.objective == pytest.approx(spatial_branch_and_bound(extensive_form(program)).objective, rel=1e-3)


def test_more_starts_escape_a_local_optimum():
    program, start = bilinear_program(6), {"x[0]": 0, "x[1]": 0, "x[2]": 0}
    one, many = (generalized_benders(program, start=start, starts=starts) for starts in (1, 8))
    assert many.objective > one.objective + 1
    assert (one.counts["starts"], many.counts["starts"]) == (1, 8)


def program_of(loss, x=(0, 10), y=(None, None), row=None):
    def build(name):
        model = pyo.ConcreteModel()
        model.x, model.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
        model.value = pyo.Objective(expr=loss(model.x, model.y, float(name)))
        if row:
            model.row = pyo.Constraint(expr=row(model.x, model.y, float(name)))
        return model

    return StochasticProgram(build, ["1", "3"], "x")


@pytest.mark.parametrize(
    ("program", "best"),
    [
        # y = (x + 100·d)/2 leaves (x − 100·d)²/2, which is least at the mean.
        (program_of(lambda x, y, d: (y - x) ** 2 + (y - 100 * d) ** 2, x=(None, None)), 5000),
        # y = x, and x − 2·log x is least at 2. The term is undefined at x = 0.
        (program_of(lambda x, y, d: x - d * pyo.log(y), y=(0, None), row=lambda x, y, d: y <= x), 2 - 2 * math.log(2)),
        # y = d, and x + 5/x is least at √5.
        (program_of(lambda x, y, d: x + y**2 / x, row=lambda x, y, d: y >= d), 2 * math.sqrt(5)),
        # y³ is convex only because the row keeps y positive.
        (program_of(lambda x, y, d: x + y**3, row=lambda x, y, d: y >= d), 14),
        (program_of(lambda x, y, d: x + y * pyo.log(y), y=(0, 5)), -1 / math.e),
        (program_of(lambda x, y, d: 1 + abs(x - d) + abs(y)), 2),
        # y = x/2 at best, so the row needs √(2·x) ≥ 3.
        (program_of(lambda x, y, d: x, row=lambda x, y, d: pyo.sqrt(y) + pyo.sqrt(x - y) >= d), 4.5),
    ],
)
def test_hand_solved_convex_programs(program, best):
    result = generalized_benders(program)
    assert result.status == Status.OPTIMAL
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert result.bound <= best + 1e-6


def test_local_search_finds_an_interior_optimum_with_convex_terms_beside_products():
    # y = d·x/2 leaves x³ − (d·x)²/4 = x³ − 1.25·x² on average, least at 5/6.
    result = generalized_benders(program_of(lambda x, y, d: x**3 + y**2 - d * x * y, x=(0, 4)), starts=1)
    assert (result.objective, result.bound) == (pytest.approx((5 / 6) ** 3 - 1.25 * (5 / 6) ** 2, rel=1e-3), None)


def test_local_search_reaches_feasibility():
    result = generalized_benders(program_of(lambda x, y, d: x + y, y=(0, 1), row=lambda x, y, d: x * y >= d))
    assert (result.objective, result.first_stage["x"]) == pytest.approx((3 + 2 / 3, 3), rel=1e-4)


def test_linear_program_and_infeasible_program():
    assert generalized_benders(farmer()).objective == pytest.approx(-108_390, rel=1e-4)
    impossible = program_of(lambda x, y, d: x, row=lambda x, y, d: (y - x) ** 2 + (y - 9 * d) ** 2 <= 1)
    assert generalized_benders(impossible).status == Status.INFEASIBLE


def test_convexity_may_be_vouched_for_but_is_still_watched():
    smooth = program_of(lambda x, y, d: pyo.log(pyo.exp(y - d) + pyo.exp(d - y)) + x, y=(-5, 5))
    with pytest.raises(UsageError, match=r"value holds log.*convex=True"):
        generalized_benders(smooth)
    assert generalized_benders(smooth, convex=True).objective == pytest.approx(math.log(2), rel=1e-4)
    with pytest.raises(UsageError, match="value is not convex"):
        generalized_benders(program_of(lambda x, y, d: x - (y - d) ** 2, y=(0, 9)), convex=True)


@pytest.mark.parametrize(
    ("program", "error", "message"),
    [
        (program_of(lambda x, y, d: y, row=lambda x, y, d: y**2 == d), UsageError, "two sides"),
        (program_of(lambda x, y, d: x * y, x=(0, None), y=(0, 1)), UsageError, "Give x bounds"),
        (program_of(lambda x, y, d: x**2 + y), SubproblemError, "'1' is unbounded"),
    ],
)
def test_refusals(program, error, message):
    with pytest.raises(error, match=message):
        generalized_benders(program)


def test_integer_recourse_is_refused():
    def whole(x, y, d):
        y.domain = pyo.Integers
        return y**2

    with pytest.raises(UsageError, match="y in scenario '1' is integer"):
        generalized_benders(program_of(whole))


@pytest.mark.parametrize("make", [convex_program, bilinear_program])
def test_ctrl_c_keeps_the_plan(make):
    run = Run(on_progress=lambda point: point.objective is None or run.stopped or signal.raise_signal(signal.SIGINT))
    result = generalized_benders(make(1), run=run)
    assert result.status == Status.FEASIBLE
    assert result.objective == pytest.approx(evaluate(make(1), result, solver="scip_direct").objective, rel=2e-4)
    assert generalized_benders(make(1), time_limit=0).status == Status.NO_SOLUTION


def random_expression(random, variables, depth):
    if depth == 0:
        return variables[random.integers(3)] + float(random.choice([0, 0, 1]))
    a, b = (random_expression(random, variables, int(random.integers(depth))) for _ in range(2))
    power = float(random.choice([-2, -1, -0.5, 0.5, 1.5, 2, 3, 4]))
    forms = [a + b, a - 2 * b, a * b, a / b, -a, a**power, a**power, pyo.exp(a), pyo.log(a), pyo.sqrt(a), abs(a)]
    return forms[random.integers(len(forms))]


def test_whatever_is_proven_convex_lies_below_its_chords():
    model, random, proven = pyo.ConcreteModel(), np.random.default_rng(0), 0
    lower, upper = np.array([0.1, 0.1, -2]), np.array([2, 3, 2])
    model.v = pyo.Var(range(3), bounds=lambda _, i: (lower[i].item(), upper[i].item()))

    def height(expression, point):
        model.v.set_values(dict(enumerate(point.tolist())), skip_validation=True)
        try:
            return float(expression())
        except (ArithmeticError, ValueError, TypeError):
            return math.nan

    for _ in range(1500):
        expression = float(random.choice([1, -1])) * random_expression(random, model.v, 3)
        if expression.polynomial_degree() not in (0, 1) and is_convex(expression):
            proven += 1
            for a, b in random.uniform(lower, upper, size=(12, 2, 3)):
                chord = (height(expression, a) + height(expression, b)) / 2
                assert not height(expression, (a + b) / 2) > chord + 1e-9 * (1 + abs(chord)), str(expression)
    assert proven > 200
