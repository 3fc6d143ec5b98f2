"""The investment result's charts."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.style import BLUE, GREEN, GREY, INK, LIGHT, ORANGE, RED, new_axes, shortened, thousands
from resilopt.solvers import Result
from resilopt.views.words import named, with_unit

A_YEAR = "{money}/year"
PARTS = {"repair": ("repairs", BLUE), "delay": ("delay", ORANGE), "given_up": ("trips given up", RED)}
RIVALS = {
    "ranked by traffic": "ranking bridges by traffic",
    "ranked by own benefit-cost": "ranking each by what it alone returns",
    "most pathways (Stage I)": "keeping the most routes open",
}
_MOST_BARS = 30


def _label(result: Result, text: str, unit: str, part: str) -> str:
    return with_unit(result, f"estimated {text}" if part in result.summary["estimated"] else text, unit)


def retrofit_map(result: Result) -> Figure:
    return bridge_map(result.tables, result.summary["retrofitted"], "retrofit").finished()


def losses(result: Result) -> Figure:
    figure, axes = new_axes(with_unit(result, "expected annual loss", A_YEAR), height=2.4)
    rows, left = {"with this plan": "", "with no retrofit": "_before"}, np.zeros(2)
    for part, (word, colour) in PARTS.items():
        values = np.array([result.summary[f"annual_{part}{suffix}"] for suffix in rows.values()])
        axes.barh(list(rows), values, left=np.where(values < 0, 0.0, left), color=colour, label=word, height=0.6)
        left = left + values.clip(min=0)
    axes.xaxis.set_major_formatter(thousands())
    axes.grid(False, axis="y")
    figure.legend(loc="outside upper center", ncols=len(PARTS))
    return figure


def budgets(result: Result) -> Figure | None:
    if "front" not in result.tables:
        return None
    front = result.tables["front"].drop_duplicates("bridges").sort_values("cost")
    figure, axes = new_axes(with_unit(result, "cost", "money"), _label(result, "expected annual loss", A_YEAR, "front"))
    axes.plot(
        front["cost"], front["annual_loss"], "o-", color=BLUE, markersize=4, linewidth=1, label="best plans found"
    )
    own = front[front["cost"] == result.summary["cost"]].head(1)
    axes.plot(own["cost"], own["annual_loss"], "*", color=RED, markersize=15, label="this plan")
    alike = ("front" in result.summary["estimated"]) == ("comparison" in result.summary["estimated"])
    if "comparison" in result.tables and alike:
        rivals = result.tables["comparison"].set_index("plan")
        for plan, marker in zip(RIVALS, "s^D", strict=True):
            if plan in rivals.index:
                axes.plot(
                    rivals["cost"][plan], rivals["annual_loss"][plan], marker, color=INK, mfc="none", label=RIVALS[plan]
                )
    if "best_budget" in result.summary:
        axes.axvline(result.summary["best_budget"], color=GREEN, linestyle="--", label="more money stops paying")
    axes.set_ylim(bottom=min(0.0, front["annual_loss"].min()))
    axes.xaxis.set_major_formatter(thousands())
    axes.yaxis.set_major_formatter(thousands())
    axes.legend(loc="upper right")
    return figure


def returns(result: Result) -> Figure | None:
    bridges = result.tables["bridges"]
    if "benefit_cost_ratio" not in bridges or not (priced := bridges["benefit_cost_ratio"].notna()).any():
        return None
    shown = bridges[priced].sort_values("benefit_cost_ratio", ascending=False, kind="stable").head(_MOST_BARS)
    label = _label(result, "benefit-cost ratio, given the rest of the plan", "", "bridges")
    figure, axes = new_axes(label, height=1.4 + 0.22 * len(shown))
    places, chosen = np.arange(len(shown)), shown["retrofit"].to_numpy(dtype=bool)
    for flags, colour, word in ((chosen, BLUE, "in the plan"), (~chosen, LIGHT, "left out")):
        if flags.any():
            axes.barh(places[flags], shown["benefit_cost_ratio"][flags], color=colour, label=word)
    axes.axvline(1, color=GREEN, linestyle="--", label="pays for itself")
    axes.set_yticks(places, [shortened(name, 32) for name in named(result, "bridges", shown["bridge"])])
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.grid(False, axis="y")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def exceedance(result: Result) -> Figure | None:
    curve = result.tables["exceedance"]
    if not (curve["loss"] > 0).any():
        return None
    figure, axes = new_axes(with_unit(result, "loss in one event", "money"), "annual rate of at least that loss")
    for column, colour, word in (("annual_rate_before", GREY, "no retrofit"), ("annual_rate", BLUE, "with this plan")):
        steps = curve[(curve[column] > 0) & (curve["loss"] > 0)]
        if len(steps):
            loss, rate = steps["loss"].to_numpy(), steps[column].to_numpy()
            axes.step([0, *loss, loss[-1]], [rate[0], *rate, rate[-1] / 2], where="pre", color=colour, label=word)
    axes.set(yscale="log", xlim=(0, None))
    axes.xaxis.set_major_formatter(thousands())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"1 in {1 / rate:,.0f}" if rate < 1 else f"{rate:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper right")
    return figure
