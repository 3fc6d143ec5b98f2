"""A sheet seen as one table: where each column stands, and how its numbers are written."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from operator import itemgetter
from statistics import median

import pandas as pd

from resilopt.data.case.columns import Column, Table
from resilopt.data.case.faults import Fault
from resilopt.data.case.parsing.cells import (
    IN_THE_METADATA,
    CellError,
    Style,
    ambiguity,
    parse_cell,
    without_noise,
    yes_or_no,
)
from resilopt.data.case.parsing.headers import in_percent, match_columns
from resilopt.data.case.parsing.layout import Mentioned, tidied
from resilopt.data.case.parsing.numbers import (
    PLAIN,
    marks_shown,
    read_numeral,
    with_decimal_point,
)
from resilopt.data.case.parsing.stated_units import stated_units
from resilopt.data.case.sheet import Exact, Sheet, cell_text
from resilopt.data.case.unit_system import Conversion, StatedUnits, UnitSystem
from resilopt.data.case.units import UnitError

_MAY_BE_AMBIGUOUS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9])")
_MANGLED_ID = re.compile(
    r"\d{4}-\d\d-\d\d 00:00:00|\d\d?-(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)|\d\.\d+E\+\d+"
)
_ANY_NUMBER = Column("")


class TableView:
    """`marks_elsewhere` gives the decimal marks of the case's other files that were saved in the same way."""

    def __init__(
        self,
        sheet: Sheet,
        table: Table | None,
        marks_elsewhere: Callable[[], set[str]] = set,
        mentioned: Mentioned = lambda _: False,
    ) -> None:
        self.sheet = tidied(sheet, table, mentioned)
        self._table = table
        self._marks_elsewhere = marks_elsewhere
        self._places = match_columns(self.sheet.header, table) if table else {}
        self._cells: dict[str, list[str]] = {}
        self._stated: dict[str, StatedUnits] = {}
        self._typed: dict[int, list[str]] = {}
        self._styles: dict[str, tuple[Style, list[str]]] = {}
        self.sound_values: dict[str, pd.Series] = {}
        """The columns that were read without a fault, by how they were read, for the case's next reader."""

    @property
    def other_headers(self) -> list[str]:
        taken = {place for places in self._places.values() for place in places}
        return [name for place, name in enumerate(self.sheet.header) if place not in taken]

    def cells(self, column: Column) -> list[str] | None:
        if column.name in self._places and column.name not in self._cells:
            typed = self._at(self._places[column.name][0])
            changes = {text: clean for text in set(typed) if (clean := without_noise(text, column)) != text}
            self._cells[column.name] = [changes.get(text, text) for text in typed] if changes else typed
        return self._cells.get(column.name)

    def faults(self, column: Column) -> list[Fault]:
        """What is wrong with a column as a whole."""
        first, *others = self._places[column.name]
        if any(self._at(other) != self._at(first) for other in others):
            names = " and ".join(repr(self.sheet.header[place]) for place in (first, *others))
            problem = f"the header appears twice, as {names}"
            return [Fault(self.sheet.file, None, column.name, problem, "Rename or remove all but one.")]
        return []

    def mangled_id(self, column: Column) -> str | None:
        """The first id that looks like a spreadsheet's date or rounded number."""
        return next(filter(_MANGLED_ID.fullmatch, dict.fromkeys(self.cells(column) or ())), None)

    def header(self, column: Column) -> str:
        return self.sheet.header[self._places[column.name][0]]

    def place(self, column: Column) -> str:
        return f"{self.sheet.file}, column {self.header(column)}"

    def cells_under(self, header: str) -> list[str]:
        return self._at(self.sheet.header.index(header))

    def stated_units(self, column: Column) -> StatedUnits:
        """Raises UnitError for a unit that is not understood, or is not of the column's dimension."""
        if column.name not in self._stated:
            self._stated[column.name] = stated_units(self.header(column), self.cells(column) or [], column)
        return self._stated[column.name]

    def conversion(self, column: Column, units: UnitSystem) -> Conversion:
        """Raises UnitError."""
        if column.kind != "number":
            return Conversion()
        stated = self.stated_units(column)
        return units.conversion(column, stated, self.place(column)) if any(self.cells(column) or ()) else Conversion()

    def ambiguities(self) -> Iterator[Fault]:
        """The first number with two readings in each column that only some problem knows."""
        for place in self._to_convert:
            mark = self._style_at(place)[0].mark
            for row, text in zip(self.sheet.row_numbers, self._at(place), strict=True):
                if not mark and (numeral := read_numeral(text)) and numeral.ambiguous:
                    yield Fault(self.sheet.file, row, self.sheet.header[place], *ambiguity(text, numeral).args)
                    break

    def style(self, column: Column) -> tuple[Style, list[str]]:
        """With a warning if it rests on a guess."""
        if column.kind != "number":
            return Style(), []
        if column.name not in self._styles:
            self._styles[column.name] = self._number_style(column)
        return self._styles[column.name]

    def _number_style(self, column: Column) -> tuple[Style, list[str]]:
        place = self._places[column.name][0]
        style, warnings = self._style_at(place)
        if style.percent and (share := _seeming_share(self._at(place), style)):
            place_name = f"{self.sheet.file}, column {self.sheet.header[place]}"
            warnings.append(f"{place_name}: {share} is read as {share}%. If it is a share, take % out of the header.")
        may_be_large = column.maximum > 1000 and column.dimension != "coordinate"
        guessed = may_be_large and style.mark == "." and not (self.sheet.decimal or warnings)
        if guessed and (lone := _lone_fraction(self._at(place))):
            warnings.append(
                f"{self.place(column)}: {lone} stands among whole numbers, and is read with a decimal point. "
                f'If it means {lone.replace(".", "")}, write that; if not, write decimal = "." {IN_THE_METADATA}.'
            )
        return style, warnings

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that this sheet's own numbers prove."""
        places = self._number_places if self._table else self._unknown_number_places
        return {mark for place in places for mark in marks_shown(self._at(place))}

    def plain_frame(self, units: UnitSystem) -> tuple[pd.DataFrame, dict[str, str]]:
        """The table as text, with the known columns under their own names, in plain digits and the case's units.

        Also the header that would keep the meaning of each such column that stated a unit.
        """
        names = {places[0]: name for name, places in self._places.items() if len(places) == 1}
        columns, headers = {}, {}
        for place in range(len(self.sheet.header)):
            if self._table and place in names:
                column = self._table.column(names[place])
                cells = self.cells(column) or []
                try:
                    conversion = self.conversion(column, units)
                except UnitError:  # it stays as it is, to be reported when it is read
                    columns[place] = cells
                    del names[place]
                    continue
                columns[place] = _plain(cells, column, self.style(column)[0]._replace(factors=conversion.factors))
                if conversion.target and (conversion.stated or conversion.factors):
                    headers[column.name] = f"{column.name} ({conversion.target.label})"
            elif place in self._to_convert:
                mark = self._style_at(place)[0].mark
                columns[place] = [with_decimal_point(text, mark) for text in self._at(place)]
            else:
                columns[place] = self._at(place)
        frame = pd.DataFrame({place: list(map(str, cells)) for place, cells in columns.items()}, dtype=str)
        return frame.set_axis([names.get(place, name) for place, name in enumerate(self.sheet.header)], axis=1), headers

    def _at(self, place: int) -> list[str]:
        if place not in self._typed:
            self._typed[place] = list(map(itemgetter(place), self.sheet.rows))
        return self._typed[place]

    @property
    def _has_comma_habit(self) -> bool:
        """Whether the file may come from where decimals take a comma."""
        return self.sheet.separator not in ("", ",") or self.sheet.decimal == ","

    @cached_property
    def _number_places(self) -> list[int]:
        columns = [column for column in self._table.columns if not column.lenient] if self._table else []
        return [self._places[each.name][0] for each in columns if each.kind == "number" and each.name in self._places]

    @cached_property
    def _unknown_number_places(self) -> list[int]:
        places = range(len(self.sheet.header))
        typed = [{without_noise(text, _ANY_NUMBER) for text in set(self._at(place))} - {""} for place in places]
        return [place for place in places if all(map(read_numeral, typed[place]))]

    @cached_property
    def _to_convert(self) -> list[int]:
        """The undeclared columns whose numbers would be read otherwise in a file with commas as separators."""
        declared = {place for places in self._places.values() for place in places}
        return sorted(set(self._unknown_number_places) - declared) if self._has_comma_habit else []

    def _style_at(self, place: int) -> tuple[Style, list[str]]:
        cells, header = self._at(place), self.sheet.header[place]
        suspects = set(filter(_MAY_BE_AMBIGUOUS.search, set(cells)))
        typed = dict.fromkeys(text for text in filter(suspects.__contains__, cells) if not isinstance(text, Exact))
        doubtful = {text: numeral for text in typed if (numeral := read_numeral(text)) and numeral.ambiguous}
        if self.sheet.decimal or not doubtful:
            return Style(self.sheet.decimal or ".", in_percent(header)), []
        mark, sure = self._decimal_mark(marks_shown(cells), commas=any("," in text for text in doubtful))
        text, numeral = next(iter(doubtful.items()))
        warning = (
            f"{self.sheet.file}, column {header}: {text} is read as {numeral.value(mark):g}. "
            f'If that is wrong, write decimal = "{"," if mark == "." else "."}" {IN_THE_METADATA}.'
        )
        return Style(mark, in_percent(header)), [warning] if mark and not sure else []

    def _decimal_mark(self, own: set[str], commas: bool) -> tuple[str, bool]:
        """The mark for numbers like 1,234 and whether it is sure, from the column, the sheet, or the case."""
        marks = self.marks | own
        if len(marks) == 2:
            return ("." if own == {"."} and not commas else ""), True
        if marks == {"."}:
            return ".", True
        if marks and self.sheet.separator == ",":
            return ("," if own else ""), False
        if marks:
            return ",", bool(own)
        if not self._has_comma_habit:
            return ".", not commas and "," not in self._marks_elsewhere()
        if len(elsewhere := self._marks_elsewhere()) == 1:
            return elsewhere.pop(), False
        return ("." if self.sheet.separator != ";" and not commas else ""), False


