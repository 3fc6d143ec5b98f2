"""Cases solved on paper, the outputs, and bad input."""

import json

import pandas as pd
import pyomo.environ as pyo
import pytest

import resilopt as ro
from resilopt.views.building import VIEW
from tests.models.building.buildings import corridor, problem_of, random_building, tables_of
from tests.support import BIN, CASES, mpiexec

METHODS = ["auto", "extensive"]
EXIT = ("exit", "E", "exit", 0, None, None)


def test_a_full_shelter_has_a_shadow_price():
    # Six shelter at 5 + 2 + 0.15·36 = 12.4, and four leave at 50 + 4 + 0.15·16 = 56.4.
    result = problem_of(corridor(), budget=100).solve()
    routes = result.tables["routes"].set_index("refuge")
    assert result.objective == pytest.approx(56.4)
    assert routes.loc["shelter", ["people", "risk", "shadow_price"]].tolist() == pytest.approx([6, 56.4, 44])
    assert routes.loc["exit", "way"] == "A → E"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_a_shelter_that_just_holds_everyone_has_no_price(method, behaviour):
    tables = corridor(refuges=[EXIT, ("shelter", "S", "shelter", 100, 10, None)])
    assert problem_of(tables, budget=100, behaviour=behaviour).solve(method=method).objective == pytest.approx(22)


@pytest.mark.parametrize("method", METHODS)
def test_an_exit_that_is_not_built_takes_nobody(method):
    tables = corridor(refuges=[EXIT, ("side", "S", "exit", 100, None, None)])
    assert problem_of(tables, budget=99).solve(method=method).objective == pytest.approx(69)


