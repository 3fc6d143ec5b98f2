"""What a result says, and how it is shown."""

import pytest

import resilopt as ro
from resilopt.solvers import UsageError
from resilopt.views.airport import VIEW
from tests.models.airport.airports import SMALL, frame, random_airport, strip
from tests.support import CASES

# A hole in the runway is mended; oil on W, which shuts out the departures, cannot be.
TWO_CAUSES = {
    "damage": "a,R,0,,hole; b,W,,,oil",
    "scenarios": "scenario,probability,weather,cause; a,0.25,dry,attack; b,0.25,dry,spill; c,0.5,dry,spill",
    "repairs": "repair,damage,hours,cost; fill,hole,4,100; nothing,oil,,",
}


def test_figures_worked_out_on_paper():
    result = ro.AirportResilience(strip(**TWO_CAUSES), team_cost=50).solve()
    expected = {"resilience": 0.875, "coping_capacity": 0.625, "worst_resilience": 0.5, "in_house_cost": 25}
    assert {key: result.summary[key] for key in expected} == expected
    causes = result.tables["causes"].set_index("cause")
    assert list(causes.loc["attack", ["probability", "resilience", "coping_capacity"]]) == [0.25, 1, 0]
    assert causes.loc["spill", "resilience"] == pytest.approx(5 / 6)
    assert result.tables["configurations"].to_numpy().tolist() == [["east", 1, 3]]
    segments = result.tables["segments"].set_index("segment")
    assert (segments.index[0], segments.loc["W", "resilience_lost"]) == ("R:1", 0.125)
    assert list(segments.loc[["W", "R:1"], "loss_if_closed"]) == [0.5, 1]
    assert list(segments.loc[["W", "R:1"], "repair_probability"]) == [0, 0.25]


def test_one_actual_event_is_met_with_what_is_at_hand():
    problem = ro.AirportResilience(strip(**TWO_CAUSES), team_cost=50, scenario="a")
    assert problem.solve().objective == 0
    result = problem.solve(owned_teams=1)
    (job,) = result.tables["repairs"][["segment", "by", "team", "start", "finish"]].to_numpy().tolist()
    assert (result.objective, job) == (1, ["R:1", "in-house", 1, 0, 4])
    assert VIEW.sentences(result)[0:3:2] == ["Repair R:1 in-house, for 100.", "Use runway configuration east."]


def test_the_plan_is_compared_with_buying_nothing():
    # A contractor can clear W. Only a team can mend the runway. Without repairs: 0, 5 and 10 movements.
    repairs = "repair,damage,hours,cost,contract_hours,contract_cost; fill,hole,4,100,,; wash,oil,,,4,10"
    problem = ro.AirportResilience(strip(**TWO_CAUSES | {"repairs": repairs}), team_cost=50)
    result = problem.solve()
    for one in (result, problem.solve(method="extensive"), problem.evaluate(result), problem.evaluate({"teams": 1})):
        keys = ("resilience", "resilience_without_purchases", "coping_capacity")
        assert [one.summary[key] for key in keys] == [1, 0.75, 0.625]
    assert VIEW.sentences(result)[0] == "Add 1 repair team, for 50."
    assert VIEW.sentences(result)[1].endswith("against 75 % if nothing is bought and the budget is kept for repairs.")


def test_levels_of_service_by_cause():
    levels = ro.AirportResilience(strip(**TWO_CAUSES), team_cost=50).solve().tables["resilience_levels"]
    levels = levels.set_index(["cause", "level"])
    assert dict(levels["probability"][lambda p: p > 0]) == pytest.approx(
        {("attack", "all"): 1, ("spill", "25 to 50 %"): 1 / 3, ("spill", "all"): 2 / 3}
    )
    assert levels.loc[("attack", "closed"), "probability_without_repairs"] == 1


def test_how_often_each_class_has_a_strip():
    table = ro.AirportResilience(strip(**TWO_CAUSES), team_cost=50).solve().tables["aircraft"]
    assert table.to_numpy().tolist() == [["jet", "arrivals", 5, 5, 1, 0.75], ["jet", "departures", 5, 3.75, 0.75, 0.5]]


