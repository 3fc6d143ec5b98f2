"""The farmer's problem and SSLP give their published values."""

import pytest

from benchmarks.programs.farmer import ACRES, CROPS, farm, farmer, large_farmer
from benchmarks.programs.sslp import sslp
from resilopt.decomposition import integer_l_shaped, l_shaped, solve_extensive, solve_scenario, value_of_information
from resilopt.solvers import Status
from tests.support import shared_path


@pytest.mark.parametrize("method", [solve_extensive, l_shaped])
def test_farmer(method):
    result = method(farmer(), gap=1e-9)
    assert result.status == Status.OPTIMAL
    assert result.objective == pytest.approx(-108_390)
    assert result.first_stage == pytest.approx({"acres[wheat]": 170, "acres[corn]": 80, "acres[beets]": 250})
    assert result.scenario_values == pytest.approx({"poor": -48_820, "average": -109_350, "good": -167_000})
    # 80 acres yield 192 of the 240 tons of corn needed.
    assert solve_scenario(farmer(), "poor", result).bought["corn"].value == pytest.approx(48)


def test_farmers_value_of_information():
    value = value_of_information(farmer(), farm(CROPS, ACRES, [1, 1, 1]))
    assert value.wait_and_see.objective == pytest.approx(-115_405.56, abs=0.01)
    assert value.evpi == pytest.approx(7_015.56, abs=0.01)
    assert value.mean_plan.objective == pytest.approx(-107_240)
    assert value.vss == pytest.approx(1_150)


def test_stabilising_saves_rounds_on_a_farm_of_many_crops():
    program = large_farmer(40, 6)
    steady, plain = l_shaped(program), l_shaped(program, stabilise=False)
    assert steady.objective == pytest.approx(solve_extensive(program).objective, rel=1e-4)
    assert steady.counts["rounds"] < plain.counts["rounds"]


@pytest.mark.parametrize(("name", "optimum"), [("sslp_5_25_50", -121.6), ("sslp_15_45_5", -262.4)])
def test_sslp(name, optimum):
    result = integer_l_shaped(sslp(shared_path(f"data/sslp/{name}")))
    assert result.status == Status.OPTIMAL
    assert result.objective == pytest.approx(optimum)
    assert result.counts["exact_plans"] < result.counts["rounds"] / 3  # LP cuts rule out most plans
