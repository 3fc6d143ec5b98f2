"""The building problem's result in words and figures."""

import numpy as np
from matplotlib.figure import Figure

from resilopt.plots.floor_plan import floor_plan
from resilopt.plots.style import BLUE, GREY, INK, ORANGE, RED, new_axes, shortened, thousands
from resilopt.solvers import Result
from resilopt.views.criterion import criterion_words
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import compared, headroom, listed, named, number, percent, priced, with_unit

_MOST_SCENARIOS, _MOST_CURVES = 20, 6


def _objective(result: Result) -> str:
    words = {"worst-case": "worst-case", "cvar": "CVaR of the"}
    return f"{words.get(result.settings['criterion'], 'expected')} risk to the worst-placed person"


def _headline(result: Result) -> Headline:
    risk, before = result.summary["risk"], result.summary.get("risk_with_nothing_built")
    if result.summary["built"] and before and risk < before:
        return Headline(compared(risk, before), "risk to the worst-placed person than with nothing built")
    return Headline(number(risk), "is the risk to the worst-placed person")


def _decision(result: Result) -> list[str]:
    summary, routes, refuges = result.summary, result.tables["routes"], result.tables["refuges"]
    options = refuges.set_index("refuge")["kind"].loc[list(summary["built"])].items()
    built = listed((each if kind.lower() in str(each).lower() else f"{kind} {each}" for each, kind in options), 30)
    worst = routes.iloc[int(np.argmax(routes["risk"]))]
    (room,) = named(result, "nodes", [worst["room"]])
    typical = f" The average person bears {number(summary['mean_risk'])}." if "mean_risk" in summary else ""
    return [
        f"Build {built}, {priced(result, summary['cost'])}." if built else "Build nothing.",
        _gain(result),
        "Risk is the case's own score: some for each second of walking, and some for the exit or shelter reached.",
        *_usual_rule(result),
        f"The highest risk of all is {number(worst['risk'])}, on the way from {room} to {worst['refuge']} "
        f"in the scenario {worst['scenario']}.{typical}",
        _price_of_not_directing(result),
        *headroom(result, summary["cost"]),
    ]


def _usual_rule(result: Result) -> list[str]:
    summary = result.summary
    if "ue_risk_usual_rule" not in summary:
        return []
    rule = "The usual rule, cheapest options first,"
    if (usual := summary["ue_risk_usual_rule"]) is None:
        return [f"{rule} leaves some people without a refuge."]
    free = ", if in both people choose their routes" * (result.settings["behaviour"] == "so")
    return [f"{rule} leaves a risk of {number(usual)}, against this plan's {number(summary['ue_risk'])}{free}."]


def _gain(result: Result) -> str:
    summary = result.summary
    risk, before = summary["risk"], summary.get("risk_with_nothing_built")
    overall = "" if len(result.tables["scenarios"]) == 1 else f", {criterion_words(result.settings)}"
    if summary["built"] and before and risk < before:
        change = f"from {number(before)} with nothing built to {number(risk)}{overall}"
        return f"That cuts the risk to the worst-placed person by {percent(1 - risk / before)}: {change}."
    sentence = f"The worst-placed person then bears a risk of {number(risk)}{overall}."
    if not summary["built"] or "risk_with_nothing_built" not in summary:
        return sentence
    if before is None:
        return f"That gets everyone to a refuge, which the building as it stands does not. {sentence}"
    return f"{sentence} With nothing built it is {number(before)}."


def _price_of_not_directing(result: Result) -> str:
    free, directed = result.summary["ue_risk"], result.summary["so_risk"]
    if free <= directed * (1 + 1e-4):
        return "No way of directing people was found that does better than their own choice of routes."
    if result.settings["behaviour"] == "so":
        return f"That needs people to be directed: left to choose their routes, the figure is {number(free)}."
    return f"Telling people where to go would bring {number(free)} down to {number(directed)}."


def _floor_plan(result: Result, rank: int) -> Figure | None:
    """Of the scenario with the highest risk, or the lowest."""
    if "scenarios" not in result.tables:
        return None
    scenarios = result.tables["scenarios"].sort_values("risk", ascending=False, kind="stable")["scenario"]
    return None if rank and len(scenarios) == 1 else floor_plan(result.tables, scenarios.iloc[rank])


def _scenarios(result: Result) -> Figure | None:
    if "scenarios" not in result.tables:
        return None
    shown = result.tables["scenarios"].nlargest(_MOST_SCENARIOS, "risk")[::-1]
    figure, axes = new_axes("risk to the worst-placed person", height=1.6 + 0.45 * len(shown))
    places = np.arange(len(shown))
    axes.barh(places + 0.19, shown["ue_risk"], 0.36, color=ORANGE, label="people choose their routes")
    axes.barh(places - 0.19, shown["so_risk"], 0.36, color=BLUE, label="people are directed")
    if result.summary["built"] and "risk_with_nothing_built" in shown:
        before = shown["risk_with_nothing_built"].astype(float)
        axes.plot(before, places, "|", color=INK, markersize=20, markeredgewidth=2, label="with nothing built")
    axes.set_yticks(places, [shortened(name) for name in shown["scenario"]])
    axes.grid(False, axis="y")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _spread(result: Result) -> Figure | None:
    if "routes" not in result.tables:
        return None
    figure, axes = new_axes("risk", "people who bear at most that risk")
    routes = result.tables["routes"].sort_values("risk")
    for name in result.tables["scenarios"].nlargest(_MOST_CURVES, "risk")["scenario"]:
        own = routes[routes["scenario"] == name]
        risks = np.append(own["risk"].iloc[0], own["risk"])
        axes.step(risks, np.append(0, own["people"].cumsum()), where="post", label=shortened(name))
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _front(result: Result) -> Figure | None:
    if "front" not in result.tables or result.objective is None:
        return None
    front = result.tables["front"].astype({"risk": float, "bound": float})
    figure, axes = new_axes(with_unit(result, "budget", "money"), _objective(result))
    axes.plot(front["budget"], front["risk"], "o-", color=BLUE, drawstyle="steps-post", label="best designs found")
    if (front["bound"] < front["risk"] * (1 - 1e-3)).any():
        axes.plot(front["budget"], front["bound"], "_", color=GREY, markersize=12, label="proven bound")
    axes.plot(result.summary["cost"], result.objective, "*", color=RED, markersize=15, label="this plan, at its cost")
    axes.xaxis.set_major_formatter(thousands())
    axes.legend(loc="upper right")
    return figure


VIEW = View(
    title="Shelters and exits for a building",
    objective=_objective,
    decision=_decision,
    headline=_headline,
    plots={
        "floor_plan": Plot(
            lambda result: _floor_plan(result, 0),
            "Where people go in the riskiest scenario. Each exit or shelter (refuge) shows how many it takes.",
        ),
        "mildest_floor_plan": Plot(lambda result: _floor_plan(result, -1), "The same in the mildest scenario."),
        "scenarios": Plot(_scenarios, "The highest risk in each scenario, and what directing people would gain."),
        "spread": Plot(_spread, "How risk is spread over the people, in the riskiest scenarios."),
        "front": Plot(_front, "Risk against budget."),
    },
    tables={"refuges": "Refuges, and which to build", "scenarios": "The highest risk in each scenario, and its spread"},
    units={"cost": "money", "budget": "money", "refuges.capacity": "people"},
)
