"""A solver's tolerances must not show in the L-shaped method's answer, whatever the sizes of the data."""

import numpy as np
import pyomo.environ as pyo
import pytest

import resilopt.decomposition as rd
from tests.decomposition.test_benders_phases import tune


def depots(demand, chances, penalty, *, forgotten=False):
    """Two depots are stocked for two towns, whose unmet demand costs the penalty. A `forgotten` row limits sales."""
    model, places, cost = pyo.ConcreteModel(), range(2), [[1, 1.7], [1.5, 0.6]]
    model.demand = pyo.Param(places, initialize=1, mutable=True)
    model.stock, model.unmet = (pyo.Var(places, bounds=(0, None)) for _ in range(2))
    model.sent = pyo.Var(places, places, bounds=(0, None))
    model.held = pyo.Constraint(places, rule=lambda m, i: sum(m.sent[i, :]) <= m.stock[i])
    model.met = pyo.Constraint(places, rule=lambda m, j: sum(m.sent[:, j]) + m.unmet[j] == m.demand[j])
    transport = sum(cost[i][j] * model.sent[i, j] for i, j in model.sent)
    model.cost = pyo.Objective(
        expr=model.stock[0] + 1.2 * model.stock[1] + transport + penalty * sum(model.unmet.values())
    )
    if forgotten:
        model.sold = pyo.Var(bounds=(0, None))
        model.cost.expr -= 2 * model.sold
    names = dict(zip(map(str, range(len(demand))), chances, strict=True))
    return rd.ParametricProgram(model, names, "stock", {"demand": np.array(demand, dtype=float)})


@pytest.mark.parametrize(("unit", "penalty"), [(1, 1e8), (1e-3, 1e5)])
@pytest.mark.parametrize("seed", range(12))
def test_a_shortage_just_below_zero_earns_no_penalty_back(seed, unit, penalty):
    program = depots(np.random.default_rng(seed).integers(0, 6, (4, 2)) * unit, [0.25] * 4, penalty)
    assert rd.l_shaped(program, gap=1e-6).objective >= rd.solve_extensive(program).objective * (1 - 1e-6)


def test_a_huge_first_scenario_does_not_blur_the_others(monkeypatch):
    demand = np.random.default_rng(0).uniform(0, 6e-3, (60, 2))
    true = rd.solve_extensive(depots(demand, [1 / 60] * 60, 20)).objective
    tune(monkeypatch, least_simplex_size=0)
    result = rd.l_shaped(depots([[1e9, 1e9], *demand], [0] + [1 / 60] * 60, 20), gap=1e-6)
    assert (result.objective, result.bound) == pytest.approx((true, true), rel=1e-5)


@pytest.mark.parametrize("size", [1, 1e9])
def test_a_profit_that_nothing_limits_is_unbounded_at_any_size(size):
    program = depots([[size, size], [2 * size, size]], [0.5, 0.5], 20, forgotten=True)
    with pytest.raises(rd.SubproblemError, match="unbounded"):
        rd.l_shaped(program)
