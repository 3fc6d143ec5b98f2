"""The protection problem's result in words and figures."""

from collections import defaultdict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from resilopt.plots.network_map import NetworkMap
from resilopt.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, new_axes, new_figure, shortened, thousands
from resilopt.solvers import Result
from resilopt.views.criterion import criterion_words
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, counted, duration, listed, named, percent, with_unit

_ACTIONS = {
    "expansion": ("expand", BLUE),
    "retrofit": ("retrofit", ORANGE),
    "resources": ("stock resources for", GREEN),
}
_EFFECTS = {
    "retrofit": ", which prevents that share of the damage",
    "stock resources for": ", which makes the response there cheaper and quicker",
}
_MOST_BARS, _MOST_HAZARDS = 30, 12
_LABEL_BOX = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}


def _sought(result: Result) -> str | None:
    return result.settings.get("minimize", "budget") if result.sense == "minimize" else None


def _objective(result: Result) -> str:
    if sought := _sought(result):
        return f"{sought} that reaches the target"
    neutral = result.settings.get("criterion", "expectation") == "expectation"
    return "share of demand served" + ("" if neutral else f" {criterion_words(result.settings)}")


def _units(result: Result) -> dict[str, str]:
    money = ("budget", "cost", "response_cost", "expected_response_cost", *(f"{action}_cost" for action in _ACTIONS))
    units = dict.fromkeys(money, "money") | dict.fromkeys(("capacity", "demand", "total_demand"), "flow")
    units |= dict.fromkeys(("period", "responses.time"), "repair_time") | {"profile_measures.period": ""}
    return units | {"objective": units.get(_sought(result) or "", "")}


def _headline(result: Result) -> Headline:
    summary = result.summary
    share = percent(summary.get("value", summary["served"]))
    if sought := _sought(result):
        needed = amount(result, result.objective or 0, _units(result)["objective"])
        return Headline(needed, f"is the {sought} needed to serve {share} of the demand")
    return Headline(share, f"of the demand is served after an event, {criterion_words(result.settings)}")


def _decision(result: Result) -> list[str]:
    summary, chosen = result.summary, _chosen(result)
    share = percent(summary.get("value", summary["served"]))
    served = f"{share} of the demand is served after an event, {criterion_words(result.settings)}"
    if summary["measure"] == "coping":
        return [f"With no action, {served}."]
    budget = amount(result, summary["budget"], "money")
    needed = duration(result, result.objective or 0)
    opening = {
        None: f"With a budget of {budget},",
        "budget": f"The target needs a budget of {budget}:",
        "period": f"The target needs a period of {needed}: with {budget},",
    }[_sought(result)]
    steps = [f"{verb} {counted(len(links), noun)}" for (verb, noun), links in chosen.items()]
    if spent := sum(summary[f"{action}_cost"] for action in _ACTIONS):
        steps[-1] += f", for {amount(result, spent, 'money')}{' in all' * (len(steps) > 1)}"
    plan = listed(steps) or "do nothing beforehand"
    if summary["expected_response_cost"] > 0:
        plan += (
            f", and keep {amount(result, result.tables['scenarios']['response_cost'].max(), 'money')} for the response"
        )
    sentences = [f"{opening} {plan}.", f"Then {served}, {_comparison(result)}."]
    sentences += [_levels(result, verb, links) for (verb, _), links in chosen.items()]
    if summary["expected_response_cost"] > 0:
        cost = amount(result, summary["expected_response_cost"], "money")
        within = f" within {duration(result, summary['period'])}" if summary.get("period") is not None else ""
        sentences.append(f"The response, which restores links{within} after the event, costs {cost} on average.")
    return sentences


def _chosen(result: Result) -> dict[tuple[str, str], dict[str, float]]:
    """The links of each action taken, with their levels, under its verb and noun."""
    links = result.tables["links"].set_index("link")
    new = np.array(links.get("new_link", np.zeros(len(links))), dtype=bool)
    taken = {("build", "new link"): links["expansion"][new]}
    for action, (verb, _) in _ACTIONS.items():
        taken[verb, "link"] = links[action][~(new & (action == "expansion"))]
    return {
        words: {str(link): level for link, level in levels[levels > 0].items()}
        for words, levels in taken.items()
        if (levels > 0).any()
    }


def _levels(result: Result, verb: str, levels: dict[str, float]) -> str:
    """`Retrofit link 3 by 40 % and links 7 and 8 in full`, and what that does."""
    alike = defaultdict[str, list[str]](list)
    for link, level in zip(named(result, "links", levels), levels.values(), strict=True):
        alike["in full" if verb != "expand" and abs(level - 1) < 1e-6 else f"by {percent(level)}"].append(link)
    groups = listed(f"link{'s' * (len(links) > 1)} {listed(links)} {extent}" for extent, links in alike.items())
    return f"{verb.capitalize()} {groups}{_EFFECTS.get(verb, '')}."


def _comparison(result: Result) -> str:
    summary = result.summary
    before = summary.get("value_before", summary["served_before"])
    others = [] if summary["measure"] == "recovery" else [f"{percent(before)} with no action"]
    if summary.get("retrofitted_by_usual_rule"):
        others.append(f"{percent(summary['value_usual_rule'])} if the worst-hit links are retrofitted first")
    elif summary.get("value_usual_rule", before) > before + 1e-9:
        others.append(f"{percent(summary['value_usual_rule'])} if all the money is kept for the response")
    parts = ["if it destroys every link"] * (summary["measure"] == "recovery")
    return ", ".join(parts + [f"against {listed(others)}"] * bool(others))


