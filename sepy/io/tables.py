"""Find a table in a CSV file, a workbook or a DataFrame, as people save them."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sepy.errors import InputError, name_some
from sepy.io.text import PathLike, check_size, decode, excerpt, parse_number, read_bytes

if TYPE_CHECKING:
    import pandas as pd

REQUIRED = ("kind", "bus", "value", "sigma")
OPTIONAL = ("to", "circuit", "unit", "name")
_OTHER_SPELLINGS = {"units": "unit", "to bus": "to", "tobus": "to", "ckt": "circuit"}
_TITLE_ROWS = 100  # how far down the header may be
_WIDEST = 500  # columns of a workbook that are looked at
_LONGEST = 2**20  # the rows that a sheet can have
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—", "\\n"}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or a thousand?
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)")

_PLAINLY_UNITS = {"mw", "kw", "mvar", "kvar", "kv", "ka", "deg"}
_SPLIT_DECIMALS = re.compile(r"[+-]?\d+,\d+,0,\d+")  # a value and a sigma such as 1,04,0,004
_USE_SEMICOLONS = "If commas mark the decimals, separate the columns with semicolons."

Cells = Sequence[Any]


class Row(NamedTuple):
    """A row of the table: its number as the user sees it, and its cells by column name."""

    place: str
    cells: dict[str, Any]

    def error(self, column: str, problem: str) -> InputError:
        """Make an error that points to one cell."""
        return InputError(f"Row {self.place}, column {column!r}: {problem}")

    def text(self, column: str) -> str:
        """Return a cell as text, without the spaces around it."""
        cell = self.cells.get(column)
        return "" if cell is None else str(cell).strip()

    def is_missing(self, column: str) -> bool:
        """Tell whether a cell is empty, or says that it is."""
        text = self.text(column).lower()
        if text == "#n/a" and column in ("to", "unit"):  # taken as empty, it would change the meter
            raise self.error(column, "#N/A is a look-up that failed. Fill the cell, or empty it.")
        return text in _MISSING


class Table:
    """The rows under a header, and the decimal marks that they use."""

    def __init__(self, header: Cells, body: Iterable[tuple[object, Cells]]) -> None:
        names = _names(header)
        self.columns = _positions(names)
        if twice := [name for name in self.columns if names.count(name) > 1]:
            raise InputError(f"The header has the column {twice[0]!r} twice.")
        self.other_columns = [name for name in names if name and name not in self.columns]
        self.rows, value_at = [], self.columns["value"]
        for place, cells in body:
            filled = [k for k, cell in enumerate(cells) if cell is not None and str(cell).strip()]
            if not filled:
                continue
            # Under `name` or a column of the user's own, "#12" may be a tag.
            may_be_comment = len(filled) == 1 or (names[0] in self.columns and names[0] != "name")
            if may_be_comment and str(cells[0]).lstrip().startswith("#"):
                continue
            if filled[-1] >= len(names):
                raise InputError(f"Row {place} has more cells than the header. {_USE_SEMICOLONS}")
            if _SPLIT_DECIMALS.fullmatch(",".join(map(str, cells[value_at : value_at + 4]))):
                raise InputError(f"Row {place} has its numbers in pieces. {_USE_SEMICOLONS}")
            known = {key: cells[k] for key, k in self.columns.items() if k < len(cells)}
            row = Row(str(place), known)
            if row.text("kind").lower() == "kind":  # files joined end to end repeat the header
                if _positions(_names(cells)) != self.columns:
                    raise InputError(f"Row {place} is a second header, with other columns.")
                continue
            if "unit" not in self.columns:
                self._check_for_units(row, names, cells, filled)
            self.rows.append(row)

        spelled = (row.cells.get(key) for row in self.rows for key in ("value", "sigma"))
        clear = (c for c in spelled if isinstance(c, str) and not _EITHER_WAY.fullmatch(_plain(c)))
        self._decimal_marks = {max(".,", key=c.rfind) for c in clear if "." in c or "," in c}

    def _check_for_units(self, row: Row, names: list[str], cells: Cells, filled: list[int]) -> None:
        """Refuse to pass over a column of units that goes by another name."""
        for k in filled:
            if names[k] not in self.columns and str(cells[k]).strip().lower() in _PLAINLY_UNITS:
                problem = f"{excerpt(cells[k])} is a unit. Name this column 'unit', or remove it."
                raise row.error(names[k] or f"number {k + 1}", problem)

    def number(self, row: Row, column: str) -> float:
        """Read a cell as a finite number, with a decimal point or a decimal comma."""
        text = _plain(row.text(column))
        if isinstance(row.cells.get(column), str) and _EITHER_WAY.fullmatch(text):
            mark = text[-4]
            if (self._decimal_marks or {"."}) != {mark}:
                raise row.error(
                    column,
                    f"{excerpt(text)} could be a decimal or a thousand. Use one decimal mark in "
                    "the whole file, and no thousands separator.",
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = grouped[1].replace(grouped[2], "") + grouped[3]
        if (value := parse_number(text.replace(",", "."))) is None:
            raise row.error(column, f"{excerpt(row.text(column))} is not a finite number.")
        return value

    def whole(self, row: Row, column: str) -> int:
        """Read a cell as a bus or circuit number. A spreadsheet may have written 2 as 2.0."""
        text = row.text(column)
        if _EITHER_WAY.fullmatch(text) or not (
            found := re.fullmatch(r"\+?(\d{1,18})(?:[.,]0*)?", text, re.ASCII)
        ):
            raise row.error(column, f"{excerpt(text)} is not a plain whole number.")
        return int(found[1])


def read_table(source: "PathLike | pd.DataFrame", sheet: str | None) -> Table:
    """Find the table of measurements in a file or a DataFrame."""
    data = None if hasattr(source, "columns") else read_bytes(source)
    if data is not None and data.startswith(b"PK\x03\x04"):
        return _workbook(data, sheet)
    if sheet is not None:
        raise InputError(f"The sheet {sheet!r} was asked for, but this is not an xlsx workbook.")
    if data is None:
        return _frame(source)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old .xls or a locked workbook. Save it as xlsx or CSV.")
    return _delimited(decode(data))


def _plain(text: str) -> str:
    return " ".join(text.replace("−", "-").split())


def _names(header: Cells) -> list[str]:
    names = [" ".join(str(cell or "").lower().replace("_", " ").split()) for cell in header]
    names = [name.lstrip("# ") for name in names]
    return [_OTHER_SPELLINGS.get(name, name) for name in names]


def _positions(names: list[str]) -> dict[str, int]:
    return {name: k for k, name in enumerate(names) if name in REQUIRED + OPTIONAL}


def _find_header(rows: Iterator[tuple[object, Cells]], nearest: set[str]) -> Table | None:
    """Make the table under the first row that is a header, and note the nearest miss."""
    for _, cells in itertools.islice(rows, _TITLE_ROWS):
        present = set(REQUIRED) & set(_names(cells))
        if len(present) == len(REQUIRED):
            return Table(cells, rows)
        if len(present) > len(nearest):
            nearest.clear()
            nearest.update(present)
    return None


def _no_header(nearest: set[str]) -> InputError:
    lacking = name_some(repr(name) for name in REQUIRED if name not in nearest)
    problem = f"The header has no column {lacking}" if nearest else "No header was found"
    return InputError(
        f"{problem}. A measurement table has the columns kind, bus, to, value, sigma."
    )


def _delimited(text: str) -> Table:
    def rows(delimiter: str) -> Iterator[tuple[int, Cells]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        first = 1
        try:
            for cells in reader:
                if reader.line_num > first and text_is_open(cells):
                    raise csv.Error("a quotation mark is not closed")
                yield first, cells
                first = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"Row {first} cannot be read: {error}.") from None

    def text_is_open(cells: Cells) -> bool:
        """Tell a stray quotation mark, which swallows whole rows, from a note of two lines."""
        return any(re.search(r"\n *\w+ *[,;\t|] *\d+ *[,;\t|]", cell) for cell in cells)

    nearest: set[str] = set()
    for delimiter in ",;\t|":
        if (table := _find_header(rows(delimiter), nearest)) is not None:
            return table
    raise _no_header(nearest)


def _frame(frame: Any) -> Table:
    if not hasattr(frame, "index"):
        raise InputError("Only pandas' DataFrames are read: convert this one with to_pandas().")
    labels = [f"{label!r} of the DataFrame" for label in frame.index]
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = iter([("header", list(frame.columns)), *zip(labels, cells, strict=True)])
    nearest: set[str] = set()
    if (table := _find_header(rows, nearest)) is None:
        raise _no_header(nearest)
    return table


def _without_empty_rows(rows: Iterable[Cells]) -> Iterator[tuple[int, Cells]]:
    """Number a sheet's rows. One formatted cell far down can leave a million empty ones."""
    empty: Cells = ()
    for number, cells in enumerate(rows, 1):
        if cells is empty or cells.count(None) == len(cells):
            empty = cells  # openpyxl hands out the same object for every row of a gap
        else:
            yield number, cells


def _workbook(data: bytes, sheet: str | None) -> Table:
    import openpyxl

    nearest: set[str] = set()
    try:
        check_size(sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if sheet is not None and sheet not in book.sheetnames:
                raise InputError(f"There is no sheet {sheet!r}, only {name_some(book.sheetnames)}.")
            tables = {}
            for page in book.worksheets if sheet is None else [book[sheet]]:
                page.reset_dimensions()  # some programs record a wrong size
                cells = page.iter_rows(max_row=_LONGEST, max_col=_WIDEST, values_only=True)
                rows = _without_empty_rows(cells)
                if (table := _find_header(rows, nearest)) is not None:
                    tables[page.title] = table
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways, deep in the parser
        raise InputError(f"It is not a readable xlsx workbook ({excerpt(error)}).") from None
    if len(tables) > 1:
        raise InputError(f"The sheets {name_some(tables)} all hold measurements: choose a sheet.")
    if not tables:
        raise _no_header(nearest)
    return next(iter(tables.values()))
