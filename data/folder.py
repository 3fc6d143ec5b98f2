"""A case stored as CSV files beside an optional case.toml."""

import csv
import io
import tomllib
from pathlib import Path
from typing import Any

from resilopt.data.case import FORMAT, Case
from resilopt.data.faults import CaseError, Fault
from resilopt.data.sheet import Sheet


def read_folder(folder: Path) -> Case:
    sheets, faults = {}, list[Fault]()
    for path in sorted(folder.glob("*.csv")):
        try:
            sheets[path.stem.lower()] = read_csv(path)
        except CaseError as error:
            faults += error.faults
    if faults:
        raise CaseError(faults)
    if not sheets:
        raise CaseError([Fault(str(folder), None, None, "the folder holds no CSV table", "Name a case's folder.")])
    header = _read_toml(folder / "case.toml")
    return Case(
        sheets,
        name=str(header.get("name", folder.resolve().name)),
        notes=str(header.get("notes", "")).strip(),
        settings={key: value for key, value in header.items() if isinstance(value, dict)},
    )


def read_csv(path: Path) -> Sheet:
    lines = enumerate(csv.reader(io.StringIO(path.read_text(encoding="utf-8-sig"))), start=1)
    rows = {number: tuple(cell.strip() for cell in row) for number, row in lines if any(row)}
    header = rows.pop(min(rows)) if rows else ()
    padded = tuple((row + ("",) * len(header))[: len(header)] for row in rows.values())
    return Sheet(path.name, header, padded, tuple(rows))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        header = tomllib.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    except tomllib.TOMLDecodeError as error:
        raise CaseError([Fault(path.name, None, None, str(error), "Write it as TOML.")]) from None
    if header.get("format", FORMAT) != FORMAT:
        remedy = f"This version reads format {FORMAT}; upgrade resilopt."
        raise CaseError([Fault(path.name, None, None, f"format {header['format']!r} is not known", remedy)])
    return header
