"""A network drawn from a result's `nodes` and `links` tables."""

import math
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from resilopt.data.network.geometry import link_shapes, positions
from resilopt.plots.fonts import in_own_font
from resilopt.plots.style import GREY, INK, LIGHT, new_figure, shortened

Points = NDArray[np.float64]
_MOST_LABELS = 60
_HALO = withStroke(linewidth=2, foreground="white")
_MOST_FOR_STRESS_LAYOUT = 300
_PIVOTS = 50
_MOST_VECTOR_SHAPES = 1500  # a larger layer is an image inside the SVG


class NetworkMap:
    """Draws the bare network; callers add links, marks and labels by id, and then take `finished()`.

    The report's interactive map shows the same layers: it finds this object as the figure's `network_map`.
    """

    def __init__(self, nodes: pd.DataFrame, links: pd.DataFrame) -> None:
        self._place, self.schematic = _positions(nodes, links)
        points = np.array(list(self._place.values()))
        width, height = np.ptp(points, axis=0)
        self.in_degrees = _in_degrees(points)
        stretch = 1 / math.cos(math.radians(points[:, 1].mean())) if self.in_degrees else 1.0
        self.figure = new_figure(height=float(np.clip(8 * stretch * height / (width or 1), 3.5, 7.5)))
        self.figure.network_map = self
        self.axes = self.figure.add_subplot()
        self.axes.set_aspect(stretch, adjustable="datalim")
        self.axes.set_axis_off()
        self._labels: list[tuple[Points, str, dict[str, Any]]] = []
        self.names: list[tuple[Points, str]] = []  # every label asked for, whole
        self.markers: dict[PathCollection, str] = {}
        self._line = _lines(links, self._place)
        if "geometry" in links and not self.schematic:
            shapes = link_shapes(nodes, links.dropna(subset="geometry"))
            self._line |= {link: shape for link, shape in shapes.items() if len(shape) > 2}
        # One path with gaps draws far faster than a path per link.
        self.all_links = LineCollection(
            [joined(self._line.values())],
            colors=LIGHT,
            linewidths=1.6 if len(links) < 400 else 0.6,
            zorder=1,
            capstyle="round",
            rasterized=len(links) > _MOST_VECTOR_SHAPES,
        )
        self.axes.add_collection(self.all_links)
        self.all_nodes = self.draw_nodes(
            self._place, s=10 if len(nodes) < 300 else 1, color=GREY, linewidths=int(len(nodes) < 300), zorder=2.5
        )

    def draw_links(self, links: Iterable[str], **style: Any) -> LineCollection:
        """Style keywords are those of matplotlib's LineCollection."""
        style = {"zorder": 2, "capstyle": "round", **style}
        lines = LineCollection([self._line[link] for link in links], **style)
        lines.set_rasterized(len(lines.get_paths()) > _MOST_VECTOR_SHAPES)
        self.axes.add_collection(lines)
        return lines

    def draw_nodes(self, nodes: Iterable[str], **style: Any) -> PathCollection:
        return self.mark(self.at_nodes(nodes), **style)

    def at_nodes(self, nodes: Iterable[str]) -> Points:
        return np.array([self._place[node] for node in nodes]).reshape(-1, 2)

    def along_links(self, links: Iterable[str], shift: float = 0.0) -> Points:
        """A point on each link; those that share a link are spaced along it. `shift` is a share of its length."""
        links = list(links)
        total, seen, points = Counter(links), Counter[str](), []
        for link in links:
            seen[link] += 1
            share = seen[link] / (total[link] + 1) + shift
            along = np.append(0, np.hypot(*np.diff(self._line[link], axis=0).T).cumsum())
            points.append([np.interp(share * along[-1], along, coordinate) for coordinate in self._line[link].T])
        return np.array(points).reshape(-1, 2)

    def at_bridges(self, bridges: pd.DataFrame) -> Points:
        """Each bridge's own x and y, or else a point on its link."""
        on_links, own = self.along_links(bridges["link"]), positions(bridges)
        return on_links if self.schematic else np.where(np.isnan(own).any(axis=1, keepdims=True), on_links, own)

    def middles(self, links: Iterable[str]) -> Points:
        """The middle vertex of each link."""
        return np.array([(line := self._line[link])[len(line) // 2] for link in links]).reshape(-1, 2)

    def mark(self, points: Points, **style: Any) -> PathCollection:
        """Style keywords are those of matplotlib's scatter. No points, no entry in the legend."""
        style = {"zorder": 3} | style | ({} if len(points) else {"label": None})
        marks = self.axes.scatter(points[:, 0], points[:, 1], rasterized=len(points) > _MOST_VECTOR_SHAPES, **style)
        self.markers[marks] = style.get("marker", "o")
        return marks

    def label(self, points: Points, texts: Iterable[object], **style: Any) -> None:
        """Name the points, unless they are too many to read. A name that would cover another moves, or is left out."""
        names = [(point, str(text)) for point, text in zip(points, texts, strict=True)]
        self.names += names
        if len(points) <= _MOST_LABELS:
            self._labels += [(point, shortened(text, 14), style) for point, text in names]

    def finished(self) -> Figure:
        self.axes.margins(0.05)
        if self.axes.get_legend_handles_labels()[0]:
            self.figure.legend(loc="outside lower center", ncols=4, fontsize=9)
        if self.schematic:
            self.axes.set_title("Schematic layout: coordinates are missing", fontsize=9, color=GREY)
        if self._labels:
            self._place_labels()
        return self.figure

    def _place_labels(self) -> None:
        self.figure.draw_without_rendering()  # settles the layout, so that overlaps can be measured
        taken: list[Bbox] = []
        for (x, y), text, given in self._labels:
            # A halo turns letters into outlines. Without it, the browser supplies those that we have no font for.
            halo = [_HALO] if in_own_font(text) else []
            style = {"fontsize": 8, "color": INK, "zorder": 5, "path_effects": halo, **given}
            right, up = style.pop("xytext", (6, 5))
            for side, rise in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
                anchor: dict[str, Any] = {
                    "ha": "left" if side > 0 else "right",
                    "va": "baseline" if rise > 0 else "top",
                }
                label = self.axes.annotate(
                    text, (x, y), (side * right, rise * up), textcoords="offset points", **anchor | style
                )
                if not (box := label.get_window_extent()).count_overlaps(taken):
                    taken.append(box)
                    break
                label.remove()


def joined(lines: Iterable[Any]) -> Points:
    """The lines' points in one array, with a row of NaN after each line."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([np.empty((0, 2)), *(part for line in lines for part in (line, gap))])


def _positions(nodes: pd.DataFrame, links: pd.DataFrame) -> tuple[dict[str, Points], bool]:
    given = np.array(nodes[["x", "y"]].astype(float))
    if np.isfinite(given).all() and np.ptp(given, axis=0).any():
        return dict(zip(nodes["node"], given, strict=True)), False
    return _layout(
        tuple(nodes["node"].tolist()), tuple(zip(links["from"].tolist(), links["to"].tolist(), strict=True))
    ), True


@lru_cache(maxsize=1)  # a report draws the same network several times
def _layout(nodes: tuple[str, ...], links: tuple[tuple[str, str], ...]) -> dict[str, Points]:
    graph: nx.Graph[str] = nx.Graph(list(links))
    graph.add_nodes_from(nodes)
    # Chained together, separate parts sit side by side instead of flying apart.
    nx.add_path(graph, [min(part) for part in nx.connected_components(graph)])
    layout = nx.kamada_kawai_layout(graph) if len(graph) <= _MOST_FOR_STRESS_LAYOUT else _pivot_mds_layout(graph)
    return {node: np.asarray(point, dtype=float) for node, point in layout.items()}


def _pivot_mds_layout(graph: "nx.Graph[str]") -> dict[str, Points]:
    """Multidimensional scaling of the hop distances to a few pivot nodes, in time linear in the network's size."""
    adjacency = nx.to_scipy_sparse_array(graph, format="csr")
    adjacency.indices, adjacency.indptr = adjacency.indices.astype(np.int32), adjacency.indptr.astype(np.int32)
    pivots = np.random.default_rng(0).choice(len(graph), _PIVOTS, replace=False)
    squares = shortest_path(adjacency, unweighted=True, indices=pivots).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2])
    return dict(zip(graph, points / np.abs(points).max(), strict=True))


def _in_degrees(points: Points) -> bool:
    """Longitude and latitude span little, far from the origin."""
    within_globe = (np.abs(points) <= (180, 85)).all()
    return bool(within_globe and np.ptp(points, axis=0).max() < 0.25 * np.abs(points[:, 1]).min())


def _lines(links: pd.DataFrame, place: dict[str, Points]) -> dict[str, Points]:
    """Three points per link; parallel links bend apart."""
    pairs = [tuple(sorted(ends)) for ends in zip(links["from"], links["to"], strict=True)]
    total, seen, bends = Counter(pairs), Counter[tuple[str, ...]](), []
    for pair in pairs:
        bends.append(0.1 * (seen[pair] - (total[pair] - 1) / 2))
        seen[pair] += 1
    start, end = (np.array([place[pair[side]] for pair in pairs]).reshape(-1, 2) for side in (0, 1))
    middle = (start + end) / 2 + np.reshape(bends, (-1, 1)) * (end - start)[:, ::-1] * (-1, 1)
    return dict(zip(links["link"], np.stack([start, middle, end], axis=1), strict=True))
