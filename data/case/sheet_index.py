"""A case's sheets, by the names of their tables."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from resilopt.data.case.columns import Table
from resilopt.data.case.faults import Fault, nearest
from resilopt.data.case.parsing.headers import table_name, usual_table_name
from resilopt.data.case.parsing.table_view import TableView
from resilopt.data.case.schema import OPTIONAL_TABLES, SHARED_TABLES
from resilopt.data.case.sheet import Sheet
from resilopt.data.case.unit_system import DECLARABLE, UnitSystem
from resilopt.data.case.units import UnitError

_SHARED = {
    table.name: replace(table, columns=tuple(column for column in table.columns if not column.lenient))
    for table in SHARED_TABLES
}


class SheetIndex:
    """Finds each table in its sheet once, for all the readers of a case."""

    def __init__(self, sheets: Mapping[str, Sheet], declared_units: Mapping[str, Any] | None = None) -> None:
        self.sheets = dict(sheets)
        self._declared_units = declared_units
        self._views: dict[Hashable, TableView] = {}
        self._layouts: dict[int, tuple[Table, str]] = {}  # the table is held, so that no other takes its id

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_layouts": {}}

    @cached_property
    def units(self) -> UnitSystem:
        """As declared, or as the shared tables state them. Demand comes first, so that its period is the case's."""
        units = UnitSystem(self._declared_units)
        for name in sorted(_SHARED.keys() & self.sheets.keys(), key=["demand", *_SHARED].index):
            for column in (column for column in _SHARED[name].columns if column.dimension in DECLARABLE):
                if any((view := self._locate(name, _SHARED[name])).cells(column) or ()):
                    with suppress(UnitError):
                        units.propose(column, view.stated_units(column), view.place(column), rescale=True)
        return units

    def name_of(self, table: Table) -> str | None:
        """The sheet that holds a table, be it named in the singular or without its underscores."""
        alike = (name for name in self.sheets if _stem(name) == _stem(table.name))
        return table.name if table.name in self.sheets else next(alike, None)

    def locate(self, table: Table) -> TableView | None:
        return self._locate(name, table) if (name := self.name_of(table)) else None

    def file(self, table: Table) -> str:
        return self.sheets[name].file if (name := self.name_of(table)) else f"{table.name}.csv"

    def near_file(self, table: Table) -> str | None:
        """The file that may be a missing table: misspelt, as `links 2024`, or exported as `Town - links`."""
        known = {*_SHARED, *map(self.name_of, OPTIONAL_TABLES)}
        others = {name: sheet.file for name, sheet in self.sheets.items() if name not in known}
        longer = (
            name
            for name, file in others.items()
            if name.startswith(f"{table.name}_") or (" - " in file and name.endswith(f"_{table.name}"))
        )
        near = nearest(table.name, others, cutoff=0.8) or next(longer, None)
        return others[near] if near else None

    def faults_in_copying(self) -> list[Fault]:
        """What a copy would hide: cells that could not be placed, and numbers that have two readings."""
        located = [self._locate(name, _SHARED.get(name)) for name in self.sheets]
        return [fault for found in located for fault in (*found.sheet.faults, *found.ambiguities())]

    def tidy_sheet(self, name: str) -> Sheet:
        return self._locate(name, _SHARED.get(name)).sheet

    def plain_frame(self, name: str) -> tuple[pd.DataFrame, dict[str, str]]:
        return self._locate(name, _SHARED.get(name)).plain_frame(self.units.fork())

    def _locate(self, name: str, table: Table | None) -> TableView:
        if table and id(table) not in self._layouts:
            self._layouts[id(table)] = table, repr([replace(column, refers_to=None) for column in table.columns])
        key = (name, table and self._layouts[id(table)][1])
        if key not in self._views:
            self._views[key] = TableView(
                self.sheets[name], table, partial(self._marks_beside, name), partial(self._mentioned_beside, name)
            )
        return self._views[key]

    def _mentioned_beside(self, name: str, word: str) -> bool:
        """Whether another sheet has this cell, other than as the label of its own last row."""
        others = [sheet.rows for other, sheet in self.sheets.items() if other != name and sheet.rows]
        in_last = (
            word in rows[-1][1:] or (word in rows[-1] and len(rows[-1]) > 2 and all(rows[-1])) for rows in others
        )
        return any(in_last) or any(word in row for rows in others for row in rows[:-1])

    def _marks_beside(self, name: str) -> set[str]:
        alike = [other for other in _SHARED if other in self.sheets and other != name]
        alike = [other for other in alike if self.sheets[other].separator == self.sheets[name].separator]
        return {mark for other in alike for mark in self._locate(other, _SHARED[other]).marks}


def _stem(name: str) -> str:
    return name.replace("_", "").removesuffix("s")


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
