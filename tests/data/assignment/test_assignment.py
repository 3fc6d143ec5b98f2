import json

import numpy as np
import pandas as pd
import pytest

import resilopt as ro
from resilopt import assign
from resilopt.cli.main import run
from resilopt.data.assignment.traffic import Traffic, read_traffic
from tests.data.assignment.roads import braess, by_listing_routes, random_roads, road_case
from tests.support import CASES, shared_path


def traffic_of(case):
    with case.reading() as reader:
        return Traffic(*read_traffic(reader))


def flows(assignment):
    return assignment.tables["links"].groupby("link")["flow"].sum().to_dict()


@pytest.mark.parametrize(
    ("name", "beckmann", "weights"),
    [
        ("SiouxFalls/SiouxFalls", 4_231_335.287107, {}),
        ("Anaheim/Anaheim", 1_286_032.171096, {}),
        ("Winnipeg/Winnipeg", 827_911.494630, {}),
        ("Chicago-Sketch/ChicagoSketch", 17_313_018.738748, {"length_weight": 0.04, "toll_weight": 0.02}),
    ],
)
def test_published_objectives(name, beckmann, weights):
    result = assign(ro.load_case(shared_path(f"data/tntp/{name}_net.tntp")), gap=1e-8, **weights)
    assert result.beckmann == pytest.approx(beckmann, rel=1e-8)
    assert result.relative_gap <= 1e-8


def test_sioux_falls_has_its_770_equilibrium_routes():
    traffic = traffic_of(ro.load_case(shared_path("data/tntp/SiouxFalls/SiouxFalls_net.tntp")))
    assert np.count_nonzero(traffic.pre_event_routes.flow > 1e-6) == 770


def test_sixteen_links_under_the_dissertations_demand():
    assert assign(ro.load_case("example:six-node")).total_travel_time == pytest.approx(37_337.60, abs=0.005)


def test_sixteen_links_under_the_published_design():
    case = ro.load_case("example:six-node")
    links = case.tables["links"]
    links["capacity"] = links["capacity"].astype(float) + links["link"].map({"6": 5.195, "16": 7.596}).fillna(0)
    demand = pd.DataFrame({"origin": [1, 6], "destination": [6, 1], "demand": [5, 10]})
    assert assign(case.with_tables(links=links, demand=demand)).total_travel_time == pytest.approx(186.834, abs=0.001)


def test_braess_paradox():
    case = braess({"shut": {"shortcut": 0}})
    assert assign(case).total_travel_time == pytest.approx(6 * 92)
    assert assign(case, behaviour="so").total_travel_time == pytest.approx(6 * 83)
    assert assign(case, scenario="shut").total_travel_time == pytest.approx(6 * 83)


@pytest.mark.parametrize("seed", range(25))
def test_random_networks_against_a_general_solver(seed):
    links, demand = random_roads(np.random.default_rng(seed))
    case = road_case(links, demand)
    chosen, directed = assign(case), assign(case, behaviour="so")
    assert chosen.relative_gap <= 1e-10
    assert (chosen.beckmann, chosen.total_travel_time) == pytest.approx(by_listing_routes(links, demand), rel=1e-5)
    assert directed.total_travel_time == pytest.approx(by_listing_routes(links, demand, optimum=True)[1], rel=1e-7)


