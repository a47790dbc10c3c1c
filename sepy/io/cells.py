"""The cells of a table's row: texts, and numbers in the ways that people write them."""

import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sepy.errors import InputError
from sepy.io.text import Unreadable, excerpt, parse_number
from sepy.io.units import UNIT_NAMES, unit_name

if TYPE_CHECKING:
    from sepy.io.tables import Table

_MISSING = {"", "nan", "na", "n/a", "<na>", "null", "none", "-", "--", "–", "—", "\\n"}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or a thousand?
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?", re.ASCII)
_PLAIN = re.compile(r"-?\d{1,30}(?:\.\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*((?!\1)[.,]\d*)?")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")  # in the formats of accountants
_WITH_UNIT = re.compile(r"(.{0,40}\d) *(\D{1,9})")
_LOOK_ALIKES = str.maketrans("−–\u202f\u2009０１２３４５６７８９．－", "--  0123456789.-")
# What a spreadsheet would take for a formula. The writers put an apostrophe before it.
FORMULA = re.compile(r"'*\s*[=+\-@]")

Cells = Sequence[Any]


class Row(NamedTuple):
    """A row of a table, which reads its cells and names them in errors."""

    table: "Table"
    place: Any
    cells: Cells  # in the order of table.columns
    time: str = ""  # as written, if the table has a column for it
    flags: tuple[str, ...] = ()  # one from each column of quality flags

    def error(self, column: str, problem: str) -> InputError:
        """Make an error that points to one cell."""
        heading, letter = self.table.locate(self, column)
        cell = f" (cell {letter}{self.place})" if letter else ""
        return InputError(f"Row {self.place}, column {heading!r}{cell}: {problem}")

    def cell(self, column: str) -> Any:
        """Return a cell as it is stored: an empty text if the table has no such column."""
        columns = self.table.columns
        return self.cells[columns.index(column)] if column in columns else ""

    def text(self, column: str) -> str:
        """Return a cell as text."""
        cell = self.cell(column)
        if isinstance(cell, Unreadable):
            raise self.error(column, cell.problem)
        return cell if isinstance(cell, str) else str(cell).removesuffix(".0")

    def name(self) -> str:
        """Return the user's own name for the row's measurement."""
        name = self.text("name")
        return name.removeprefix("'") if FORMULA.match(name) else name

    def is_missing(self, column: str) -> bool:
        """Tell whether a cell is empty, or says that it is."""
        text = self.text(column)
        if text.upper() in ("#N/A", "#N/D", "#NV"):
            if column in ("to", "unit"):  # taken as empty, it would change the measurement
                raise self.error(column, f"{text} is a look-up that failed. Fill it, or empty it.")
            return True
        return text.lower() in _MISSING

    def number(self, column: str, own_unit: str = "") -> float:
        """Read a cell as a finite number, with a decimal point or a decimal comma.

        The number may be followed by ``own_unit``, which by default is that of the row.
        """
        written = self.text(column)
        if self.table.decimal_mark == "." and _PLAIN.fullmatch(written):  # nearly every cell
            return float(written)
        text, unit, _ = dissect(written)
        if isinstance(self.cell(column), str) and _EITHER_WAY.fullmatch(text):
            if text[-4] == self.table.thousands_mark:
                text = text.replace(text[-4], "")
            elif text[-4] != self.table.decimal_mark:
                raise self.error(
                    column,
                    f"{excerpt(written)} could be a decimal or a thousand. Use one decimal mark "
                    "in the whole file, and no thousands separator.",
                )
        if unit == "%":
            raise self.error(
                column,
                f"{excerpt(written)} could be a share of the value, of the full scale or of the "
                "base. Write it as a plain number, in the row's unit.",
            )
        if unit and unit != (unit_name(own_unit or self.text("unit")) or "pu"):
            raise self.error(column, f"{excerpt(written)} needs that unit in the column 'unit'.")
        if (value := parse_number(text.replace(",", "."))) is None:
            raise self.error(column, f"{excerpt(written)} is not a finite number.")
        return value

    def whole(self, column: str) -> int:
        """Read a cell as a bus or circuit number. A spreadsheet may have written 2 as 2.0."""
        text = self.text(column)
        found = re.fullmatch(r"\+?(\d{1,18})(?:[.,]0*)?", text, re.ASCII)
        if not found or (_EITHER_WAY.fullmatch(text) and text[-4] != self.table.decimal_mark):
            raise self.error(column, f"{excerpt(text)} is not a plain whole number.")
        return int(found[1])


def tidy(cell: Any) -> Any:
    """Trim a text, and keep one copy of each: most cells of a long table are repeats."""
    if isinstance(cell, str):
        if cell.isascii():
            return sys.intern(cell.strip())
        text = cell.replace("\N{ZERO WIDTH SPACE}", "").replace("\N{NO-BREAK SPACE}", " ")
        return sys.intern(unicodedata.normalize("NFC", text.strip()))
    return "" if cell is None else cell


def find_marks(cells: Iterable[Any], separator: str) -> tuple[str, str]:
    """Learn the decimal and thousands marks from the numbers that can be read only one way."""
    decimals = set()
    thousands = ""
    for cell in cells:
        if not isinstance(cell, str):
            continue
        text, _, grouping = dissect(cell)
        found = _DECIMAL.fullmatch(text)
        if found and not _EITHER_WAY.fullmatch(text):
            decimals.add(found[1])
            thousands = grouping or thousands
    if not decimals:  # spreadsheets use semicolons where the comma is taken
        return "," if separator == ";" else ".", ""
    if len(decimals) > 1:
        return "", ""
    return decimals.pop(), thousands


def dissect(written: str) -> tuple[str, str, str]:
    """Part a number from its unit, and from a thousands mark that cannot be a decimal mark."""
    if _DECIMAL.fullmatch(written):
        return written, "", ""
    text, unit, grouping = written.translate(_LOOK_ALIKES), "", ""
    if (found := _WITH_UNIT.fullmatch(text)) and unit_name(found[2]) in UNIT_NAMES | {"%"}:
        text, unit = found[1], unit_name(found[2])
    if found := _NEGATIVE.fullmatch(text):
        text = "-" + (found[1] or found[2])
    if (found := _GROUPED.fullmatch(text)) and (found[2] or found[1] not in ".,"):
        grouping = found[1]
        text = text.replace(grouping, "")
    return text, unit, grouping