def _lone_fraction(cells: list[str]) -> str | None:
    """A number such as 306.042 among whole ones, where its point may have been meant to group thousands."""
    typed = set(cells) - {""}
    broken = sorted(text for text in typed if "." in text)
    whole = [text for text in typed if text.isascii() and text.isdigit()]
    # A spreadsheet drops the zeros that end 306.040.
    like_thousands = all(re.fullmatch(r"\D*[1-9]\d{0,2}\.\d{3}\D*", text) for text in broken)
    among_large = whole and 2 * len(broken) <= len(typed) and median(map(int, whole)) >= 100
    return broken[0] if broken and like_thousands and among_large else None


def _seeming_share(cells: list[str], style: Style) -> str | None:
    """A cell such as 0.77, if no number in a column of percentages is above 1."""
    numerals = {text: numeral for text in dict.fromkeys(cells) if (numeral := read_numeral(text))}
    bare = {text: numeral.value(style.mark) for text, numeral in numerals.items() if not numeral.unit}
    return next((text for text in bare if bare[text]), None) if max(bare.values(), default=0) <= 1 else None


def _plain(cells: list[str], column: Column, style: Style) -> list[str]:
    """Whatever has a fault stays as it is, to be reported when it is read."""
    if column.kind == "flag":
        words = {text: "yes" if flag else "no" for text in set(cells) if (flag := yes_or_no(text)) is not None}
        return [words.get(text, text) for text in cells]
    if column.kind != "number":
        return cells
    changes = {}
    for text in set(cells) - {""}:
        if not text.isalpha() and not (style == Style() and PLAIN.fullmatch(text)):
            with suppress(CellError):
                changes[text] = cell_text(parse_cell(text, column, style))
    return [changes.get(text, text) for text in cells]
