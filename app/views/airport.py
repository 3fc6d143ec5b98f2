"""The airport's result in words and figures."""

from itertools import islice

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from resilopt.plots.airfield_map import AirfieldMap
from resilopt.plots.style import RED
from resilopt.solvers import Result
from resilopt.views.airport_charts import (
    DOERS,
    causes,
    configurations,
    is_one_event,
    levels,
    percentages,
    spending,
    timetable,
)
from resilopt.views.criterion import criterion_words
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, counted, listed, number, percent, priced

_MOST_NAMED = 5
_LABEL = {"xytext": (9, 4)}
_MANOEUVRES = {"arrivals": ("Landings", "leaving at"), "departures": ("Take-offs", "entering at")}


def _objective(result: Result) -> str:
    words = {"worst-case": "worst-case ", "cvar": "CVaR of the "}
    return words.get(result.settings["criterion"], "") + "share of flights served (resilience)"


def _headline(result: Result) -> Headline:
    when = "" if is_one_event(result) else f", {criterion_words(result.settings)}"
    return Headline(percent(result.summary["resilience"]), f"of flights are served after the repairs{when}")


def _decision(result: Result) -> list[str]:
    if result.settings["scenario"]:
        return [*_repairs(result), _service(result, "with no repairs", "coping_capacity"), *_operations(result)]
    summary, first = result.summary, [_purchases(result)]
    bought = summary["teams_added"] or summary["equipment_added"]
    if bought and summary.get("resilience_without_purchases") is not None:
        first.append(
            _service(result, "if nothing is bought and the budget is kept for repairs", "resilience_without_purchases")
        )
        context = f"With no repairs at all it would serve {percent(summary['coping_capacity'])}, and undamaged"
    else:
        first.append(_service(result, "with no repairs", "coping_capacity"))
        context = "Undamaged it would serve"
    first.append(f"{context} {percent(summary['undamaged_resilience'])}.")
    if is_one_event(result):
        return [*first, *_repairs(result), *_operations(result)]
    if error := summary.get("resilience_standard_error"):
        first.append(
            f"The damage is drawn at random, so the plan's share is uncertain by about {200 * error:.2g} percentage "
            "points either way (95 % confidence)."
        )
    spending = (
        f"After an event, repairs cost on average {amount(result, summary['in_house_cost'], 'money')} in-house and "
        f"{amount(result, summary['contract_cost'], 'money')} by contract."
    )
    return [*first, spending, *_critical_sentence(result)]


def _service(result: Result, comparison: str, key: str) -> str:
    summary = result.summary
    when = "" if is_one_event(result) else f" {criterion_words(result.settings)}"
    hours = amount(result, result.settings["period"], "hours")
    return (
        f"After {hours} for repairs the airport then serves {percent(summary['resilience'])} of its "
        f"{number(summary['demand'])} landings and take-offs an hour{when}, "
        f"against {percent(summary[key])} {comparison}."
    )


def _purchases(result: Result) -> str:
    summary = result.summary
    items = [counted(summary["teams_added"], "repair team")] if summary["teams_added"] else []
    items += [f"{count} × {name}" if count > 1 else f"1 {name}" for name, count in summary["equipment_added"].items()]
    if not items:
        return "Add no team and no equipment."
    return f"Add {listed(items, 30)}, {priced(result, summary['preparedness_cost'])}."


def _repairs(result: Result) -> list[str]:
    repairs = result.tables["repairs"]
    sentences = [
        f"Repair {listed(own['segment'].unique(), 30)} {words}, for {amount(result, own['cost'].sum(), 'money')}."
        for by, (words, _) in DOERS.items()
        if len(own := repairs[repairs["by"] == by])
    ]
    return sentences or ["Repair nothing."]


def _operations(result: Result) -> list[str]:
    configuration = result.tables["scenarios"]["configuration"].iloc[0]
    if not isinstance(configuration, str):
        return ["No runway can be used."]
    sentences = [f"Use runway configuration {configuration}."]
    for way, (flights, at_node) in _MANOEUVRES.items() if "operations" in result.tables else ():
        own = result.tables["operations"][result.tables["operations"]["manoeuvre"] == way]
        uses = [
            f"{number(row['movements'])} {row['aircraft']} on runway {row['runway_end']} "
            f"(open from {number(row['strip_start'])} to {number(row['strip_end'])} m, {at_node} {row['node']})"
            for row in own.to_dict("records")
        ]
        sentences.append(f"{flights} an hour: {listed(uses, 6) or 'none'}.")
    return sentences


