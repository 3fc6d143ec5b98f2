"""What a report says first, and whether its pictures show what it names."""

import re
from dataclasses import replace
from itertools import combinations

import pandas as pd
import pytest

import resilopt as ro
from resilopt.plots.gantt import gantt
from resilopt.report.page import report_page
from resilopt.views.view import view_of
from tests.support import ROOT

STORED = sorted(ROOT.glob("tests/format-1*/results/*.json"))


def stored(name, folder="format-1"):
    return ro.load_result(ROOT / "tests" / folder / "results" / f"{name}.json")


def said(result):
    return " ".join(view_of(result).sentences(result))


@pytest.mark.parametrize("file", STORED, ids=lambda file: f"{file.parts[-3]}-{file.stem}")
def test_a_box_has_one_figure_and_explains_its_abbreviations(file):
    result = ro.load_result(file)
    view = view_of(result)
    assert re.search(r"\d", view.headline_of(result).figure)
    assert view.headline_of(replace(result, status="infeasible")) is None
    text = f"{said(result)} {view.aim(result)}"
    for term in re.finditer(r"\b([RTW]IPW|APMF|[ST]RT|CRTd|CVaR|P?UE)\b", text):
        assert text[text.index(term[0]) - 1] == "(", term[0]
    assert not re.search(r"\bnan\b|None|at time \d", text)


def test_the_box_says_what_the_proof_is_about():
    result = stored("recovery")
    page = report_page([replace(result, settings={**result.settings, "objective": "trt"})])
    assert "The aim is the least total recovery time (TRT)." in page
    assert page.count('class="headline"') == 1


@pytest.mark.parametrize(
    ("baseline", "verdict"),
    [
        ((10, 30, 20), "does neither better nor worse."),
        ((8, 30, 20), "loses 25 % more service."),
        (
            (20, 31, 18),
            (
                "loses 50 % less service and ends sooner (after 30 days instead of 31), "
                "but has service back to 90 % later (after 20 days instead of 18)."
            ),
        ),
    ],
)
def test_recovery_says_where_the_usual_rule_is_better(baseline, verdict):
    result, keys = stored("recovery"), ("loss", "trt", "time_to_level")
    ours, usual = (dict(zip(keys, figures, strict=True)) for figures in ((10, 30, 20), baseline))
    result = replace(result, summary={**result.summary, **ours, "baseline": usual}, units={"repair_time": "days"})
    assert said(result).endswith(f"Against the usual rule, busiest bridge first, this plan {verdict}")


def test_a_time_without_a_unit_is_said_to_have_none():
    assert "does not name the unit" in said(stored("recovery"))


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("retrofit", lambda result: result.summary["retrofitted"]),
        ("emergency", lambda result: [*result.summary["reopened"], *result.summary["cut_off"]]),
        ("recovery", lambda result: result.summary["order"]),
        ("max-flow", lambda result: result.tables["bottlenecks"]["link"].head(5)),
        ("relief-network", lambda result: result.tables["links"].query("in_network > 0.5")["link"]),
        ("building", lambda result: result.tables["routes"].nlargest(1, "risk")["room"]),
        ("travel-time", lambda result: [*result.tables["plan"]["link"], *result.tables["repairs"]["link"]]),
    ],
)
def test_the_map_names_what_the_text_names(name, ids):
    result = stored(name)
    drawing = result.plot("floor_plan" if name == "building" else "map").network_map
    labels = {text.removeprefix("link ").removeprefix("node ") for _, text in drawing.names}
    assert set() < set(ids(result)) <= labels


def test_a_gantt_chart_names_every_repair_however_short():
    lengths = pd.Series([200 if job % 11 == 10 else 0.6 for job in range(66)])
    crews = lengths.index // 11 + 1
    finish = lengths.groupby(crews).cumsum()
    names = [f"B{job}" for job in range(66)]
    figure = gantt(pd.DataFrame({"bridge": names, "crew": crews, "start": finish - lengths, "finish": finish}), "days")
    figure.draw_without_rendering()
    texts = figure.axes[0].texts
    assert [text.get_text() for text in texts] == names
    assert not any(a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in texts], 2))
