"""The result's figures on cases that can be solved by hand, and bad input."""

import numpy as np
import pandas as pd
import pytest

import resilopt as ro
from resilopt.models.investment import appraisal
from resilopt.models.investment.estimates import ratio_estimates
from resilopt.models.investment.losses import LossEvaluator
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped
from resilopt.views.view import view_of
from tests.models.investment.by_enumeration import Enumeration, random_tables
from tests.support import CASES

SAMPLE = ["sample", "event", "bridge", "damage", "retrofitted_damage"]


def valley(**changes):
    """600 trips from A to B take 10 minutes over Main, or 30 without. 60 from A to C, over Spur too, take 15.

    At 60 an hour a vehicle-minute costs 1. Closed for its 100 days, Main costs 660 · 20 · 100 = 1,320,000 in delay, and
    Spur 60 · (115 − 15) · 100 = 600,000 in trips given up. Repairs cost 1,000,000 and 200,000.
    """
    tables = {
        "nodes": pd.DataFrame({"node": list("ABC"), "emergency": [True, False, False], "population": [0, 900, 80]}),
        "links": pd.DataFrame(
            {"link": ["ab", "far", "bc"], "from": list("AAB"), "to": list("BBC"), "free_flow_time": [10, 30, 5]}
        ),
        "demand": pd.DataFrame({"origin": ["A", "A"], "destination": ["B", "C"], "demand": [600, 60]}),
        "bridges": pd.DataFrame(
            {
                "bridge": ["Main", "Spur"],
                "link": ["ab", "bc"],
                "retrofit_cost": [100_000, 60_000],
                "replacement_cost": [1e6, 2e5],
            }
        ),
        "hazard_events": pd.DataFrame({"event": ["quake"], "annual_rate": [0.02]}),
        "samples": pd.DataFrame([(1, "quake", "Main", 4, 0), (2, "quake", "Spur", 4, 0)], columns=SAMPLE),
        "damage_states": pd.DataFrame({"damage": [3, 4], "repair_time": 100}),
    }
    return ro.load_case({name: table for name, table in (tables | changes).items() if table is not None})


def solve(case, **settings):
    given = {"budget": 100_000, "value_of_time": 60, "penalty": 115, "discount_rate": 0.0, "years": 5}
    return ro.Investment(case, **given | settings).solve()


def test_every_figure_of_the_valley():
    result = solve(valley())
    assert (result.status, result.summary["retrofitted"]) == ("optimal", ("Main",))
    expected = {
        "annual_loss_before": 31_200,
        "annual_repair_before": 12_000,
        "annual_delay_before": 13_200,
        "annual_given_up_before": 6_000,
        "annual_loss": 8_000,
        "annual_delay": 0,
        "annual_trips_given_up": 60,
        "benefit_cost_ratio": 1.16,
        "net_present_value": 16_000,
        "best_budget": 100_000,
        "people_cut_off": 40,
        "annual_person_days_cut_off": 80,
        "annual_loss_error": 8_000,  # the samples' losses are 0 and 800,000
        "annual_benefit_error": 23_200,
    }
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)
    assert "held_out_annual_loss" not in result.summary
    assert list(result.tables["bridges"]["benefit_cost_ratio"]) == pytest.approx([1.16, 5 * 8_000 / 60_000])
    curve = [[0, 0.02, 0.02], [800_000, 0.02, 0.01], [2_320_000, 0.01, 0]]
    assert result.tables["exceedance"].to_numpy() == pytest.approx(np.array(curve))
    front = result.tables["front"].drop_duplicates("cost")
    assert dict(zip(front["cost"], front["annual_loss"], strict=True)) == pytest.approx(
        {0: 31_200, 60_000: 23_200, 100_000: 8_000, 160_000: 0}
    )