def _spending(result: Result) -> Figure | None:
    parts = {f"{action}_cost": (action, colour) for action, (_, colour) in _ACTIONS.items()}
    parts["expected_response_cost"] = ("response, on average", PURPLE)
    costs = result.tables["links"].set_index("link")[list(parts)]
    totals = costs.sum(axis=1).sort_values(ascending=False, kind="stable")
    names = totals.index[totals > 0]
    if names.empty:
        return None
    shown = costs.loc[names[:_MOST_BARS]]
    label = "link" if len(names) <= _MOST_BARS else f"link (the costliest {_MOST_BARS} of {len(names)})"
    figure, axes = new_axes(with_unit(result, "cost", "money"), label, height=max(2.5, 1.2 + 0.24 * len(shown)))
    left = np.zeros(len(shown))
    for column, (meaning, colour) in parts.items():
        if shown[column].any():
            axes.barh(np.arange(len(shown)), shown[column], left=left, color=colour, label=meaning)
            left = left + shown[column].to_numpy()
    axes.set_yticks(range(len(shown)), [shortened(name) for name in shown.index])
    axes.set(xlim=(0, 1.03 * left.max()), ylim=(len(shown) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(thousands())
    axes.grid(False, axis="y")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _measures(result: Result) -> Figure | None:
    if "measures" not in result.tables:
        return None
    table = result.tables["measures"]
    values, bounds, places = table["value"].astype(float), table["bound"].astype(float), np.arange(len(table))
    figure, axes = new_axes(y_label="demand served")
    axes.bar(places, values, 0.6, color=BLUE, label="best plan")
    if (bounds > values + 1e-3).any():
        axes.hlines(bounds, places - 0.3, places + 0.3, color=INK, label="proven bound")
        figure.legend(loc="outside lower center", ncols=2)
    for place, value, top in zip(places.tolist(), values, np.fmax(values, bounds), strict=True):
        if not np.isnan(value):
            axes.text(place, top + 0.015, percent(value), ha="center")
    axes.set_xticks(places, table["measure"])
    axes.set_ylim(0, 1.08)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(False, axis="x")
    return figure


def _spread(result: Result) -> Figure:
    scenarios = result.tables["scenarios"]
    hazards = scenarios[(scenarios["hazard"] != "") & (scenarios["probability"] > 0)].groupby("hazard")
    by_hazard = 1 < hazards.ngroups <= _MOST_HAZARDS
    figure = new_figure()
    axes = figure.add_subplot(1, 1 + by_hazard, 1, xlabel="demand served", ylabel="chance of serving at least that")
    series = (("served_before", GREY, "no action"), ("served", BLUE, "this plan"))
    for column, colour, meaning in series:
        ordered = scenarios.sort_values(column)
        chance = 1 - ordered["probability"].cumsum()
        axes.step([0, *ordered[column], 1], [1, *chance, 0], where="post", color=colour, label=meaning)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=2)
    if by_hazard:
        axes = figure.add_subplot(1, 2, 2, xlabel="demand served, on average", xlim=(0, 1))
        for offset, (column, colour, _) in zip((-0.19, 0.19), series, strict=True):
            axes.barh(
                np.arange(hazards.ngroups) + offset, [_mean(rows, column) for _, rows in hazards], 0.36, color=colour
            )
        axes.set_yticks(range(hazards.ngroups), [shortened(name) for name, _ in hazards])
        axes.invert_yaxis()
    for axes in figure.axes:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(True, axis="x")
    return figure


def _mean(scenarios: pd.DataFrame, column: str) -> float:
    return float(np.average(scenarios[column], weights=scenarios["probability"]))


def _map(result: Result) -> Figure:
    nodes, links = result.tables["nodes"], result.tables["links"]
    drawing = NetworkMap(nodes, links)
    # Widest first, so that a link with several actions shows them all.
    for width, (action, (_, colour)) in zip((8, 5, 2), _ACTIONS.items(), strict=True):
        if chosen := list(links["link"][links[action] > 0]):
            drawing.draw_links(chosen, colors=colour, linewidths=width, label=action)
    touched = links["link"][(links[list(_ACTIONS)] > 0).any(axis=1)]
    drawing.label(drawing.along_links(touched), touched, xytext=(0, 0), ha="center", va="center", bbox=_LABEL_BOX)
    drawing.label(drawing.at_nodes(nodes["node"]), nodes["node"], fontweight="bold")
    return drawing.finished()


VIEW = View(
    title="Protecting the network: where the money goes",
    objective=_objective,
    decision=_decision,
    headline=_headline,
    units=_units,
    plots={
        "map": Plot(_map, "The network, and the links to expand, retrofit and stock resources for."),
        "measures": Plot(_measures, "The six measures, each with its own best plan."),
        "spending": Plot(_spending, "What is spent on each link."),
        "spread": Plot(_spread, "How the demand served varies over the scenarios."),
    },
    tables={
        "measures": "The six measures",
        "links": "Links: the level and the cost of each action",
        "profile_measures": "The six measures of the case's disruption profile",
    },
)
