"""The network's service in each step of the time-indexed model."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from resilopt.data.network import Floats
from resilopt.models.max_flow.model import add_flows, all_pairs, refuse_if_flows_too_many
from resilopt.models.product_chains import ProductChains
from resilopt.models.recovery.dispatch import Jobs
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.service import FlowService, PathwayService
from resilopt.models.recovery.steps import Steps
from resilopt.solvers.limits import refuse_if_too_large

TOO_LARGE = "Use method auto, which needs no such model, or a longer time_step."
MOST_JOBS_FOR_CUTS = 12

Filler = Callable[[pyo.Block, Sequence[Any]], Any]
"""Fills one step's block, given which jobs are done, and returns an expression that can rise to the service."""
Cut = tuple[float, tuple[int, ...]]
"""The capacity of its whole links, and its damaged links."""


def add_service(model: pyo.ConcreteModel, inputs: RecoveryInputs, steps: Steps) -> None:
    """service[t] is at most the metric with the repairs done by step t, and shortfall[t] = intact − service[t]."""
    service = inputs.service
    if isinstance(service, PathwayService):
        fill = _by_chains(service, steps)
    else:
        assert isinstance(service, FlowService)
        fill = (_by_cuts if inputs.jobs.pending <= MOST_JOBS_FOR_CUTS else _by_flows)(service, inputs, steps)
    model.network = pyo.Block(model.steps)
    model.service = pyo.Expression(
        model.steps, rule=lambda m, t: fill(m.network[t], [m.done[bridge, t] for bridge in m.bridges])
    )
    model.shortfall = pyo.Expression(model.steps, rule=lambda m, t: service.intact - m.service[t])


def _by_chains(service: PathwayService, steps: Steps) -> Filler:
    terms = len(service.polynomial.weights) * steps.total
    refuse_if_too_large(terms, 7 * terms, TOO_LARGE)  # before the chains, which are slow to lay out for a city
    chains = ProductChains(service.polynomial, service.low, np.ones(len(service.low)))
    refuse_if_too_large(len(chains.stretches) * steps.total, 7 * len(chains.stretches) * steps.total, TOO_LARGE)
    return chains.add_to


def _add_capacities(block: pyo.Block, service: FlowService, inputs: RecoveryInputs, done: Sequence[Any]) -> list[Any]:
    """damage_limit:  capacity[l] ≤ its whole capacity·(low[b] + (1 − low[b])·done[b]), for each bridge b on it"""
    link_ids, capacity = inputs.road.network.link_ids, list[Any](service.size.tolist())
    block.capacity = pyo.Var([link_ids[link] for link in np.unique(service.link)], domain=pyo.NonNegativeReals)
    block.damage_limit = pyo.Constraint(inputs.ids)
    for bridge, link, low, whole in zip(inputs.ids, service.link, service.low.tolist(), done, strict=True):
        capacity[link] = block.capacity[link_ids[link]]
        block.damage_limit[bridge] = capacity[link] <= float(service.size[link]) * (low + (1 - low) * whole)
    return capacity


def _by_flows(service: FlowService, inputs: RecoveryInputs, steps: Steps) -> Filler:
    """A copy of the max-flow model in each step."""
    refuse_if_flows_too_many(inputs.road, steps.total, TOO_LARGE)
    pairs, ways = all_pairs(inputs.road)
    return lambda block, done: (
        ways * add_flows(block, inputs.road.network, pairs, _add_capacities(block, service, inputs, done))
    )


def _by_cuts(service: FlowService, inputs: RecoveryInputs, steps: Steps) -> Filler:
    """Far smaller than flows, and as exact: the cuts that are minimal in any state. Pairs with the same cuts merge.

    cut_limit:  group_flow[g] ≤ the capacity of each of the group's cuts
    """
    groups = _groups_of_pairs(service, inputs.jobs)
    rows = [(group, place) for group, (cuts, _) in enumerate(groups) for place in range(len(cuts))]
    refuse_if_too_large(len(rows) * steps.total, 4 * len(rows) * steps.total, TOO_LARGE)

    def fill(block: pyo.Block, done: Sequence[Any]) -> Any:
        capacity = _add_capacities(block, service, inputs, done)
        block.group_flow = pyo.Var(range(len(groups)), domain=pyo.NonNegativeReals)
        block.cut_limit = pyo.Constraint(rows)
        for group, place in rows:
            whole, damaged = groups[group][0][place]
            block.cut_limit[group, place] = block.group_flow[group] <= whole + sum(capacity[link] for link in damaged)
        return sum(pairs * block.group_flow[group] for group, (_, pairs) in enumerate(groups))

    return fill


def _groups_of_pairs(service: FlowService, jobs: Jobs) -> list[tuple[tuple[Cut, ...], int]]:
    """Each distinct family of minimum cuts, and how many pairs have it."""
    damaged = np.unique(service.link)
    whole = np.where(np.isin(np.arange(len(service.size)), damaged), 0.0, service.size)
    numbers: dict[Cut, int] = {}
    families, before = defaultdict[int, set[int]](set), np.array(-1)
    for done in _states(jobs):
        cuts = service.network.cuts(service.capacities(done), by_pair=True)
        assert cuts.of_pair is not None
        parts = zip((cuts.links @ whole).tolist(), cuts.links[:, damaged].toarray() > 0, strict=True)
        number = [numbers.setdefault((size, tuple(damaged[held].tolist())), len(numbers)) for size, held in parts]
        now = np.array(number)[cuts.of_pair[~np.eye(len(cuts.of_pair), dtype=bool)]]
        for pair in np.flatnonzero(now != before).tolist():
            families[pair].add(int(now[pair]))
        before = now
    listed = list(numbers)
    counts = Counter(tuple(sorted(family)) for family in families.values())
    return [(tuple(listed[number] for number in family), count) for family, count in counts.items()]


def _states(jobs: Jobs) -> Iterator[Floats]:
    """Those of the past, and every set of the pending jobs."""
    finish = jobs.release + jobs.duration
    for time in np.unique(finish[jobs.pending :]):
        yield ((finish < time) & (np.arange(len(finish)) >= jobs.pending)).astype(float)
    for state in product((0.0, 1.0), repeat=jobs.pending):
        yield np.append(state, np.ones(len(finish) - jobs.pending))