def test_discounting_periods_and_units():
    result = solve(valley(), discount_rate=0.1, years=2, periods_per_day=2)
    assert result.summary["net_present_value"] == pytest.approx((10_000 + 26_400) * (1 / 1.1 + 1 / 1.21) - 100_000)
    in_hours_and_weeks = valley().with_metadata(units={"travel_time": "h", "repair_time": "weeks"})
    assert solve(in_hours_and_weeks).summary["annual_delay_before"] == pytest.approx(13_200 * 60 * 7)


def test_one_crew_takes_the_larger_detour_first():
    both = pd.DataFrame([(1, "quake", "Main", 4, 0), (1, "quake", "Spur", 4, 0)], columns=SAMPLE)
    # Main's 600 trips are delayed for 100 days, and Spur's 60 given up for 200.
    assert solve(valley(samples=both), budget=0, crews=1).objective == pytest.approx(0.02 * (1.2e6 + 1.2e6 + 1.2e6))


def test_under_braess_the_best_plan_leaves_money_unspent():
    """With the middle link, the 6 trips take 92 each; without it, 83. Its collapse is a gain of 54 a day."""
    links = pd.DataFrame(
        [
            ("sa", "S", "A", 1e-6, 1e7),
            ("bt", "B", "T", 1e-6, 1e7),
            ("at", "A", "T", 50, 0.02),
            ("sb", "S", "B", 50, 0.02),
            ("ab", "A", "B", 10, 0.1),
        ],
        columns=["link", "from", "to", "free_flow_time", "b"],
    ).assign(directed=True, capacity=1, power=1)
    case = valley(
        nodes=None,
        links=links,
        demand=pd.DataFrame({"origin": ["S"], "destination": ["T"], "demand": [6]}),
        bridges=pd.DataFrame({"bridge": ["Main"], "link": ["ab"], "retrofit_cost": [1], "replacement_cost": [1000]}),
        samples=pd.DataFrame([(1, "quake", "Main", 4, 0)], columns=SAMPLE),
    )
    result = solve(case, penalty=500)
    assert (result.summary["retrofitted"], result.objective) == ((), pytest.approx(0.02 * (1000 - 5400), rel=1e-5))
    assert result.bound == pytest.approx(result.objective, rel=1e-4)
    assert solve(case, penalty=500, routing="so").summary["retrofitted"] == ("Main",)


def test_samples_that_did_not_choose_the_plan_show_its_optimism():
    """Each sample fells another bridge, so no retrofit helps in any sample but its own."""
    names = [f"B{number}" for number in range(20)]
    bridges = pd.DataFrame({"bridge": names, "link": "far", "retrofit_cost": 1, "replacement_cost": 1000})
    samples = pd.DataFrame([(name, "quake", name, 4, 0) for name in names], columns=SAMPLE)
    summary = solve(valley(bridges=bridges, samples=samples), budget=5, compare=False, front_points=0).summary
    assert (summary["annual_loss"], summary["held_out_annual_loss"]) == pytest.approx((15, 20))
    assert summary["held_out_benefit_cost_ratio"] == pytest.approx(0)


def test_comparison_front_and_bridges_hold_true_losses():
    truth = Enumeration(random_tables(7), "ue")
    result = truth.problem(budget=12_000).solve()
    comparison, front, chosen = result.tables["comparison"], result.tables["front"], set(result.summary["retrofitted"])
    assert len(comparison) == 5
    assert (comparison["cost"] <= 12_000).all()
    assert (front["cost"] <= front["budget"]).all()
    for row in pd.concat([comparison, front]).itertuples():
        assert row.annual_loss == pytest.approx(truth.objective(row.bridges.split(", ")), rel=1e-6)
    for row in result.tables["bridges"].itertuples():
        saved = truth.objective(chosen - {row.bridge}) - truth.objective(chosen | {row.bridge})
        assert row.annual_benefit == pytest.approx(saved, rel=1e-6, abs=1e-3)
    assert truth.problem().evaluate(result).objective == pytest.approx(result.objective)


