"""An airfield drawn from a result's tables: taxiways, runways and their segments."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from resilopt.plots.network_map import NetworkMap, Points
from resilopt.plots.style import GREY, INK

_RUNWAY_WIDTH, _TAXIWAY_WIDTH = 9.0, 3.0
_LONE_RUNWAY = 0.5  # of the map's width, for a runway whose one node gives it no direction


class AirfieldMap(NetworkMap):
    """Segments are drawn by name, whether taxiways or parts of a runway."""

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        nodes, self._on_runways = tables["nodes"], tables["runway_nodes"]
        super().__init__(nodes, pd.concat([tables["links"], self._runway_links()]))
        self._segments = tables["segments"].set_index("segment").to_dict("index")
        self._extent = float(np.ptp(self.at_nodes(nodes["node"]), axis=0).max()) or 1.0
        runways = tables["runways"]
        self._lengths = dict(zip(runways["runway"], runways["length"], strict=True))
        for runway in runways.to_dict("records"):
            name, length = runway["runway"], runway["length"]
            self._draw_strips([self._along(name, [0, length])], colors=GREY, linewidths=_RUNWAY_WIDTH, zorder=1.5)
            ends = self._along(name, [-0.04 * length, 1.04 * length])
            self.axes.update_datalim(ends)
            names = runway["first_end"], runway["second_end"]
            self.label(ends, names, xytext=(0, 0), ha="center", va="center", fontsize=10, fontweight="bold")
        self.draw_nodes(nodes["node"][nodes["terminal"]], marker="s", s=55, color=INK, label="terminal")

    def draw_segments(self, segments: Iterable[str], colour: Any, label: str | None = None) -> None:
        segments = list(segments)
        on_runways = [name for name in segments if self._segments[name]["pavement"] in self._lengths]
        self.draw_links([name for name in segments if name not in on_runways], colors=colour, linewidths=_TAXIWAY_WIDTH)
        self._draw_strips(
            [self._strip(name) for name in on_runways], colors=colour, linewidths=_RUNWAY_WIDTH, zorder=2.2
        )
        if segments and label:
            self.axes.plot([], [], color=colour, linewidth=_TAXIWAY_WIDTH, label=label)

    def at_segments(self, segments: Iterable[str]) -> Points:
        """The middle of each segment."""
        points = [
            self._strip(name).mean(axis=0)
            if self._segments[name]["pavement"] in self._lengths
            else self.along_links([name])[0]
            for name in segments
        ]
        return np.array(points).reshape(-1, 2)

    def _runway_links(self) -> pd.DataFrame:
        """Runways as links, which hold a schematic layout together. No taxiway's id is a number."""
        pairs = [pair for _, own in self._on_runways.groupby("runway") for pair in pairwise(own["node"])]
        return pd.DataFrame([(number, *pair) for number, pair in enumerate(pairs)], columns=["link", "from", "to"])

    def _strip(self, segment: str) -> Points:
        row = self._segments[segment]
        return self._along(row["pavement"], [row["start"], row["end"]])

    def _along(self, runway: str, positions: list[float]) -> Points:
        """Points on the straight line through the runway's outermost nodes."""
        own = self._on_runways[self._on_runways["runway"] == runway].iloc[[0, -1]]
        (first, last), (low, high) = self.at_nodes(own["node"]), own["position"]
        lone = np.array([_LONE_RUNWAY * self._extent / self._lengths[runway], 0])
        heading = (last - first) / (high - low) if high > low else lone
        return np.asarray(first + np.outer(np.array(positions) - low, heading))

    def _draw_strips(self, strips: list[Points], **style: Any) -> None:
        self.axes.add_collection(LineCollection(strips, capstyle="butt", **style))
