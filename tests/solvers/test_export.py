import pyomo.environ as pyo
import pyscipopt
import pytest

from resilopt.solvers import UsageError, export_model
from tests.support import optimum_of_file

IDS = ["A-1", "A_1", "A 1", "桥1", "x" * 300, "x" * 301, "a\nEnd", "\\ <= 3", "", "1e5", "A_1#2"]


def awkward_model():
    """Take the three most valuable ids (10 + 9 + 8), inflow 2.5, free −1 and the constant 100: 130.5."""
    model = pyo.ConcreteModel()
    model.take = pyo.Var(IDS, domain=pyo.Binary)
    model.inflow, model.free, model.unused = pyo.Var(bounds=(0, 2.5)), pyo.Var(), pyo.Var()
    model.at_most = pyo.Constraint(expr=(1, sum(model.take.values()), 3))
    model.end = pyo.Constraint(expr=model.free >= -1)
    value = sum(rank * model.take[name] for rank, name in enumerate(IDS))
    model.value = pyo.Objective(expr=value + model.inflow - model.free + 100, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_export_reads_back_with_readable_names(tmp_path, suffix):
    path = export_model(awkward_model(), tmp_path / f"model.{suffix}")
    assert optimum_of_file(path) == pytest.approx(130.5)
    text = path.read_text(encoding="ascii")
    assert all(name in text for name in ("take(A_1)", "take(A_1)#3", "take(u68651)", "at_most"))
    assert max(map(len, text.split())) < 255


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_sets_are_binaries_for_highs_and_native_for_scip(tmp_path, suffix):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0, 4))
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    model.total = pyo.Objective(expr=model.x[0] + 2 * model.x[1], sense=pyo.maximize)
    assert optimum_of_file(export_model(model, tmp_path / f"binary.{suffix}")) == pytest.approx(8)
    native = export_model(model, tmp_path / f"native.{suffix}", solver="scip_direct")
    assert "SOS" in native.read_text()
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(native))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(8)


def test_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"\.lp or \.mps"):
        export_model(awkward_model(), tmp_path / "model.txt")
