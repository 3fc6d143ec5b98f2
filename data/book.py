"""A case's sheets, by the names of their tables."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from resilopt.data.columns import Table
from resilopt.data.faults import Fault, nearest
from resilopt.data.headers import table_name, usual_table_name
from resilopt.data.located import Located
from resilopt.data.schema import SHARED_TABLES
from resilopt.data.sheet import Sheet

_SHARED = {table.name: table for table in SHARED_TABLES}


class Book:
    """Finds each table in its sheet once, for all the readers of a case."""

    def __init__(self, sheets: Mapping[str, Sheet]) -> None:
        self.sheets = dict(sheets)
        self._located: dict[Hashable, Located] = {}

    def locate(self, table: Table) -> Located | None:
        return self._locate(table.name, table) if table.name in self.sheets else None

    def file(self, table: Table) -> str:
        return self.sheets[table.name].file if table.name in self.sheets else f"{table.name}.csv"

    def near_file(self, table: Table) -> str | None:
        """The file that may be a missing table under a misspelt name."""
        near = nearest(table.name, (name for name in self.sheets if name not in _SHARED), cutoff=0.8)
        return self.sheets[near].file if near else None

    def tidy_sheet(self, name: str) -> Sheet:
        return self._locate(name, _SHARED.get(name)).sheet

    def plain_frame(self, name: str) -> pd.DataFrame:
        return self._locate(name, _SHARED.get(name)).plain_frame()

    def _locate(self, name: str, table: Table | None) -> Located:
        key = (name, table and repr([replace(column, refers_to=None) for column in table.columns]))
        if key not in self._located:
            self._located[key] = Located(self.sheets[name], table, partial(self._marks_beside, name))
        return self._located[key]

    def _marks_beside(self, name: str) -> set[str]:
        alike = [other for other in _SHARED if other in self.sheets and other != name]
        alike = [other for other in alike if self.sheets[other].separator == self.sheets[name].separator]
        return {mark for other in alike for mark in self._locate(other, _SHARED[other]).marks}


def by_table_name(named: Iterable[tuple[str, Sheet]]) -> dict[str, Sheet]:
    """`Links` and `edges` are both the table links, but a table's own name wins over a synonym."""
    listed = [(table_name(name), sheet) for name, sheet in named]
    given = {name for name, _ in listed}
    sheets: dict[str, Sheet] = {}
    for name, sheet in listed:
        name = name if usual_table_name(name) in given else usual_table_name(name)
        if name in sheets:
            fault = Fault(sheet.file, None, None, f"{sheets[name].file} is also the table {name}", "Keep only one.")
            sheet = replace(sheet, faults=(*sheet.faults, fault))
        sheets[name] = sheet
    return sheets
