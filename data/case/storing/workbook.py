"""Tables as an .xlsx workbook in which text is always text."""

import io
import math
import re
from collections.abc import Iterable, Mapping
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from resilopt.data.case.faults import refusal
from resilopt.data.case.parsing.numbers import PLAIN
from resilopt.data.case.schema import SHARED_TABLES
from resilopt.data.case.sheet import cell_text

MOST_ROWS = 1_048_575
_MOST_LETTERS = 32_767
_FORBIDDEN_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ID_COLUMNS = {column.name for table in SHARED_TABLES for column in table.columns if column.kind == "id"}


def workbook_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet per table, with its header in bold and always in view."""
    workbook = xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True})
    bold, quoted = workbook.add_format({"bold": True}), workbook.add_format({"quote_prefix": True})
    for name, table in tables.items():
        worksheet = workbook.add_worksheet(_sheet_name(name, workbook.sheetnames))
        worksheet.freeze_panes(1, 0)
        for place, header in enumerate(table.columns):
            values = table.iloc[:, place].tolist()
            longest = max(len(str(value)) for value in (header, *values[:50]))
            worksheet.set_column(place, place, min(longest, 60) + 2)
            _write_text(worksheet, 0, place, str(header), bold)
            for row, value in enumerate(values, 1):
                _write(worksheet, row, place, value, quoted)
    workbook.close()
    return file.getvalue()


def case_workbook(tables: Mapping[str, pd.DataFrame], entries: Mapping[str, Any]) -> bytes:
    """`tables` hold text, and `entries` what case.toml would."""
    for name, table in tables.items():
        if len(table) > MOST_ROWS:
            raise refusal(f"table {name}", f"{len(table):,} rows do not fit on a sheet", "Save the case as a folder.")
    metadata = pd.DataFrame(_metadata_rows(entries), columns=["problem", "setting", "value"], dtype=object)
    ids = _ids_that_numbers_would_change(tables)
    return workbook_bytes({"case": metadata} | {name: table.apply(_typed, ids=ids) for name, table in tables.items()})


def _ids_that_numbers_would_change(tables: Mapping[str, pd.DataFrame]) -> set[str]:
    """Such as 1.10. A problem's own table has its ids in front, and may refer to any other's."""
    ids = {
        text
        for table in tables.values()
        for place, header in enumerate(table.columns)
        if place == 0 or header in _ID_COLUMNS
        for text in table.iloc[:, place]
    }
    return {text for text in ids if _is_number(text) and cell_text(float(text)) != text}


def _metadata_rows(entries: Mapping[str, Any]) -> Iterable[tuple[str, str, object]]:
    for key, entry in entries.items():
        for setting, value in entry.items() if isinstance(entry, dict) else ():
            if isinstance(value, dict):
                raise refusal(f"[{key}]", f"{setting} is a table, which no cell holds", "Save the case as a folder.")
            if value != []:
                yield key, setting, ",".join(map(str, value)) if isinstance(value, list) else value
        if not isinstance(entry, dict):
            yield "", key, entry


def _typed(column: pd.Series, ids: set[str]) -> pd.Series:
    """A column of numbers as numbers, unless that could change an id such as 007 or 1e5."""
    if column.name in _ID_COLUMNS or ids & set(column) or not all(map(_is_number, set(column) - {""})):
        return column
    return pd.Series([float(text) if text else None for text in column], index=column.index, dtype=object)


def _is_number(text: str) -> bool:
    like_an_id = re.fullmatch(r"0[0-9]+|[0-9]{16,}|[0-9]+[eE][0-9]+|\+.*", text)
    return bool(PLAIN.fullmatch(text)) and not like_an_id and math.isfinite(float(text))


def _sheet_name(name: str, taken: Iterable[str]) -> str:
    """Excel allows 31 letters, not every sign, and no two names that differ only in case."""
    stem, lowered = re.sub(r"[\\/*?:\[\]']", "_", _FORBIDDEN_IN_XML.sub("_", name)), {each.lower() for each in taken}
    endings = chain([""], map(str, count(1)))
    return next(each for end in endings if (each := stem[: 31 - len(end)] + end).lower() not in lowered)


def _write(worksheet: Any, row: int, column: int, value: object, quoted: Any) -> None:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or value != value or value == "":
        return
    if isinstance(value, bool):
        worksheet.write_boolean(row, column, value)
    elif isinstance(value, int | float) and math.isfinite(value):
        worksheet.write_number(row, column, value)
    else:
        text = str(value)
        # Quoted, it stays text when someone edits the cell.
        _write_text(worksheet, row, column, text, quoted if text.startswith(("=", "+", "-", "@")) else None)


def _write_text(worksheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if not text.isprintable():
        text = _FORBIDDEN_IN_XML.sub("\ufffd", re.sub("\r\n?", "\n", text))
    text = text[:_MOST_LETTERS]
    if text.startswith("<r>"):  # XlsxWriter would take it for its own markup, and write it unescaped
        worksheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        worksheet.write_string(row, column, text, style)
