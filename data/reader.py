"""Typed tables out of a case's sheets, collecting every fault on the way."""

import re
from collections.abc import Collection, Mapping
from types import TracebackType
from typing import Self

import numpy as np
import pandas as pd

from resilopt.data.cells import CellError, parse_cell
from resilopt.data.columns import Column, Table
from resilopt.data.faults import CaseError, Fault, did_you_mean
from resilopt.data.schema import LINKS, NODES
from resilopt.data.sheet import Sheet

_MOST_SUGGESTIONS = 20  # searching for near ids is slow, and a flood of faults has one cause


class Reader:
    """Use as a context manager: leaving the block raises one CaseError with all faults found inside it."""

    def __init__(self, sheets: Mapping[str, Sheet]) -> None:
        self.faults: list[Fault] = []
        self.warnings: list[str] = []
        self._sheets = sheets

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            self.raise_faults()

    def raise_faults(self) -> None:
        """Stop here if anything is wrong, before work that needs sound tables."""
        if self.faults:
            raise CaseError(self.faults)

    def fault(
        self, table: Table, row: int | None, column: str | None, problem: str, remedy: str, *, absent: bool = False
    ) -> None:
        """Note a fault. `row` is a label from the index of the table's frame."""
        self.faults.append(Fault(self._file(table), None if row is None else int(row), column, problem, remedy, absent))

    def has(self, table: Table, column: str | None = None) -> bool:
        """Whether the case has this table, and in it this column with at least one value."""
        if column is None:
            return table.name in self._sheets
        return any(self._cells(table, table.column(column)) or ())

    def table(
        self, table: Table, required: Collection[str] = (), optional: Collection[str] = (), *, may_lack: bool = False
    ) -> pd.DataFrame:
        """The identity columns and those asked for, indexed by row number. Unusable cells are NaN.

        With `may_lack`, a case without this table gives an empty frame.
        """
        needed = dict.fromkeys((*table.identity, *required))
        asked = [table.column(name) for name in dict.fromkeys((*needed, *optional))]
        sheet = self._sheets.get(table.name)
        if sheet is None:
            if not may_lack:
                remedy = f"Add it, with the columns {', '.join(needed)}."
                self.fault(table, None, None, "the table is missing", remedy, absent=True)
            return pd.DataFrame({column.name: _series([], column, ()) for column in asked})
        frame = pd.DataFrame({column.name: self._read(table, column, column.name in needed) for column in asked})
        self._check_key(table, frame)
        present = frame[[column.name for column in asked if self._cells(table, column) is not None]]
        for rule in table.rules:
            for fault in rule(present):
                self.fault(table, *fault)
        return frame

    def require(self, table: Table, frame: pd.DataFrame, column: str, because: str) -> None:
        """Demand a column in the rows of `frame` only, such as a repair time for each damaged bridge."""
        cells = self._cells(table, table.column(column))
        if cells is None and len(frame):
            self._note_missing_column(table, column)
        elif cells is not None:
            text = dict(zip(self._sheets[table.name].row_numbers, cells, strict=True))
            for row in frame.index:
                if not text[row]:
                    self.fault(table, row, column, "the cell is empty", f"Fill it in: {because}.")

    def _ids(self, table: Table) -> set[str] | None:
        """The table's ids, or None if they cannot be known. Without a table of nodes, links name them."""
        if table.name == NODES.name and not self.has(NODES):
            ends = [self._cells(LINKS, LINKS.column(end)) for end in ("from", "to")]
            return None if None in ends else {node for end in ends for node in end or ()}
        cells = self._cells(table, table.column(table.key[0]))
        return None if cells is None else set(cells)

    def _file(self, table: Table) -> str:
        return self._sheets[table.name].file if table.name in self._sheets else f"{table.name}.csv"

    def _cells(self, table: Table, column: Column) -> list[str] | None:
        sheet = self._sheets.get(table.name)
        if sheet is None:
            return None
        header = [re.sub(r"[\s-]+", "_", name.strip().lower()) for name in sheet.header]
        for name in (column.name, *column.synonyms):
            if header.count(name) > 1:
                self.fault(table, None, name, "the header appears twice", "Rename or remove one of the two.")
            if name in header:
                position = header.index(name)
                return [row[position] for row in sheet.rows]
        return None

    def _note_missing_column(self, table: Table, name: str) -> None:
        others = set(self._sheets[table.name].header) - {column.name for column in table.columns}
        remedy = f"{did_you_mean(name, others)}Add a column named {name}."
        self.fault(table, None, name, "the column is missing", remedy, absent=True)

    def _read(self, table: Table, column: Column, required: bool) -> pd.Series:
        rows = self._sheets[table.name].row_numbers
        cells = self._cells(table, column)
        required = required and column.default is None
        if cells is None:
            if required:
                self._note_missing_column(table, column.name)
            return _series([column.default] * len(rows), column, rows)
        known = self._ids(column.refers_to) if column.refers_to else None
        values: list[float | str | bool | None] = []
        for row, text in zip(rows, cells, strict=True):
            try:
                values.append(self._value(text, column, required, known))
            except CellError as error:
                values.append(None)
                self.fault(table, row, column.name, *error.args)
        return _series(values, column, rows)

    def _value(self, text: str, column: Column, required: bool, known: set[str] | None) -> float | str | bool | None:
        if not text:
            if required:
                raise CellError("the cell is empty", "Fill it in.")
            return column.default
        if column.refers_to and known is not None and text not in known:
            hint = did_you_mean(text, sorted(known)) if len(self.faults) < _MOST_SUGGESTIONS else ""
            target = column.refers_to
            raise CellError(
                f"unknown {target.key[0]} {text!r}", f"{hint}Use an id from {target.name}, or add it there."
            )
        return parse_cell(text, column)

    def _check_key(self, table: Table, frame: pd.DataFrame) -> None:
        keys = frame[list(table.key)].dropna()
        first_row: dict[tuple[object, ...], int] = {}
        for row, *key in keys[keys.duplicated(keep=False)].itertuples(name=None) if table.key else ():
            if (first := first_row.setdefault(tuple(key), row)) != row:
                problem = f"duplicate {' and '.join(table.key)} {', '.join(map(repr, key))}, first in row {first}"
                self.fault(table, row, table.key[-1], problem, "Change the id, or remove one of the rows.")


def _series(values: list[float | str | bool | None], column: Column, rows: tuple[int, ...]) -> pd.Series:
    index = pd.Index(rows, dtype=int, name="row")
    if column.kind == "flag":
        return pd.Series(np.array(values, dtype=bool), index=index)
    return pd.Series(values, index=index, dtype=float if column.kind == "number" else object)
