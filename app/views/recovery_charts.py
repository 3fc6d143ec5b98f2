"""Stage III's charts."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from resilopt.plots.bridge_map import bridge_map
from resilopt.plots.exceedance import exceedance
from resilopt.plots.gantt import gantt
from resilopt.plots.impact_curves import impact_curves
from resilopt.plots.style import BLUE, GREY, INK, ORANGE, RED, new_axes, new_figure
from resilopt.solvers import Result
from resilopt.views.recovery_terms import BASELINE, OBJECTIVES, TIPW_PLAN, by_travel_time, units
from resilopt.views.words import named, percent, unit_of, with_unit

_MOST_NEXT = 12  # bridges named on the map after the first ones, as in the sentence


def _time_axis(result: Result) -> str:
    return (
        with_unit(result, "time", "repair_time")
        if unit_of(result, "repair_time")
        else "time, in the unit of the case's repair times"
    )


def _distribution(result: Result) -> Figure:
    name = "hours_lost" if by_travel_time(result) else "loss"
    label = "hours lost" if by_travel_time(result) else with_unit(result, "service lost", units(result)["loss"])
    return exceedance(result.tables["samples"], name, label, compare=bool(result.settings["retrofitted"]))


def curve(result: Result) -> Figure | None:
    if "distribution" in result.tables:
        return _distribution(result)
    ours, rule, summary = result.tables["curve"], result.tables["baseline_curve"], result.summary
    if len(ours) < 2:
        return None
    if by_travel_time(result):
        return impact_curves(result, _time_axis(result), BASELINE, TIPW_PLAN)
    figure, axes = new_axes(_time_axis(result), f"service ({result.settings['metric'].upper()}), as a share of normal")
    end = 1.04 * max(ours["time"].max(), rule["time"].max()) or 1.0
    for steps, colour, style, label in ((rule, ORANGE, "--", BASELINE), (ours, BLUE, "-", "this plan")):
        times, shares = [*steps["time"], end], [*steps["share"], 1]
        axes.step(times, shares, style, where="post", color=colour, linewidth=1.8, label=label)
    axes.fill_between(times, shares, 1, step="post", color=BLUE, alpha=0.1, label="service lost")
    level = result.settings["level"]
    axes.axhline(level, color=GREY, linewidth=0.8, linestyle=":", label=f"{percent(level)} of normal")
    if summary["now"]:
        axes.axvline(summary["now"], color=INK, linewidth=0.8, label="now")
    axes.set(xlim=(0, end), ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
    return figure


def curve_caption(result: Result) -> str:
    if "distribution" in result.tables:
        return "The chance of losing more than this, over the simulated disasters."
    what = "What travellers lose" if by_travel_time(result) else "How service returns"
    return f"{what} as the repairs go on, beside the usual rule."


def crews(result: Result) -> Figure | None:
    if (schedule := result.tables.get("schedule")) is None:
        return None
    figure = gantt(schedule.assign(bridge=named(result, "bridges", schedule["bridge"])), _time_axis(result))
    if figure and result.summary["now"]:
        figure.axes[0].axvline(result.summary["now"], color=INK, linewidth=1.2, linestyle="--")
    return figure


def front(result: Result) -> Figure | None:
    if "front" not in result.tables:
        return None
    plans = result.tables["front"]
    across, up = (with_unit(result, OBJECTIVES[name], "repair_time") for name in ("trt", "srt"))
    figure, axes = new_axes(across, up)
    axes.step(plans["trt"], plans["srt"], "o-", where="post", color=BLUE, markersize=5, label="best plans found")
    axes.plot(result.summary["trt"], result.summary["srt"], "*", color=RED, markersize=15, label="this plan")
    axes.ticklabel_format(useOffset=False)
    axes.legend()
    return figure


def spread(result: Result) -> Figure | None:
    if "spread" not in result.tables:
        return None
    figure = new_figure(3.2)
    series = {"samples": (BLUE, "this order"), "per_sample": (ORANGE, "each sample's best, with hindsight")}
    shown = [name for name in series if name in result.tables]
    colours, labels = zip(*(series[name] for name in shown), strict=True)
    for place, figure_name in enumerate(("trt", "srt")):
        axes = figure.add_subplot(
            1, 2, place + 1, xlabel=with_unit(result, OBJECTIVES[figure_name], "repair_time"), ylabel="samples"
        )
        axes.hist([result.tables[name][figure_name].round(8) for name in shown], 20, color=colours, label=labels)
        axes.ticklabel_format(useOffset=False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def damage_map(result: Result) -> Figure | None:
    if "schedule" not in result.tables:
        return None
    schedule = result.tables["schedule"]
    planned = schedule[schedule["priority"] > 0]
    first = planned["bridge"][planned["start"] == planned["start"].min()]
    drawing, bridges = bridge_map(result.tables, list(first), "repair first"), result.tables["bridges"]
    following = bridges["bridge"].isin(
        [each for each in result.summary["order"] if each not in set(first)][:_MOST_NEXT]
    )
    drawing.label(drawing.at_bridges(bridges)[following.to_numpy()], bridges["bridge"][following])
    return drawing.finished()
