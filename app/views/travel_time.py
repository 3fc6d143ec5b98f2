"""Travel-time resilience in words and figures."""

import math

import pandas as pd
from matplotlib.figure import Figure

from resilopt.plots.network_map import NetworkMap
from resilopt.plots.style import BLUE, GREEN, GREY, LIGHT, ORANGE, PALETTE, PURPLE, new_axes, shortened, thousands
from resilopt.solvers import Result
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, compared, counted, listed, named, number, percent, priced, rounded, with_unit

_MARKS = {"expand": (BLUE, "^"), "retrofit": (GREEN, "s"), "prepare": (ORANGE, "D")}
_TOTAL = "vehicle-{travel_time}"
_TOTALS = ("", "_no_action", "_usual_rule", "_pue", "_ue", "_intact", "_expanded")
_UNITS = {
    **dict.fromkeys(("objective", *(f"travel_time{ending}" for ending in _TOTALS)), _TOTAL),
    **dict.fromkeys(("budget", "cost", "expansion_cost", "retrofit_cost", "preparation_cost", "repair_cost"), "money"),
    **dict.fromkeys(("capacity", "damaged_capacity", "flow", "flow_intact", "unserved"), "flow"),
    **dict.fromkeys(("period", "time"), "repair_time"),
    "penalty": "travel_time",
}
_MOST_NAMED, _MOST_LABELLED = 8, 16


def _headline(result: Result) -> Headline:
    after, before = result.summary["travel_time"], result.summary["travel_time_no_action"]
    if not before or math.isclose(after, before, rel_tol=1e-6):
        return Headline(amount(result, rounded(after), _TOTAL), "of travel after a disaster, on average")
    return Headline(compared(after, before), "travel time after a disaster than with no action")


def _decision(result: Result) -> list[str]:
    summary = result.summary
    others = [f"{number(summary['travel_time_no_action'])} with no action"]
    if (usual := summary.get("travel_time_usual_rule")) is not None:
        others.append(f"{number(usual)} if the budget is kept for repairs and spread over the damaged links")
    today = f"Today, with no damage, they take {amount(result, summary['travel_time_intact'], _TOTAL)}."
    if _expands(result):
        today += f" The expansion helps on such days too, and brings that to {number(summary['travel_time_expanded'])}."
    return [
        _mitigation(result),
        f"After a disaster and its repairs, all trips together then take "
        f"{amount(result, summary['travel_time'], _TOTAL)} on average, against {listed(others)}.",
        today,
        *_responses(result),
    ]


def _expands(result: Result) -> bool:
    return bool((result.tables["plan"]["action"] == "expand").any())


def _mitigation(result: Result) -> str:
    plan, steps = result.tables["plan"], []
    if len(rows := plan[plan["action"] == "expand"]):
        steps.append(f"expand {_levels(result, rows)}")
    for hazard, rows in plan[plan["action"] == "retrofit"].groupby("hazard"):
        steps.append(f"retrofit {_levels(result, rows)}{f' against {hazard}' * bool(hazard)}")
    if not steps:
        return "Spend nothing before a disaster."
    return f"Before any disaster, {'; '.join(steps)}, {priced(result, plan.loc[plan['stage'] == 1, 'cost'].sum())}."


def _responses(result: Result) -> list[str]:
    plan, repairs, sentences = result.tables["plan"], result.tables["repairs"], []
    for _, row in result.tables["hazards"].iterrows():
        hazard, steps = row["hazard"], []
        if len(rows := plan[(plan["action"] == "prepare") & (plan["hazard"] == hazard)]):
            steps.append(f"on its warning, prepare {_levels(result, rows)} for quicker repair")
        if len(links := repairs.loc[repairs["hazard"] == hazard, "link"].value_counts()):
            which = f"{counted(len(links), 'link')} ({listed(named(result, 'links', links.index), _MOST_NAMED)})"
            cost = amount(result, row["repair_cost"], "money")
            steps.append(f"repair whichever are hit of {which}, for {cost} on average")
        if steps:
            sentences.append(f"In case of {hazard or 'damage'}: {'; '.join(steps)}.")
    return sentences


def _levels(result: Result, rows: pd.DataFrame) -> str:
    rows = rows.sort_values("cost", ascending=False)
    pairs = zip(named(result, "links", rows["link"]), rows["level"], strict=True)
    return listed((f"link {link} by {percent(level)}" for link, level in pairs), _MOST_NAMED)


