"""A networkx graph as the tables of a case."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from resilopt.data.schema import BRIDGES

if TYPE_CHECKING:
    import networkx as nx


def tables_of_graph(graph: "nx.Graph[Any]") -> dict[str, pd.DataFrame]:
    """Attributes become columns. An edge is named by its `link` attribute, or else by its ends.

    An edge with a `bridge` attribute carries that bridge, described by the edge's other attributes.
    """
    nodes = [attributes | {"node": node} for node, attributes in graph.nodes(data=True)]
    links, uses = [], dict[str, int]()
    for tail, head, attributes in graph.edges(data=True):
        name = f"{tail}-{head}"
        uses[name] = uses.get(name, 0) + 1
        defaults = {"link": name if uses[name] == 1 else f"{name}#{uses[name]}", "directed": graph.is_directed()}
        links.append(defaults | attributes | {"from": tail, "to": head})
    tables = {"nodes": pd.DataFrame(nodes, dtype=object), "links": pd.DataFrame(links, dtype=object)}
    if "bridge" in tables["links"]:
        carrying = tables["links"].dropna(subset="bridge")
        tables["bridges"] = carrying[[column.name for column in BRIDGES.columns if column.name in carrying]]
    return tables
