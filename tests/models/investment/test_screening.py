"""Plans that are rejected on loose assignments, against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import resilopt as ro
from resilopt.decomposition.enumeration import affordable_plans
from resilopt.models.investment.methods import screening
from resilopt.models.investment.methods.listed_plans import enumerated
from resilopt.solvers import Run
from tests.models.investment.by_enumeration import Enumeration, random_tables


def congested_tables(seed, bridges, samples):
    tables = random_tables(seed, bridges, samples)
    tables["demand"]["demand"] *= 3
    return tables


@pytest.mark.parametrize(("seed", "routing", "crews"), [(0, "ue", None), (1, "ue", 1), (2, "so", 2)])
def test_a_loose_assignment_never_overstates_a_plans_objective(seed, routing, crews, monkeypatch):
    problem = Enumeration(congested_tables(seed, 5, 3), routing, crews).problem(criterion="cvar", cvar_alpha=0.4)
    inputs, plans = problem._inputs, np.array(list(product((False, True), repeat=5)))
    exact = np.array([inputs.objective(inputs.exact.losses(plan, Run()).total) for plan in plans])
    monkeypatch.setattr(screening, "_MOST_ROWS", 20)
    for gap, closeness in ((0.3, np.inf), (1e-3, np.inf), (1e-9, 1e-2)):
        monkeypatch.setattr(screening, "TUNING", replace(screening.TUNING, screening_gaps=(gap,)))
        slack = exact - screening.Screening(inputs).bounds(plans, -1e300, Run())
        assert -1e-7 * exact.max() < slack.min() <= slack.max() < closeness * exact.max()


def braess_twice():
    """Two of Braess's networks, side by side, whose links are all closed unless retrofitted."""
    arcs = [
        ("s", "a", 1e-3, 1e4),
        ("a", "t", 50, 0.02),
        ("s", "b", 50, 0.02),
        ("b", "t", 1e-3, 1e4),
        ("a", "b", 10, 0.1),
    ]
    rows = [(tail + side, head + side, time, b) for side in "12" for tail, head, time, b in arcs]
    links = pd.DataFrame(rows, columns=["from", "to", "free_flow_time", "b"])
    bridges = pd.DataFrame({"bridge": range(10), "link": range(10), "retrofit_cost": 1, "replacement_cost": 0})
    return {
        "links": links.assign(link=range(10), directed=True, capacity=1, power=1),
        "demand": pd.DataFrame({"origin": ["s1", "s2"], "destination": ["t1", "t2"], "demand": 6}),
        "bridges": bridges,
        "samples": bridges[["bridge"]].assign(sample=0, damage=4, retrofitted_damage=0),
        "hazard_events": pd.DataFrame({"event": ["quake"], "annual_rate": 1.0}),
    }


def test_the_best_plan_leaves_braesss_links_closed():
    """Each of the 12 trips takes 92 minutes with the middle link, and 83 without, for the 365 days of its repair."""
    inputs = ro.Investment(ro.load_case(braess_twice()), budget=10, value_of_time=60, penalty=120)._inputs
    everything = np.ones(10, dtype=bool)
    proof = enumerated(inputs, affordable_plans(inputs.cost, 10, 1024), everything, Run(gap=0.01), lambda *_: None)
    assert np.flatnonzero(~proof.chosen).tolist() == [4, 9]
    assert proof.bound == pytest.approx(365 * 12 * (83 - 92), rel=0.011)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_from_a_poor_start_finds_the_optimum(seed, monkeypatch):
    truth, screened = Enumeration(congested_tables(seed, 9, 1), "ue"), []
    bounds = screening.Screening.bounds
    monkeypatch.setattr(screening.Screening, "bounds", lambda *given: screened.append(bounds(*given)) or screened[-1])
    monkeypatch.setattr("resilopt.models.investment.methods.cuts.SampleCuts.combined", lambda *_: (-1e300, np.zeros(9)))
    inputs = truth.problem(budget=20_000)._inputs
    plans = affordable_plans(inputs.cost[inputs.candidates], 20_000, 512)
    proof = enumerated(inputs, plans, inputs.included, Run(gap=1e-4), lambda *_: None)
    best = min(map(truth.objective, truth.plans(20_000)))
    assert truth.objective(inputs.names(proof.chosen)) == pytest.approx(best)
    assert best - 1e-4 * abs(best) <= proof.bound <= best + 1e-7 * abs(best)
    assert np.isfinite(np.concatenate(screened)).any()
