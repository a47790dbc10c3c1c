"""The rows under a header: one for each measurement, or one for each time.

The dialect is settled before any cell is read: the header gives the separator, and the numbers
give the decimal mark.
"""

import itertools
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from sepy.errors import InputError
from sepy.io.cells import Cells, Row, find_marks, tidy
from sepy.io.headers import Layout, is_quality, plain_name, tag_key, time_name, time_positions
from sepy.io.text import excerpt
from sepy.io.units import UNIT_NAMES, unit_name

_SAMPLE = 50_000  # the values of a series from which its decimal mark is learnt
_FAILED_FORMULA = re.compile(r"#(N/[AD]|NV|[¡¿]?[A-Z/0]+[!?])")  # #N/A, #REF!, #VALOR!
_SPLIT_DECIMALS = re.compile(r"[+-]?\d+,\d+,0,\d+")  # a value and a sigma such as 1,04,0,004
_PLAINLY_UNITS = {"mw", "kw", "mvar", "kvar", "kv", "ka", "deg"}
_TAG_AND_WORD = re.compile(r"(.+?)[ ._:|/(\[-]+([A-Za-z]+)[)\]]?")  # as in "BUS1.KV (quality)"

Rows = Iterator[tuple[Any, Cells]]  # each with its number, as the user sees it


class Table:
    """A table with one value in each row. Only the cells of known columns are kept.

    Attributes
    ----------
    columns : tuple of str
        The known columns that it has, by their usual names.
    time_names, flag_names, other_columns : list of str
        The columns of times, those of quality flags, and the rest.
    """

    def __init__(self, header: Cells, body: Rows, layout: Layout, separator: str = "") -> None:
        self._layout = layout
        self._separator = separator
        self._names = layout.names(header)
        self.in_workbook = False
        self._time_positions = time_positions(self._names)
        self._read_header(header)
        self.time_names = [self._names[k] for k in self._time_positions]

        self._rest = self._data_rows(body)
        self._first = list(itertools.islice(self._rest, _SAMPLE if layout.is_series else None))
        numbers = (row.cell(name) for row in self._first for name in ("value", "sigma", "scale"))
        self.decimal_mark, self.thousands_mark = find_marks(numbers, separator)

    def stream(self) -> Iterator[Row]:
        """Go through the rows once, without keeping them."""
        return itertools.chain(self._first, self._rest)

    @cached_property
    def rows(self) -> list[Row]:
        """All the rows."""
        self._first += self._rest
        return self._first

    def locate(self, row: Row, column: str) -> tuple[str, str]:
        """Return the heading of a cell's column, and in a workbook its letter."""
        return column, self._letter(self._positions.get(column))

    def _letter(self, position: int | None) -> str:
        if position is None or not self.in_workbook:
            return ""
        from openpyxl.utils import get_column_letter

        return str(get_column_letter(position + 1))

    def _read_header(self, header: Cells) -> None:
        self._positions = self._layout.positions(self._names)
        self.columns = tuple(self._positions)
        if twice := [name for name in self.columns if self._names.count(name) > 1]:
            raise InputError(f"The header has the column {twice[0]!r} twice.")
        self._flag_positions = [k for k, name in enumerate(self._names) if is_quality(name)]
        self.flag_names = [self._names[k] for k in self._flag_positions]

        known = {*self._positions.values(), *self._time_positions, *self._flag_positions}
        others = [name for k, name in enumerate(self._names) if k not in known]
        self.other_columns = [name for name in others if name]

    def _data_rows(self, body: Rows) -> Iterator[Row]:
        first_required = self._layout.required[0]
        heading = self._names[self._positions[first_required]]
        for place, stored in body:
            cells = self._tidied(stored)
            kept = tuple([cells[k] for k in self._positions.values()])
            flags = tuple([str(cells[k]) for k in self._flag_positions])
            row = Row(self, place, kept, self._time(cells), flags)
            if kept.count("") == len(kept) or self._is_comment(cells):
                continue
            if self._usual_name(row.cell(first_required)) == heading:  # files joined end to end
                if self._layout.positions(self._layout.names(cells)) != self._positions:
                    raise InputError(f"Row {place} is a second header, with other columns.")
                continue
            self._check_the_split(place, cells)
            self._check_for_units(row, cells)
            yield row

    def _usual_name(self, cell: Any) -> str:
        name = str(cell).lower()
        return self._layout.spellings.get(name, name)

    def _tidied(self, stored: Cells) -> list[Any]:
        cells = [tidy(cell) for cell in stored]
        return cells + [""] * (len(self._names) - len(cells))

    def _time(self, cells: Cells) -> str:
        """Join a row's date and time of day, unless the time has a date of its own."""
        texts = [_time_text(cells[k]) for k in self._time_positions]
        if len(texts) == 2 and re.search(r"\d[-/.]\w+[-/.]\d", texts[1]):
            del texts[0]
        return sys.intern(" ".join(texts).strip())

    def _is_comment(self, cells: Cells) -> bool:
        k = next(k for k, cell in enumerate(cells) if cell != "")
        first = str(cells[k])
        if not first.startswith("#") or _FAILED_FORMULA.fullmatch(first):
            return False
        if first == "#" or sum(cell != "" for cell in cells) == 1:
            return True
        if self._layout.is_series and k in self._time_positions:
            return True
        # Under `name` or a column of the user's own, "#12" may be a tag.
        return self._names[k] in self.columns and self._names[k] not in ("name", "tag")

    def _check_the_split(self, place: int, cells: Cells) -> None:
        """Refuse a row of a CSV file in which a separator has cut a cell in two."""
        problem = ""
        if self._separator and any(cells[len(self._names) :]):
            problem = "has more cells than the header"
        elif self._separator == "," and {"value", "sigma"} <= self._positions.keys():
            at = self._positions["value"]
            if _SPLIT_DECIMALS.fullmatch(",".join(cells[at : at + 4])):
                problem = "has its numbers in pieces"
        if not problem:
            return
        remedy = f"Put quotation marks around a cell that holds {self._separator!r}."
        if self._separator == ",":
            remedy += " If commas mark the decimals, separate the columns with semicolons."
        raise InputError(f"Row {place} {problem}. {remedy}")

    def _check_for_units(self, row: Row, cells: Cells) -> None:
        """Refuse to pass over a column of units that goes by another name."""
        if "unit" in self.columns or self._layout.tags or len(cells) == len(self.columns):
            return
        for k, (name, cell) in enumerate(itertools.zip_longest(self._names, cells)):
            if name not in self.columns and str(cell).lower() in _PLAINLY_UNITS:
                problem = f"{excerpt(cell)} is a unit. Name this column 'unit', or remove it."
                raise row.error(name or f"number {k + 1}", problem)


