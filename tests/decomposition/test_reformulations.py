import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from resilopt.decomposition.reformulations import (
    add_complementarity,
    add_piecewise,
    add_piecewise_2d,
    add_product,
    relax_products,
    tighten_bounds,
)
from resilopt.solvers import CompiledModel, Run, Status, UsageError, solve_model


def box_model(*bounds):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(bounds)), bounds=lambda _, i: bounds[i])
    model.part = pyo.Block()
    return model


def ranges(model, value, points):
    """The least and the most that `value` can be at each point."""
    model.goal = pyo.Objective(expr=0)
    compiled = CompiledModel(model)
    found = []
    for point, sign in itertools.product(points, (1, -1)):
        compiled.set_bounds(compiled.columns(model.x.values()), point, point)
        compiled.set_costs(compiled.columns([value]), sign)
        found.append(sign * compiled.solve(gap=0).objective)
    return np.reshape(found, (-1, 2)).T


def binaries(model):
    return sum(variable.is_binary() for variable in model.component_data_objects(pyo.Var))


@pytest.mark.parametrize("segments", [1, 3, 4])
@pytest.mark.parametrize("bounds", [[(-1, 2), (1, 5)], [(-1, 2), (-3, -1), (0, 2)]])
def test_envelope_holds_the_product_and_is_exact_on_edges(bounds, segments):
    model = box_model(*bounds)
    value = add_product(model.part, *model.x.values(), segments=segments)
    inside = np.random.default_rng(0).uniform(*np.transpose(bounds), size=(6, len(bounds)))
    edges = [[point[0], *(low for low, _ in bounds[1:])] for point in inside[:3]]
    low, high = ranges(model, value, [*inside, *edges])
    exact = np.prod([*inside, *edges], axis=1)
    assert ((low < exact + 1e-6) & (exact < high + 1e-6)).all()
    assert high[6:] == pytest.approx(low[6:], abs=1e-5)


@pytest.mark.parametrize("segments", [1, 2, 5])
def test_envelope_width_falls_with_the_segments(segments):
    model = box_model((0, 1), (0, 1))
    value = add_product(model.part, *model.x.values(), segments=segments)
    low, high = ranges(model, value, [[0.5 / segments, 0.5]])
    assert high - low == pytest.approx(0.5 / segments, abs=1e-5)


def test_trilinear_envelope_is_the_convex_hull():
    model = box_model((0, 1), (0, 1), (0, 1))
    points = np.random.default_rng(1).uniform(0.4, 1, size=(8, 3))
    low, high = ranges(model, add_product(model.part, *model.x.values()), points)
    assert low == pytest.approx(np.maximum(0, points.sum(axis=1) - 2))
    assert high == pytest.approx(points.min(axis=1))


def test_whole_model_is_multiplied_out_and_exact_for_binaries():
    model = box_model((0, 1), (0, 1), (0, 1))
    model.x.domain = pyo.Binary
    x, y, z = model.x.values()
    model.scale = pyo.Param(initialize=4, mutable=True)
    model.cube = pyo.Expression(expr=(x - 2 * y + z) ** 3)
    model.goal = pyo.Objective(expr=-(model.cube * (1 + z)) / model.scale + 3 * x * y * z + x)
    best = min(-((a - 2 * b + c) ** 3) * (1 + c) / 4 + 3 * a * b * c + a for a, b, c in np.ndindex(2, 2, 2))
    relax_products(model)
    assert solve_model(model).objective == pytest.approx(best)


def test_products_that_split_one_factor_share_its_binaries():
    model = box_model(*[(0, 1)] * 4)
    model.goal = pyo.Objective(expr=sum(model.x[i] * model.x[3] for i in range(3)))
    assert len(relax_products(model, segments=8)) == 3
    assert binaries(model) == 3


@pytest.mark.parametrize("form", ["log", "sos2"])
@pytest.mark.parametrize("count", [2, 3, 4, 7, 9])
def test_piecewise_interpolates(form, count):
    rng = np.random.default_rng(count)
    breakpoints, heights = np.cumsum(rng.uniform(0.5, 2, count)), rng.normal(size=count)
    model = box_model((None, None))
    value = add_piecewise(model.part, model.x[0], breakpoints, heights, form=form)
    points = 0.3 * breakpoints[1:] + 0.7 * breakpoints[:-1]
    for side in ranges(model, value, points):
        assert side == pytest.approx(np.interp(points, breakpoints, heights), abs=1e-4)
    assert binaries(model) == (np.ceil(np.log2(count - 1)) if form == "log" else 0)


def test_hull_form_serves_a_convex_cost_without_binaries():
    model = box_model((None, None))
    low, high = ranges(model, add_piecewise(model.part, model.x[0], range(5), lambda x: x * x, form="hull"), [1.5])
    assert (low[0], high[0], binaries(model)) == pytest.approx((2.5, 6, 0))


