"""Typed tables out of a case's sheets, collecting every fault on the way."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from types import TracebackType
from typing import Any, Self

import numpy as np
import pandas as pd

from resilopt.data.case.account import Account, renaming_advice
from resilopt.data.case.columns import Column, Table
from resilopt.data.case.faults import CaseError, Fault, did_you_mean
from resilopt.data.case.parsing.cells import CellError, Style, parse_cell
from resilopt.data.case.parsing.headers import means_the_opposite, near_header
from resilopt.data.case.parsing.table_view import TableView
from resilopt.data.case.plausibility import Vocabulary, disconnections, lookalike_nodes, unread_directions
from resilopt.data.case.schema import LINKS, NODES
from resilopt.data.case.sheet import Sheet, cell_text
from resilopt.data.case.sheet_index import SheetIndex
from resilopt.data.case.units import UnitError

Value = float | str | bool | None

_MOST_SUGGESTIONS = 20  # searching for near ids is slow, and a flood of faults has one cause


class Reader:
    """Use as a context manager: leaving the block raises one CaseError with all faults found inside it."""

    def __init__(self, index: SheetIndex) -> None:
        self.faults: list[Fault] = []
        self.warnings: list[str] = []
        self._index = index
        self._units = index.units.fork()
        self._account = Account(index)
        self._vocabulary = Vocabulary()
        self._joined: dict[str, list[tuple[str, str]]] = {}
        self._set_aside: dict[tuple[str, str], list[Fault]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            self.raise_faults()
            self.warnings += (*self._units.notes(), *self._account.notes(), *self._vocabulary.unmatched())
            self.warnings += self._disconnections()

    @property
    def units(self) -> dict[str, str]:
        """The unit of each dimension in the tables read so far, where the case gives it."""
        return self._units.labels

    def factor(self, dimension: str, to: str) -> float:
        """The multiplier from the case's `travel_time` or `repair_time` to a unit. Ask after reading the tables."""
        return self._units.factor(dimension, to)

    def scale(self, dimension: str) -> float:
        """1000 if the case's money or flow is in thousands."""
        return float(unit.scale) if (unit := self._units.unit(dimension)) else 1.0

    def account(self) -> list[dict[str, Any]]:
        """For each `file`, the columns `used` and `unused`, and the `defaults` taken."""
        return self._account.records()

    def near_misses(self) -> list[str]:
        """Of the notes that leaving the block adds, those that hold for any problem."""
        return [*self._units.warnings, *self._account.near_misses()]

    def raise_faults(self) -> None:
        """Stop here if anything is wrong, before work that needs sound tables."""
        if self.faults:
            raise CaseError(self.faults)

    def fault(
        self, table: Table, row: int | None, column: str | None, problem: str, remedy: str, *, absent: bool = False
    ) -> None:
        """Note a fault. `row` is a label from the index of the table's frame."""
        file = self._index.file(table)
        self.faults.append(Fault(file, None if row is None else int(row), column, problem, remedy, absent))

    def has(self, table: Table, column: str | None = None) -> bool:
        """Whether the case has this table, and in it this column with at least one value."""
        if column is None:
            return self._index.name_of(table) is not None and not self._is_users_own(table)
        return any(self._cells(table, column) or ())

    def table(
        self, table: Table, required: Collection[str] = (), optional: Collection[str] = (), *, may_lack: bool = False
    ) -> pd.DataFrame:
        """The identity columns and those asked for, indexed by row number. Unusable cells are NaN.

        With `may_lack`, a case without this table gives an empty frame.
        """
        needed = dict.fromkeys((*table.identity, *required))
        asked = [table.column(name) for name in dict.fromkeys((*needed, *optional))]
        found = self._index.locate(table)
        if found is None:
            self._note_missing_table(table, needed, may_lack)
        elif may_lack and self._is_users_own(table):
            remedy = f"As the table {table.name}, it would need the columns {', '.join(table.identity)}."
            self.warnings.append(f"{found.sheet.file} is not used. {remedy}")
            found = None
        else:
            self.faults += found.sheet.faults
            self.warnings += found.sheet.warnings
        if found is None or (found.sheet.faults and not found.sheet.header):
            return pd.DataFrame({column.name: _series([], column, ()) for column in asked})
        frame = pd.DataFrame({each.name: self._column(table, found, each, each.name in needed) for each in asked})
        self._check_key(table, frame)
        self._note_joins(table, frame)
        if frame.empty:
            self.warnings.append(f"{found.sheet.file} has a header but no rows.")
        if table.name == LINKS.name and not self.has(NODES):
            self.warnings += lookalike_nodes(found.sheet.file, self._ids(NODES) or ())
        if table.name == LINKS.name and "directed" in frame and not self.has(table, "directed"):
            self.warnings += unread_directions(found)
        present = [column.name for column in asked if found.cells(column) is not None]
        for rule in table.rules:
            for fault in rule(frame[present]):
                self.fault(table, *fault)
        return frame

    def everything(self, table: Table, required: Collection[str] = (), *, may_lack: bool = False) -> pd.DataFrame:
        """Like `table`, with all the other columns as optional."""
        return self.table(table, required, [each.name for each in table.columns if not each.lenient], may_lack=may_lack)

    def require(self, table: Table, frame: pd.DataFrame, column: str, because: str) -> None:
        """Demand a column in the rows of `frame` only, such as a repair time for each damaged bridge."""
        found, cells = self._index.locate(table), self._cells(table, column)
        self.faults += self._set_aside.get((table.name, column), ()) if len(frame) else ()
        if found and cells is None and len(frame):
            self._note_missing_column(table, found, table.column(column))
        elif found and cells is not None:
            text = dict(zip(found.sheet.row_numbers, cells, strict=True))
            for row in frame.index:
                if not text[row]:
                    self.fault(table, row, column, "the cell is empty", f"Fill it in: {because}.")

    def _note_joins(self, table: Table, frame: pd.DataFrame) -> None:
        """A table that lists the nodes of each thing, as of each runway, joins them as links do."""
        if table.name == LINKS.name:
            self._joined[table.name] = list(zip(frame["from"].tolist(), frame["to"].tolist(), strict=True))
        elif table.key[1:] == NODES.key and table.column("node").refers_to:
            along = frame.groupby(table.key[0])["node"]
            self._joined[table.name] = list(zip(along.transform("first"), frame["node"], strict=True))

    def _disconnections(self) -> Iterable[str]:
        joined = [pair for pairs in self._joined.values() for pair in pairs] if LINKS.name in self._joined else []
        return disconnections(self._index.file(NODES), self._cells(NODES, "node") or (), joined)

    def _is_users_own(self, table: Table) -> bool:
        """A lenient table that lacks a column, and does not hold its ids under another header either."""
        found = self._index.locate(table) if table.lenient else None
        if found is None:
            return False
        others = {text for header in found.other_headers for text in found.cells_under(header)}
        lacking = [column for name in table.identity if found.cells(column := table.column(name)) is None]
        return any(others.isdisjoint((column.refers_to and self._ids(column.refers_to)) or ()) for column in lacking)

    def _cells(self, table: Table, column: str) -> list[str] | None:
        found = self._index.locate(table)
        return found.cells(table.column(column)) if found else None

    def _ids(self, table: Table) -> set[str] | None:
        """The table's ids, or None if they cannot be known. Without a table of nodes, links name them."""
        if table.name == NODES.name and not self.has(NODES):
            ends = [self._cells(LINKS, end) for end in ("from", "to")]
            return None if None in ends else {node for end in ends for node in end or ()}
        cells = self._cells(table, table.key[0])
        return None if cells is None else set(cells)

    def _note_missing_table(self, table: Table, columns: Collection[str], may_lack: bool) -> None:
        near = self._index.near_file(table)
        hint = f"If {near} is meant to be the table {table.name}, rename it. " if near else ""
        if not may_lack:
            remedy = f"{hint}Add it, with the columns {', '.join(columns)}."
            self.fault(table, None, None, "the table is missing", remedy, absent=True)
        elif near:
            self.warnings.append(f"{hint}It is not used.")

    def _note_missing_column(self, table: Table, found: TableView, column: Column) -> None:
        near = near_header(column, found.other_headers, cutoff=0.75)
        hint = f"Did you mean {near!r}? Rename it {column.name}." if near else f"Add a column named {column.name}."
        if near and means_the_opposite(near, column):
            hint = renaming_advice(near, column)
        self.fault(table, None, column.name, "the column is missing", hint, absent=True)

    def _column(self, table: Table, found: TableView, column: Column, required: bool) -> pd.Series:
        rows, required = found.sheet.row_numbers, required and column.default is None
        if found.cells(column) is None:
            if required:
                self._note_missing_column(table, found, column)
            self._account.absent(table, found, column)
            return _series([column.default] * len(rows), column, rows)
        known = len(self.faults)
        values = self._read(table, found, column, required)
        if column.lenient and not required and (faults := self.faults[known:]):
            del self.faults[known:]
            self._set_aside[table.name, column.name] = faults
            if column.dimension not in (None, "coordinate"):
                self.warnings.append(f"The column {column.name} is not used. {faults[0]}")
            return _series([column.default] * len(rows), column, rows)
        return values

    def _style(self, table: Table, found: TableView, column: Column) -> Style:
        """Raises UnitError."""
        (style, warnings), conversion = found.style(column), found.conversion(column, self._units)
        self.warnings += warnings
        target = conversion.target.label if conversion.target else ""
        if conversion.sources:
            sources = " and ".join(conversion.sources)
            self.warnings.append(f"{found.place(column)}: converted from {sources} to {target or 'plain numbers'}.")
        self._account.used(table, found, column, target)
        return style._replace(factors=conversion.factors)

    def _read(self, table: Table, found: TableView, column: Column, required: bool) -> pd.Series:
        rows, cells = found.sheet.row_numbers, found.cells(column) or []
        self.faults += found.faults(column)
        try:
            style = self._style(table, found, column)
        except UnitError as error:
            self.fault(table, rows[cells.index(error.cell)] if error.cell else None, column.name, *error.args)
            return _series([None] * len(rows), column, rows)
        if column.kind == "id" and (odd := found.mangled_id(column)):
            self.warnings.append(f"{found.sheet.file}: a spreadsheet may have turned a {column.name} into {odd}.")
        if Vocabulary.covers(table, column):
            cells, respelt = self._vocabulary.in_one_spelling(found.sheet.file, column, cells)
            self.warnings += respelt
            return self._parse(table, column, rows, cells, style, required)
        reading, faults = repr((column, style, required and not all(cells))), len(self.faults)
        if (values := found.sound_values.get(reading)) is None:
            values = self._parse(table, column, rows, cells, style, required)
            if len(self.faults) == faults:
                found.sound_values[reading] = values
        return values

    def _parse(
        self, table: Table, column: Column, rows: tuple[int, ...], cells: list[str], style: Style, required: bool
    ) -> pd.Series:
        """Each distinct cell once. One that has a fault is parsed in each of its rows, to be reported there."""
        known = self._ids(column.refers_to) if column.refers_to else None
        keys = cells if len(set(map(type, cells))) == 1 else list(zip(cells, map(type, cells), strict=True))
        parsed: dict[object, Value] = {}
        try:
            for key, text in dict(zip(keys, cells, strict=True)).items():
                parsed[key] = self._value(text, column, style, required, known)
        except CellError:
            for row, key, text in zip(rows, keys, cells, strict=True):
                try:
                    if key not in parsed:
                        parsed[key] = self._value(text, column, style, required, known)
                except CellError as error:
                    self.fault(table, row, column.name, *error.args)
        return _series(list(map(parsed.get, keys)), column, rows)

    def _value(self, text: str, column: Column, style: Style, required: bool, known: set[str] | None) -> Value:
        if not text:
            if required:
                raise CellError("the cell is empty", "Fill it in.")
            return column.default
        if known is not None and text not in known and (plain := _plain_id(text)) in known:
            return plain
        value = parse_cell(text, column, style)
        if column.refers_to and known is not None and text not in known:
            hint = _near_id(text, known) if len(self.faults) < _MOST_SUGGESTIONS else ""
            target = column.refers_to
            remedy = f"{hint}Use an id from {target.name}, or add it there."
            raise CellError(f"unknown {target.key[0]} {text!r}", remedy)
        return str(value) if isinstance(value, str) else value

    def _check_key(self, table: Table, frame: pd.DataFrame) -> None:
        if len(set(zip(*(frame[name].tolist() for name in table.key), strict=True))) == len(frame):
            return
        keys = frame[list(table.key)].dropna()
        first_row: dict[tuple[object, ...], int] = {}
        for row, *key in keys[keys.duplicated(keep=False)].itertuples(name=None) if table.key else ():
            if (first := first_row.setdefault(tuple(key), row)) != row:
                problem = f"duplicate {' and '.join(table.key)} {', '.join(map(repr, key))}, first in row {first}"
                self.fault(table, row, table.key[-1], problem, "Change the id, or remove one of the rows.")


