"""Stage I's result in words and figures."""

from matplotlib.figure import Figure

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.style import BLUE, GREY, RED, new_axes, thousands
from resilopt.solvers import Result
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, compared, counted, listed, named, number, percent, priced, rounded, with_unit

_MEANING = {"ripw": "on average (RIPW)", "wipw": "weighted by traffic and nearness to help (WIPW)"}
_WORTH_A_WARNING = 0.05  # the chance of passing the budget


def _metric(result: Result) -> str:
    return str(result.settings.get("metric", "ripw"))


def _headline(result: Result) -> Headline | None:
    before, after = (result.summary[key] for key in (f"{_metric(result)}_before", _metric(result)))
    if not result.summary["retrofitted"] or not before:
        return Headline(f"{number(rounded(after))} routes", "stay open between two places, on average")
    return Headline(compared(after, before), "routes stay open than with no retrofit")


def _decision(result: Result) -> list[str]:
    summary, metric = result.summary, _metric(result)
    chosen, before, after, most = (summary[key] for key in ("retrofitted", f"{metric}_before", metric, f"{metric}_all"))
    routes = f"two places keep {number(after)} independent routes between them, {_MEANING[metric]}"
    explanation = "Routes are independent if they share no road."
    if not chosen:
        return ["Retrofit no bridge.", f"After the event, {routes}. {explanation}"]
    others = [f"{number(before)} with no retrofit"]
    if (usual := summary.get(f"{metric}_usual_rule")) is not None:
        others.append(f"{number(usual)} if the budget goes to the weakest bridges first")
    bridges = listed(named(result, "bridges", chosen), 30)
    sentences = [
        f"Retrofit {counted(len(chosen), 'bridge')}, {priced(result, summary['cost'])}: {bridges}.",
        f"After the event, {routes}, against {listed(others)}. {explanation}",
    ]
    if most > before and summary["cost"] < summary["cost_all"]:
        gain, share = (after - before) / (most - before), summary["cost"] / summary["cost_all"]
        sentences.append(
            f"The plan gains {percent(gain)} of what retrofitting every bridge would, for {percent(share)} of the cost."
        )
    return [*sentences, *_overrun(result)]


def _overrun(result: Result) -> list[str]:
    chance = result.summary.get("over_budget_probability", 0)
    if chance < _WORTH_A_WARNING:
        return []
    safe = amount(result, float(result.tables["spread"].set_index("figure")["p95"]["cost"]), "money")
    variation = percent(result.settings["cov"])
    return [
        f"If each cost varies by {variation}, the total passes the budget with a chance of "
        f"{percent(round(chance, 2))}; {safe} covers 95 % of cases."
    ]


def _map(result: Result) -> Figure:
    return bridge_map(result.tables, result.summary["retrofitted"], "retrofit").finished()


def _front(result: Result) -> Figure | None:
    if "front" not in result.tables:
        return None
    front, metric = result.tables["front"], _metric(result)
    figure, axes = new_axes(with_unit(result, "cost", "money"), f"independent routes kept ({metric.upper()})")
    axes.plot(front["cost"], front[metric], "o-", color=BLUE, markersize=4, linewidth=1, label="best plans found")
    if "bound" in front and (front["bound"] > front[metric] * (1 + 1e-4)).any():
        axes.plot(front["budget"], front["bound"], "--", color=GREY, label="proven bound")
    axes.plot(result.summary["cost"], result.summary[metric], "*", color=RED, markersize=15, label="this plan")
    axes.xaxis.set_major_formatter(thousands())
    axes.legend(loc="lower right")
    return figure


VIEW = View(
    title="Before the disaster: which retrofits keep most routes open",
    objective=lambda result: f"number of routes kept ({_metric(result).upper()})",
    decision=_decision,
    headline=_headline,
    plots={
        "map": Plot(_map, "The network, and the bridges to retrofit."),
        "front": Plot(_front, "What other budgets would buy (the Pareto front)."),
    },
    tables={"bridges": "Bridges, and what retrofitting each adds to the plan", "spread": "Spread of cost and routes"},
    units=dict.fromkeys(("cost", "cost_all", "budget"), "money"),
)
