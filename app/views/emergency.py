"""Stage II's result in words and figures."""

from matplotlib.figure import Figure

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.gantt import gantt
from resilopt.plots.style import GREY, PURPLE
from resilopt.solvers import Result
from resilopt.views.view import Plot, View
from resilopt.views.words import counted, listed, number


def _decision(result: Result) -> list[str]:
    summary = result.summary
    reopened, cut_off = summary["reopened"], summary["cut_off"]
    if not cut_off and not reopened:
        return ["Reopen no bridge in haste: the damage cuts no node off from help."]
    if not reopened:
        return ["Reopen no bridge.", f"Cut off from help: {listed(cut_off)}."]
    average = " on average" if result.settings["cov"] else ""
    crews = counted(result.tables["schedule"]["crew"].nunique(), "crew")
    return [
        f"Reopen {len(reopened)} of the {counted(summary['closed'], 'closed bridge')}: {listed(reopened, 30)}.",
        f"The damage cuts {counted(len(cut_off), 'node')} off from help{': ' * bool(cut_off)}{listed(cut_off)}.",
        f"With {crews} at work, the last bridge opens after {number(summary['finish'])} hours{average}.",
    ]


def _map(result: Result) -> Figure:
    drawing = bridge_map(result.tables, result.summary["reopened"], "reopen")
    size = 45 if len(result.tables["nodes"]) < 300 else 8
    drawing.draw_nodes(result.summary["cut_off"], s=size, color=PURPLE, label="node cut off")
    drawing.draw_nodes(result.summary["unreachable"], s=size, color=GREY, marker="x", label="never reachable")
    drawing.label(drawing.at_nodes(result.summary["cut_off"]), result.summary["cut_off"], color="#9c3d73")
    return drawing.finished()


VIEW = View(
    title="In the first hours: what to reopen",
    objective=lambda _: "hours until help reaches every node",
    decision=_decision,
    plots={
        "map": Plot(_map, "The nodes that the damage cuts off from help, and the bridges to reopen."),
        "gantt": Plot(lambda result: gantt(result.tables["schedule"], "hours"), "Each crew's bridges, in turn."),
    },
    tables={"schedule": "Schedule, in hours", "cut_off": "Nodes cut off, and the hour when each is reached"},
)
