"""Stage III's result in words and figures."""

from matplotlib.figure import Figure

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.gantt import gantt
from resilopt.plots.style import BLUE, GREY, INK, ORANGE, RED, new_axes, new_figure, thousands
from resilopt.solvers import Result
from resilopt.views.view import Plot, View
from resilopt.views.words import counted, listed, number, percent

_TIME = "time, in the unit of repair_time"
_OBJECTIVES = {
    "trt": "total recovery time (TRT)",
    "loss": "service lost",
    "srt": "skew of the recovery (SRT)",
    "weighted": "weighted TRT and SRT",
    "crtd": "centroid distance (CRTd)",
    "crtd-normalised": "normalised centroid distance (CRTd)",
}


def _objective(result: Result) -> str:
    return ("mean " if result.settings.get("samples") else "") + _OBJECTIVES[result.settings["objective"]]


def _decision(result: Result) -> list[str]:
    summary, settings, schedule = result.summary, result.settings, result.tables["schedule"]
    if schedule.empty:
        return ["No bridge is damaged, so there is nothing to rebuild."]
    planned = schedule[schedule["priority"] > 0]
    first = planned["start"] == planned["start"].min()
    sentences = [f"Start with {listed(planned['bridge'][first])}." if len(planned) else "No repair is left to plan."]
    if not first.all():
        following = [bridge for bridge in summary["order"] if bridge not in set(planned["bridge"][first])]
        sentences[0] += f" As crews come free, take {listed(following)}."
    average = "On average, with" if settings.get("samples") else "With"
    repairs = counted(len(schedule), "repair")
    sentences.append(f"{average} {_crews(result)}, the last of {repairs} ends at time {number(summary['trt'])}.")
    if summary["damaged"] < settings["level"] * summary["intact"]:
        left = percent(summary["damaged"] / summary["intact"])
        sentences.append(
            f"Service ({settings['metric'].upper()}) fell to {left} of normal, "
            f"and is back to {percent(settings['level'])} at time {number(summary['time_to_level'])}."
        )
    return [*sentences, *_comparison(result)]


def _crews(result: Result) -> str:
    first, *later = result.settings["crews"]
    changes = zip(later, result.settings["crew_changes"], strict=True)
    return listed([counted(first, "crew"), *(f"{crews} from time {number(time)}" for crews, time in changes)])


def _comparison(result: Result) -> list[str]:
    ours, rule = result.summary, result.summary["baseline"]
    if not rule["loss"] or (abs(ours["loss"] / rule["loss"] - 1) < 1e-9 and ours["trt"] == rule["trt"]):
        return []
    change, delay = ours["loss"] / rule["loss"] - 1, ours["trt"] - rule["trt"]
    loss = f"{percent(abs(change))} {'more' if change > 0 else 'less'}" if abs(change) >= 1e-9 else "as much"
    end = f"at {number(ours['trt'])} instead of {number(rule['trt'])}" if abs(delay) > 1e-9 else "at the same time"
    return [f"Against repairing the busiest bridge first, it loses {loss} service and ends {end}."]


def _curve(result: Result) -> Figure | None:
    ours, rule, summary = result.tables["curve"], result.tables["baseline_curve"], result.summary
    if len(ours) < 2:
        return None
    figure, axes = new_axes(_TIME, f"service ({result.settings['metric'].upper()})")
    end = 1.04 * max(ours["time"].max(), rule["time"].max()) or 1.0
    for curve, colour, style, label in ((rule, ORANGE, "--", "busiest bridge first"), (ours, BLUE, "-", "this plan")):
        times, levels = [*curve["time"], end], [*curve["service"], summary["intact"]]
        axes.step(times, levels, style, where="post", color=colour, linewidth=1.8, label=label)
    axes.fill_between(times, levels, summary["intact"], step="post", color=BLUE, alpha=0.1, label="service lost")
    level = result.settings["level"]
    axes.axhline(
        level * summary["intact"], color=GREY, linewidth=0.8, linestyle=":", label=f"{percent(level)} of normal"
    )
    if summary["now"]:
        axes.axvline(summary["now"], color=INK, linewidth=0.8, label="now")
    axes.set(xlim=(0, end), ylim=(0, None))
    axes.yaxis.set_major_formatter(thousands())
    axes.legend(loc="lower right")
    return figure


def _gantt(result: Result) -> Figure | None:
    figure = gantt(result.tables["schedule"], _TIME)
    if figure and result.summary["now"]:
        figure.axes[0].axvline(result.summary["now"], color=INK, linewidth=1.2, linestyle="--")
    return figure


def _front(result: Result) -> Figure | None:
    if "front" not in result.tables:
        return None
    front = result.tables["front"]
    figure, axes = new_axes(_OBJECTIVES["trt"], _OBJECTIVES["srt"])
    axes.step(front["trt"], front["srt"], "o-", where="post", color=BLUE, markersize=5, label="best plans found")
    axes.plot(result.summary["trt"], result.summary["srt"], "*", color=RED, markersize=15, label="this plan")
    axes.ticklabel_format(useOffset=False)
    axes.legend()
    return figure


def _spread(result: Result) -> Figure | None:
    if "samples" not in result.tables:
        return None
    figure = new_figure(3.2)
    series = {"samples": (BLUE, "this order"), "per_sample": (ORANGE, "each sample's best, with hindsight")}
    shown = [name for name in series if name in result.tables]
    colours, labels = zip(*(series[name] for name in shown), strict=True)
    for place, figure_name in enumerate(("trt", "srt")):
        axes = figure.add_subplot(1, 2, place + 1, xlabel=_OBJECTIVES[figure_name], ylabel="samples")
        axes.hist([result.tables[name][figure_name].round(8) for name in shown], 20, color=colours, label=labels)
        axes.ticklabel_format(useOffset=False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def _map(result: Result) -> Figure:
    schedule = result.tables["schedule"]
    planned = schedule[schedule["priority"] > 0]
    first = planned["bridge"][planned["start"] == planned["start"].min()]
    return bridge_map(result.tables, list(first), "repair first").finished()


VIEW = View(
    title="After the disaster: in what order to rebuild",
    objective=_objective,
    decision=_decision,
    plots={
        "curve": Plot(_curve, "How service returns, under this plan and under the rule “busiest bridge first”."),
        "gantt": Plot(_gantt, "Which crew repairs which bridge, and when."),
        "front": Plot(_front, "The Pareto front: what ending sooner costs in early recovery."),
        "spread": Plot(_spread, "TRT and SRT over the samples of repair times and traffic."),
        "map": Plot(_map, "The network, the bridges' damage, and where to start."),
    },
    tables={"schedule": "The schedule, and the service that each repair brings back", "spread": "Spread over samples"},
)
