"""Who repairs what, and when."""

from typing import Any
from unicodedata import east_asian_width

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from resilopt.data.case.schema import DAMAGE_STATES
from resilopt.plots.style import DAMAGE_COLOURS, INK, LIGHT, SKY, new_axes, shortened

_LETTERS_ACROSS = 105
_MOST_ROWS = 100  # that can still be read on one printed page


def gantt(schedule: pd.DataFrame, time_label: str, name: str = "bridge") -> Figure | None:
    """A bar per row of `name`, crew, start and finish, coloured by `damage` if that is there.

    Each crew has one row if the names fit its bars. Otherwise each repair has its own, with the name beside it.
    """
    if schedule.empty:
        return None
    jobs = schedule.sort_values(["crew", "start", "finish"]).reset_index(drop=True)
    first, last = min(0.0, jobs["start"].min()), jobs["finish"].max() or 1.0
    jobs["text"] = [shortened(each, 32) for each in jobs[name]]
    jobs["letters"] = (jobs["text"].map(_width) + 1) * (last - first) / _LETTERS_ACROSS  # their width, as a time
    jobs["fits"] = jobs["letters"] <= jobs["finish"] - jobs["start"]
    by_crew = jobs["fits"].all() or len(jobs) > _MOST_ROWS
    jobs["row"] = pd.factorize(jobs["crew"])[0] if by_crew else jobs.index
    jobs["level"] = jobs["damage"].astype(int) if "damage" in jobs else 0
    rows = int(jobs["row"].max()) + 1
    figure, axes = new_axes(time_label, height=min(12.5, 1.4 + rows * (0.42 if by_crew else max(0.14, 3 / (rows + 6)))))
    colours = [DAMAGE_COLOURS[level] if level else SKY for level in jobs["level"]]
    lengths = jobs["finish"] - jobs["start"]
    axes.barh(
        jobs["row"], lengths, 0.72 if by_crew else 0.92, jobs["start"], color=colours, edgecolor=INK, linewidth=0.5
    )
    _name_bars(axes, jobs[jobs["fits"]] if by_crew else jobs, last)
    crews = jobs.groupby("crew")["row"]
    axes.set_yticks(crews.mean(), [shortened(f"crew {crew}") for crew in crews.groups])
    for row in [] if by_crew else crews.max().iloc[:-1]:
        axes.axhline(row + 0.5, color=LIGHT, linewidth=0.8)
    axes.set(xlim=(first, last * 1.01), ylim=(rows - 0.5, -0.5))
    axes.grid(False, axis="y")
    if levels := sorted(set(jobs["level"]) - {0}):
        keys = [Patch(color=DAMAGE_COLOURS[level], label=f"{DAMAGE_STATES[level]} damage") for level in levels]
        figure.legend(handles=keys, loc="outside upper right", ncols=4, fontsize=9)
    return figure


def _width(text: str) -> int:
    """In Latin letters, of which a Chinese one takes two."""
    return sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text)


def _name_bars(axes: Axes, jobs: pd.DataFrame, last: float) -> None:
    """Inside the bar, or else after it, or else before it."""
    for job in jobs.to_dict("records"):
        if job["fits"]:
            time, side, anchor = (job["start"] + job["finish"]) / 2, 0, "center"
        elif job["finish"] + job["letters"] <= last:
            time, side, anchor = job["finish"], 1, "left"
        else:
            time, side, anchor = job["start"], -1, "right"
        colour = "white" if job["fits"] and job["level"] > 2 else INK
        style: dict[str, Any] = {"color": colour, "fontsize": 8, "ha": anchor, "va": "center_baseline"}
        axes.annotate(
            job["text"], (time, job["row"]), (3 * side, 0), textcoords="offset points", in_layout=False, **style
        )