def test_the_rankings_take_what_agencies_would():
    costly = valley().tables["bridges"].assign(retrofit_cost=[100_000, 10_000])
    result = solve(valley(bridges=costly))
    plans = result.tables["comparison"].set_index("plan")["bridges"]
    assert (plans["ranked by traffic"], plans["ranked by own benefit-cost"], plans["this plan"]) == (
        "Main",
        "Spur",
        "Main",
    )


def test_estimates_are_called_so_and_agree_with_the_exact_losses(monkeypatch):
    monkeypatch.setattr(appraisal, "evaluator_for", lambda inputs, *_: inputs.relaxed)
    result = ro.Investment(ro.load_case(CASES / "river-town"), budget=700_000).solve()
    assert result.objective == pytest.approx(136_976.1784)
    assert set(result.summary["estimated"]) == {"front", "bridges"}
    assert any("these are estimates" in note for note in result.notes)
    assert sum(sentence.startswith("By an estimate") for sentence in view_of(result).sentences(result)) == 1
    losses = result.tables["comparison"]["annual_loss"]
    assert (losses.iloc[0], losses.iloc[-1]) == pytest.approx((136_976.1784, 432_263.1034))


@pytest.mark.parametrize("assigned", [5, 12])
def test_a_biased_estimate_of_the_rivals_is_corrected_by_samples_or_left_out(monkeypatch, assigned):
    # Each estimate is three times the truth, and time runs out after some samples.
    tables = random_tables(0, samples=20)
    budget = tables["bridges"]["retrofit_cost"].sum() / 2
    problem = ro.Investment(ro.load_case(tables), budget=budget, routing="so", front_points=0, folds=0, gap=0.5)
    true, exact, asked = problem.solve().tables["comparison"]["annual_loss"], problem._inputs.exact, set()
    assign = exact.losses

    def until_stopped(plan, run, wanted):
        asked.add(int(wanted.argmax()))
        if len(asked) > assigned:
            raise Stopped
        return assign(plan, run, wanted)

    def hurried(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(exact, "losses", until_stopped)
            return ratio_estimates(*arguments)

    monkeypatch.setattr(appraisal, "ratio_estimates", hurried)
    monkeypatch.setattr(appraisal, "evaluator_for", lambda inputs, *_: inputs.relaxed)
    monkeypatch.setattr(appraisal, "calibrated", lambda *_: lambda plan, wanted: 3 * assign(plan, Run(), wanted).total)
    result = problem.solve()
    if assigned < 8:
        assert "comparison" not in (*result.tables, *result.summary["estimated"])
        return
    assert list(result.tables["comparison"]["annual_loss"]) == pytest.approx(list(true))
    assert "comparison" in result.summary["estimated"]
    assert any("exact in 12 random samples" in note for note in result.notes)
    assert any(sentence.startswith("By an estimate") for sentence in view_of(result).sentences(result))


def test_a_case_too_slow_to_score_in_time_still_gets_a_plan(monkeypatch):
    monkeypatch.setattr(LossEvaluator, "seconds_for", lambda *_: 500.0)
    result = solve(valley(), time_limit=1e-6)
    assert (result.objective, "takes about 500 s" in " ".join(result.notes)) == (pytest.approx(8_000), True)
    monkeypatch.setattr(LossEvaluator, "seconds_for", lambda *_: 5000.0)
    with pytest.raises(ro.UsageError, match="about 5,000 s"):
        solve(valley())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hazard_events": pd.DataFrame({"event": ["quake"], "annual_rate": [-0.1]})}, "annual_rate"),
        ({"hazard_events": None}, "hazard_events.*missing"),
        ({"samples": pd.DataFrame([(1, "flood", "Main", 4, 0)], columns=SAMPLE)}, "unknown event 'flood'"),
        (
            {"samples": pd.DataFrame([(1, "quake", "Main", 4, 0), (2, None, "Spur", 4, 0)], columns=SAMPLE)},
            "row 3.*event",
        ),
        ({"samples": pd.DataFrame([(1, "quake", "Main", 1, 3)], columns=SAMPLE)}, "row 2.*extensive is worse.*slight"),
        ({"bridges": pd.DataFrame({"bridge": ["Main", "Spur"], "link": "ab", "retrofit_cost": 1})}, "replacement_cost"),
        ({"damage_states": pd.DataFrame({"damage": [4], "repair_time": [100]})}, "complete damage ends sooner"),
        ({"damage_states": pd.DataFrame({"damage": [0], "cost_share": [0.1]})}, "without damage loses nothing"),
        ({"damage_states": pd.DataFrame({"damage": [1], "cost_share": [3]})}, "3 times the replacement"),
        ({"bridges": valley().tables["bridges"].assign(repair_time_factor=[0, 2])}, "row 2.*repair_time_factor"),
        ({"links": valley().tables["links"].assign(free_flow_time=0)}, "every time is 0"),
        ({"demand": None}, "demand.*missing"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(ro.CaseError, match=words):
        ro.Investment(valley(**changes))


def test_a_penalty_below_a_usual_trip_is_noted():
    assert "60 trips are given up even without damage" in " ".join(solve(valley(), penalty=12).notes)


def test_limits_that_cannot_hold():
    assert solve(valley(), include=["Main", "Spur"]).status == "infeasible"
    assert ro.Investment(valley(), budget=1).evaluate(["Main"]).status == "infeasible"
    with pytest.raises(ro.UsageError, match="needs a budget"):
        ro.Investment(valley()).solve()


@pytest.mark.parametrize(
    ("money", "value"),
    [
        ("$", 32.072),
        ("USD", 32.072),
        ("$1000", 0.032072),
        ("EUR", None),
        ("C$", None),
        ("CAD $", None),
        ("Canadian dollars", None),
        ("usd", 32.072),
    ],
)
def test_the_default_value_of_time_is_in_us_dollars(money, value):
    case = valley().with_metadata(units={"money": money})
    if value is None:
        with pytest.raises(ro.UsageError, match="needs a value_of_time"):
            solve(case, value_of_time=None)
    else:
        result = solve(case, value_of_time=None)
        assert result.summary["value_of_time"] == pytest.approx(value)
        assert "USDOT" in " ".join(result.notes)
        assert "Hazus" in " ".join(result.notes)


@pytest.mark.parametrize("settings", [{"budget": 0}, {"criterion": "cvar", "cvar_weight": 0.5}])
def test_a_saved_result_shows_itself(settings, tmp_path):
    result = solve(valley(), **settings)
    assert all(plot.draw(result) for plot in view_of(result).plots.values())
    result.save(tmp_path)
    assert ("best_budget" in result.summary) == ("criterion" not in settings)
    again = ro.load_result(tmp_path)
    assert view_of(again).sentences(again) == view_of(result).sentences(result)


@pytest.mark.parametrize("routing", ["shortest", "ue"])
@pytest.mark.parametrize(
    ("table", "change", "settings"),
    [
        ("samples", {"damage": 0, "retrofitted_damage": 0}, {}),
        ("samples", {"damage": 1, "retrofitted_damage": 0}, {"crews": 1}),
        ("bridges", {"retrofit_cost": 0}, {"budget": 0}),
        ("bridges", {"replacement_cost": 0}, {"value_of_time": 0}),
        ("hazard_events", {"annual_rate": [0, 0.1]}, {"criterion": "worst-case"}),
    ],
)
def test_cases_with_nothing_in_one_column(routing, table, change, settings):
    tables = random_tables(3, bridges=3, samples=2)
    tables[table] = tables[table].assign(**change)
    problem = ro.Investment(ro.load_case(tables), **{"routing": routing, "budget": 9000, "penalty": 70} | settings)
    result = problem.solve(front_points=2)
    plans = [[f"B{bit}" for bit in range(3) if plan >> bit & 1] for plan in range(8)]
    quick = ro.Investment(problem.case, **problem.settings.model_dump(exclude_unset=True), compare=False)
    best = min(each.objective for each in map(quick.evaluate, plans) if each.status != "infeasible")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4, abs=1e-6))
    assert "nan" not in " ".join(view_of(result).sentences(result))
