"""The compiled dual simplex gives HiGHS's values and valid cuts, and hands over what it cannot prove."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

import resilopt.decomposition as rd
from benchmarks.programs.farmer import large_farmer
from resilopt.decomposition.l_shaped import fixed_recourse
from resilopt.decomposition.l_shaped.fixed_recourse import FixedRecourse
from resilopt.decomposition.l_shaped.recourse import LinearRecourse
from resilopt.decomposition.pool import ScenarioPool
from resilopt.kernels import uncompiled
from resilopt.solvers import Run, Status
from resilopt.solvers.dual_simplex import is_optimal
from resilopt.solvers.simplex_basis import new_simplex
from tests.decomposition.random_programs import CRITERIA
from tests.decomposition.test_benders_phases import tune
from tests.support import shared_path

ROWS, COLUMNS, DECISIONS = range(7), range(10), range(3)
BOUNDS = [(0, None), (0, 4), (None, 3), (None, None), (-2, 1e30), (1, 1)]


def fixed_program(seed, *, complete=True, money=1.0, goods=1.0, domain=pyo.Reals, random=(), criterion="expectation"):
    """Every kind of row and bound, and small whole numbers, which make many ties. `random` may add "w" or "price"."""
    draw, count, model = np.random.default_rng(seed), 12, pyo.ConcreteModel()
    sign, w = draw.choice([1, -1]).item(), (draw.integers(-2, 3, (7, 10)) * (draw.random((7, 10)) < 0.5)).tolist()
    model.side, model.t = pyo.Param(ROWS, initialize=0, mutable=True), pyo.Param(ROWS, initialize=1, mutable=True)
    model.room, model.fee, model.w, model.price = (pyo.Param(initialize=1, mutable=True) for _ in range(4))
    model.x = pyo.Var(DECISIONS, domain=domain, bounds=(0, 3 * goods))
    model.y = pyo.Var(COLUMNS, bounds=lambda _, j: tuple(end and end * goods for end in BOUNDS[j % len(BOUNDS)]))
    model.y[1].domain = domain
    model.y[1].setub(model.room * goods)
    model.over, model.under = (pyo.Var(ROWS, bounds=(0, None if complete else 1.5 * goods)) for _ in range(2))
    model.rows = pyo.ConstraintList()
    for i in ROWS:
        body = sum(w[i][j] * model.y[j] for j in COLUMNS) + model.t[i] * model.x[i % 3] + model.w * model.over[i]
        body, side = body - model.under[i], model.side[i] * goods
        model.rows.add([body == side, body >= side, body <= side, (side, body, side + goods)][i % 4])
    for y in model.y.values():
        model.rows.add((-9 * goods, y, 9 * goods))
    loss = sum(int(draw.integers(-1, 3)) * y for y in model.y.values()) + model.fee * (goods + model.x[0]) - model.x[1]
    loss += 4 * model.price * sum(model.over.values()) + 4 * sum(model.under.values())
    model.value = pyo.Objective(expr=sign * money / goods * loss, sense=sign)
    parameters = {name: draw.integers(-2, 3, (count, 7)) for name in ("side", "t")}
    parameters |= {name: draw.integers(1, 5, count) for name in ("room", "fee", *random)}
    chances = dict(zip(map(str, range(count)), draw.dirichlet(np.ones(count)).tolist(), strict=True))
    return rd.ParametricProgram(model, chances, "x", parameters, criterion=criterion)


def subproblems_of(program):
    return list(ScenarioPool(program, Run()).local.values())


def compare_with_highs(program, points, unit=1.0):
    """The number of feasible solves that were left to HiGHS."""
    subproblems, run = subproblems_of(program), Run()
    fixed, singles = FixedRecourse.of(subproblems), [LinearRecourse(one, len(points[0])) for one in subproblems]
    truth = np.array([[single.relax(point, run).bound for single in singles] for point in points])
    left = 0
    for first, (point, values) in enumerate(zip(points, truth, strict=True)):
        found = dict(fixed.relax(point, run, first))
        assert sorted(found) == list(range(len(singles)))
        for position, value in found.items():
            if value is None:
                left += values[position] < np.inf
                continue
            assert value.bound == pytest.approx(values[position], rel=1e-7, abs=1e-7 * unit)
            assert value.cuts[0].at(point) == pytest.approx(value.bound, rel=1e-9, abs=1e-9 * unit)
            heights = np.array([value.cuts[0].at(other) for other in points])
            assert (heights - 1e-7 * (unit + np.abs(heights)) <= truth[:, position]).all()
    return left


@pytest.fixture
def always_compiled(monkeypatch):
    tune(monkeypatch, least_simplex_scenarios=1, least_simplex_size=0)


@pytest.mark.parametrize(("money", "goods"), [(1, 1), (1e-9, 1), (1e9, 1e-7), (1, 1e8)])
@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_values_and_cuts_agree_with_highs(seed, complete, money, goods):
    points = goods * np.random.default_rng(seed).integers(0, 7, (4, 3)) / 2
    assert compare_with_highs(fixed_program(seed, complete=complete, money=money, goods=goods), points, money) == 0


@pytest.mark.parametrize("name", ["ssn", "20term", "storm"])
def test_degenerate_public_sets_need_no_help(name):
    program = rd.read_smps(shared_path(f"data/smps/{name}"), samples=6)
    plans = [rd.solve_extensive(program.restricted([scenario])).first_stage for scenario in ("s1", "s2")]
    assert compare_with_highs(program, [np.array(list(plan.values())) for plan in plans]) == 0


@pytest.mark.usefixtures("always_compiled")
@pytest.mark.parametrize("seed", range(8))
def test_the_methods_reach_the_extensive_forms_optimum(seed):
    method, domain = (rd.l_shaped, pyo.Reals) if seed % 3 else (rd.integer_l_shaped, pyo.Integers)
    program = fixed_program(seed, complete=seed < 4, domain=domain, criterion=CRITERIA[seed % 4])
    result, best = method(program, gap=1e-8), rd.solve_extensive(program, gap=1e-8)
    assert result.status == best.status
    assert (result.objective, result.bound) == pytest.approx((best.objective, best.objective), rel=1e-6)


@pytest.mark.parametrize("random", ["w", "price"])
def test_random_recourse_is_left_to_highs(random):
    assert FixedRecourse.of(subproblems_of(fixed_program(0, random=[random]))) is None


@pytest.mark.usefixtures("always_compiled")
def test_a_simplex_that_keeps_failing_is_dropped(monkeypatch):
    calls = []
    monkeypatch.setattr(fixed_recourse, "_solve_scenarios", lambda *_: calls.append(1) or 0)
    result = rd.l_shaped(program := fixed_program(1), gap=1e-8)
    assert result.objective == pytest.approx(rd.solve_extensive(program).objective)
    assert result.counts["rounds"] > 1
    assert len(calls) == len(program.scenarios)


@pytest.mark.parametrize(
    ("basic", "values", "optimal"),
    [(0, [2, 0, 2], True), (1, [0, 2, 2], False), (0, [1, 0, 2], False), (0, [3, 0, 3], False)],
)
def test_only_an_optimum_passes_the_check(basic, values, optimal):
    # min a + 3·b subject to a + b ≥ 2. The third column is the row's.
    lp = new_simplex(csr_array([[1.0, 1.0]]), np.array([1.0, 3.0]), np.zeros(3))
    lp.lower[:], lp.upper[:], lp.basis[0], lp.inverse[0, 0], lp.values[:] = [0, 0, 2], np.inf, basic, 1, values
    assert uncompiled(is_optimal)(lp) == optimal


def test_many_scenarios_take_the_compiled_loop_unasked(monkeypatch):
    solved, kernel = [], fixed_recourse._solve_scenarios
    monkeypatch.setattr(fixed_recourse, "_solve_scenarios", lambda *given: solved.append(kernel(*given)) or solved[-1])
    result, best = rd.l_shaped(program := large_farmer(300, 5)), rd.solve_extensive(program).objective
    assert result.status == Status.OPTIMAL
    assert result.bound <= best <= result.objective
    assert sum(solved) >= 300 * result.counts["rounds"]
