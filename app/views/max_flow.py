"""The result of all-pairs max flow in words and figures."""

import pandas as pd
from matplotlib.figure import Figure

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.style import BLUE, RED
from resilopt.solvers import Result
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, counted, damage_in_words, listed, named, number, percent

_MOST_NAMED = 5


def _headline(result: Result) -> Headline:
    flow, intact = result.summary["flow"], result.summary["intact_flow"]
    if intact and flow != intact:
        return Headline(percent(flow / intact), "of what the intact network can carry")
    pairs = result.summary["pairs"] if result.settings["origin"] is None else 1
    meaning = "between two places, on average" if result.settings["origin"] is None else "between the two places"
    return Headline(amount(result, flow / max(pairs, 1), "flow"), f"can flow {meaning}")


def _decision(result: Result) -> list[str]:
    summary, settings, limits = result.summary, result.settings, result.tables["bottlenecks"]
    flow, intact = summary["flow"], summary["intact_flow"]
    share = f", {percent(flow / intact)} of the intact network's {number(intact)}" if intact and flow != intact else ""
    total, links = amount(result, flow, "flow"), _with_their_damage(result, limits["link"])
    if settings["origin"] is not None:
        origin, destination = named(result, "nodes", (settings["origin"], settings["destination"]))
        first = f"At most {total} can flow from {origin} to {destination}{share}."
        cut = f"The limit lies in {counted(len(limits), 'link')}: {listed(links)}."
        return [first, cut if len(limits) else "No route joins them."]
    pairs = counted(summary["pairs"], "pair")
    first = f"The most that can flow from one place to another, summed over {pairs} (APMF), is {total}{share}."
    worst = [
        f"link {link} limits {counted(count, 'pair')}"
        for link, count in zip(links[:_MOST_NAMED], limits["pairs_limited"], strict=False)
    ]
    return [first, f"The worst bottlenecks: {'; '.join(worst)}."] if worst else [first]


def _with_their_damage(result: Result, links: pd.Series) -> list[str]:
    """`L4 (bridge 12, moderate damage)`, by each link's most damaged bridge."""
    bridges, worst = result.tables["bridges"], {}
    if "damage" in bridges and not result.settings["intact"]:
        damaged = bridges[bridges["damage"] > 0].sort_values("damage", kind="stable")
        rows = zip(damaged["link"], damaged["bridge"], damage_in_words(damaged["damage"]), strict=True)
        worst = {link: f" (bridge {bridge}, {state} damage)" for link, bridge, state in rows}
    return [name + worst.get(link, "") for link, name in zip(links, named(result, "links", links), strict=True)]


def _map(result: Result) -> Figure:
    drawing, limits, settings = bridge_map(result.tables), result.tables["bottlenecks"], result.settings
    if len(limits):
        share = limits["pairs_limited"] / limits["pairs_limited"].max()
        drawing.draw_links(limits["link"], colors=RED, linewidths=list(0.3 + 4.7 * share), label="bottleneck")
        worst = limits["link"].head(_MOST_NAMED if settings["origin"] is None else len(limits))
        drawing.label(drawing.along_links(worst, shift=-0.25), worst, color=RED, fontweight="bold")
    if settings["origin"] is not None:
        ends = [settings["origin"], settings["destination"]]
        drawing.draw_nodes(ends, s=90, color=BLUE, label="origin and destination")
        drawing.label(drawing.at_nodes(ends), ends)
    return drawing.finished()


VIEW = View(
    title="How much the network can carry",
    objective=lambda result: "all-pairs max flow (APMF)" if result.settings["origin"] is None else "maximum flow",
    decision=_decision,
    headline=_headline,
    plots={"map": Plot(_map, "The bottlenecks. The wider a link is drawn, the more pairs of places it limits.")},
    tables={"bottlenecks": "Bottlenecks: the links in minimum cuts, and how many pairs each limits"},
    units=dict.fromkeys(("objective", "flow", "intact_flow", "max_flow", "capacity", "intact_capacity"), "flow"),
)