def test_the_system_optimum_may_send_people_against_the_stream():
    # Far's one person gets the shelter, at 5 + 40 + 1 + 0.15·2² and 0.15 for the door; Near's walks past to the exit.
    tables = corridor(
        nodes=[("far", 1), ("near", 1), ("E", 0)],
        links=[("door", "far", "E", 40, 1), ("hall", "E", "near", 1, 1)],
        refuges=[EXIT, ("shelter", "near", "shelter", 0, 1, None)],
    )
    result = problem_of(tables, budget=0, behaviour="so").solve()
    assert result.objective == pytest.approx(51.6)
    assert result.summary["price_of_not_directing"] == pytest.approx(90.15 - 51.6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_one_way_passages_and_rooms_that_are_no_thoroughfare(method, behaviour):
    tables = corridor(
        nodes=[("A", 10), ("B", 0), ("E", 0)],
        links=[("a", "A", "E", 30, 1), ("b", "A", "B", 1, 1), ("c", "B", "E", 1, 1), ("d", "E", "A", 1, 1)],
        refuges=[EXIT, ("shelter", "B", "shelter", 0, 2, None)],
    )
    tables["nodes"]["pass_through"] = [True, False, True]
    tables["links"]["directed"] = [False, False, False, True]
    result = problem_of(tables, budget=0, behaviour=behaviour).solve(method=method)
    assert result.objective == pytest.approx(50 + 30 + 0.15 * 64, rel=1e-3)


@pytest.mark.parametrize("behaviour", ["ue", "so"])
@pytest.mark.parametrize(("exit_risk", "expected"), [(50, 50), (0, 0)])
def test_walking_may_be_free_of_risk(behaviour, exit_risk, expected):
    tables = corridor(
        scenarios=[("attack", 1, 0)], refuge_risk=[("attack", "exit", exit_risk), ("attack", "shelter", 5)]
    )
    result = problem_of(tables, budget=100, behaviour=behaviour).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_the_stranded_are_named(method, behaviour):
    def notes(budget, *blocked):
        tables = corridor(damage=[("attack", link, 0, None) for link in blocked])
        tables["refuges"].loc[1, "capacity"] = 6 if budget else 10
        result = problem_of(tables, budget=budget, behaviour=behaviour).solve(method=method)
        assert result.status == "infeasible"
        return " ".join(result.notes)

    assert "In scenario 'attack', there is no way from room 'A' to any refuge" in notes(100, "a", "b")
    assert "the 10 people in room 'A' can reach only 6 places, in 'shelter'" in notes(100, "a")
    assert "Raise the budget" in notes(0, "a")


@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_options_that_everyone_needs_are_found(behaviour):
    options = [("cheap", 1, 4), ("left", 5, 5), ("right", 5, 5)]
    tables = corridor(refuges=[(name, "S", "shelter", cost, places, None) for name, cost, places in options])
    assert set(problem_of(tables, budget=10, behaviour=behaviour).solve().summary["built"]) == {"left", "right"}


def test_a_plan_that_breaks_a_limit_says_which():
    result = problem_of(random_building(0), budget=4).evaluate(["small", "large"])
    assert result.status == "infeasible"
    assert result.notes[:2] == ("Site 'core' gets more than one option.", "The plan costs 5, over the budget of 4.")


@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_an_option_that_helps_nobody_is_not_built(behaviour):
    tables = corridor(refuge_risk=[("attack", "exit", 0), ("attack", "shelter", 90)])
    assert not problem_of(tables, budget=100, behaviour=behaviour).solve().summary["built"]


def test_edited_routes_with_negative_people_are_not_believed():
    problem = problem_of(corridor(refuges=[EXIT, ("shelter", "S", "shelter", 0, None, None)]), behaviour="so")
    routes = {"route": [1, 2], "scenario": "attack", "room": "A", "refuge": ["exit", "shelter"], "people": [-1, 11]}
    tables = dict(problem.evaluate([]).tables) | {
        "routes": pd.DataFrame(routes),
        "route_links": pd.DataFrame({"route": [1, 2], "link": ["a", "b"]}),
    }
    assert problem.evaluate(tables).tables["routes"]["people"].tolist() == pytest.approx([10])


def test_own_constraints_count():
    problem = problem_of(corridor(), budget=100)
    model = problem.build()
    model.no_shelter = pyo.Constraint(expr=model.provide["shelter"] == 0)
    assert problem.solve(model=model).objective == pytest.approx(69)


@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_a_saved_result_is_scored_and_drawn_again(behaviour, tmp_path):
    problem = problem_of(random_building(2), budget=4, behaviour=behaviour, front_points=4)
    problem.solve().save(tmp_path)
    result = ro.load_result(tmp_path)
    front, routes = result.tables["front"], result.tables["routes"]
    assert problem.evaluate(result).objective == pytest.approx(result.objective, rel=1e-12)
    assert front["risk"].is_monotonic_decreasing
    assert (front["bound"] <= front["risk"]).all()
    assert list(routes.groupby("scenario")["risk"].max()) == pytest.approx(list(result.tables["scenarios"]["risk"]))
    assert all(result.plot(name).axes for name in ("floor_plan", "scenarios", "spread", "front"))


@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_a_run_stopped_at_once_still_has_a_plan(behaviour):
    result = problem_of(random_building(0), budget=4, behaviour=behaviour).solve(time_limit=1e-6)
    assert result.status == "feasible"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"refuge_risk": [("attack", "exit", 50)]}, "kind 'shelter' has no risk in scenario 'attack'"),
        ({"nodes": [("A", 0), ("E", 0), ("S", 0)]}, "nobody is in the building"),
        ({"refuges": [("exit", "X", "exit", 0, None, None)]}, "unknown node 'X'"),
        ({"refuges": [(name, "E", "exit", 0, None, "s") for name in "ab"]}, "two existing refuges"),
        ({"refuge_changes": [("attack", "shelte", 3)]}, "Did you mean 'shelter'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ro.CaseError, match=message):
        problem_of(corridor(**changes))


def test_a_scenario_may_change_one_passage_or_one_refuge():
    tables = corridor()
    tables["damage"] = pd.DataFrame({"scenario": ["attack"], "link": ["a"], "risk_per_second": [2]})
    tables["refuge_changes"] = pd.DataFrame({"scenario": ["attack"], "refuge": ["exit"], "risk": [1]})
    assert problem_of(tables).evaluate([]).objective == pytest.approx(1 + 2 * 19)


@pytest.mark.parametrize("method", METHODS)
def test_the_spread_of_risk_and_the_risk_with_nothing_built(method):
    # Six shelter at 12.4 and four leave at 56.4. With nothing built all ten leave, at 50 + 4 + 0.15·100.
    result = problem_of(corridor(), budget=100, behaviour="so").solve(method=method)
    columns = ["risk_with_nothing_built", "lowest_risk", "median_risk", "mean_risk", "risk_standard_deviation"]
    assert list(result.tables["scenarios"].loc[0, columns]) == pytest.approx([69, 12.4, 12.4, 30, 44 * 0.24**0.5])
    assert VIEW.sentences(result)[:2] == [
        "Build shelter, for the whole budget of 100.",
        "That cuts the risk to the worst-placed person by 18.3 %: from 69 with nothing built to 56.4.",
    ]
    assert result.tables["intake"].set_index("refuge").loc["shelter", "people"] <= 6


@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_a_building_that_strands_people_as_it_stands(behaviour):
    result = problem_of(corridor(refuges=[("new", "E", "exit", 5, None, None)]), budget=5, behaviour=behaviour).solve()
    assert result.summary["risk_with_nothing_built"] is None
    assert VIEW.sentences(result)[1].startswith("That gets everyone to a refuge")


def test_the_usual_rule_builds_the_cheapest_first():
    # The closet takes two and leaves no money for the shelter, so eight leave at 50 + 4 + 0.15·64.
    options = [("shelter", "S", "shelter", 100, 6, None), ("closet", "S", "shelter", 10, 2, None)]
    result = problem_of(corridor(refuges=[EXIT, *options]), budget=100).solve()
    assert "cheapest options first, leaves a risk of 63.6, against this plan's 56.4." in VIEW.sentences(result)[3]
    stranding = problem_of(corridor(refuges=[("new", "E", "exit", 100, None, None), options[1]]), budget=100).solve()
    assert stranding.summary["ue_risk_usual_rule"] is None
    assert "leaves some people without a refuge" in VIEW.sentences(stranding)[3]


def test_a_result_from_before_these_figures_is_still_described():
    result = ro.load_result(CASES.parent / "format-1" / "results" / "building.json")
    assert VIEW.sentences(result)[1].startswith("The worst-placed person then bears")


def test_large_risks_do_not_mislead_the_explicit_model():
    # HiGHS's presolve, on the unscaled model, proves R1 optimal at 108,147.
    ends = ["10", "02", "30", "40", "54", "01", "40"]
    times, widths = [7.4, 6.9, 7.8, 2.7, 7.4, 6.3, 5.7], [2, 1, 1, 2, 1, 2, 2]
    shelters = [("R1", "N4", 31, 12.83), ("R2", "N3", 29, 7.71), ("R3", "N0", 27, 6.3)]
    tables = tables_of(
        nodes=[(f"N{i}", people) for i, people in enumerate([0, 0, 9, 18, 18, 0])],
        links=[(f"L{i}", f"N{a}", f"N{b}", times[i], widths[i]) for i, (a, b) in enumerate(ends)],
        refuges=[("R0", "N1", "exit", 0, None, None), *((r, n, "shelter", c, p, None) for r, n, c, p in shelters)],
        scenarios=[("S0", 0.2, 760), ("S1", 0.8, 700)],
        refuge_risk=[("S0", "exit", 31000), ("S0", "shelter", 0), ("S1", "exit", 35000), ("S1", "shelter", 11000)],
        damage=[("S0", "L0", 0, None)],
    )
    result = problem_of(tables, budget=46, criterion="worst-case").solve(method="extensive", segments=6)
    assert (result.method, result.summary["built"]) == ("extensive", ("R2",))
    assert result.bound <= result.objective == pytest.approx(93_417.29)


@pytest.mark.parametrize(
    ("method", "behaviour", "money", "people", "risk"),
    [("extensive", "ue", 1e9, 1e-3, 1e9), ("extensive", "so", 1e-3, 1e9, 1e-3), ("auto", "so", 1e9, 1e-3, 1e9)],
)
def test_units_change_no_plan(method, behaviour, money, people, risk):
    tables, settings = random_building(1), {"behaviour": behaviour} | ({"segments": 6} if method == "extensive" else {})
    usual = problem_of(tables, budget=4, behaviour=behaviour).solve()
    factors = {"cost": money, "occupants": people, "capacity": people, "risk": risk, "risk_per_second": risk}
    for table in tables.values():
        for column in factors.keys() & set(table):
            table[column] = table[column].astype(float) * factors[column]
    result = problem_of(tables, budget=4 * money, **settings).solve(method=method)
    assert (result.method, result.summary["built"]) == (method, usual.summary["built"])
    assert 0.97 * usual.objective <= result.bound / risk <= usual.objective * (1 + 1e-6)


def test_another_solver_is_refused_where_it_would_be_ignored():
    pytest.importorskip("pyscipopt")
    with pytest.raises(ro.UsageError, match=r"cannot honour the setting solver.*extensive"):
        problem_of(corridor(), budget=100).solve(solver="scip_direct")


def test_ordinary_slips_in_the_tables():
    tables = corridor(nodes=[("A", 10), ("E", 0), ("S", 0), ("Total", 10)])
    tables["refuges"]["kind"] = ["Exit", "SHELTER"]
    tables["links"] = tables["links"].rename(columns={"free_flow_time": "free_flow_time (min)"})
    tables["links"]["free_flow_time (min)"] /= 60
    assert problem_of(tables, budget=100).solve().objective == pytest.approx(56.4)
    tables["refuges"] = tables["refuges"].rename(columns={"capacity": "max_people"})
    notes = problem_of(tables, budget=100).solve().notes
    assert any("max_people" in note and "no limit" in note for note in notes)


def test_the_school_has_six_loops():
    network = ro.BuildingEvacuation(ro.load_case("example:school"))._inputs.network
    assert len(network.links) - len(network.nodes) + 1 == 6


def test_the_example_holds_the_papers_tables():
    inputs = ro.BuildingEvacuation(ro.load_case("example:office"))._inputs
    assert (len(inputs.network.links), inputs.is_option.sum(), inputs.cost.sum()) == (75, 9, 38_900)
    assert [(len(each.rooms), each.people) for each in inputs.scenarios] == [(36, 134)] * 5
    assert len({tuple(each.is_open) for each in inputs.scenarios}) == 5


@pytest.mark.parametrize("behaviour", ["ue", "so"])
def test_two_ranks_agree_with_one(behaviour):
    alone = ro.BuildingEvacuation(ro.load_case(CASES / "office"), budget=6200, behaviour=behaviour).solve()
    flags = ("--budget", 6200, "--behaviour", behaviour, "--method", "integer-l-shaped", "--json")
    done = mpiexec(2, BIN / "resilopt", "solve", "building", CASES / "office", *flags)
    assert done.returncode == 0, done.stderr
    shared = json.loads(done.stdout)
    assert (shared["status"], shared["summary"]["built"]) == ("optimal", list(alone.summary["built"]))
    assert shared["objective"] == pytest.approx(alone.objective, rel=1e-2 if behaviour == "so" else 1e-6)
