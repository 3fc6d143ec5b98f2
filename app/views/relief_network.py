"""The relief network's result in words and figures."""

import numpy as np
from matplotlib.figure import Figure

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.style import BLUE, GREEN, GREY, RED, new_axes, shortened, thousands
from resilopt.solvers import Result
from resilopt.views.view import Plot, View
from resilopt.views.words import counted, listed, number, percent

_MOST_RANKED = 12


def _decision(result: Result) -> list[str]:
    summary = result.summary
    if "kept" in summary:
        failed = result.settings["failed"]
        state = f"the failure of {listed(failed)}" if failed else "an event that spares every bridge"
        kept = f"Hold {counted(len(summary['kept']), 'road')}: {listed(summary['kept'], 30)}."
        return [kept, f"After {state}, this network of length {number(summary['length'])} serves the relief routes."]
    chosen = summary["retrofitted"]
    length = f"The roads to hold for relief then have an expected length of {number(summary['expected_length'])}"
    if summary.get("interval_low") is not None:
        length += f" (95 % interval: {number(summary['interval_low'])} to {number(summary['interval_high'])})"
    elif chosen and "expected_length_before" in summary:
        length += f", against {number(summary['expected_length_before'])} with no retrofit"
    risk = "Every state considered has a network that meets the needs."
    if summary["no_network"] > 0:
        chance, penalty = percent(summary["no_network"]), number(summary["penalty"])
        lack = "no network was found in time" if summary.get("unsolved") else "no network meets the needs"
        risk = f"With a probability of {chance} {lack}; such a state counts as length {penalty}."
    answer = f"Retrofit {counted(len(chosen), 'bridge')}, for {number(summary['cost'])}: {listed(chosen, 30)}."
    return [answer if chosen else "Retrofit no bridge.", f"{length}.", risk]


def _map(result: Result) -> Figure | None:
    if "links" not in result.tables:
        return None
    nodes, links, bridges = (result.tables[name] for name in ("nodes", "links", "bridges"))
    drawing = bridge_map(result.tables, result.summary.get("retrofitted", ()), "retrofit")
    points, lost = (
        drawing.along_links(bridges["link"]),
        np.array(bridges.get("failed", [False] * len(bridges)), dtype=bool),
    )
    drawing.mark(points[lost], marker="x", s=90, color=RED, label="failed")
    others = ~bridges["bridge"].isin(result.summary.get("retrofitted", ())).to_numpy()
    drawing.label(points[others], bridges["bridge"][others], xytext=(8, 6))
    if "in_network" in links:
        used = links[links["in_network"] > 0]
        share = used["in_network"].to_numpy(float).clip(0, 1)
        lines = drawing.draw_links(used["link"], array=share, cmap="Blues", clim=(-0.35, 1), linewidths=1.5 + 4 * share)
        if "kept" not in result.summary:
            bar = drawing.figure.colorbar(lines, ax=drawing.axes, shrink=0.5, label="probability of being held")
            bar.ax.set_ylim(0, 1)
        ends = nodes["node"][nodes["in_pair"]]
        drawing.draw_nodes(ends, s=60, color=GREEN, edgecolors="white", label="end of a relief route")
        drawing.label(drawing.at_nodes(ends), ends, color=GREEN)
    return drawing.finished()


def _ranking(result: Result) -> Figure | None:
    if "ranking" not in result.tables:
        return None
    best = result.tables["ranking"].head(_MOST_RANKED)
    figure, axes = new_axes("expected length", "bridges retrofitted (cost)", height=1.4 + 0.3 * len(best))
    rows = np.arange(len(best))
    axes.scatter(best["expected_length"].astype(float), rows, color=np.where(rows == 0, RED, BLUE), zorder=3)
    names = zip(best["bridges"], best["cost"], strict=True)
    axes.set_yticks(rows, [f"{shortened(bridges or 'none', 36)} ({number(cost)})" for bridges, cost in names])
    axes.set_ylim(len(best) - 0.5, -0.5)
    return figure


def _lengths(result: Result) -> Figure | None:
    if "states" not in result.tables:
        return None
    states = result.tables["states"].dropna(subset="length").sort_values("length")
    if states["length"].nunique() < 2:
        return None
    figure, axes = new_axes("length of the network", "probability that this length is enough", height=3.4)
    axes.step([states["length"].iloc[0], *states["length"]], [0, *states["probability"].cumsum()], where="post")
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.xaxis.set_major_formatter(thousands())
    return figure


VIEW = View(
    title="The first 72 hours: which roads to hold",
    objective=lambda result: "expected length" if result.settings["failed"] is None else "length",
    decision=_decision,
    plots={
        "map": Plot(_map, "The roads to hold for relief: the darker, the more likely that they are needed."),
        "ranking": Plot(_ranking, "The best options within the budget."),
        "lengths": Plot(_lengths, "How long the network turns out. What is missing to 1 is mostly states without one."),
    },
    tables={"ranking": "Options, best first", "states": "The likeliest states, and the roads to hold in each"},
)