def _critical(result: Result) -> pd.DataFrame:
    """The segments whose closure alone costs most."""
    segments = result.tables["segments"].astype({"loss_if_closed": float})
    return segments[segments["loss_if_closed"] > 0].sort_values("loss_if_closed", ascending=False, kind="stable")


def _critical_sentence(result: Result) -> list[str]:
    """Segments that tie are named together, so that the order of rows decides nothing."""
    ranks = _critical(result).groupby("loss_if_closed", sort=False)["segment"]
    parts = [
        f"closing {'any one of ' * (len(names) > 1)}{listed(names, _MOST_NAMED)} loses {percent(float(str(loss)))}"
        for loss, names in islice(ranks, 2)
    ]
    return [f"The pieces of runway or taxiway that matter most: {'; '.join(parts)} of the flights."] * bool(parts)


def _map(result: Result) -> Figure:
    drawing = AirfieldMap(result.tables)
    (_mark_repairs if is_one_event(result) else _mark_losses)(drawing, result)
    return drawing.finished()


def _map_caption(result: Result) -> str:
    return f"The airfield, and {'what is repaired' if is_one_event(result) else 'where a closure costs most flights'}."


def _mark_repairs(drawing: AirfieldMap, result: Result) -> None:
    segments, repairs = result.tables["segments"], result.tables["repairs"]
    for by, (words, colour) in DOERS.items():
        drawing.draw_segments(repairs["segment"][repairs["by"] == by], colour, f"repaired {words}")
    drawing.draw_segments(
        segments["segment"][segments["damage_probability"] > segments["repair_probability"]], RED, "left closed"
    )
    damaged = segments["segment"][segments["damage_probability"] > 0]
    drawing.label(drawing.at_segments(damaged), damaged, **_LABEL)


def _mark_losses(drawing: AirfieldMap, result: Result) -> None:
    losing = _critical(result)
    if losing.empty:
        return
    losses = losing["loss_if_closed"].to_numpy()
    colours = ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 64)))
    scale = ScalarMappable(Normalize(0, losses.max()), colours)
    for segment, colour in zip(losing["segment"], scale.to_rgba(losses), strict=True):
        drawing.draw_segments([segment], tuple(colour))
    label = "flights lost if it alone is closed"
    drawing.figure.colorbar(scale, ax=drawing.axes, shrink=0.6, label=label, format=percentages())
    ranks = islice(losing.groupby("loss_if_closed", sort=False)["segment"], 2)
    names = [name for _, tied in ranks for name in tied[:_MOST_NAMED]]
    drawing.label(drawing.at_segments(names), names, **_LABEL)


VIEW = View(
    title="The airport: what to keep ready, and what to repair",
    objective=_objective,
    decision=_decision,
    headline=_headline,
    plots={
        "map": Plot(_map, _map_caption),
        "timetable": Plot(timetable, "The teams' jobs."),
        "causes": Plot(causes, "The flights served after an event of each cause, with and without repairs."),
        "levels": Plot(levels, "How likely each level of service is after an event of each cause."),
        "configurations": Plot(
            configurations, "How often each configuration, a choice of runways for landing and take-off, is used."
        ),
        "spending": Plot(spending, "Spending on repairs after an event of each cause."),
    },
    tables={
        "purchases": "Teams and equipment",
        "aircraft": "Landings and take-offs, and how often each class has a strip",
        "causes": "Resilience and spending by cause",
        "configurations": "Runway configurations",
    },
    units={
        **dict.fromkeys(("budget", "team_cost", "cost", "preparedness_cost"), "money"),
        **dict.fromkeys(("in_house_cost", "contract_cost", "maintenance_cost"), "money"),
        **dict.fromkeys(("demand", "movements", "intact_movements", "arrivals", "departures"), "movements/h"),
        **dict.fromkeys(("period", "hours", "repairs.start", "repairs.finish"), "h"),
        **dict.fromkeys(("start", "end", "length", "position", "strip_start", "strip_end"), "m"),
        **dict.fromkeys(("length_needed", "taxi_length"), "m"),
        "storage": "area",
    },
)
