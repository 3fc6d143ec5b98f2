"""One entry for every form that a case comes in."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from resilopt.data.bundled import example_folder
from resilopt.data.case import Case
from resilopt.data.faults import CaseError, Fault
from resilopt.data.folder import read_folder
from resilopt.data.graphs import tables_of_graph
from resilopt.data.importers.tntp import read_tntp
from resilopt.data.sheet import Sheet

if TYPE_CHECKING:
    import networkx as nx

Source: TypeAlias = "str | PathLike[str] | Mapping[str, pd.DataFrame] | nx.Graph[Any]"


def load_case(source: Source) -> Case:
    """Load a folder, `example:NAME`, a mapping of table names to DataFrames, or a networkx graph.

    Raises CaseError, which lists every fault.
    """
    return open_case(source).checked()


def open_case(source: Source) -> Case:
    """Load without checking values, so that a problem can report their faults together with its own."""
    if isinstance(source, str) and source.startswith("example:"):
        return read_folder(example_folder(source.removeprefix("example:")))
    if isinstance(source, str | PathLike):
        return _open_path(Path(source))
    tables = source if isinstance(source, Mapping) else tables_of_graph(source)
    return Case({name: Sheet.from_frame(name, frame) for name, frame in tables.items()})


def _open_path(path: Path) -> Case:
    if path.is_dir():
        return read_folder(path)
    if path.is_file() and path.suffix.lower() == ".tntp":
        return read_tntp(path)
    problem = "this is not a case" if path.exists() else "there is no such file or folder"
    raise CaseError([Fault(str(path), None, None, problem, "Name a case's folder, or example:NAME.")])
