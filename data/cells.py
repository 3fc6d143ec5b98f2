"""From a cell's text to its value."""

import math
import re

from resilopt.data.columns import Column
from resilopt.data.faults import did_you_mean

_FLAGS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class CellError(ValueError):
    """Holds the problem and the remedy."""


def parse_cell(text: str, column: Column) -> float | str | bool:
    """The value of a cell that is not empty."""
    if column.kind in ("id", "text"):
        return text
    word = text.lower()
    if column.kind == "flag":
        if word not in _FLAGS:
            raise CellError(f"{text!r} is neither yes nor no", "Write yes or no.")
        return _FLAGS[word]
    if word in column.words:
        return column.words[word]
    words = ", ".join(column.words)
    if column.kind == "choice":
        raise CellError(f"{text!r} is not known", f"{did_you_mean(text, column.words)}Write one of {words}.")
    remedy = f"Write {_range_of(column)}{f', or one of {words}' if words else ''}."
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text)):
        raise CellError(f"{text!r} is not a number", did_you_mean(text, column.words) + remedy)
    too_small = number < column.minimum or (column.positive and number <= 0)
    if too_small or number > column.maximum or (column.whole and not number.is_integer()):
        raise CellError(f"{text} is out of range", remedy)
    return number


def _range_of(column: Column) -> str:
    number = "a whole number" if column.whole else "a number"
    if math.isfinite(column.maximum):
        return f"{number} {'above 0, up' if column.positive else f'from {column.minimum:g}'} to {column.maximum:g}"
    if column.positive:
        return f"{number} above 0"
    return f"{number} of {column.minimum:g} or more" if math.isfinite(column.minimum) else number
