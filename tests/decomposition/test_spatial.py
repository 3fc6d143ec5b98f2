import numpy as np
import pyomo.environ as pyo
import pytest

from resilopt.decomposition.reformulations import relax_products, spatial_branch_and_bound
from resilopt.solvers import Run, Status, UsageError, solve_model


def random_polynomial_model(seed):
    """Bilinear, square and trilinear terms in the objective and the rows; feasible at a hidden point."""
    rng = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), bounds=lambda *_: (int(rng.integers(-3, 1)), int(rng.integers(1, 4))))
    if seed % 3 == 0:
        model.x[0].domain = pyo.Integers
    for variable in model.x.values():
        variable.value = int(rng.integers(variable.lb, variable.ub + 1))

    def polynomial():
        terms = (rng.integers(5, size=degree) for degree in (1, 1, 2, 2, 2, 3))
        return sum(rng.uniform(-2, 2) * pyo.prod(model.x[int(i)] for i in term) for term in terms)

    model.rows = pyo.ConstraintList()
    for _ in range(3):
        body = polynomial()
        model.rows.add(body <= pyo.value(body) + 0.5)
    model.goal = pyo.Objective(expr=polynomial() + 50, sense=pyo.maximize if seed % 2 else pyo.minimize)
    return model


def optimum(model):
    return solve_model(model.clone(), Run(solver="scip_direct", gap=1e-7)).objective


def haverly_pooling():
    """The greatest profit is 400; a local optimum has 100."""
    model = pyo.ConcreteModel()
    model.feed = pyo.Var(["a", "b"], domain=pyo.NonNegativeReals)
    model.pooled = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
    model.direct = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
    model.sulphur = pyo.Var(bounds=(1, 3))
    sold = [model.pooled[k] + model.direct[k] for k in (0, 1)]
    model.balance = pyo.Constraint(expr=sum(model.feed.values()) == sum(model.pooled.values()))
    model.blend = pyo.Constraint(
        expr=model.sulphur * sum(model.pooled.values()) == 3 * model.feed["a"] + model.feed["b"]
    )
    model.demand = pyo.Constraint([0, 1], rule=lambda _, k: sold[k] <= (100, 200)[k])
    model.quality = pyo.Constraint(
        [0, 1], rule=lambda m, k: m.sulphur * m.pooled[k] + 2 * m.direct[k] <= (2.5, 1.5)[k] * sold[k]
    )
    costs = 6 * model.feed["a"] + 16 * model.feed["b"] + 10 * sum(model.direct.values())
    model.profit = pyo.Objective(expr=9 * sold[0] + 15 * sold[1] - costs, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("seed", range(18))
def test_search_matches_scip_and_no_bound_cuts_off_the_optimum(seed):
    model = random_polynomial_model(seed)
    best, sign, run = optimum(model), model.goal.sense, Run()
    solution = spatial_branch_and_bound(model, run, report=True)
    assert solution.status == Status.OPTIMAL
    assert solution.objective == pytest.approx(best, rel=2e-4)
    assert pyo.value(model.goal) == pytest.approx(solution.objective, rel=1e-5)
    assert all(row.slack() > -1e-4 for row in model.rows.values())
    assert all(sign * point.bound <= sign * best + 1e-4 for point in run.history if point.bound is not None)


@pytest.mark.parametrize("seed", range(6))
def test_finer_envelopes_give_tighter_valid_bounds(seed):
    model = random_polynomial_model(seed)
    bounds = []
    for segments in (1, 2, 4):
        relaxed = model.clone()
        relax_products(relaxed, segments=segments)
        bounds.append(solve_model(relaxed, Run(gap=1e-8)).objective)
    assert (np.diff([*bounds, optimum(model)]) * model.goal.sense > -1e-4).all()


def test_pooling_with_bounds_that_follow_from_the_rows_and_the_model_left_as_it_was():
    model = haverly_pooling()
    before = [str(row.expr) for row in model.component_data_objects(pyo.Constraint)], list(model.component_map())
    assert spatial_branch_and_bound(model).objective == pytest.approx(400)
    assert before == ([str(r.expr) for r in model.component_data_objects(pyo.Constraint)], list(model.component_map()))
    assert model.pooled[0].ub is None
    relax_products(model)
    assert solve_model(model).objective == pytest.approx(500)


def test_node_limit_keeps_a_valid_bound():
    solution = spatial_branch_and_bound(haverly_pooling(), node_limit=1)
    assert solution.status == Status.FEASIBLE
    assert solution.objective <= 400 + 1e-6 < solution.bound


def test_stopped_run_claims_nothing():
    model = haverly_pooling()
    solution = spatial_branch_and_bound(model, Run(time_limit=0))
    assert (solution.status, solution.bound, model.sulphur.value) == (Status.NO_SOLUTION, None, None)


def test_warm_start_gives_a_plan_before_any_node():
    model = haverly_pooling()
    model.sulphur.value = 1
    assert spatial_branch_and_bound(model, node_limit=0, warm_start=True).objective == pytest.approx(400)


def hyperbola(total):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    model.area = pyo.Constraint(expr=model.x * model.y == 2)
    model.total = pyo.Constraint(expr=model.x + model.y == total)
    model.goal = pyo.Objective(expr=model.x)
    return model


def test_isolated_feasible_points_and_none():
    assert spatial_branch_and_bound(hyperbola(3)).objective == pytest.approx(1, abs=1e-4)
    assert spatial_branch_and_bound(hyperbola(2.8)).status == Status.INFEASIBLE  # the least sum is 2·√2


def test_heuristic_plan_is_kept():
    def known_optimum(model):
        assert pyo.value(model.profit) == pytest.approx(500)  # the relaxed point
        for variable in model.component_data_objects(pyo.Var):
            variable.value = 0
        model.sulphur.value = 1
        model.feed["b"].value = model.pooled[1].value = model.direct[1].value = 100
        return pyo.value(model.profit)

    model = haverly_pooling()
    solution = spatial_branch_and_bound(model, heuristic=known_optimum, branch_on=[model.sulphur], node_limit=1)
    assert (solution.objective, pyo.value(model.profit), model.sulphur.value) == pytest.approx((400, 400, 1))


def test_linear_model_is_solved_at_the_root():
    model = hyperbola(5)
    model.area.deactivate()
    assert spatial_branch_and_bound(model).objective == pytest.approx(1)


@pytest.mark.parametrize("method", [spatial_branch_and_bound, relax_products])
def test_refusals_name_the_place(method):
    model = hyperbola(3)
    model.free = pyo.Var()
    model.goal.set_value(model.x * model.free)
    with pytest.raises(UsageError, match=r"free is a factor.*Give its variables bounds"):
        method(model)
    model.goal.set_value(pyo.exp(model.x))
    with pytest.raises(UsageError, match=r"goal holds more.*add_piecewise"):
        method(model)