class WideTable(Table):
    """A table with a column for each tag, given as if it had a row for each value."""

    def locate(self, row: Row, column: str) -> tuple[str, str]:
        """Return the tag at the head of a value's column, and in a workbook its letter."""
        tag = row.cell("tag")
        position = next(k for k, name in self._tags.items() if name == tag)
        return tag, self._letter(position)

    def _read_header(self, header: Cells) -> None:
        self._header = self._tidied(header)
        self._time_positions = self._time_positions or [0]
        self._positions = {}
        self.columns = ("tag", "value", "unit")
        self.flag_names = ["quality"]
        self.other_columns = []

        kinds_of_time = [time_name(self._names[k]) for k in self._time_positions]
        if sum(time_name(name) == kinds_of_time[-1] != "" for name in self._names) > 1:
            raise InputError(
                "Each tag seems to have its own column of times. Export the tags sampled at common "
                "times, or with one value in each row, under time, tag and value."
            )

        self._tags: dict[int, str] = {}  # by the position of their values
        flags_by_name: dict[str, int] = {}
        bare_flags: list[int] = []
        for k, cell in enumerate(self._header):
            if k in self._time_positions or cell == "":
                continue
            named = _TAG_AND_WORD.fullmatch(str(cell))
            if tag_key(cell) in self._layout.tags:
                self._tags[k] = cell
            elif is_quality(re.sub(r"\.\d+$", "", plain_name(cell))):  # pandas numbers repeats
                bare_flags.append(k)
            elif named and (is_quality(named[2].lower()) or named[2].lower() == "q"):
                flags_by_name[tag_key(named[1])] = k
            else:
                self._tags[k] = cell  # which the reader names as unknown

        # Flags without a tag's name follow their value. A lone such column serves the whole row.
        for_the_row = bare_flags[0] if len(bare_flags) == 1 else None
        after_a_value = {k - 1: k for k in bare_flags}
        self._flags = {
            k: flags_by_name.get(tag_key(tag), after_a_value.get(k, for_the_row))
            for k, tag in self._tags.items()
        }

    def _data_rows(self, body: Rows) -> Iterator[Row]:
        units = [""] * len(self._header)
        for place, stored in body:
            cells = self._tidied(stored)
            if cells.count("") == len(cells) or cells == self._header or self._is_comment(cells):
                continue
            time = self._time(cells)
            if time and time_name(plain_name(cells[self._time_positions[0]])):
                raise InputError(f"Row {place} is a second header, with other columns.")
            if not time and any(unit_name(str(cell)) in UNIT_NAMES for cell in cells):
                units = cells
                continue
            self._check_the_split(place, cells)
            for k, tag in self._tags.items():
                at = self._flags[k]
                flag = "" if at is None else str(cells[at])
                yield Row(self, place, (tag, cells[k], units[k]), time, (flag,))


def _time_text(cell: Any) -> str:
    """Write a cell of times as text. A workbook stores a date as the midnight that begins it."""
    text = cell if isinstance(cell, str) else str(cell).removeprefix("0 days ")
    return text.removesuffix(" 00:00:00")
