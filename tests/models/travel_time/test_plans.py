import pandas as pd
import pytest

import resilopt as ro
from resilopt.views.travel_time import VIEW
from tests.models.travel_time.cases import one_bridge
from tests.support import CASES


@pytest.fixture(scope="module")
def corridor():
    return ro.load_case(CASES / "corridor")


def test_a_plan_is_priced_by_the_printed_equations(corridor):
    plan = {
        "expand": {"valley": 0.1},
        "retrofit": {("valley", "flood"): 0.2},
        "prepare": {("valley", "flood"): 0.5},
        "repair": {("valley", "flood-1"): 0.3},
    }
    result = ro.TravelTimeResilience(corridor, budget=9).evaluate(plan)
    effort = 1.1 * (1 - 0.3 * 0.5) * 11 / 12 * 0.3
    (repair,) = result.tables["repairs"].itertuples()
    assert (repair.cost, repair.time, repair.capacity) == pytest.approx(
        (4.5 * effort, 9 * effort, 1.1 * (1 + 11 * 0.5))
    )
    ahead = 14 * 0.1 + 7 * 1.1 * 0.2
    assert result.tables["scenarios"]["cost"].tolist() == pytest.approx(
        [ahead + 0.25 + repair.cost, ahead + 0.25, ahead, ahead]
    )
    assert result.status == "feasible"


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"expand": {"valley": 0.4}}, "over the budget of 4"),
        ({"expand": {"valley": 0.6}}, "its limit of 0.5"),
        ({"expand": {"bridge": 0.1}}, "not available"),
        ({"repair": {("valley", "flood-1"): 0.5}}, "over the period of 3"),
        ({"repair": {("valley", "flood-2"): 0.5}, "retrofit": {("valley", "flood"): 0.6}}, "add up to over 1"),
    ],
)
def test_a_plan_that_breaks_a_limit_is_told_which(corridor, plan, message):
    result = ro.TravelTimeResilience(corridor, budget=4).evaluate(plan)
    assert result.status == "infeasible"
    assert any(message in note for note in result.notes)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (["valley"], "is a result, or a mapping"),
        ({"widen": {"valley": 1}}, "unknown action"),
        ({"expand": {"valey": 1}}, "Did you mean 'valley'"),
        ({"expand": {"valley": -1}}, "0 or more"),
        ({"prepare": {"valley": 1}}, "is a result, or a mapping"),
        ({"plan": pd.DataFrame()}, "with the columns"),
    ],
)
def test_a_malformed_plan_is_refused(corridor, plan, message):
    with pytest.raises(ro.UsageError, match=message):
        ro.TravelTimeResilience(corridor).evaluate(plan)


def test_a_budget_is_needed_only_to_solve(corridor):
    problem = ro.TravelTimeResilience(corridor)
    assert problem.evaluate({}).objective == pytest.approx(2060.2018208)
    with pytest.raises(ro.UsageError, match="needs a budget"):
        problem.solve()


def test_faults_name_their_place(corridor):
    tables = corridor.tables
    tables["damage"].loc[0, "capacity"] = "10"
    tables["actions"].loc[1, "hazard"] = ""
    tables["links"].loc[0, "expansion_cost"] = "0"
    with pytest.raises(ro.CaseError) as error:
        ro.TravelTimeResilience(ro.load_case(tables))
    assert {fault.column for fault in error.value.faults} == {"capacity", "hazard", "expansion_max"}


def test_doubtful_actions_are_noted(corridor):
    actions = corridor.tables["actions"]
    actions.loc[0, "hazard"], actions.loc[2, "response_time"] = "earthquak", ""
    warnings = " ".join(ro.TravelTimeResilience(corridor.with_tables(actions=actions)).warnings)
    assert "Did you mean 'earthquake'" in warnings
    assert "link valley, take no time" in warnings


def test_row_order_does_not_matter(corridor):
    reversed_rows = ro.load_case({name: table[::-1] for name, table in corridor.tables.items()})
    plans = [
        ro.TravelTimeResilience(case, budget=4, period=3).solve().tables["plan"] for case in (corridor, reversed_rows)
    ]
    pd.testing.assert_frame_equal(*plans)


def test_the_usual_rule_keeps_the_budget_for_repairs():
    # Restoring the 8 lost costs 0.8·5, so 2 buys a capacity of 6. Retrofitting, at 1, would have kept all 10.
    result = ro.TravelTimeResilience(one_bridge(retrofit_cost=1, response_cost=5), budget=2).solve()
    assert (result.objective, result.summary["travel_time_usual_rule"]) == pytest.approx((20, 10 * (1 + 10 / 6)))
    assert "take 20 on average, against 60 with no action and 26.67 if the budget is kept" in VIEW.sentences(result)[1]


@pytest.mark.parametrize("budget", [0, 4])
def test_a_saved_result_can_be_shown_and_scored_again(tmp_path, budget):
    case = one_bridge(hazard="_$x^<b>", retrofit_cost=9, preparedness_cost=0.1, response_cost=5, response_time=10)
    case = case.with_tables(scenarios=case.tables["scenarios"].assign(hazard="_$x^<b>"))
    problem = ro.TravelTimeResilience(case, budget=budget, period=2)
    report = problem.solve().save(tmp_path / "out").read_text()
    result = ro.load_result(tmp_path / "out")
    assert "^<b>" not in report
    assert problem.evaluate(result).objective == pytest.approx(result.objective)
    assert ("against _$x^<b>" in VIEW.sentences(result)[0]) == bool(budget)
    assert result.plot("distribution").axes[0].get_xlabel() == "resilience"
