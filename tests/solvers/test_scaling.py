from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array, diags_array

from resilopt.solvers import CompiledModel, Run, UsageError, export_model, solve_model
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable
from tests.support import optimum_of_file

SOLVERS = ["highs", "scip_direct"]


def facilities(random, integer):
    """Four sites to open, and shipments from each to three customers, who may also go without."""
    capacity, demand = random.uniform(5, 15, 4), random.uniform(3, 9, 3)
    supply = np.hstack([-np.diag(capacity), np.kron(np.eye(4), np.ones(3)), np.zeros((4, 3))])
    served = np.hstack([np.zeros((3, 4)), np.kron(np.ones(4), np.eye(3)), np.eye(3)])
    return LinearProgram(
        cost=np.concatenate([random.uniform(10, 30, 4), random.uniform(1, 5, 12), np.full(3, 9.0)]),
        lower=np.zeros(19),
        upper=np.concatenate([np.ones(4), np.full(15, np.inf)]),
        integer=(np.arange(19) < 4) & integer,
        matrix=csr_array(np.vstack([supply, served])),
        row_lower=np.concatenate([np.full(4, -np.inf), demand]),
        row_upper=np.concatenate([np.zeros(4), demand]),
        offset=7.0,
    )


def in_other_units(program, column, row, money):
    return replace(
        program,
        cost=program.cost * money / column,
        offset=program.offset * money,
        upper=program.upper * column,
        matrix=csr_array(diags_array(row) @ program.matrix @ diags_array(1 / column)),
        row_lower=program.row_lower * row,
        row_upper=program.row_upper * row,
    )


@pytest.mark.parametrize("integer", [False, True])
def test_any_units_of_rows_columns_and_objective_give_the_same_answer(integer):
    for seed in range(25):
        random = np.random.default_rng(seed)
        program = facilities(random, integer)
        column, row, money = (10 ** random.uniform(-9, 12, size) for size in (19, 7, None))
        column[program.integer] = 1
        plain = Resolvable(program).solve(gap=0, duals=True)
        other = Resolvable(in_other_units(program, column, row, money)).solve(gap=0, duals=True)
        assert (other.status, other.objective / money) == ("optimal", pytest.approx(plain.objective))
        assert other.bound / money == pytest.approx(plain.objective)
        assert other.values / column == pytest.approx(plain.values, abs=1e-6)
        if not integer:
            assert other.row_duals * row / money == pytest.approx(plain.row_duals, abs=1e-6)
            assert other.column_duals * column / money == pytest.approx(plain.column_duals, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1.0, 1e9, 1e15])
def test_every_edit_is_in_the_callers_units(unit):
    """Maximise 3x + 2y with x + y ≤ 4, in these units of x and y."""
    bounds, row = (np.zeros(2), np.array([3 * unit, np.inf])), csr_array([[1.0, 1.0]])
    sides = (np.array([-np.inf]), np.array([4 * unit]))
    lp = Resolvable(LinearProgram(np.array([3.0, 2.0]), *bounds, np.zeros(2, dtype=bool), row, *sides, maximize=True))
    assert lp.solve().objective / unit == pytest.approx(11)
    lp.set_bounds([0], 0, 2 * unit)
    lp.set_row_bounds([0], -np.inf, 5 * unit)
    assert lp.solve().objective / unit == pytest.approx(12)
    cut = lp.add_row([1], [1 / unit], upper=1)
    assert lp.solve().objective / unit == pytest.approx(8)
    (extra,) = lp.add_columns([1.0], 0, np.inf)
    lp.add_rows(csr_array([[0.0, -2.0, 1.0]]), upper=0)
    assert lp.solve().objective / unit == pytest.approx(10)
    lp.set_coefficient(cut, 1, 0.5 / unit)
    lp.set_costs([0, 1, extra], np.array([1, 1, 1]) * 1e-12)
    assert lp.solve().values / unit == pytest.approx([2, 2, 4])
    lp.delete_rows([cut])
    assert lp.program().matrix.toarray().tolist() == [[1, 1, 0], [0, -2, 1]]
    solution = lp.solve(duals=True, primal=False)
    assert (solution.values, solution.row_duals[0] * 1e12) == (None, pytest.approx(3))


def billions():
    model = pyo.ConcreteModel()
    model.dollars = pyo.Var(bounds=(0, 1e11))
    model.billions = pyo.Constraint(expr=1e-9 * model.dollars <= 2)
    model.most = pyo.Objective(expr=model.dollars, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_tiny_coefficient_is_not_dropped(solver):
    assert solve_model(billions(), Run(solver=solver)).objective == pytest.approx(2e9)


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_nor_is_it_dropped_from_a_file(kind, tmp_path):
    assert optimum_of_file(export_model(billions(), tmp_path / f"model.{kind}")) == pytest.approx(2e9)


def test_a_cost_that_a_file_cannot_hold_is_solved_but_not_exported(tmp_path):
    model = billions()
    model.most.expr *= 1e20
    assert solve_model(model).objective == pytest.approx(2e29)
    with pytest.raises(UsageError, match="larger units"):
        export_model(model, tmp_path / "model.lp")


def test_a_row_that_cannot_be_scaled_is_named_unless_bounds_show_it_harmless():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.NonNegativeIntegers)
    model.z = pyo.Var(domain=pyo.Binary)
    model.lopsided = pyo.Constraint(expr=model.x + model.z + 1e-40 * model.y <= 1)
    model.most = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    with pytest.raises(UsageError, match="lopsided has coefficients too far apart"):
        solve_model(model)
    model.y.setub(5)
    assert solve_model(model).objective == pytest.approx(6)
    model.broken = pyo.Constraint(expr=np.inf * model.x <= 1)
    with pytest.raises(UsageError, match="broken holds a NaN"):
        solve_model(model)


