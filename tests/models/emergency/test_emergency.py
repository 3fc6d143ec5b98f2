from itertools import compress, product

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import resilopt as ro
from resilopt.models.emergency.methods.bound import earliest_finish
from resilopt.solvers import Run
from resilopt.views.view import view_of
from tests.road_cases import networkx_pathways, random_road, table
from tests.support import CASES


def helped_nodes(tables, routes):
    """A function from the closed links to the nodes that reach a hospital."""
    nodes = tables["nodes"]
    hospitals, zones = set(nodes.query("emergency")["node"]), set(nodes.query("not pass_through")["node"])
    if routes == "pathways":
        others = set(nodes["node"]) - hospitals
        paths = [(node, path) for node in others for end in hospitals for path in networkx_pathways(tables, node, end)]
        return lambda closed: {node for node, path in paths if not path & closed}

    def by_search(closed):
        graph = nx.DiGraph((hospital, "help") for hospital in hospitals)
        for link in tables["links"].to_dict("records"):
            ends = link["from"], link["to"]
            if str(link["link"]) not in closed:
                graph.add_edges_from(
                    way for way in [ends, ends[::-1]][: 2 - link["directed"]] if way[1] not in zones - hospitals
                )
        return nx.ancestors(graph, "help")

    return by_search


def best_by_enumeration(tables, routes, crews, scenarios=None):
    closed, helped = tables["bridges"].query("damage >= 3"), helped_nodes(tables, routes)
    carried = pd.concat([closed, tables.get("bridge_links")])
    links = [set(carried["link"][carried["bridge"] == bridge].astype(str)) for bridge in closed["bridge"]]
    durations = closed["emergency_time"].to_numpy()[None, :] if scenarios is None else scenarios
    enough = {
        left: helped(set().union(*compress(links, left))) == helped(set())
        for left in product([False, True], repeat=len(links))
    }
    finishes = [
        np.max([durations @ (np.array(crew_of) == crew) for crew in range(1, crews + 1)], axis=0).mean()
        for crew_of in product(range(crews + 1), repeat=len(links))
        if enough[tuple(crew == 0 for crew in crew_of)]
    ]
    return min(finishes)


@pytest.mark.parametrize("routes", ["any", "pathways"])
@pytest.mark.parametrize("seed", range(12))
def test_methods_equal_enumeration(seed, routes):
    tables, crews = (
        random_road(seed, nodes=10, links=12, bridges=10, one_way=0.2 * (seed % 2), zones=seed % 3),
        1 + seed % 2,
    )
    best = best_by_enumeration(tables, routes, crews)
    for method in ("auto", "extensive"):
        result = ro.EmergencyRepair(ro.load_case(tables), crews=crews, routes=routes).solve(method=method)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))
        assert result.tables["cut_off"]["reached"].fillna(0).to_numpy().max(initial=0) == pytest.approx(best)


@pytest.mark.parametrize("routes", ["any", "pathways"])
@pytest.mark.parametrize("seed", range(4))
def test_bridges_that_carry_several_links_equal_enumeration(seed, routes):
    tables = random_road(seed, nodes=10, links=12, bridges=7)
    further = np.random.default_rng(seed).permutation(12)
    tables["bridge_links"] = table("bridge link", *[(f"B{row % 7}", link) for row, link in enumerate(further)])
    best, problem = (
        best_by_enumeration(tables, routes, 1),
        ro.EmergencyRepair(ro.load_case(tables), crews=1, routes=routes),
    )
    assert 0 < earliest_finish(problem._inputs, Run()) <= best + 1e-9
    for method in ("auto", "extensive"):
        assert problem.solve(method=method).objective == pytest.approx(best)


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    tables = random_road(4, nodes=10, links=11, bridges=9)
    expected = ro.EmergencyRepair(ro.load_case(tables)).solve()
    tables["bridges"]["emergency_time"] *= unit
    for method in ("auto", "extensive"):
        result = ro.EmergencyRepair(ro.load_case(tables)).solve(method=method)
        assert (result.status, result.objective) == ("optimal", pytest.approx(unit * expected.objective))
        assert result.summary["work"] == pytest.approx(unit * expected.summary["work"])


