"""The files of a saved result, written all together or not at all."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from resilopt.data.case.storing.delimited import csv_bytes
from resilopt.report.geojson import gis_files
from resilopt.report.workbook import WORKBOOK_FILE, result_workbook
from resilopt.solvers import Result
from resilopt.solvers.files import refuse_foreign_files, write_folder
from resilopt.solvers.mpi import current_world
from resilopt.solvers.result import RESULT_FILE

REPORT_FILE = "report.html"


def result_files(result: Result) -> dict[str, bytes]:
    """Everything that stores a result, but for its report."""
    tables = dict(result.tables)
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    return files | gis_files(tables, result.crs) | {WORKBOOK_FILE: result_workbook(result)}


def save_output(folder: Path, files: Mapping[str, bytes], record: Mapping[str, Any], name: str = RESULT_FILE) -> Path:
    """Write `files`, and last `record` as `name`, which lists them so that the next such run may replace them."""
    if current_world().is_root:
        everything = {**files, name: json_bytes({**record, "files": list(files)})}
        write_folder(folder, everything, replaces=_earlier_files(folder, name))
    return folder / REPORT_FILE


def check_destination(folder: Path) -> None:
    """Refuse before a long solve what `save_output` would refuse after it: above all, a case's own folder."""
    refuse_foreign_files(
        folder, (RESULT_FILE, REPORT_FILE, WORKBOOK_FILE, "links.csv", "bridges.csv"), _earlier_files(folder)
    )


def json_bytes(record: Mapping[str, Any]) -> bytes:
    return _json_text(record).encode()


def _json_text(value: object, indent: str = "\n") -> str:
    """A line for each key, and a table on one line: with `indent`, json.dumps is five times slower."""
    if not isinstance(value, Mapping) or not value:
        return json.dumps(value, allow_nan=False)
    entries = (f"{indent} {json.dumps(str(key))}: {_json_text(item, indent + ' ')}" for key, item in value.items())
    return f"{{{','.join(entries)}{indent}}}"


def _earlier_files(folder: Path, record: str = RESULT_FILE) -> list[str]:
    try:
        names = json.loads((folder / record).read_bytes())["files"]
        inside = [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [*inside, record]