def read_alone(sheet: Sheet, table: Table, required: Collection[str] = ()) -> tuple[pd.DataFrame, list[str]]:
    """Every column of a table that is not part of a case, and the warnings about it."""
    with Reader(SheetIndex({table.name: sheet})) as reader:
        return reader.everything(table, required), reader.warnings


def _plain_id(text: str) -> str:
    """A reference in full-width letters, or that a number format has turned into 1.2E+01."""
    plain = unicodedata.normalize("NFKC", text)
    return cell_text(float(plain)) if re.fullmatch(r"[0-9](\.[0-9]+)?[eE]\+[0-9]{1,2}", plain) else plain


def _near_id(text: str, known: set[str]) -> str:
    if padded := sorted(name for name in known if name and name.lstrip("0") == text.lstrip("0")):
        return f"Did you mean {padded[0]!r}? Spreadsheets drop leading zeros unless the column is formatted as text. "
    return did_you_mean(text, sorted(known))


def _series(values: list[Value], column: Column, rows: tuple[int, ...]) -> pd.Series:
    index = pd.Index(np.array(rows, dtype=int), name="row")
    if column.kind == "flag":
        return pd.Series(np.array(values, dtype=bool), index=index)
    return pd.Series(values, index=index, dtype=float if column.kind == "number" else object)