def test_days_are_read_as_hours():
    bridges = pd.DataFrame({"bridge": ["B1", "B2"], "link": [1, 2], "damage": 3, "emergency_time (days)": [3, None]})
    links, nodes = table("link from to", (1, "H", "A"), (2, "H", "A")), table("node emergency", ("H", 1), ("A", 0))
    problem = ro.EmergencyRepair(ro.load_case({"nodes": nodes, "links": links, "bridges": bridges}), crews=1)
    assert (problem.solve().objective, problem.evaluate(["B1"]).objective) == (20, 72)
    no_rows = ro.EmergencyRepair(problem.case.with_tables(bridges=bridges[:0])).solve()
    assert any("bridges" in note and "no rows" in note for note in no_rows.notes)


@pytest.mark.parametrize("seed", [0, 4, 8])
def test_uncertain_durations_equal_enumeration(seed):
    tables = random_road(seed, nodes=10, links=11, bridges=9)
    problem = ro.EmergencyRepair(ro.load_case(tables), crews=2, duration_cov=0.3, samples=15)
    best = best_by_enumeration(tables, "any", 2, problem._inputs.scenarios)
    assert best > 0
    for method in ("auto", "extensive"):
        assert problem.solve(method=method).objective == pytest.approx(best, rel=1e-4)


@pytest.fixture
def chain():
    """H - A - B, a bridge on each link and a needless one beside the first; an island stands apart."""
    return ro.load_case(
        {
            "nodes": table("node emergency", ("H", 1), ("A", 0), ("B", 0), ("island", 0)),
            "links": table("link from to", (1, "H", "A"), (2, "A", "B"), (3, "H", "A")),
            "bridges": table(
                "bridge link damage", ("far", 2, "extensive"), ("near", 1, "extensive"), ("spare", 3, "complete")
            ),
        }
    )


def test_nodes_are_named_with_the_hour_they_are_reached(chain):
    result = ro.EmergencyRepair(chain, crews=1).solve()
    assert result.tables["schedule"][["bridge", "finish"]].to_numpy().tolist() == [["near", 20], ["far", 40]]
    assert result.tables["cut_off"].fillna(-1).to_numpy().tolist() == [["A", 20], ["B", 40], ["island", -1]]
    assert "island" in result.notes[0]


def test_people_are_counted_and_the_most_are_reached_first():
    case = ro.load_case(
        {
            "nodes": table(
                "node emergency population", ("H", 1, 9000), ("farm", 0, 4), ("town", 0, 500), ("far", 0, 0)
            ),
            "links": table(
                "link from to adt", (1, "H", "farm", 5), (2, "H", "town", 50), (3, "H", "far", 99), (4, "H", "far", 1)
            ),
            "bridges": table("bridge link damage", ("F", 1, "extensive"), ("T", 2, "complete"), ("needless", 3, 3)),
        }
    )
    result = ro.EmergencyRepair(case, crews=1).solve()
    assert result.tables["cut_off"].to_numpy().tolist() == [["town", 35, 500], ["farm", 55, 4]]
    assert (result.summary["people_cut_off"], result.summary["person_hours"]) == (504, 500 * 35 + 4 * 55)
    assert view_of(result).sentences(result)[1:] == [
        "Help then reaches everyone after 55 hours, against 75 hours if the busiest bridges are reopened first.",
        "With no repair, the damage cuts 504 people in 2 places off from help: nodes farm and town.",
    ]


def test_people_at_nodes_that_are_not_counted_are_reported_or_waited_for(chain):
    nodes = table("node emergency counted population", ("H", 1, 1, 0), ("A", 0, 1, 5), ("B", 0, 0, 70))
    problem = ro.EmergencyRepair(chain.with_tables(nodes=nodes), crews=1)
    result, everyone = problem.solve(), problem.solve(wait_for="inhabited")
    assert (result.objective, result.summary["people_cut_off"], result.summary["people_left_cut_off"]) == (20, 75, 70)
    assert "reaches every counted node" in view_of(result).sentences(result)[1]
    assert (everyone.objective, everyone.summary["people_left_cut_off"]) == (40, 0)


