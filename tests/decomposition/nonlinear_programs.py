"""Small seeded programs whose recourse is convex, or bilinear across the stages."""

import numpy as np
import pyomo.environ as pyo

from resilopt.decomposition import StochasticProgram
from tests.decomposition.random_programs import CRITERIA

CONVEX_TERMS = [
    lambda x, y, z: (y - x + 0.5) ** 2,
    lambda x, y, z: pyo.exp(0.5 * y - 0.3 * x),
    lambda x, y, z: y * (1 + 0.15 * (y / (1 + x)) ** 4),
    lambda x, y, z: -3 * pyo.log(0.5 + y + x),
    lambda x, y, z: -2 * pyo.sqrt(y),
    lambda x, y, z: pyo.sqrt((y - 1) ** 2 + (z - x) ** 2 + 0.1),
    lambda x, y, z: 4 / (0.5 + y),
]


def _program(seed, build):
    random = np.random.default_rng(seed)
    chances = random.dirichlet(np.ones(random.integers(2, 5))).tolist()
    scenarios = {str(number): chance for number, chance in enumerate(chances)}
    return StochasticProgram(build, scenarios, "x", criterion=CRITERIA[seed % 4] if seed % 2 else "expectation")


def _variables(seed):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 3), domain=pyo.Integers if seed % 5 == 4 else pyo.Reals)
    model.y = pyo.Var(range(3), bounds=(0, 4))
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= 5)
    return model


def _set_loss(model, seed, loss):
    sign = -1 if seed % 3 == 0 else 1
    model.value = pyo.Objective(expr=sign * loss, sense=pyo.minimize if sign > 0 else pyo.maximize)


def convex_program(seed):
    """Small plans leave the curved constraint without a solution."""

    def build(name):
        own, model = np.random.default_rng([seed, int(name)]), _variables(seed)
        x, y = model.x, model.y
        model.demand = pyo.Constraint(expr=sum(y.values()) >= own.uniform(2, 4))
        model.curved = pyo.Constraint(expr=y[0] ** 2 + y[1] ** 2 + y[0] * y[1] + y[2] ** 2 <= 1 + 2 * x[0] + x[1])
        terms = [CONVEX_TERMS[own.integers(len(CONVEX_TERMS))](x[i], y[i], y[(i + 1) % 3]) for i in range(3)]
        _set_loss(model, seed, 20 + sum(terms) + sum(own.uniform(0, 2) * (x[i] + y[i]) for i in range(3)))
        return model

    return _program(seed, build)


def bilinear_program(seed):
    """Preparing (x) makes repairs (y) cheaper, and both come out of one purse."""

    def build(name):
        own, model = np.random.default_rng([seed, int(name)]), _variables(seed)
        x, y = model.x, model.y
        model.purse = pyo.Constraint(
            expr=sum(x[i] + (4 - own.uniform(0.5, 1.1) * x[i]) * y[i] for i in range(3)) + 0.2 * x[0] * x[1] <= 9
        )
        _set_loss(model, seed, 30 - sum(own.uniform(1, 3) * y[i] for i in range(3)))
        return model

    return _program(seed, build)