@pytest.mark.parametrize("capacity", ["", 9])
def test_strips_entries_exits_and_taxi_routes(capacity):
    # The first 100 m and the taxiway E are shut. Jets enter at m, and leave at e by way of m.
    case = strip(
        "s,R,0,,hole; s,E,,,hole",
        links=f"link,from,to,length,capacity; W,gate,w,100,; E,gate,e,100,; L,w,m,200,; K,m,e,250,{capacity}",
        aircraft="aircraft,arrivals,departures,landing_length,takeoff_length; jet,3,7,300,200",
    )
    result = ro.AirportResilience(case).solve()
    columns = ["manoeuvre", "movements", "node", "strip_start", "strip_end", "taxi_route", "taxi_length"]
    assert sorted(result.tables["operations"][columns].to_numpy().tolist()) == [
        ["arrivals", pytest.approx(3), "e", 100, 400, "K → L → W", 550],
        ["departures", pytest.approx(7), "m", 100, 400, "W → L", 300],
    ]
    assert [result.summary[way] for way in ("arrivals", "departures")] == pytest.approx([3, 7])


def test_a_full_runway_is_shared_between_landings_and_take_offs():
    summary = ro.AirportResilience(strip(envelopes="runway,arrivals,departures; R,0,4; R,4,0")).solve().summary
    assert [summary[way] for way in ("arrivals", "departures")] == pytest.approx([2, 2])


@pytest.mark.parametrize("seed", [0, 1])
def test_operations_add_up_and_keep_to_open_pavement(seed):
    case, settings = random_airport(seed)
    tables = ro.AirportResilience(case, **settings).solve().tables
    scenarios, operations = tables["scenarios"], tables["operations"]
    assert list(scenarios["arrivals"] + scenarios["departures"]) == pytest.approx(list(scenarios["movements"]))
    assert (operations["strip_end"] - operations["strip_start"] >= operations["length_needed"]).all()
    mended = set(zip(tables["repairs"]["scenario"], tables["repairs"]["segment"], strict=True))
    shut = set(zip(tables["pavement_damage"]["scenario"], tables["pavement_damage"]["pavement"], strict=True)) - mended
    used = {(row.scenario, link) for row in operations.itertuples() for link in row.taxi_route.split(" → ")}
    assert used
    assert used.isdisjoint(shut)


def test_it_is_said_when_nothing_can_land():
    result = ro.AirportResilience(strip("s,E,,,hole")).solve()
    assert (result.objective, result.summary["no_landing_probability"]) == (0.5, 1)
    assert "After the repairs nothing can land." in result.notes
    assert "Landings an hour: none." in VIEW.sentences(result)
    assert not any("can land" in note for note in ro.AirportResilience(strip("s,W,,,hole")).solve().notes)


def test_the_ranking_of_segments_does_not_depend_on_the_seed():
    first, second = (ro.AirportResilience(ro.load_case(SMALL), seed=seed).solve().tables["segments"] for seed in (0, 1))
    assert list(first["segment"]) == list(second["segment"])
    assert list(first["damage_probability"]) != list(second["damage_probability"])


@pytest.mark.parametrize("settings", [{}, {"criterion": "cvar", "cvar_alpha": 0.2}])
def test_the_standard_error_is_that_of_a_coin(settings):
    # A blast, of probability 0.5, shuts the runway or not. With k of n samples shut, the mean is 1 − 0.5·k/n.
    # The worst 80 % hold all the closures, so CVaR is 1 − 0.5·(k/n)/0.8.
    case = strip(
        scenarios=None,
        pavement_damage=None,
        weather="weather,probability; dry,1",
        events="event,weather,probability; blast,dry,0.5",
        event_damage="event,damage,max_segments,strikes; blast,hole,1,runways",
    )
    result = ro.AirportResilience(case, samples=50, **settings).solve()
    shut, weight = result.summary["closure_probability"] / 0.5, 0.5 / (1 - settings.get("cvar_alpha", 0))
    assert result.objective == pytest.approx(1 - weight * shut)
    assert result.summary["resilience_standard_error"] == pytest.approx(weight * (shut * (1 - shut) / 49) ** 0.5)
    assert result.proof_scope == ("on the 51 scenarios drawn",)
    assert ro.AirportResilience(strip()).solve().summary["resilience_standard_error"] is None


