"""Find a table in a CSV file, a workbook or a DataFrame, as people save them."""

import csv
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from sepy.errors import InputError, name_some
from sepy.io.cells import Cells
from sepy.io.headers import MEASUREMENTS, Layout, tag_key, time_positions
from sepy.io.tables import Rows, Table, WideTable
from sepy.io.text import MAX_EXPORT_BYTES, SAVE_AS, PathLike, decode, numbered, read_bytes
from sepy.metering.kinds import KINDS

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 100  # how far down the header may be
_KINDS = {kind.lower() for kind in KINDS}


def source_name(source: object, what: str = "The table") -> str:
    """Name a file, or a DataFrame, at the start of a message."""
    return what if hasattr(source, "columns") else str(source)


def read_table(
    source: "PathLike | pd.DataFrame",
    sheet: str | None,
    notes: list[str],
    layout: Layout = MEASUREMENTS,
) -> Table:
    """Find a table of this layout in a file or a DataFrame, and add any warning to ``notes``."""
    search = _HeaderSearch(layout)
    data = None
    if not hasattr(source, "columns"):
        data = read_bytes(source, MAX_EXPORT_BYTES if layout.is_series else None)
    if data is not None and data.startswith(b"PK\x03\x04"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl's, about styles and extensions
            return _from_workbook(data, sheet, search, notes)
    if data is not None and data.startswith((b"\xd0\xcf\x11\xe0", b"<?xml", b"<html")):
        raise InputError(f"It is an .xls, XML, HTML or password-protected workbook. {SAVE_AS}")
    if sheet is not None:
        raise InputError(f"The sheet {sheet!r} was asked for, but this is not an xlsx workbook.")
    if data is None:
        return _from_frame(source, search)
    return _from_text(decode(data, any_length=layout.is_series), search)


class _HeaderSearch:
    """Looks for the header, and remembers the nearest miss for the error."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.lacking = list(layout.required)
        self.run_together = False

    def kind_of_table(self, cells: Cells) -> type[Table] | None:
        """Return the kind of table that has this header, or None if it is no header."""
        required = self.layout.required
        names = self.layout.names(cells)
        lacking = [name for name in required if name not in names]
        if not lacking:
            return Table
        self.lacking = min(self.lacking, lacking, key=len)
        self.run_together |= any(set(required) <= set(re.split(r"\W+", name)) for name in names)

        # A column for each tag. The times are under their own name, or first and under none.
        if self.layout.tags and any(tag_key(cell) in self.layout.tags for cell in cells):
            if time_positions(names) or not names[0] or names[0].startswith("unnamed"):
                return WideTable
            self.lacking = ["time"]
        return None

    def table_in(self, rows: Rows) -> Table | None:
        for _, cells in itertools.islice(rows, _TITLE_ROWS):
            if kind := self.kind_of_table(cells):
                return kind(cells, rows, self.layout)
        return None

    def error(self) -> InputError:
        if len(self.lacking) < len(self.layout.required):
            problem = f"The header has no column {name_some(map(repr, self.lacking))}"
        elif self.run_together:
            return InputError(
                "The names of the columns are all in one cell. Split the rows into columns; in a "
                "text file, with commas, semicolons or tabs."
            )
        else:
            problem = f"No header was found in the first {_TITLE_ROWS} rows"
        return InputError(f"{problem}. {self.layout.description}")


def _longest_line(layout: Layout) -> int:
    """Return the most characters on a line: more where each tag may have its columns."""
    return 100_000 + 200 * len(layout.tags)


def _from_text(text: str, search: _HeaderSearch) -> Table:
    """Try each line as the header, with each separator."""
    longest = _longest_line(search.layout)
    head = [line.text for line in itertools.islice(numbered(text), _TITLE_ROWS)]
    for k, separator in itertools.product(range(len(head)), _SEPARATORS):
        lines = (line[:longest] for line in head[k:])
        try:
            cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a title can hold anything
            continue
        if kind := search.kind_of_table(cells):
            rows = _split(text, k, separator, search.layout)
            _, header = next(rows)
            return kind(header, rows, search.layout, separator)
    raise search.error()


def _split(text: str, skip: int, separator: str, layout: Layout) -> Rows:
    """Cut a text into cells, after the first ``skip`` lines."""
    longest = _longest_line(layout)

    def lines() -> Iterator[str]:
        for line in itertools.islice(numbered(text), skip, None):
            if len(line.text) > longest:
                raise csv.Error(f"it has more than {longest:,} characters")
            yield line.text + "\n"

    def holds_a_row(cell: str) -> bool:
        """Tell a stray quotation mark, which swallows whole rows, from a note of two lines."""
        later = (line.lower().replace(" ", "").split(separator) for line in cell.split("\n")[1:])
        if layout.tags:
            return any(len(cells) > 1 for cells in later)
        return any(len(cells) >= len(layout.required) and _KINDS & set(cells) for cells in later)

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    number = skip + 1
    try:
        for cells in reader:
            further_lines = skip + reader.line_num - number
            if further_lines and any(map(holds_a_row, cells)):
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = skip + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Row {number} cannot be read: {error}.") from None


def _from_frame(frame: Any, search: _HeaderSearch) -> Table:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError("Only pandas' DataFrames are read: convert this one with to_pandas().")
    labels = (f"{label!r} of the DataFrame" for label in frame.index)
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index(allow_duplicates=True)
    elif search.layout.is_series and isinstance(frame.index, pd.DatetimeIndex):
        has_times = time_positions(search.layout.names(list(frame.columns)))
        frame = frame if has_times else frame.reset_index(names="time")
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    rows = itertools.chain([("header", list(frame.columns))], zip(labels, cells, strict=True))
    table = search.table_in(rows)
    if table is None:
        raise search.error()
    return table


def _from_workbook(
    data: bytes, title: str | None, search: _HeaderSearch, notes: list[str]
) -> Table:
    from sepy.io.workbook import read_sheets  # here, since openpyxl is slow to import

    sheets = read_sheets(data)
    titles = [sheet.title for sheet in sheets]
    if title is not None and title not in titles:
        raise InputError(f"There is no sheet {title!r}, only {name_some(map(repr, titles))}.")
    widest = 2**14 if search.layout.tags else 500  # the columns that are looked at
    chosen = [sheet for sheet in sheets if title in (None, sheet.title)]
    tables = {sheet: search.table_in(sheet.rows(widest)) for sheet in chosen}
    found = [(sheet, table) for sheet, table in tables.items() if table]
    found = [(sheet, table) for sheet, table in found if sheet.visible] or found
    if not found:
        raise search.error()
    if len(found) > 1:
        several = name_some(sheet.title for sheet, _ in found)
        raise InputError(f"The sheets {several} all hold measurements: choose a sheet.")

    sheet, table = found[0]
    table.in_workbook = True
    if sheet.hidden_rows:
        hidden = sorted({row.place for row in table.rows} & sheet.hidden_rows)
        if hidden:
            notes.append(
                f"Hidden or filtered rows are read like the others: {name_some(hidden)}. To leave "
                "one out, delete it or start it with #."
            )
    return table
