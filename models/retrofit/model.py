"""Stage I as a mixed-integer linear program (Zhang, Wang, Nicholson and Tehrani, Eqs. 14 to 16)."""

import numpy as np
import pyomo.environ as pyo

from resilopt.data.polynomial import Polynomial
from resilopt.models.retrofit.inputs import RetrofitInputs
from resilopt.solvers.limits import refuse_if_too_large


def build(inputs: RetrofitInputs) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="retrofit")
    add_choices(model, inputs)
    add_budget(model, inputs)
    add_ripw(model, inputs)
    return model


def add_choices(model: pyo.ConcreteModel, inputs: RetrofitInputs) -> None:
    """retrofit[b] ∈ {0, 1}, held by its bounds for the bridges in `include` and `exclude`."""
    ids = inputs.road.bridge_ids
    bounds = {b: (int(low), int(high)) for b, low, high in zip(ids, inputs.included, ~inputs.excluded, strict=True)}
    model.bridges = pyo.Set(initialize=ids)
    model.retrofit = pyo.Var(model.bridges, domain=pyo.Binary, bounds=bounds)


def add_budget(model: pyo.ConcreteModel, inputs: RetrofitInputs) -> None:
    """cost = Σ retrofit_cost[b]·retrofit[b] ≤ budget"""
    model.cost = pyo.Expression(
        expr=sum(c * model.retrofit[b] for b, c in zip(model.bridges, inputs.cost.tolist(), strict=True))
    )
    model.budget = pyo.Constraint(expr=model.cost <= inputs.budget)


def add_ripw(model: pyo.ConcreteModel, inputs: RetrofitInputs) -> None:
    """Each product of reliabilities is a chain of stretches, and paths that begin alike share theirs.

    survives[s] is stretch s's product as a share of its value with every bridge retrofitted. With p the stretch
    before, b the bridge added, ρ = reliability / retrofitted reliability, and L the least that survives[p] can be:

        if_retrofitted:  survives[s] ≤ survives[p] − (1 − ρ)·L·(1 − retrofit[b])
        if_left:         survives[s] ≤ ρ·survives[p] + (1 − ρ)·retrofit[b]
    """
    stretches, ends = _stretches(inputs.objective)
    refuse_if_too_large(len(stretches), 7 * len(stretches), "Use method auto, which needs no such model.")
    ratio = np.divide(inputs.low, inputs.high, out=np.ones(len(inputs.low)), where=inputs.high > 0).tolist()
    model.stretches = pyo.RangeSet(0, len(stretches))
    model.survives = pyo.Var(model.stretches, bounds=(0, 1))
    model.survives[0].fix(1)
    model.if_retrofitted, model.if_left = pyo.Constraint(model.stretches), pyo.Constraint(model.stretches)
    least = [1.0]
    for (before, bridge), stretch in stretches.items():
        now, earlier, rho = model.survives[stretch], model.survives[before], ratio[bridge]
        chosen = model.retrofit[inputs.road.bridge_ids[bridge]]
        model.if_retrofitted[stretch] = now <= earlier - (1 - rho) * least[before] * (1 - chosen)
        model.if_left[stretch] = now <= rho * earlier + (1 - rho) * chosen
        least.append(rho * least[before])
    best = (inputs.objective.weights * inputs.objective.products(inputs.high)).tolist()
    total = sum(weight * model.survives[end] for weight, end in zip(best, ends, strict=True))
    model.ripw = pyo.Objective(expr=total, sense=pyo.maximize)


def _stretches(polynomial: Polynomial) -> tuple[dict[tuple[int, int], int], list[int]]:
    """The stretch that extends each (stretch, bridge), from the empty stretch 0; and each term's last stretch."""
    uses = np.bincount(polynomial.members, minlength=polynomial.size).tolist()
    stretches: dict[tuple[int, int], int] = {}
    ends = []
    for first, last in zip(polynomial.starts[:-1], polynomial.starts[1:], strict=True):
        stretch = 0
        for bridge in sorted(polynomial.members[first:last].tolist(), key=lambda b: -uses[b]):  # to share the most
            stretch = stretches.setdefault((stretch, bridge), len(stretches) + 1)
        ends.append(stretch)
    return stretches, ends
