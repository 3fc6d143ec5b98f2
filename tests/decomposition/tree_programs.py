"""Small seeded programs on an uneven tree: nodes with 1 and 3 children, and leaves at three depths."""

import numpy as np
import pyomo.environ as pyo

from resilopt.decomposition import StochasticProgram

TREE = {
    "flood 1": ("flood",),
    "calm": (),
    "quake 1": ("quake", "near"),
    "flood 2": ("flood",),
    "fire": ("fire",),
    "quake 2": ("quake", "near"),
    "flood 3": ("flood",),
    "quake 3": ("quake",),
}


def tree_program(seed, integer=False, scale=1.0):
    """Every stage draws on one budget, so averaged decisions are often infeasible. Levels lie in [0, scale]."""
    chances = np.random.default_rng(seed).dirichlet(np.ones(len(TREE))).tolist()

    def build(name):
        own = np.random.default_rng([seed, list(TREE).index(name)])
        model, levels = pyo.ConcreteModel(), {"domain": pyo.Integers if integer else pyo.Reals, "bounds": (0, scale)}
        model.protect = pyo.Var(own.permutation(3).tolist(), **levels)
        model.prepare = pyo.Var(range(3), **levels)
        model.respond = pyo.Var(range(2), **levels)
        model.served = pyo.Var(range(3), bounds=lambda *_: (0, scale * own.uniform(0.3, 1.5)))
        spent = 2 * sum(model.protect.values()) + 3 * sum(model.prepare.values()) + 4 * sum(model.respond.values())
        model.budget = pyo.Constraint(expr=spent <= 5 * scale)
        model.capacity = pyo.Constraint(
            range(3),
            rule=lambda m, i: m.served[i] <= own.uniform(0.4, 1) * m.protect[i] + m.prepare[i] + m.respond[i % 2],
        )
        worth = sum(own.uniform(0.1, 3) * served for served in model.served.values())
        model.value = pyo.Objective(expr=worth, sense=pyo.maximize)
        return model

    scenarios = dict(zip(TREE, chances, strict=True))
    return StochasticProgram(build, scenarios, "protect", later_stages=["prepare", "respond"], tree=TREE)
