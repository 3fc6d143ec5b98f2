"""Stage I's result in words and figures."""

from matplotlib.figure import Figure

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.style import BLUE, GREY, RED, new_axes, thousands
from resilopt.solvers import Result
from resilopt.views.view import Plot, View
from resilopt.views.words import counted, listed, number, percent


def _decision(result: Result) -> list[str]:
    summary, budget = result.summary, result.settings["budget"]
    chosen, before, after, most = (summary[key] for key in ("retrofitted", "ripw_before", "ripw", "ripw_all"))
    measure = "reliable independent routes between two places, on average (RIPW)"
    if not chosen:
        return ["Retrofit no bridge.", f"The network keeps {number(after)} {measure}."]
    of_budget = "" if budget is None else f" of the budget of {number(budget)}"
    sentences = [
        f"Retrofit {counted(len(chosen), 'bridge')}: {listed(chosen, 30)}.",
        f"That costs {number(summary['cost'])}{of_budget}, and leaves {number(after)} {measure}, "
        f"up from {number(before)}.",
    ]
    if most > before and summary["cost"] < summary["cost_all"]:
        gain, cost = (after - before) / (most - before), summary["cost"] / summary["cost_all"]
        sentences.append(
            f"It brings {percent(gain)} of the gain of retrofitting every bridge, for {percent(cost)} of the cost."
        )
    return sentences


def _map(result: Result) -> Figure:
    return bridge_map(result.tables, result.summary["retrofitted"], "retrofit").finished()


def _front(result: Result) -> Figure | None:
    if "front" not in result.tables:
        return None
    front = result.tables["front"]
    figure, axes = new_axes("cost", "RIPW")
    axes.plot(front["cost"], front["ripw"], "o-", color=BLUE, markersize=4, linewidth=1, label="best plans found")
    if "bound" in front and (front["bound"] > front["ripw"] * (1 + 1e-4)).any():
        axes.plot(front["budget"], front["bound"], "--", color=GREY, label="proven bound")
    axes.plot(result.summary["cost"], result.summary["ripw"], "*", color=RED, markersize=15, label="this plan")
    axes.xaxis.set_major_formatter(thousands())
    axes.legend(loc="lower right")
    return figure


VIEW = View(
    title="Before the disaster: what to retrofit",
    objective=lambda _: "RIPW",
    decision=_decision,
    plots={
        "map": Plot(_map, "The network, the bridges' damage if the case gives it, and the bridges to retrofit."),
        "front": Plot(_front, "The Pareto front: what other budgets would buy."),
    },
    tables={"bridges": "Bridges, and what retrofitting each adds to the plan", "spread": "Spread of cost and RIPW"},
)
