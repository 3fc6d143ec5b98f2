"""The airport's result in words and figures."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from resilopt.plots.airfield_map import AirfieldMap
from resilopt.plots.gantt import gantt
from resilopt.plots.style import BLUE, GREY, ORANGE, RED, new_axes, shortened, thousands
from resilopt.solvers import Result
from resilopt.views.view import Plot, View
from resilopt.views.words import counted, listed, number, percent

_MOST_NAMED = 5
_MOST_BARS = 20
_LABEL = {"xytext": (9, 4)}
_DOERS = {"in-house": ("in-house", BLUE), "contract": ("by contract", ORANGE)}


def _is_one_event(result: Result) -> bool:
    return len(result.tables["scenarios"]) == 1


def _decision(result: Result) -> list[str]:
    summary = result.summary
    purchases = [] if result.settings["scenario"] else [_purchases(result)]
    when = " in the worst scenario" if result.settings["criterion"] == "worst-case" else " on average"
    service = (
        f"After the repairs the airport serves {percent(summary['resilience'])} of its {number(summary['demand'])} "
        f"movements an hour{'' if _is_one_event(result) else when}, against {percent(summary['coping_capacity'])} "
        f"with no repairs and {percent(summary['undamaged_resilience'])} undamaged."
    )
    if _is_one_event(result):
        return [*purchases, *_repairs(result), service]
    spending = (
        f"Repairs cost on average {number(summary['in_house_cost'])} in-house and "
        f"{number(summary['contract_cost'])} by contract."
    )
    critical = [f"The most critical segments are {listed(names)}."] if (names := _critical(result)) else []
    return [*purchases, service, spending, *critical]


def _purchases(result: Result) -> str:
    summary = result.summary
    items = [counted(summary["teams_added"], "repair team")] if summary["teams_added"] else []
    items += [f"{count} × {name}" for name, count in summary["equipment_added"].items()]
    if not items:
        return "Add no team and no equipment."
    return f"Add {listed(items, 30)}, for {number(summary['preparedness_cost'])}."


def _repairs(result: Result) -> list[str]:
    repairs, configuration = result.tables["repairs"], result.tables["scenarios"]["configuration"].iloc[0]
    sentences = [
        f"Repair {listed(own['segment'].unique(), 30)} {words}, for {number(own['cost'].sum())}."
        for by, (words, _) in _DOERS.items()
        if len(own := repairs[repairs["by"] == by])
    ]
    use = f"Use runway configuration {configuration}." if isinstance(configuration, str) else "No runway can be used."
    return [*(sentences or ["Repair nothing."]), use]


def _critical(result: Result) -> list[str]:
    segments = result.tables["segments"]
    return list(segments["segment"][segments["resilience_lost"] > 0][:_MOST_NAMED])


def _map(result: Result) -> Figure:
    drawing = AirfieldMap(result.tables)
    (_mark_repairs if _is_one_event(result) else _mark_losses)(drawing, result)
    return drawing.finished()


def _mark_repairs(drawing: AirfieldMap, result: Result) -> None:
    segments, repairs = result.tables["segments"], result.tables["repairs"]
    for by, (words, colour) in _DOERS.items():
        drawing.draw_segments(repairs["segment"][repairs["by"] == by], colour, f"repaired {words}")
    drawing.draw_segments(
        segments["segment"][segments["damage_probability"] > segments["repair_probability"]], RED, "left closed"
    )
    damaged = segments["segment"][segments["damage_probability"] > 0]
    drawing.label(drawing.at_segments(damaged), damaged, **_LABEL)


def _mark_losses(drawing: AirfieldMap, result: Result) -> None:
    segments = result.tables["segments"]
    losing = segments[segments["resilience_lost"] > 0]
    if losing.empty:
        return
    colours = ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 64)))
    scale = ScalarMappable(Normalize(0, losing["resilience_lost"].max()), colours)
    for segment, colour in zip(losing["segment"], scale.to_rgba(losing["resilience_lost"].to_numpy()), strict=True):
        drawing.draw_segments([segment], tuple(colour))
    drawing.figure.colorbar(scale, ax=drawing.axes, shrink=0.6, label="resilience lost", format=_percentages())
    drawing.label(drawing.at_segments(names := _critical(result)), names, **_LABEL)


def _percentages() -> FuncFormatter:
    return FuncFormatter(lambda share, _: percent(share))


def _bars(table: pd.DataFrame, name: str, series: dict[str, tuple[str, str]], x_label: str) -> tuple[Figure, Axes]:
    """A group of bars for each row, the likeliest first. `series` gives each column's label and colour."""
    table = table.sort_values("probability", ascending=False, kind="stable").head(_MOST_BARS)
    figure, axes = new_axes(x_label, height=1.4 + 0.28 * len(table) * len(series))
    rows, height = np.arange(len(table)), 0.76 / len(series)
    for place, (column, (label, colour)) in enumerate(series.items()):
        offset = (place - (len(series) - 1) / 2) * height
        axes.barh(rows + offset, table[column].astype(float), height, color=colour, label=label)
    axes.set_yticks(rows, [shortened(text) for text in table[name]])
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(_percentages())
    if len(series) > 1:
        figure.legend(loc="outside upper right", ncols=len(series))
    return figure, axes


def _causes(result: Result) -> Figure:
    series = {"coping_capacity": ("no repairs", GREY), "resilience": ("this plan", BLUE)}
    figure, axes = _bars(result.tables["causes"], "cause", series, "share of demand served")
    axes.set_xlim(0, 1)
    return figure


def _configurations(result: Result) -> Figure | None:
    if _is_one_event(result):
        return None
    closed = pd.DataFrame({"configuration": ["(closed)"], "probability": [result.summary["closure_probability"]]})
    table = pd.concat([result.tables["configurations"], closed])
    return _bars(table, "configuration", {"probability": ("", BLUE)}, "probability of use")[0]


def _spending(result: Result) -> Figure | None:
    if result.tables["repairs"].empty:
        return None
    series = {"in_house_cost": _DOERS["in-house"], "contract_cost": _DOERS["contract"]}
    figure, axes = _bars(result.tables["causes"], "cause", series, "mean cost of repairs")
    axes.xaxis.set_major_formatter(thousands())
    return figure


def _timetable(result: Result) -> Figure | None:
    if not _is_one_event(result):
        return None
    jobs = result.tables["repairs"].dropna(subset="team")
    return gantt(jobs[["segment", "start", "finish"]].assign(crew=jobs["team"].astype(int)), "hours", "segment")


VIEW = View(
    title="The airport: what to keep ready, and what to repair",
    objective=lambda result: "worst-case resilience" if result.settings["criterion"] == "worst-case" else "resilience",
    decision=_decision,
    plots={
        "map": Plot(_map, "The airfield, and the damage that stays unrepaired and costs flights."),
        "timetable": Plot(_timetable, "The teams' jobs."),
        "causes": Plot(_causes, "Resilience by cause, with and without repairs."),
        "configurations": Plot(_configurations, "How often each runway configuration is used."),
        "spending": Plot(_spending, "Spending on repairs after an event of each cause."),
    },
    tables={
        "purchases": "Teams and equipment",
        "causes": "Resilience and spending by cause",
        "configurations": "Runway configurations",
    },
)
