"""Frozen files with what format 1 gained after its first release: a later release must open them as they are."""

import json
import shutil

import pandas as pd
import pytest

import resilopt as ro
from resilopt.models.common.catalog import BY_NAME
from resilopt.models.loading import problem_class
from resilopt.studies import grid
from tests.support import ROOT

FROZEN = ROOT / "tests" / "format-1-additions"
CASES = {"airport": "airport-places", "protection": "freight-new-link"}


def case(name="ferry-town"):
    return ro.load_case(FROZEN / "cases" / name)


@pytest.mark.parametrize("file", sorted((FROZEN / "results").glob("*.json")), ids=lambda file: file.stem)
def test_a_result_opens_whole_and_its_case_still_gives_its_value(file, tmp_path):
    record, stored = json.loads(file.read_text(encoding="utf-8")), ro.load_result(file)
    del record["files"]
    assert {key: stored.to_dict()[key] for key in record} == record
    assert 'class="headline"' in stored.save(tmp_path).read_text(encoding="utf-8")
    problem = problem_class(BY_NAME[stored.problem])(case(CASES.get(stored.problem, "ferry-town")), **stored.settings)
    again = problem.evaluate(stored)
    assert again.objective == pytest.approx(stored.objective, rel=1e-6)
    assert (again.units, again.crs) == (stored.units, stored.crs)
    used = {each["file"]: set(each["used"]) for each in again.reading}
    assert all(set(each["used"]) <= used[each["file"]] for each in stored.reading)


def test_the_workbook_holds_the_same_case():
    workbook, folder = case("ferry-town.xlsx"), case()
    assert (workbook.settings, workbook.units) == (folder.settings, folder.units)
    stored = ro.load_result(FROZEN / "results" / "investment.json")
    assert ro.Investment(workbook, compare=False).evaluate(stored).objective == pytest.approx(stored.objective)


def test_the_study_resumes_without_solving(tmp_path, monkeypatch):
    def solve_nothing(job, cells, run):
        assert not cells
        return []

    monkeypatch.setattr(grid, "solve_here", solve_nothing)
    folder = shutil.copytree(FROZEN / "study", tmp_path / "study")
    problem = ro.Investment(case(), front_points=0, compare=False)
    study = ro.study(problem, {"budget": [0, 250_000]}, out=folder, workers=1)
    stored = pd.read_csv(FROZEN / "study" / "study.csv")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "study.csv")[list(stored)], stored)
    assert study.plot().axes
