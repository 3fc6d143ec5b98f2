"""Small seeded programs with uneven probabilities, shuffled and unused decisions, and either sense."""

import numpy as np
import pyomo.environ as pyo

from resilopt.decomposition import CVaR, StochasticProgram

CRITERIA = ["expectation", "worst-case", CVaR(0.6), CVaR(0.8, weight=0.4)]
DOMAINS = {
    "continuous": lambda _: (pyo.Reals, (0, 3)),
    "binary": lambda _: (pyo.Binary, (0, 1)),
    "integer": lambda i: (pyo.Integers, (-1, 2) if i % 2 else (0, 3)),
    "mixed": lambda i: (pyo.Integers if i % 2 else pyo.Reals, (0, 3)),
}


def random_program(seed, first="continuous", integer_recourse=False, criterion=None, scale=1.0):
    """One in three lacks complete recourse, so that some plans, and a few programs, are infeasible."""
    random = np.random.default_rng(seed)
    size, count = int(random.integers(2, 5)), int(random.integers(1, 7))
    sign, complete = random.choice([1, -1]).item(), random.random() > 1 / 3
    cost, weight = random.integers(-3, 8, size).tolist(), random.integers(1, 4, size).tolist()
    chances = random.dirichlet(np.ones(count)).tolist()
    criterion = criterion or CRITERIA[random.integers(len(CRITERIA))]

    def build(name):
        own = np.random.default_rng([seed, int(name[1:])])
        model = pyo.ConcreteModel()
        model.x = pyo.Var(
            own.permutation(size).tolist(),
            domain=lambda _, i: DOMAINS[first](i)[0],
            bounds=lambda _, i: DOMAINS[first](i)[1],
        )
        model.y = pyo.Var(range(3), domain=pyo.Integers if integer_recourse else pyo.Reals, bounds=(0, 4))
        model.shortfall = pyo.Var(range(3), bounds=(0, None if complete else 0))
        model.budget = pyo.Constraint(expr=sum(weight[i] * model.x[i] for i in range(size)) <= 0.7 * sum(weight) + 1)
        used = range(size - (own.random() < 0.3))
        model.need = pyo.ConstraintList()
        for row in range(3):
            supply = sum(int(own.integers(-3, 6)) * model.x[i] for i in used)
            supply += sum(int(own.integers(-2, 5)) * y for y in model.y.values())
            model.need.add(supply + model.shortfall[row] >= own.uniform(0, 9))
        loss = sum((cost[i] + own.uniform(-1, 1)) * model.x[i] for i in used) + own.uniform(-20, 20)
        loss += sum(own.uniform(-2, 6) * y for y in model.y.values()) + 15 * sum(model.shortfall.values())
        model.value = pyo.Objective(expr=sign * scale * loss, sense=pyo.minimize if sign > 0 else pyo.maximize)
        return model

    return StochasticProgram(build, {f"s{k}": p for k, p in enumerate(chances)}, "x", criterion=criterion)


def stock(name):
    """Cover a demand, the scenario's name, early at 1 a unit, late at 2, or not at all at 5."""
    model = pyo.ConcreteModel()
    model.early, model.late, model.short = (pyo.Var(bounds=(0, 50)) for _ in range(3))
    model.covered = pyo.Constraint(expr=model.early + model.late + model.short >= float(name))
    model.cost = pyo.Objective(expr=model.early + 2 * model.late + 5 * model.short)
    return model


def uneven_tree():
    """One branch has one scenario, and the other three."""
    tree = {"10": "wet", "4": "dry", "20": "wet", "30": "wet"}
    return StochasticProgram(stock, list(tree), "early", later_stages=["late"], tree=tree)
