"""A result's nodes, links and bridges as GeoJSON, for a GIS or a web map."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from resilopt.solvers.result import plain

Point = list[float]


def geojson_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """A file for each of the three tables; none without coordinates."""
    nodes, links = tables.get("nodes", pd.DataFrame()), tables.get("links", pd.DataFrame())
    if not {"node", "x", "y"} <= set(nodes):
        return {}
    placed = nodes.dropna(subset=["x", "y"])
    points = {node: [float(x), float(y)] for node, x, y in placed[["node", "x", "y"]].itertuples(index=False)}
    ends = links[["link", "from", "to"]].itertuples(index=False) if {"link", "from", "to"} <= set(links) else ()
    lines = {link: [points[tail], points[head]] for link, tail, head in ends if tail in points and head in points}
    files = {}
    for name in ("nodes", "links", "bridges"):
        geometries = list(_geometries(name, tables[name], points, lines)) if name in tables else []
        if any(geometries):
            features = [
                {"type": "Feature", "geometry": geometry, "properties": plain(row)}
                for geometry, row in zip(geometries, tables[name].to_dict("records"), strict=True)
            ]
            files[f"{name}.geojson"] = json.dumps({"type": "FeatureCollection", "features": features}).encode()
    return files


def _geometries(
    name: str, table: pd.DataFrame, points: dict[str, Point], lines: dict[str, list[Point]]
) -> Iterator[dict[str, Any] | None]:
    """The bridges of a link are spaced evenly along it."""
    if name == "nodes":
        yield from (_geometry("Point", points.get(node)) for node in table["node"])
    elif name == "links" and "link" in table:
        yield from (_geometry("LineString", lines.get(link)) for link in table["link"])
    elif "link" in table:
        on_link = table.groupby("link")["link"]
        for link, share in zip(table["link"], (on_link.cumcount() + 1) / (on_link.transform("size") + 1), strict=True):
            point = np.average(lines[link], axis=0, weights=[1 - share, share]).tolist() if link in lines else None
            yield _geometry("Point", point)


def _geometry(kind: str, coordinates: object) -> dict[str, Any] | None:
    return None if coordinates is None else {"type": kind, "coordinates": coordinates}