def plant(big):
    model = pyo.ConcreteModel()
    model.open, model.made, model.bought = pyo.Var(domain=pyo.Binary), *(pyo.Var(bounds=(0, None)) for _ in range(2))
    model.needs_plant = pyo.Constraint(expr=model.made <= big * model.open)
    model.demand = pyo.Constraint(expr=model.made + model.bought >= 5)
    model.store = pyo.Constraint(expr=model.made - model.bought <= big / 2)
    model.cost = pyo.Objective(expr=1000 * model.open + model.made + 500 * model.bought)
    return model


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("big", [1e3, 1e7, 1e9, 1e11, 1e13])
def test_a_big_m_does_not_leak(solver, big):
    model = plant(big)
    solution = solve_model(model, Run(solver=solver))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1005))
    assert (solution.bound, model.open.value, model.made.value) == pytest.approx((1005, 1, 5), rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("size", [1e5, 1e7, 1e10])
def test_a_budget_missed_by_one_unit_is_missed(solver, size):
    for seed in range(4):
        random = np.random.default_rng(seed)
        cost, gain = np.round(random.uniform(1, 2, 7) * size), random.uniform(1, 2, 7)
        budget = cost[np.argsort(-gain)[:3]].sum() - 1
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(7), domain=pyo.Binary)
        model.budget = pyo.Constraint(expr=cost @ list(model.x.values()) <= budget)
        model.gain = pyo.Objective(expr=gain @ list(model.x.values()), sense=pyo.maximize)
        best = max(gain @ plan for plan in product((0, 1), repeat=7) if cost @ plan <= budget)
        solution = solve_model(model, Run(solver=solver, gap=0))
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(best))


def test_small_costs_count_beside_a_huge_one_that_is_not_paid():
    for seed in range(10):
        program = facilities(np.random.default_rng(seed), True)
        closed, dear = Resolvable(program), Resolvable(program)
        closed.set_bounds([0], 0, 0)
        dear.set_costs([0], 1e16)
        assert dear.solve(gap=0).objective == pytest.approx(closed.solve(gap=0).objective)


def test_a_loose_bound_does_not_cost_precision():
    for seed, loose in product(range(5), (1e9, 1e15)):
        program = facilities(np.random.default_rng(seed), True)
        bounded = replace(program, upper=np.minimum(program.upper, loose))
        assert Resolvable(bounded).solve(gap=0).values == pytest.approx(Resolvable(program).solve(gap=0).values)


def test_a_fixed_variable_cannot_be_moved_after_compiling():
    model = plant(100)
    model.open.fix(1)
    compiled = CompiledModel(model)
    column = compiled.columns([model.open])
    compiled.set_bounds(column, 1, 1)
    for edit in (
        lambda: compiled.set_bounds(column, 0, 0),
        lambda: compiled.set_costs(column, 5),
        lambda: compiled.set_coefficient(0, column[0], 5),
    ):
        with pytest.raises(UsageError, match="open was fixed"):
            edit()
    assert compiled.solve().objective == pytest.approx(1005)


def test_constraints_are_found_after_others_are_deleted():
    model = plant(100)
    compiled = CompiledModel(model)
    compiled.delete_rows(compiled.rows([model.needs_plant]))
    compiled.set_row_bounds(compiled.rows([model.demand]), 8, np.inf)
    assert compiled.solve().objective == pytest.approx(8)
    with pytest.raises(UsageError, match="needs_plant has been deleted"):
        compiled.rows([model.needs_plant])


def test_new_costs_get_a_unit_of_their_own_and_not_a_multiple_of_the_last():
    # In a unit of the median cost, the two small ones would differ by less than the solver's dual tolerance.
    first, then = np.full(5, 1e-9), np.array([1e5, 1e5, 1e5, 0.015, 0.01])
    row = csr_array(np.ones((1, 5)))
    program = LinearProgram(first, np.zeros(5), np.ones(5), np.zeros(5, dtype=bool), row, np.ones(1), np.ones(1))
    lp = Resolvable(program)
    lp.solve()
    lp.set_costs(np.arange(5), then)
    assert lp.solve().objective == pytest.approx(0.01)
    assert lp._scaling.objective == Resolvable(replace(program, cost=then))._scaling.objective
