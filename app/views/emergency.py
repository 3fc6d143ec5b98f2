"""Stage II's result in words and figures."""

from matplotlib.figure import Figure

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.exceedance import exceedance
from resilopt.plots.gantt import gantt
from resilopt.plots.style import GREY, PURPLE
from resilopt.solvers import Result
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, counted, listed, named, number, percent

_MOST_NAMED = 5
_HOURS = ("finish", "finish_before", "finish_usual_rule", "finish_p95", "finish_standard_deviation", "work", "start")


def _headline(result: Result) -> Headline:
    average = ", on average" * bool("samples" in result.tables or result.settings["cov"])
    time = amount(result, result.summary["finish"], "hours")
    return Headline(time, f"until help reaches {_everyone(result)}{average}")


def _decision(result: Result) -> list[str]:
    sentences = _over_samples(result) if "samples" in result.tables else _observed(result)
    if left := result.summary.get("people_left_cut_off"):
        people = f"On average {number(left)} people" if "samples" in result.tables else f"{number(left)} people"
        sentences.append(
            f"{people} at nodes that are not counted stay cut off. To reach them, set wait_for = inhabited."
        )
    return sentences


def _everyone(result: Result) -> str:
    return "every counted node" if result.summary.get("people_left_cut_off") else "everyone"


def _observed(result: Result) -> list[str]:
    summary = result.summary
    reopened, cut_off = named(result, "bridges", summary["reopened"]), named(result, "nodes", summary["cut_off"])
    if not cut_off and not reopened:
        return [f"Reopen no bridge in haste: help still reaches {_everyone(result)}."]
    if not reopened:
        return ["Reopen no bridge.", f"Cut off from help: {_places(cut_off)}."]
    crews, work = counted(result.tables["schedule"]["crew"].nunique(), "crew"), amount(result, summary["work"], "hours")
    finish = amount(result, summary["finish"], "hours") + " on average" * bool(result.settings["cov"])
    done = "The last bridge opens" if result.status == "infeasible" else f"Help then reaches {_everyone(result)}"
    who = counted(len(cut_off), "place")
    if "people_cut_off" in summary and cut_off:
        who = f"{counted(round(summary['people_cut_off']), 'person', 'people')} in {who}"
    return [
        f"Reopen {len(reopened)} of the {counted(summary['closed'], 'closed bridge')}, with {crews} and {work} of "
        f"work: {listed(reopened, 30)}.",
        f"{done} after {finish}{_against_the_rule(result)}.",
        f"With no repair, the damage cuts {who} off from help{': ' * bool(cut_off)}{_places(cut_off)}.",
    ]


def _places(nodes: list[str]) -> str:
    return f"node{'s' * (len(nodes) > 1)} {listed(nodes)}" if nodes else ""


def _against_the_rule(result: Result) -> str:
    summary = result.summary
    if "usual_rule" not in summary:
        return ""
    rule = f"if the {summary['usual_rule'].removesuffix(' first')} bridges are reopened first"
    usual = amount(result, summary["finish_usual_rule"], "hours")
    return (
        f", the same as {rule}" if usual == amount(result, summary["finish"], "hours") else f", against {usual} {rule}"
    )


def _over_samples(result: Result) -> list[str]:
    summary, bridges = result.summary, result.tables["bridges"]
    mean, compares = amount(result, summary["finish"], "hours"), summary["retrofitted"] and "finish_before" in summary
    opening = (
        f"With {counted(len(summary['retrofitted']), 'bridge')} retrofitted"
        if summary["retrofitted"]
        else "With no retrofit"
    )
    before = f", against {amount(result, summary['finish_before'], 'hours')} with none" if compares else ""
    sentences = [
        f"{opening}, help reaches {_everyone(result)} after {mean} on average over "
        f"{counted(len(result.tables['samples']), 'simulated disaster')}{before}."
    ]
    if not summary["cut_off_probability"]:
        return sentences
    sentences.append(
        f"A place is cut off in {percent(summary['cut_off_probability'])} of events. In 95 % of events, "
        f"help has reached {_everyone(result)} after {amount(result, summary['finish_p95'], 'hours')}."
    )
    if "people_cut_off" in summary:
        people = f", against {number(summary['people_cut_off_before'])} with no retrofit" if compares else ""
        sentences.append(f"On average {number(summary['people_cut_off'])} people are cut off{people}.")
    likeliest = bridges[bridges["reopen_probability"] > 0].nlargest(_MOST_NAMED, "reopen_probability")
    chances = zip(named(result, "bridges", likeliest["bridge"]), likeliest["reopen_probability"], strict=True)
    if names := [f"{name} in {percent(chance)} of events" for name, chance in chances]:
        sentences.append(f"Most often reopened: {listed(names)}.")
    return [*sentences, f"These schedules take {mean} on average{_against_the_rule(result)}."]


def _map(result: Result) -> Figure:
    nodes = result.tables["nodes"]
    size = 45 if len(nodes) < 300 else 8
    if "samples" in result.tables:
        bridges = result.tables["bridges"]
        drawing = bridge_map(
            result.tables, bridges["bridge"][bridges["reopen_probability"] > 0], "reopened in a sample"
        )
        cut_off, meaning = list(nodes["node"][nodes["cut_off_probability"] > 0]), "cut off in a sample"
    else:
        drawing = bridge_map(result.tables, result.summary["reopened"], "reopen")
        cut_off, meaning = result.summary["cut_off"], "node cut off"
    drawing.draw_nodes(cut_off, s=size, color=PURPLE, label=meaning)
    drawing.draw_nodes(result.summary["unreachable"], s=size, color=GREY, marker="x", label="never reachable")
    like_a_bridge = set(result.tables["bridges"]["bridge"])
    names = [f"node {node}" if node in like_a_bridge else node for node in cut_off]
    drawing.label(drawing.at_nodes(cut_off), names, color="#9c3d73")
    return drawing.finished()


def _gantt(result: Result) -> Figure | None:
    if "samples" in result.tables:
        return None
    schedule = result.tables["schedule"]
    return gantt(schedule.assign(bridge=named(result, "bridges", schedule["bridge"])), "time (hours)")


def _distribution(result: Result) -> Figure | None:
    if "samples" not in result.tables:
        return None
    label = "time until help reaches everyone (hours)"
    return exceedance(result.tables["samples"], "finish", label, compare=bool(result.summary["retrofitted"]))


VIEW = View(
    title="In the first hours: what to reopen",
    objective=lambda result: "expected " * ("samples" in result.tables) + "time until help arrives everywhere",
    decision=_decision,
    headline=_headline,
    plots={
        "map": Plot(
            _map,
            "The places (nodes) cut off from help, and the bridges to reopen. Help starts at the emergency nodes.",
        ),
        "gantt": Plot(_gantt, "Each crew's bridges, in turn."),
        "distribution": Plot(
            _distribution, "The chance that help takes longer than this, over the simulated disasters."
        ),
    },
    tables={
        "distribution": "Over the damage samples: time to help (finish) in hours, and who is cut off",
        "schedule": "Schedule",
        "cut_off": "Nodes cut off, and when each is reached",
    },
    units=dict.fromkeys(("objective", "reached", "extensive_time", "complete_time", *_HOURS), "hours"),
)
