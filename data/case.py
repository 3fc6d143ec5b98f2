"""A case: immutable tables and the settings stored with them."""

from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from typing import Any, Self, TypeVar

import pandas as pd

from resilopt.data.faults import CaseError, Fault
from resilopt.data.reader import Reader
from resilopt.data.schema import COMMON_TABLES
from resilopt.data.sheet import Sheet

FORMAT = 1
T = TypeVar("T")


class Case:
    """Get one from `load_case`. It never changes: `tables` and `settings` hand out copies."""

    def __init__(
        self,
        sheets: Mapping[str, Sheet],
        *,
        name: str = "case",
        notes: str = "",
        settings: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self._sheets = dict(sheets)
        self._name, self._notes = name, notes
        self._settings = {problem: deepcopy(dict(values)) for problem, values in (settings or {}).items()}
        self._derived: dict[Hashable, Any] = {}

    @property
    def name(self) -> str:
        return self._name

    @property
    def notes(self) -> str:
        """Where the data comes from and what is assumed. Reports repeat it."""
        return self._notes

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """case.toml's table of settings for each problem."""
        return deepcopy(self._settings)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table as text, unknown columns included."""
        return {name: sheet.to_frame() for name, sheet in self._sheets.items()}

    def with_tables(self, **tables: pd.DataFrame) -> Self:
        """A new case with these tables added or replaced."""
        sheets = self._sheets | {name: Sheet.from_frame(name, frame) for name, frame in tables.items()}
        return type(self)(sheets, name=self.name, notes=self.notes, settings=self._settings).checked()

    def checked(self) -> Self:
        """This case, if every value in the common tables is sound. What a problem lacks, it says itself."""
        if faults := self._common_faults():
            raise CaseError(faults)
        return self

    def reading(self) -> Reader:
        """A reader that already holds the faults of the common tables, so that all are reported together."""
        reader = Reader(self._sheets)
        reader.faults += self._common_faults()
        return reader

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Work that depends on the tables alone, done once for all problems on this case."""
        if key not in self._derived:
            self._derived[key] = compute()
        value: T = self._derived[key]
        return value

    def _common_faults(self) -> list[Fault]:
        def find() -> list[Fault]:
            reader = Reader(self._sheets)
            for table in COMMON_TABLES:
                reader.table(table, optional=[column.name for column in table.columns], may_lack=True)
            return reader.faults

        return self.cached("common faults", find)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(sheet.rows)} {name}" for name, sheet in self._sheets.items())
        return f"<Case {self.name!r}: {sizes}>"
