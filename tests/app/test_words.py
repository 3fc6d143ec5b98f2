"""Units and names in sentences."""

import numpy as np
import pandas as pd
import pytest

from resilopt import Result
from resilopt.views import words


def result(**fields):
    return Result(problem="retrofit", method="auto", sense="maximize", status="optimal", **fields)


@pytest.mark.parametrize(
    ("units", "value", "unit", "text"),
    [
        ({"money": "$"}, np.float64(-447_000), "money", "-$447,000"),
        ({"money": "$"}, 12.5, "{money}/year", "$12.50/year"),
        ({"money": "thousand €"}, 306, "money", "€306 thousand"),
        ({"money": "USD"}, 5, "money", "5 USD"),
        ({"repair_time": "days"}, 1, "repair_time", "1 day"),
        ({}, 3, "h", "3 h"),
        ({}, 3, "vehicle-{travel_time}", "3"),
    ],
)
def test_amounts(units, value, unit, text):
    assert words.amount(result(units=units), value, unit) == text


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0 %"), (1e-9, "under 0.0001 %"), (2e-6, "0.0002 %"), (0.9996, "over 99.9 %"), (1, "100 %"), (-0.5, "-50 %")],
)
def test_nearly_all_is_not_all(share, text):
    assert words.percent(share) == text


def test_a_gap_is_rounded_up():
    assert words.assurance(result(objective=1, bound=1.00501)) == "Proven optimal to within 0.51 %."


@pytest.mark.parametrize(("cost", "warning"), [(80, []), (98, ["An overrun of more than 2 %"]), (100, ["Any overrun"])])
def test_a_plan_near_its_budget_says_so(cost, warning):
    said = words.headroom(result(settings={"budget": 100}), cost)
    assert said == [f"{each} in the costs would pass the budget." for each in warning]


def test_names_stand_beside_ids():
    bridges = pd.DataFrame({"bridge": ["B1", "B2"], "name": ["Main Street", None]})
    assert words.named(result(tables={"bridges": bridges}), "bridges", ["B1", "B2"]) == ["B1 (Main Street)", "B2"]


def test_a_proof_says_what_it_covers():
    proven = result(objective=1, bound=1, proof_scope=("on the 9 samples drawn",))
    assert words.assurance(proven) == "Proven optimal on the 9 samples drawn."
