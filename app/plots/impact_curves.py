"""What travellers and residents suffer over a recovery, under several plans."""

from matplotlib.figure import Figure

from resilopt.plots.style import BLUE, GREEN, INK, ORANGE, new_figure, thousands
from resilopt.solvers import Result

_STYLES = {"baseline_curve": (ORANGE, "--"), "tipw_curve": (GREEN, ":"), "curve": (BLUE, "-")}
_IMPACTS = {
    "hours_lost_per_day": "hours lost a day",
    "trips_given_up_per_day": "trips given up a day",
    "people_cut_off": "people cut off from help",
}


def impact_curves(result: Result, time_label: str, baseline: str, tipw_plan: str) -> Figure:
    """A panel for each impact that any of the plans has. `baseline` and `tipw_plan` name the rivals."""
    labels = dict(zip(_STYLES, (baseline, tipw_plan, "this plan"), strict=True))
    curves = {name: result.tables[name] for name in _STYLES if name in result.tables}
    shown = [
        column
        for column in _IMPACTS
        if any(column in curve and curve[column].abs().max() > 1e-6 for curve in curves.values())
    ]
    shown, end = shown or ["hours_lost_per_day"], 1.04 * max(curve["time"].max() for curve in curves.values()) or 1.0
    figure = new_figure(1.9 + 1.7 * len(shown))
    panels = figure.subplots(len(shown), 1, sharex=True, squeeze=False)[:, 0]
    for axes, column in zip(panels, shown, strict=True):
        for name, curve in curves.items():
            colour, style = _STYLES[name]
            axes.step(
                [*curve["time"], end],
                [*curve[column], 0],
                style,
                where="post",
                color=colour,
                linewidth=1.8,
                label=labels[name],
            )
        axes.fill_between(curves["curve"]["time"], curves["curve"][column], step="post", color=BLUE, alpha=0.1)
        if result.summary["now"]:
            axes.axvline(result.summary["now"], color=INK, linewidth=0.8, label="now")
        axes.set(xlim=(0, end), ylabel=_IMPACTS[column])
        axes.yaxis.set_major_formatter(thousands())
    panels[0].legend(loc="upper right")
    panels[-1].set_xlabel(time_label)
    return figure