def union_jack(heights, x, y):
    """Interpolate on a unit grid, measuring from the (even, even) corner of the point's cell."""
    i, j = 2 * round(x / 2), 2 * round(y / 2)
    far_i, far_j = i + int(np.sign(x - i)), j + int(np.sign(y - j))
    small, large = sorted([abs(x - i), abs(y - j)])
    side = heights[far_i, j] if abs(x - i) > abs(y - j) else heights[i, far_j]
    return (1 - large) * heights[i, j] + (large - small) * side + small * heights[far_i, far_j]


@pytest.mark.parametrize(("shape", "bits"), [((2, 2), 1), ((5, 5), 5), ((4, 7), 6)])
def test_two_dimensions_follow_the_union_jack(shape, bits):
    rng = np.random.default_rng(bits)
    heights, model = rng.normal(size=shape), box_model((None, None), (None, None))
    axes = [range(side) for side in shape]
    value = add_piecewise_2d(model.part, *model.x.values(), *axes, lambda x, y: heights[int(x), int(y)])
    points = rng.uniform(0, np.subtract(shape, 1), size=(10, 2))
    for side in ranges(model, value, points):
        assert side == pytest.approx([union_jack(heights, *point) for point in points], abs=1e-4)
    assert binaries(model) == bits


def complementarity_model(seed):
    """Upper bounds follow only from the row `total`."""
    rng = np.random.default_rng(seed)
    model = box_model(*[(0, None)] * 3)
    model.total = pyo.Constraint(expr=sum(model.x.values()) <= 10)
    model.goal = pyo.Objective(expr=sum(rng.normal() * x for x in model.x.values()))
    slacks = [rng.uniform(1, 5) + sum(rng.normal() * x for x in model.x.values()) for _ in range(3)]
    return model, list(zip(model.x.values(), slacks, strict=True))


@pytest.mark.parametrize(("form", "solver"), [("sos1", "highs"), ("sos1", "scip_direct"), ("big-m", "highs")])
@pytest.mark.parametrize("seed", range(6))
def test_complementarity_matches_enumeration(form, solver, seed):
    values = []
    for zeros in np.ndindex(2, 2, 2):
        model, pairs = complementarity_model(seed)
        model.zero = pyo.Constraint(range(3), rule=lambda _, k, pairs=pairs, zeros=zeros: pairs[k][zeros[k]] == 0)
        model.slack = pyo.Constraint(range(3), rule=lambda _, k, pairs=pairs: pairs[k][1] >= 0)
        values.append(solve_model(model).objective)
    model, pairs = complementarity_model(seed)
    model.pair = pyo.Block(range(3), rule=lambda block, k: add_complementarity(block, *pairs[k], form=form))
    best = min(value for value in values if value is not None)
    assert solve_model(model, Run(solver=solver, gap=0)).objective == pytest.approx(best, abs=1e-5)
    assert model.x[0].ub is None


@pytest.mark.parametrize("form", ["sos1", "big-m"])
def test_side_that_cannot_reach_zero_from_below_is_infeasible(form):
    model = box_model((0, 1), (0, 1))
    model.goal = pyo.Objective(expr=model.x[0])
    add_complementarity(model.part, model.x[0], model.x[1] - 2, form=form)
    assert solve_model(model).status == Status.INFEASIBLE


def test_tighten_bounds():
    model, _ = complementarity_model(0)
    tighten_bounds(model)
    assert model.x[0].ub == pytest.approx(10)
    model.too_much = pyo.Constraint(expr=model.x[0] >= 11)
    with pytest.raises(UsageError, match="no feasible point"):
        tighten_bounds(model)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: add_product(m.part, m.x[0], m.x[1]), r"x\[1\] is a factor"),
        (lambda m: add_product(m.part, m.x[0]), "two or more factors"),
        (lambda m: add_product(m.part, m.x[0], m.x[0], segments=0), "segments"),
        (lambda m: add_product(m, m.x[0], m.x[0]), "not empty"),
        (lambda m: add_complementarity(m.part, m.x[0], m.x[1], form="big-m"), r"x\[1\] is one side"),
        (lambda m: add_complementarity(m.part, m.x[0], m.x[1], form="other"), "form is"),
        (lambda m: add_piecewise(m.part, m.x[0], [0, 0, 1], abs), "rising"),
        (lambda m: add_piecewise(m.part, m.x[0], [0, 1], [1, 2, 3]), "2 breakpoints but 3 values"),
        (lambda m: add_piecewise_2d(m.part, *m.x.values(), [0, 1], [0, 1], lambda x, c: x / c), "no finite value"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(UsageError, match=message):
        call(box_model((0, 1), (0, None)))
