"""The relief network's result in words and figures."""

import numpy as np
from matplotlib.figure import Figure

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.style import BLUE, GREEN, GREY, RED, new_axes, shortened, thousands
from resilopt.solvers import Result
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, counted, listed, named, number, percent, priced, rounded, with_unit

_MOST_RANKED = 12
_MOST_ROADS_NAMED = 45
_LENGTHS = ("objective", "length", "penalty", "interval_low", "interval_high", "expected_road_length")


def _headline(result: Result) -> Headline:
    summary = result.summary
    if "kept" in summary:
        return Headline(amount(result, summary["length"], "length"), "of road to hold for relief")
    length = amount(result, rounded(summary["expected_length"]), "length")
    return Headline(length, f"of road to hold for relief, on average{', with penalties' * _has_penalties(result)}")


def _has_penalties(result: Result) -> bool:
    return bool(result.summary["no_network"] > 0 or result.summary.get("partial_service"))


def _decision(result: Result) -> list[str]:
    summary = result.summary
    if "kept" in summary:
        return _one_state(result)
    chosen = named(result, "bridges", summary["retrofitted"])
    answer = f"Retrofit {counted(len(chosen), 'bridge')}, {priced(result, summary['cost'])}: {listed(chosen, 30)}."
    length = "The roads to hold, which are kept clear for relief, then total "
    length += f"{amount(result, summary['expected_length'], 'length')} on average"
    if summary.get("interval_low") is not None:
        length += f" (95 % interval: {number(summary['interval_low'])} to {number(summary['interval_high'])})"
    if _has_penalties(result):
        length += ", penalties included"
    rivals = {"before": "with no retrofit", "usual_rule": "if the budget goes to the weakest bridges first"}
    others = [
        f"{amount(result, summary[key], 'length')} {words}"
        for name, words in rivals.items()
        if chosen and (key := f"expected_length_{name}") in summary
    ]
    length += f", against {listed(others)}." if others else "."
    return [answer if chosen else "Retrofit no bridge.", length, *_roads(result), *_shortfalls(result)]


def _roads(result: Result) -> list[str]:
    summary = result.summary
    if not summary.get("roads_to_hold"):
        return []
    roads, reserve = (named(result, "links", summary[key]) for key in ("roads_to_hold", "reserve_roads"))
    chance = percent(min(summary["roads_to_hold_probability"], 1))
    likeliest = f"In {chance} of events, hold {'this road' if len(roads) == 1 else f'these {len(roads)} roads'}"
    return [f"{likeliest}: {listed(roads, 30)}."] + [f"Other events also need {listed(reserve)}."] * bool(reserve)


def _shortfalls(result: Result) -> list[str]:
    summary, sentences = result.summary, []
    penalty = amount(result, summary["penalty"], "length")
    if chance := summary.get("partial_service"):
        counts = f"each missing route or point adds a penalty of {penalty}"
        sentences.append(f"In {percent(chance)} of events some need is not met; {counts}.")
    if chance := summary["no_network"]:
        lack = "no network was found in time" if summary.get("unsolved") else "no network meets the needs"
        counts = "meeting none" if "partial_service" in summary else f"a penalty of {penalty}"
        sentences.append(f"In {percent(chance)} of events {lack}, which counts as {counts}.")
    if pairs := summary.get("unserved_pairs"):
        sentences.append(f"The relief routes that can be cut, likeliest first: {listed(pairs)}.")
    return sentences or ["In every event considered, the roads held meet the needs."]


def _one_state(result: Result) -> list[str]:
    summary, failed = result.summary, named(result, "bridges", result.settings["failed"])
    state = f"the failure of {listed(failed)}" if failed else "an event that spares every bridge"
    kept, length = named(result, "links", summary["kept"]), amount(result, summary["length"], "length")
    serves = "meets the needs that can be met" if summary.get("shortfalls") else "serves the relief routes"
    sentences = [
        f"Hold {counted(len(kept), 'road')}{': ' * bool(kept)}{listed(kept, 30)}.",
        f"After {state}, this network of length {length} {serves}.",
    ]
    if pairs := summary.get("unserved_pairs"):
        sentences.append(f"These pairs lack a route: {listed(pairs)}.")
    return sentences


def _map(result: Result) -> Figure | None:
    if "links" not in result.tables:
        return None
    nodes, links, bridges = (result.tables[name] for name in ("nodes", "links", "bridges"))
    drawing = bridge_map(result.tables, result.summary.get("retrofitted", ()), "retrofit")
    points, lost = (
        drawing.at_bridges(bridges),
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
        likeliest = used.sort_values("in_network", ascending=False, kind="stable")["link"].head(_MOST_ROADS_NAMED)
        drawing.label(drawing.along_links(likeliest, shift=-0.2), likeliest, color=GREY, fontsize=7, xytext=(4, 4))
    return drawing.finished()


def _ranking(result: Result) -> Figure | None:
    if "ranking" not in result.tables:
        return None
    best = result.tables["ranking"].head(_MOST_RANKED)
    figure, axes = new_axes(
        with_unit(result, "expected length", "length"), "bridges retrofitted (cost)", height=1.4 + 0.3 * len(best)
    )
    rows = np.arange(len(best))
    axes.scatter(best["expected_length"].astype(float), rows, color=np.where(rows == 0, RED, BLUE), zorder=3)
    names = zip(best["bridges"], best["cost"], strict=True)
    axes.set_yticks(
        rows, [f"{shortened(bridges or 'none', 36)} ({amount(result, cost, 'money')})" for bridges, cost in names]
    )
    axes.set_ylim(len(best) - 0.5, -0.5)
    return figure


def _lengths(result: Result) -> Figure | None:
    if "states" not in result.tables:
        return None
    states = result.tables["states"].dropna(subset="length").sort_values("length")
    if states["length"].nunique() < 2:
        return None
    figure, axes = new_axes(
        with_unit(result, "length of the network", "length"), "probability of at most this length", height=3.4
    )
    axes.step([states["length"].iloc[0], *states["length"]], [0, *states["probability"].cumsum()], where="post")
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.xaxis.set_major_formatter(thousands())
    return figure


VIEW = View(
    title="The first 72 hours: which roads to hold",
    objective=lambda result: "expected " * (result.settings["failed"] is None) + "length of the roads to hold",
    decision=_decision,
    headline=_headline,
    plots={
        "map": Plot(_map, "The roads to hold for relief: the darker, the more likely that they are needed."),
        "ranking": Plot(_ranking, "The best options within the budget."),
        "lengths": Plot(
            _lengths, "How much road must be held. The curve ends below 1 if some events leave no network."
        ),
    },
    tables={
        "ranking": "Options, best first",
        "states": "The likeliest states, and the roads to hold in each",
        "pairs": "Relief pairs, and the probability that each lacks a route",
    },
    units=dict.fromkeys((*_LENGTHS, *(f"expected_length{end}" for end in ("", "_before", "_usual_rule"))), "length")
    | {"cost": "money", "budget": "money", "travel_time_limit": "travel_time"},
)