def test_a_result_from_before_these_figures_is_still_described():
    result = ro.load_result(CASES.parent / "format-1" / "results" / "airport.json")
    assert "with no repairs" in VIEW.sentences(result)[1]


def test_a_plan_that_breaks_the_period_is_not_blamed_on_shared_machines():
    case = strip("s,R,50,,hole")
    plan = ro.AirportResilience(case, owned_teams=1).solve()
    notes = " ".join(ro.AirportResilience(case, owned_teams=1, period=1).evaluate(plan).notes)
    assert ("outlasts the period" in notes, "shared machine" in notes) == (True, False)
    with pytest.raises(ro.UsageError, match="whole numbers"):
        ro.AirportResilience(case).evaluate({"teams": 10**30})


def test_the_extensive_method_repairs_and_buys_nothing_needless():
    case = strip("s,R,0,,hole; s,M,,,hole", links="link,from,to,length; W,gate,w,9; E,gate,e,9; M,gate,m,9")
    result = ro.AirportResilience(case, team_cost=1).solve(method="extensive")
    assert (result.summary["teams_added"], list(result.tables["repairs"]["segment"])) == (1, ["R:1"])


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"budget": 100}, "over the budget"),
        ({"budget": 6000}, "more than the purchases leave"),
        ({"storage": 1}, "over the storage"),
        ({"max_teams": 1}, "at most 1 may be added"),
        ({"period": 2}, "outlasts the period"),
        ({"period": 5, "workload": "hours"}, "hours of 'teams'"),
    ],
)
def test_evaluate_names_the_limit_that_a_plan_breaks(settings, note):
    case = ro.load_case(SMALL)
    scored = ro.AirportResilience(case, **settings).evaluate(ro.AirportResilience(case).solve())
    assert scored.status == "infeasible"
    assert any(note in text for text in scored.notes)


def test_on_other_scenarios_only_the_purchases_carry_over():
    result, other = (ro.AirportResilience(ro.load_case(SMALL), seed=seed) for seed in (0, 1))
    result = result.solve()
    purchases = {"teams": result.summary["teams_added"], "equipment": result.summary["equipment_added"]}
    assert other.evaluate(result).objective == other.evaluate(purchases).objective != result.objective


@pytest.mark.parametrize("plan", [["roller"], {"team": 1}, {"teams": 1.5}, {"teams": -1}, {"equipment": {"rake": 1}}])
def test_a_malformed_plan_is_refused(plan):
    with pytest.raises(UsageError):
        ro.AirportResilience(ro.load_case(SMALL)).evaluate(plan)


def odd_ids():
    name = "$<b>_1 桥"
    case = strip(f"s,{name},0,200,hole", runways=f"runway,first_end,second_end,length; {name},09,27,400")
    return case.with_tables(
        runway_nodes=frame(f"runway,node,position; {name},w,0; {name},e,400"),
        envelopes=frame(f"runway,arrivals,departures; {name},9,9"),
    )


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (lambda: ro.load_case(SMALL), {}),
        (odd_ids, {"owned_teams": 2}),
        (lambda: strip(runway_nodes="runway,node,position; R,w,0"), {}),
        (lambda: strip("s,R,0,,hole"), {"criterion": "worst-case"}),
    ],
)
def test_a_saved_result_is_shown_and_scored_again(case, settings, tmp_path):
    problem = ro.AirportResilience(case(), **settings)
    result = problem.solve()
    page = result.save(tmp_path).read_text(encoding="utf-8")
    assert "<b>_1" not in page
    loaded = ro.load_result(tmp_path)
    assert VIEW.sentences(loaded) == VIEW.sentences(result)
    assert (
        loaded.save(tmp_path / "again").read_text(encoding="utf-8").count("image/svg") == page.count("image/svg") >= 2
    )
    assert problem.evaluate(loaded).objective == result.objective