@pytest.mark.parametrize("system_optimum", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_capacity_slopes_match_finite_differences(seed, system_optimum):
    traffic = traffic_of(road_case(*random_roads(np.random.default_rng(seed))))
    situation, capacity = traffic.intact.situation, traffic.capacity

    def total(step):
        return situation.load(capacity + step, system_optimum=system_optimum, gap=1e-13).total

    differences = [(total(step) - total(-step)) / 2e-4 for step in 1e-4 * np.eye(len(capacity))]
    assert situation.load(capacity, system_optimum=system_optimum).capacity_slopes() == pytest.approx(
        differences, rel=1e-4, abs=1e-5
    )


def test_only_those_affected_choose_again():
    # B's 20 trips keep their split of 10 and 10, though A's 10 now crowd one of the two routes: 10·31 + 10·31 + 10·21.
    case = ro.load_case(CASES / "detour")
    partial = assign(case, scenario="closed", behaviour="pue")
    assert partial.total_travel_time == pytest.approx(830)
    assert flows(partial)["BC"] == pytest.approx(flows(assign(case))["BC"])
    assert flows(assign(case, scenario="closed"))["BC"] > flows(partial)["BC"] + 1


def test_pairs_share_equal_stretches_in_proportion():
    # The stretch from m to t splits 2 : 1, so a third of each origin's trips use the narrow link.
    links = [("am", "a", "m", 9, 1, 0, 1), ("bm", "b", "m", 9, 1, 0, 1)]
    links += [("wide", "m", "t", 20, 5, 1, 4), ("narrow", "m", "t", 10, 5, 1, 4)]
    traffic = traffic_of(road_case(links, [("a", "t", 9), ("b", "t", 21)]))
    damaged = np.where(np.array(traffic.network.link_ids) == "narrow", 5, traffic.capacity)
    assert traffic.situation(damaged, partial=True).trips.demand == pytest.approx([3, 7])


def test_equal_constant_routes_share_evenly_despite_a_free_loop():
    links = [("one", "a", "m", 9, 2, 0, 1), ("two", "a", "m", 9, 2, 0, 1), ("on", "m", "t", 9, 1, 1, 1)]
    links += [("out", "m", "x", 9, 0, 0, 1), ("in", "x", "m", 9, 0, 0, 1)]
    assert traffic_of(road_case(links, [("a", "t", 8)])).pre_event_routes.flow == pytest.approx([4, 4])


def test_zones_are_not_passed_through():
    links = [("az", "a", "z", 1, 1, 0, 0), ("zb", "z", "b", 1, 1, 0, 0), ("ab", "a", "b", 1, 7, 0, 0)]
    demand = [("a", "b", 1), ("a", "z", 1), ("z", "b", 1), ("z", "z", 5)]
    nodes = pd.DataFrame({"node": ["a", "b", "z"], "pass_through": [True, True, False]})
    assert assign(road_case(links, demand)).total_travel_time == 4
    assert assign(road_case(links, demand, nodes=nodes)).total_travel_time == 9


def test_a_two_way_link_has_its_capacity_each_way_and_usual_parameters():
    links = pd.DataFrame({"link": ["L"], "from": ["a"], "to": ["b"], "capacity": [10], "free_flow_time": [2]})
    demand = pd.DataFrame({"origin": ["a", "b"], "destination": ["b", "a"], "demand": [10, 20]})
    table = assign(ro.load_case({"links": links, "demand": demand})).tables["links"]
    assert table["time"].tolist() == pytest.approx([2 * 1.15, 2 * (1 + 0.15 * 16)])


def test_tolls_and_lengths_steer_but_are_not_time():
    case = road_case([("fast", "a", "b", 1, 1, 0, 1), ("slow", "a", "b", 1, 3, 0, 1)], [("a", "b", 2)])
    case = case.with_tables(links=case.tables["links"].assign(toll=[50, 0], length=[1, 10]))
    tolled = assign(case, toll_weight=0.1)
    assert (tolled.total_travel_time, tolled.total_cost) == pytest.approx((6, 6))
    both = assign(case, toll_weight=0.1, length_weight=1)
    assert (both.total_travel_time, both.total_cost) == pytest.approx((2, 14))


def test_cut_off_trips_are_charged_and_reported():
    links = [("ab", "a", "b", 1, 2, 0, 1), ("ac", "a", "c", 1, 5, 0, 1)]
    case = road_case(links, [("a", "b", 3), ("a", "c", 1), ("b", "a", 7)], {"cut": {"ab": 0}})
    result = assign(case, scenario="cut")
    assert (result.unserved, result.penalty, result.total_travel_time) == (3, 50, 155)
    assert result.tables["pairs"]["unserved"].tolist() == [3, 0]
    assert "7 trips, such as those from b to a" in result.notes[0]
    assert assign(case, scenario="cut", behaviour="pue", penalty=9).total_travel_time == 32


def test_no_demand_is_no_traffic():
    assert assign(road_case([("ab", "a", "b", 1, 2, 1, 4)], [("a", "b", 0)])).total_travel_time == 0


def test_a_warm_start_saves_work_and_changes_nothing():
    case = ro.load_case("example:six-node")
    intact, damaged = assign(case), assign(case, scenario="flood-1")
    assert assign(case, start=intact).iterations == 0
    assert assign(case, scenario="flood-1", start=intact).total_travel_time == pytest.approx(damaged.total_travel_time)
    with pytest.raises(ro.UsageError, match="other links or pairs"):
        assign(braess(), start=intact)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"behaviour": "pue"}, "Name a scenario"),
        ({"behaviour": "logit"}, "use one of"),
        ({"gap": float("nan")}, "finite number"),
        ({"toll_weight": -1}, "0 or more"),
        ({"scenario": "closd"}, "Did you mean 'closed'"),
        ({"length_weight": 1}, "column length"),
        ({"start": {}}, "what assign returned"),
    ],
)
def test_bad_requests_say_what_to_do(settings, message):
    with pytest.raises((ro.UsageError, ro.CaseError), match=message):
        assign(ro.load_case(CASES / "detour"), **settings)


def test_what_was_passed_over_is_noted():
    case = ro.load_case(CASES / "detour")
    assert "No link has a toll" in assign(case, toll_weight=2).notes[0]
    misspelt = case.with_tables(links=case.tables["links"].rename(columns={"power": "powr"}))
    assert "powr" in assign(misspelt).notes[0]


def test_command(tmp_path, capsys):
    for _ in range(2):  # the second run replaces the first
        assert run(["assign", str(CASES / "detour"), "--json", "--out", str(tmp_path / "out")]) == 0
        assert json.loads(capsys.readouterr().out)["total_travel_time"] == pytest.approx(570)
    table = pd.read_csv(tmp_path / "out" / "links.csv")
    assert table["flow"] @ table["time"] == pytest.approx(570)
    assert run(["assign", str(CASES / "detour"), "--behaviour", "so"]) == 0
    assert "System optimum" in capsys.readouterr().out


def test_an_unused_link_that_ties_with_a_constant_one_changes_no_slope():
    # All five trips take 3, the constant link's time, whatever the capacity of the link that takes 1 + x.
    links = [("a-unused", "s", "t", 1, 3, 1, 1), ("busy", "s", "t", 1, 1, 1, 1), ("constant", "s", "t", 1, 3, 0, 1)]
    traffic = traffic_of(road_case(links, [("s", "t", 5)]))
    flows = {"a-unused": 0.0, "busy": 2.0, "constant": 3.0}
    start = np.array([[*(flows[link] for link in traffic.network.link_ids), 5.0, 0.0]])
    loading = traffic.intact.situation.load(traffic.capacity, start=start)
    assert (loading.total, *loading.capacity_slopes()) == pytest.approx((15, 0, 0, 0), abs=1e-9)
