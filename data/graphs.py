"""A networkx graph as the tables of a case."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from resilopt.data.faults import refusal
from resilopt.data.sheet import cell_text, link_names

if TYPE_CHECKING:
    import networkx as nx

_NO_BRIDGE, _UNNAMED_BRIDGE = ("", "no", "false"), ("yes", "true")


def tables_of_graph(graph: "nx.Graph[Any]") -> dict[str, pd.DataFrame]:
    """Attributes become columns. An edge is named by its `link` attribute, or else by its ends.

    An edge with a `bridge` attribute carries that bridge, described by the edge's other attributes.
    """
    edges = list(graph.edges(data=True))
    if not edges:
        raise refusal("the graph", "it has no edges", "Add at least one.")
    nodes = [_position(attributes) | attributes | {"node": node} for node, attributes in graph.nodes(data=True)]
    links = [
        {"link": name, "directed": graph.is_directed()} | attributes | {"from": tail, "to": head}
        for name, (tail, head, attributes) in zip(link_names(edge[:2] for edge in edges), edges, strict=True)
    ]
    tables = {"nodes": pd.DataFrame(nodes, dtype=object), "links": pd.DataFrame(links, dtype=object)}
    if bridges := [_bridge(link) for link in links if cell_text(link.get("bridge")).lower() not in _NO_BRIDGE]:
        tables["bridges"] = pd.DataFrame(bridges, dtype=object)
    return tables


def _position(attributes: dict[str, Any]) -> dict[str, Any]:
    """networkx's layouts and generators keep coordinates in `pos`."""
    position = attributes.get("pos")
    return dict(zip("xy", position, strict=False)) if isinstance(position, tuple | list | np.ndarray) else {}


def _bridge(link: dict[str, Any]) -> dict[str, Any]:
    """A bridge that is only flagged takes the name of its link."""
    own = {key: value for key, value in link.items() if key not in ("from", "to", "directed", "length", "capacity")}
    return own | ({"bridge": link["link"]} if cell_text(link["bridge"]).lower() in _UNNAMED_BRIDGE else {})
