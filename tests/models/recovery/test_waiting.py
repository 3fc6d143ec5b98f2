"""Crews that wait."""

import pandas as pd
import pyomo.environ as pyo
import pytest

from resilopt import Recovery, load_case
from resilopt.views.view import view_of
from tests.models.recovery.oracle import small_case
from tests.models.recovery.test_recovery import chain


@pytest.mark.parametrize("method", ["auto", "extensive"])
def test_waiting_a_day_for_the_main_road_beats_starting_on_the_lane(method):
    links = pd.DataFrame({"link": ["main", "lane"], "from": ["A", "B"], "to": ["B", "C"], "capacity": [100, 1]})
    bridges = pd.DataFrame({"bridge": ["big", "small"], "link": links["link"], "damage": 4, "repair_time": [2, 100]})
    problem = Recovery(
        load_case({"links": links, "bridges": bridges.assign(earliest_start=[1, 0])}), metric="apmf", crews=1
    )
    result = problem.solve(method=method)
    assert (result.status, result.objective, result.proof_scope) == ("optimal", 3 * 204 + 100 * 4, ())
    assert "Start with bridge big after 1 time unit. Then, at the times in the" in view_of(result).sentences(result)[0]
    assert problem.evaluate(result).objective == result.objective
    assert problem.evaluate(["big"]).objective == 20_804  # a list alone never waits
    assert not problem.build().no_idling.active


@pytest.mark.parametrize(("seed", "twist"), [(1, "waiting"), (5, "everything"), (11, "everything"), (2, "falling")])
def test_no_choice_of_starts_beats_the_proven_optimum(seed, twist):
    """The Pyomo model allows every start, and is given twice the time."""
    case, settings = small_case(seed, twist)
    for objective in ("loss", "trt"):
        problem = Recovery(case, objective=objective, model_span=45, **settings)
        least = problem.solve(model=problem.build(), gap=1e-7).objective
        assert Recovery(case, objective=objective, **settings).solve().bound == pytest.approx(least)


def test_waiting_can_end_sooner():
    """The long repair frees a long successor, but may start only at 1."""
    links = pd.DataFrame({"link": ["L"], "from": "a", "to": "b"})
    bridges = pd.DataFrame({"bridge": list("abcd"), "link": "L", "damage": 2, "repair_time": [1, 9, 4, 4]})
    precedence = pd.DataFrame({"before": ["a"], "after": ["b"]})
    case = load_case({"links": links, "bridges": bridges.assign(earliest_start=[1, 0, 0, 0]), "precedence": precedence})
    result = Recovery(case, objective="trt", crews=2).solve()
    assert (result.status, result.objective, result.summary["baseline"]["trt"]) == ("optimal", 11, 14)
    assert result.proof_scope == ("for the end time alone",)
    assert "no crew idles" in Recovery(case, objective="srt", crews=2).solve().proof_scope[0]


@pytest.mark.parametrize("objective", ["loss", "srt"])
def test_a_row_that_forces_a_wait_gets_a_hint_that_works(objective):
    def solve(follow_hint):
        problem = Recovery(
            chain(), metric="apmf", objective=objective, crews=1, horizon=40, model_span=14 * follow_hint or None
        )
        model = problem.build()
        model.later = pyo.Constraint(expr=model.start["short"] >= 10)
        if follow_hint and objective == "srt":
            model.no_idling.deactivate()
        return problem.solve(model=model)

    hint = " ".join(solve(False).notes)
    assert "model_span" in hint
    assert ("no_idling.deactivate()" in hint) == (objective == "srt")
    assert solve(True).tables["schedule"].set_index("bridge")["start"]["short"] >= 10