def test_expected_finish_of_two_parallel_jobs(chain):
    # The mean of the larger of two independent N(20, 2²) is 20 + 2/√π.
    result = ro.EmergencyRepair(chain, crews=2, duration_cov=0.1, samples=20_000).evaluate([["near"], ["far"]])
    assert result.objective == pytest.approx(20 + 2 / np.sqrt(np.pi), abs=0.04)


def test_own_constraint_opens_a_needless_bridge(chain):
    problem = ro.EmergencyRepair(chain, crews=3)
    model = problem.build()
    model.wanted = pyo.Constraint(expr=model.reopen["spare"] == 1)
    result = problem.solve(model=model)
    assert (result.objective, set(result.summary["reopened"])) == (35, {"spare", "far"})


def test_plans_that_break_limits_are_told_so(chain):
    problem = ro.EmergencyRepair(chain, crews=1)
    assert problem.evaluate(["spare", "far"]).objective == 55
    assert problem.evaluate(["near"]).notes[0] == "These nodes stay cut off: B."
    assert problem.evaluate([["near"], ["far"]]).status == "infeasible"
    with pytest.raises(ro.UsageError, match="near more than once"):
        problem.evaluate(["near", "near"])


@pytest.mark.parametrize("method", ["auto", "extensive"])
def test_nothing_closed(chain, method):
    case = chain.with_tables(bridges=chain.tables["bridges"].assign(damage="slight"))
    result = ro.EmergencyRepair(case).solve(method=method)
    assert (result.status, result.objective, len(result.tables["schedule"])) == ("optimal", 0, 0)


def test_no_emergency_node():
    case = ro.load_case(CASES / "cut-off-road")
    with pytest.raises(ro.CaseError, match="column emergency: no emergency node"):
        ro.EmergencyRepair(case.with_tables(nodes=case.tables["nodes"].assign(emergency="no")))


def test_a_nonlinear_edit_goes_to_a_solver_that_takes_it():
    problem = ro.EmergencyRepair(ro.load_case("example:county"))
    first, second = problem.solve().summary["reopened"][:2]
    linear, nonlinear = problem.build(), problem.build()
    linear.apart = pyo.Constraint(expr=linear.reopen[first] + linear.reopen[second] <= 1)
    nonlinear.apart = pyo.Constraint(expr=nonlinear.reopen[first] * nonlinear.reopen[second] == 0)
    expected, result = problem.solve(model=linear), problem.solve(model=nonlinear, solver="scip_direct")
    assert (result.status, result.objective) == (expected.status, expected.objective)
    with pytest.raises(ro.UsageError, match="not linear"):
        problem.solve(model=nonlinear)


@pytest.mark.parametrize("routes", ["any", "pathways"])
@pytest.mark.parametrize("seed", range(8))
def test_the_first_bound_holds(seed, routes):
    tables = random_road(seed, nodes=10, links=15, bridges=18, one_way=0.2 * (seed % 2), zones=seed % 3)
    problem = ro.EmergencyRepair(ro.load_case(tables), crews=1, routes=routes, gap=0)
    assert earliest_finish(problem._inputs, Run()) <= problem.solve(method="extensive").objective + 1e-6


def test_the_first_bound_counts_work_and_not_only_the_longest_job():
    ring = {
        "nodes": table("node emergency", *[(node, node == 0) for node in range(6)]),
        "links": table("link from to", *[(node, node, (node + 1) % 6) for node in range(6)]),
        "bridges": table("bridge link damage emergency_time", *[(link, link, 4, 10 + link) for link in range(6)]),
    }
    assert ro.EmergencyRepair(ro.load_case(ring), crews=2).solve().history[0].bound == (10 + 11 + 12 + 13 + 14) / 2
