"""A table as the user wrote it: text cells that remember where they came from."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import pandas as pd


@dataclass(frozen=True)
class Sheet:
    """Every row has one cell per header."""

    file: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    row_numbers: tuple[int, ...]

    @classmethod
    def from_frame(cls, name: str, frame: pd.DataFrame) -> Self:
        """A named index counts as a column. Rows are numbered as in a CSV file of the frame."""
        if named := [level for level in frame.index.names if level is not None and level not in frame.columns]:
            frame = frame.reset_index(level=named)
        rows = tuple(tuple(map(cell_text, row)) for row in frame.itertuples(index=False, name=None))
        return cls(f"table {name}", tuple(map(str, frame.columns)), rows, tuple(range(2, len(rows) + 2)))

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.rows), columns=list(self.header), dtype=str)


def cell_text(value: object) -> str:
    """A Python value as it would be typed: the id 12.0 is 12, and a missing value is empty."""
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value).strip()


def link_names(ends: Iterable[tuple[object, object]]) -> list[str]:
    """Ids for links that have none: 1-2, and 1-2#2 for a second link between the same nodes."""
    names, uses = [], Counter[str]()
    for tail, head in ends:
        name = f"{cell_text(tail)}-{cell_text(head)}"
        uses[name] += 1
        names.append(name if uses[name] == 1 else f"{name}#{uses[name]}")
    return names
