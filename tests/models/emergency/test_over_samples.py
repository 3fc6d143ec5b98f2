"""Stage II over the damage samples, without and with retrofits."""

import numpy as np
import pyomo.environ as pyo
import pytest

import resilopt as ro
from tests.road_cases import random_road, table


@pytest.fixture(scope="module")
def chain():
    """H - A - B. The quakes take 35 + 20 and 20 hours, or 20 + 20 and 0 with `near` retrofitted; the flood takes 20."""
    samples = [
        ("q1", "quake", "near", "complete", "extensive"),
        ("q1", "quake", "far", "extensive", "none"),
        ("q2", "quake", "near", "extensive", "slight"),
        ("f", "flood", "far", "extensive", "none"),
    ]
    case = ro.load_case(
        {
            "nodes": table("node emergency population", ("H", 1, 0), ("A", 0, 100), ("B", 0, 10)),
            "links": table("link from to", (1, "H", "A"), (2, "A", "B")),
            "bridges": table("bridge link", ("near", 1), ("far", 2)),
            "samples": table("sample event bridge damage retrofitted_damage", *samples),
            "hazard_events": table("event annual_rate", ("quake", 0.01), ("flood", 0.04)),
        }
    )
    return ro.EmergencyRepair(case, crews=1, damage="samples", retrofitted=["near"])


@pytest.mark.parametrize("method", ["auto", "extensive"])
def test_distribution_by_hand(chain, method):
    result = chain.solve(method=method)
    samples, summary = result.tables["samples"], result.summary
    assert samples[["sample", "finish", "finish_before"]].to_numpy().tolist() == [
        ["f", 20, 20],
        ["q1", 40, 55],
        ["q2", 0, 20],
    ]
    assert (result.status, result.objective, summary["finish_before"]) == (
        "optimal",
        pytest.approx(20),
        pytest.approx(23.5),
    )
    assert (summary["people_cut_off"], summary["people_cut_off_before"]) == pytest.approx((19, 30))
    assert summary["person_hours"] == pytest.approx(0.8 * 200 + 0.1 * (100 * 20 + 10 * 40))
    assert result.tables["distribution"].set_index("figure").loc["finish_before", ["median", "p95"]].tolist() == [
        20,
        55,
    ]
    assert result.tables["nodes"]["cut_off_probability"].tolist() == pytest.approx([0.1, 0.9, 0])
    assert chain.evaluate(result).summary == result.summary


def test_a_priority_list_is_followed_in_every_sample(chain):
    assert chain.evaluate(["far", "near"]).summary["person_hours"] == pytest.approx(0.8 * 200 + 0.1 * 110 * 40)
    assert chain.evaluate(["far"]).notes[0] == "Sample q1: These nodes stay cut off: A, B."


def test_a_users_row_counts_in_its_sample(chain):
    model = chain.build()
    model.barred = pyo.Constraint(expr=model.sample["q1"].reopen["far"] == 0)
    assert chain.solve(model=model).status == "infeasible"


def test_the_report_and_a_stopped_run(chain, tmp_path):
    result = chain.solve(time_limit=1e-9)
    assert result.bound <= 20 <= result.objective + 1e-9
    assert "after 20 hours on average over 3 simulated disasters, against 23.5" in result.save(tmp_path).read_text()
    assert len(ro.load_result(tmp_path).plot("distribution").axes[0].lines) == 2


def test_each_sample_equals_that_damage_observed():
    tables = random_road(3, nodes=10, links=12, bridges=10)
    tables["bridges"] = tables["bridges"].drop(columns="damage")
    damage = np.random.default_rng(0).integers(1, 5, (5, 10))
    samples = table("sample bridge damage", *[(s, f"B{b}", level) for (s, b), level in np.ndenumerate(damage)])
    problem = ro.EmergencyRepair(ro.load_case(tables | {"samples": samples}), damage="samples", retrofitted="B0,B1")
    found = problem.solve().tables["samples"]
    for column, levels in (("finish_before", damage), ("finish", damage * (np.arange(10) > 1))):
        cases = [ro.load_case(tables | {"bridges": tables["bridges"].assign(damage=row)}) for row in levels]
        assert found[column].tolist() == pytest.approx([ro.EmergencyRepair(case).solve().objective for case in cases])
    assert found["finish"].sum() < found["finish_before"].sum()


def test_retrofits_need_samples(chain):
    with pytest.raises(ro.UsageError, match="Set damage = samples"):
        ro.EmergencyRepair(chain.case, retrofitted="near")