def _map(result: Result) -> Figure:
    links, plan = result.tables["links"], result.tables["plan"]
    drawing = NetworkMap(result.tables["nodes"], links)
    if len(repaired := links[links["repair_probability"] > 0]):
        widths = 1 + 5 * repaired["repair_probability"] / repaired["repair_probability"].max()
        drawing.draw_links(repaired["link"], colors=PURPLE, linewidths=widths, label="repair (wider: likelier)")
    actions = plan.drop_duplicates(["action", "link"])
    points = drawing.along_links(actions["link"])
    for action, (colour, marker) in _MARKS.items():
        here = points[(actions["action"] == action).to_numpy()]
        drawing.mark(here, color=colour, marker=marker, s=70, edgecolors="white", label=action)
    first = ~actions["link"].duplicated().to_numpy()
    if first.sum() <= _MOST_LABELLED:
        drawing.label(points[first], (f"link {link}" for link in actions["link"][first]))
    others = repaired[~repaired["link"].isin(actions["link"])].nlargest(_MOST_LABELLED, "repair_probability")["link"]
    drawing.label(drawing.along_links(others), (f"link {link}" for link in others))
    nodes = result.tables["nodes"]["node"]
    drawing.label(drawing.at_nodes(nodes), nodes, color=GREY, xytext=(4, -11))
    return drawing.finished()


def _distribution(result: Result) -> Figure:
    scenarios = result.tables["scenarios"]
    weights = scenarios["probability"].to_numpy()
    figure, axes = new_axes("resilience", "probability of no more than this")
    curves = [("resilience_no_action", GREY, "no action"), ("resilience", BLUE, "this plan")]
    if _expands(result):
        curves.append(("resilience_expanded", GREEN, "this plan, against the expanded network"))
    for column, colour, label in curves:
        axes.ecdf(scenarios[column].to_numpy(), weights=weights, color=colour, linewidth=2, label=label)
    axes.set_xlim(left=0)
    axes.legend(loc="lower right")
    return figure


def _behaviour(result: Result) -> Figure:
    scenarios = result.tables["scenarios"]
    figure, axes = new_axes(
        with_unit(result, "total travel time if all drivers choose a route anew", _TOTAL),
        with_unit(result, "if only those on damaged routes do", _TOTAL),
    )
    hazards = scenarios.groupby("hazard")
    dots = [
        axes.scatter(rows["travel_time_ue"], rows["travel_time_pue"], s=22, color=PALETTE[place % len(PALETTE)])
        for place, (_, rows) in enumerate(hazards)
    ]
    least = scenarios["travel_time_ue"].min()
    axes.axline((least, least), slope=1, color=LIGHT, zorder=0)
    axes.xaxis.set_major_formatter(thousands())
    axes.yaxis.set_major_formatter(thousands())
    axes.legend(dots, [shortened(hazard) for hazard, _ in hazards], loc="lower right")
    return figure


def _budget(result: Result) -> Figure | None:
    hazards, summary = result.tables["hazards"], result.summary
    if not summary["cost"]:
        return None
    figure, axes = new_axes(with_unit(result, "cost", "money"), height=min(1.6 + 0.45 * len(hazards), 12))
    parts = {
        "expand": (summary["expansion_cost"], BLUE),
        "retrofit": (summary["retrofit_cost"], GREEN),
        "prepare": (hazards["preparation_cost"], ORANGE),
        "repair, on average": (hazards["repair_cost"], PURPLE),
    }
    left = pd.Series(0.0, hazards.index)
    for label, (cost, colour) in parts.items():
        axes.barh(hazards.index, cost, left=left, color=colour, label=label)
        left = left + cost
    axes.set_yticks(hazards.index, map(shortened, hazards["hazard"]))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.xaxis.set_major_formatter(thousands())
    figure.legend(loc="outside lower center", ncols=4)
    return figure


VIEW = View(
    title="Keeping travel times low: what to expand, retrofit, prepare and repair",
    objective=lambda _: "expected total travel time",
    decision=_decision,
    headline=_headline,
    plots={
        "map": Plot(_map, "What is done before the damage is known, and where repairs follow."),
        "distribution": Plot(
            _distribution,
            "Resilience in each scenario: today's travel time divided by that after the disaster.",
        ),
        "budget": Plot(_budget, "Where the money goes, by the hazard that comes."),
        "behaviour": Plot(_behaviour, "This plan in each scenario, under both kinds of route choice."),
    },
    tables={"plan": "Actions before the damage is known", "hazards": "Averages, given each hazard"},
    units=_UNITS,
)
