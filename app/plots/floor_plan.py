"""A building's floor plan: its rooms and refuges, and where people walk in one scenario."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from resilopt.plots.network_map import NetworkMap
from resilopt.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, shortened

_WIDEST = 8.0
_MOST_ARROWS = 200
_MOST_ROOMS_NAMED = 5


def floor_plan(tables: Mapping[str, pd.DataFrame], scenario: str) -> Figure:
    plan = NetworkMap(tables["nodes"], tables["links"])
    flows, routes, intake = (_of(tables[name], scenario) for name in ("flows", "routes", "intake"))
    _draw_flows(plan, flows.merge(tables["links"], on="link"))
    rooms = tables["nodes"][tables["nodes"]["occupants"] > 0]
    area = 15 + 60 * rooms["occupants"] / rooms["occupants"].max()
    plan.draw_nodes(rooms["node"], s=area, color="white", edgecolors=INK, linewidths=0.8, label="room")
    routes = routes.sort_values("risk", ascending=False, kind="stable")
    worst = routes.loc[routes["risk"] >= routes["risk"].max() * (1 - 1e-3), "room"].unique()
    plan.draw_nodes(worst, s=45, color=RED, zorder=4.5, label=f"highest risk, {routes['risk'].max():.4g}")
    _draw_refuges(plan, tables["refuges"], dict(zip(intake["refuge"], intake["people"], strict=True)))
    plan.label(plan.at_nodes(worst[:_MOST_ROOMS_NAMED]), worst[:_MOST_ROOMS_NAMED], color=RED)
    plan.figure.suptitle(f"Scenario: {shortened(scenario, 60)}", x=0.01, ha="left", fontsize=11)
    return plan.finished()


def _of(table: pd.DataFrame, scenario: str) -> pd.DataFrame:
    return table[table["scenario"] == scenario]


def _draw_flows(plan: NetworkMap, flows: pd.DataFrame) -> None:
    plan.mark(plan.along_links(flows.loc[flows["blocked"], "link"]), marker="x", s=70, color=RED, label="blocked")
    used = flows[flows["people"] > 1e-3]
    if used.empty:
        return
    most = used["people"].max()
    widths = 0.8 + _WIDEST * used["people"] / most
    plan.draw_links(used["link"], colors=SKY, linewidths=widths.tolist(), label=f"people walking, up to {most:.3g}")
    used = used.nlargest(_MOST_ARROWS, "people")
    heading = (plan.at_nodes(used["to"]) - plan.at_nodes(used["from"])) * np.sign(
        np.array(2 * used["forwards"] - used["people"])
    ).reshape(-1, 1)
    for middle, step in zip(plan.along_links(used["link"]), heading * 0.02, strict=True):
        style = {"arrowstyle": "-|>", "color": BLUE, "linewidth": 0, "mutation_scale": 10, "shrinkA": 0, "shrinkB": 0}
        plan.axes.annotate("", tuple(middle + 4 * step), tuple(middle + 3 * step), arrowprops=style, zorder=2.2)


def _draw_refuges(plan: NetworkMap, refuges: pd.DataFrame, people: Mapping[str, float]) -> None:
    there = refuges[refuges["available"]]
    for label, shown, fill, edge in (
        ("option not built", refuges[~refuges["node"].isin(there["node"])], "none", GREY),
        ("existing refuge", there[~there["build"]], GREEN, GREEN),
        ("refuge to build", there[there["build"]], ORANGE, ORANGE),
    ):
        plan.draw_nodes(shown["node"], marker="s", s=150, facecolors=fill, edgecolors=edge, zorder=2.8, label=label)
    lines = there.groupby("node").cumcount()  # refuges at one node get a line each
    for line in lines.unique():
        shown = there[lines == line]
        texts = [f"{shortened(name, 14)}: {people[name]:.0f}" for name in shown["refuge"]]
        plan.label(plan.at_nodes(shown["node"]), texts, xytext=(8, 7 + 10 * line), fontweight="bold")
