"""A result's nodes, links and bridges as GIS files: GeoJSON, and a GeoPackage where the reference system is known."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from resilopt.data.case.faults import CaseError
from resilopt.data.io.gis.crs import WGS84, crs_name, reprojected
from resilopt.data.io.gis.extra import is_installed
from resilopt.data.network.arrays import Floats
from resilopt.data.network.geometry import link_shapes, points_along, positions
from resilopt.report.geopackage import GEOPACKAGE_FILE, Features, geopackage
from resilopt.solvers.result import plain


def gis_files(tables: Mapping[str, pd.DataFrame], crs: str = "") -> dict[str, bytes]:
    """No files without coordinates, and no GeoPackage without the extra `gis` or a known reference system."""
    layers, crs = _layers(tables), crs_name(crs)
    files = {f"{name}.geojson": _geojson(features, crs) for name, features in layers.items()}
    if layers and crs and is_installed("pyogrio", "pyproj", "shapely"):
        with suppress(CaseError):  # a plan is still saved if the case's crs is unknown to PROJ
            files[GEOPACKAGE_FILE] = geopackage(layers, crs)
    return files


def _layers(tables: Mapping[str, pd.DataFrame]) -> dict[str, Features]:
    nodes, links, bridges = (tables.get(name, pd.DataFrame()) for name in ("nodes", "links", "bridges"))
    if not {"node", "x", "y"} <= set(nodes) or (np.isnan(positions(nodes)).all() and not _own_shapes(links, bridges)):
        return {}
    shapes: dict[str, list[Floats | None]] = {"nodes": list(positions(nodes))}
    if {"link", "from", "to"} <= set(links):
        lines = link_shapes(nodes, links)
        shapes["links"] = [lines[link] for link in links["link"]]
        if "link" in bridges:
            shapes["bridges"] = _bridge_points(bridges, lines)
    known = {
        name: [None if each is None or np.isnan(each).any() else each for each in row] for name, row in shapes.items()
    }
    return {
        name: Features(
            "LineString" if name == "links" else "Point", row, tables[name].drop(columns="geometry", errors="ignore")
        )
        for name, row in known.items()
        if any(each is not None for each in row)
    }


def _own_shapes(links: pd.DataFrame, bridges: pd.DataFrame) -> bool:
    return "geometry" in links or not np.isnan(positions(bridges)).all()


def _bridge_points(bridges: pd.DataFrame, lines: Mapping[str, Floats]) -> list[Floats | None]:
    """Bridges without a position of their own are spaced evenly along their link."""
    on_link = bridges.groupby("link")["link"]
    shares = ((on_link.cumcount() + 1) / (on_link.transform("size") + 1)).to_numpy()
    return [
        own if not np.isnan(own).any() else points_along(lines[link], shares[[at]])[0] if link in lines else None
        for at, (own, link) in enumerate(zip(positions(bridges), bridges["link"], strict=True))
    ]


def _geojson(features: Features, crs: str) -> bytes:
    """In longitude and latitude, as RFC 7946 asks. What cannot be reprojected names its own system."""
    shapes, named = features.shapes, dict[str, Any]()
    if crs not in ("", WGS84):
        try:
            shapes = [
                None if each is None else reprojected(each.reshape(-1, 2), crs, WGS84).reshape(each.shape).round(7)
                for each in shapes
            ]
        except CaseError:
            named = {"crs": {"type": "name", "properties": {"name": crs}}}
    listed = [
        {
            "type": "Feature",
            "geometry": None
            if shape is None or np.isnan(shape).any()
            else {"type": features.kind, "coordinates": shape.tolist()},
            "properties": plain(row),
        }
        for shape, row in zip(shapes, features.attributes.to_dict("records"), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", **named, "features": listed}).encode()
