"""Stage II as a mixed-integer linear program (Zhang, Wang, Nicholson and Tehrani, Eqs. 17 to 23).

The last finish depends only on which crew takes which bridge, so the model needs no start times.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from resilopt.models.emergency.access import HELP
from resilopt.models.emergency.inputs import EmergencyInputs
from resilopt.solvers.limits import refuse_if_too_large


def build(inputs: EmergencyInputs) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="emergency")
    add_crews(model, inputs)
    add_finish(model, inputs)
    add_open_arcs(model, inputs)
    add_routes(model, inputs)
    return model


def add_crews(model: pyo.ConcreteModel, inputs: EmergencyInputs) -> None:
    """one_crew:  Σ_c assign[b, c] = reopen[b]"""
    model.bridges = pyo.Set(initialize=inputs.closed_ids)
    model.crews = pyo.RangeSet(inputs.crews)
    model.reopen = pyo.Var(model.bridges, domain=pyo.Binary)
    model.assign = pyo.Var(model.bridges, model.crews, domain=pyo.Binary)
    model.one_crew = pyo.Constraint(
        model.bridges, rule=lambda m, b: sum(m.assign[b, c] for c in m.crews) == m.reopen[b]
    )


def add_finish(model: pyo.ConcreteModel, inputs: EmergencyInputs) -> None:
    """The objective is the mean of finish[s] over the scenarios of durations.

    workload:     Σ_b duration[s, b]·assign[b, c] ≤ finish[s]
    longest_job:  mean duration[b]·reopen[b] ≤ mean finish, which only tightens the relaxation
    """
    durations = [dict(zip(inputs.closed_ids, row, strict=True)) for row in inputs.scenarios.tolist()]
    mean = dict(zip(inputs.closed_ids, inputs.scenarios.mean(axis=0).tolist(), strict=True))
    model.scenarios = pyo.RangeSet(len(durations))
    model.finish = pyo.Var(model.scenarios, domain=pyo.NonNegativeReals)
    model.workload = pyo.Constraint(
        model.scenarios,
        model.crews,
        rule=lambda m, s, c: sum(durations[s - 1][b] * m.assign[b, c] for b in m.bridges) <= m.finish[s],
    )
    model.time_to_help = pyo.Objective(expr=sum(model.finish.values()) / len(durations))
    model.longest_job = pyo.Constraint(model.bridges, rule=lambda m, b: mean[b] * m.reopen[b] <= m.time_to_help.expr)


def add_open_arcs(model: pyo.ConcreteModel, inputs: EmergencyInputs) -> None:
    """needs_bridge:  Σ use[a] ≤ reopen[b], over the arcs a of one way that cross b"""
    model.arcs = pyo.Set(initialize=range(len(inputs.access.arcs)))
    model.use = pyo.Var(model.arcs, bounds=(0, 1))
    crossing = defaultdict(list)
    for place, arc in enumerate(inputs.access.arcs):
        for bridge in arc.bridges:
            crossing[inputs.closed_ids[bridge], arc.way].append(model.use[place])
    model.needs_bridge = pyo.Constraint(list(crossing), rule=lambda m, b, way: sum(crossing[b, way]) <= m.reopen[b])


def add_routes(model: pyo.ConcreteModel, inputs: EmergencyInputs) -> None:
    """Each group that is cut off, named after its first node, sends one unit to help.

    reaches_help:  route out of a group − route into it = 1 for the sender, else 0
    on_open_arc:   route[g, a] ≤ use[a]
    """
    access, node_ids = inputs.access, inputs.road.network.node_ids
    name = dict(zip(access.group[::-1].tolist(), node_ids[::-1], strict=True))
    pairs = [(name[group], place) for group in inputs.groups for place in access.onward(group)]
    refuse_if_too_large(len(pairs), 4 * len(pairs), "Write no under `counted` for the nodes where nobody lives.")
    model.route = pyo.Var(pairs, bounds=(0, 1))
    model.on_open_arc = pyo.Constraint(pairs, rule=lambda m, g, a: m.route[g, a] <= m.use[a])
    net: dict[tuple[str, str], list[Any]] = defaultdict(list)
    for sender, place in pairs:
        arc = access.arcs[place]
        net[sender, name[arc.tail]].append(model.route[sender, place])
        if arc.head != HELP:
            net[sender, name[arc.head]].append(-model.route[sender, place])
    model.reaches_help = pyo.Constraint(list(net), rule=lambda _, g, at: sum(net[g, at]) == int(g == at))
