"""The building problem's result in words and figures."""

import numpy as np
from matplotlib.figure import Figure

from resilopt.plots.floor_plan import floor_plan
from resilopt.plots.style import BLUE, GREY, ORANGE, RED, new_axes, shortened, thousands
from resilopt.solvers import Result
from resilopt.views.view import Plot, View
from resilopt.views.words import listed, number, percent

_MOST_SCENARIOS = 20


def _objective(result: Result) -> str:
    return "worst-case highest risk" if result.settings["criterion"] == "worst-case" else "expected highest risk"


def _decision(result: Result) -> list[str]:
    summary, budget = result.summary, result.settings["budget"]
    of_budget = "" if budget is None else f" of the budget of {number(budget)}"
    cost = f"for {number(summary['cost'])}{of_budget}"
    routes = result.tables["routes"]
    worst = routes.iloc[int(np.argmax(routes["risk"]))]
    overall = (
        "in the worst scenario" if result.settings["criterion"] == "worst-case" else "on average over the scenarios"
    )
    return [
        f"Build {listed(summary['built'], 30)}, {cost}." if summary["built"] else "Build nothing.",
        f"The worst-off evacuee then bears a risk of {number(summary['risk'])} {overall}.",
        f"The highest is {number(worst['risk'])}, from {worst['room']} to {worst['refuge']} in {worst['scenario']}.",
        _price_of_not_directing(result),
    ]


def _price_of_not_directing(result: Result) -> str:
    free, directed = result.summary["ue_risk"], result.summary["so_risk"]
    if free <= directed * (1 + 1e-4):
        return "No way of directing people was found that does better than their own choice of routes."
    if result.settings["behaviour"] == "so":
        return f"That needs people to be directed: left to choose their routes, the figure is {number(free)}."
    return f"Directing people would bring {number(free)} down to {number(directed)}, by {percent(1 - directed / free)}."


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
    figure, axes = new_axes("risk to the worst-off evacuee", height=1.6 + 0.45 * len(shown))
    places = np.arange(len(shown))
    axes.barh(places + 0.19, shown["ue_risk"], 0.36, color=ORANGE, label="people choose (UE)")
    axes.barh(places - 0.19, shown["so_risk"], 0.36, color=BLUE, label="people are directed (SO)")
    axes.set_yticks(places, [shortened(name) for name in shown["scenario"]])
    axes.grid(False, axis="y")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _front(result: Result) -> Figure | None:
    if "front" not in result.tables or result.objective is None:
        return None
    front = result.tables["front"].astype({"risk": float, "bound": float})
    figure, axes = new_axes("budget", _objective(result))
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
    plots={
        "floor_plan": Plot(
            lambda result: _floor_plan(result, 0),
            "Where people go in the riskiest scenario. Each refuge is labelled with the number that it takes.",
        ),
        "mildest_floor_plan": Plot(lambda result: _floor_plan(result, -1), "The same in the mildest scenario."),
        "scenarios": Plot(_scenarios, "The price of not directing people, under this design."),
        "front": Plot(_front, "Risk against budget."),
    },
    tables={"refuges": "Refuges, and which to build", "scenarios": "The highest risk in each scenario"},
)
