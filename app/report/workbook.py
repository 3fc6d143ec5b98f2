"""A result as one workbook: a sheet that sums it up, and a sheet per table."""

from collections.abc import Iterator, Mapping

import pandas as pd

from resilopt.data.case.storing.workbook import workbook_bytes
from resilopt.solvers import Result
from resilopt.solvers.result import plain

WORKBOOK_FILE = "result.xlsx"
_MOST_CELLS = 500_000  # of one table; a larger one takes longer to write than most solves


def result_workbook(result: Result) -> bytes:
    tables = {
        name: table.drop(columns="geometry", errors="ignore")  # a line can be longer than a cell
        for name, table in result.tables.items()
        if table.size <= _MOST_CELLS
    }
    left_out = [
        ("note", f"The table {name} is large, and is only in {name}.csv.")
        for name in result.tables
        if name not in tables
    ]
    overview = pd.DataFrame([*_overview(result), *left_out], columns=["item", "value"], dtype=object)
    return workbook_bytes({"result": overview} | tables)


def _overview(result: Result) -> Iterator[tuple[str, object]]:
    for name in ("case", "problem", "method", "status", "objective", "bound", "gap", "seconds"):
        yield name, plain(getattr(result, name))
    yield from _entries("", plain(result.summary))
    yield from _entries("unit of ", result.units)
    yield from _entries("setting ", plain(result.settings))
    yield from (("note", note) for note in (*result.notes, *result.case_notes.splitlines()))


def _entries(prefix: str, values: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _entries(f"{prefix}{name} ", value)
        else:
            yield prefix + name, ", ".join(map(str, value)) if isinstance(value, list) else value
