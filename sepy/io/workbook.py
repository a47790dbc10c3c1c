"""The cells of an xlsx workbook, as its user sees them.

openpyxl streams the values. A stream lacks what is merged, hidden or never calculated, so
`Sheet` first looks through the sheet's XML for those.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse

import openpyxl
from openpyxl.utils import get_column_letter, range_boundaries

from sepy.errors import InputError
from sepy.io.text import MAX_ROWS, SAVE_AS, Unreadable, check_size, excerpt
from sepy.io.units import UNIT_NAMES, unit_name

_UNCALCULATED = Unreadable(
    "its formula has no stored result. Open the workbook in a spreadsheet, recalculate and save it."
)
_SCALED = Unreadable("its number format shows it in thousands. Give it the format General.")


def read_sheets(data: bytes) -> list["Sheet"]:
    """Open a workbook, without reading its rows yet."""
    with _damage_reported():
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(sum(item.file_size for item in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if not book.worksheets:  # as in the format "Strict Open XML"
            raise ValueError("no sheet was found")
        # A program that cannot calculate stores a 0 for each formula, and sets this flag.
        stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
        return [Sheet(page, placeholder="0" if stale else "") for page in book.worksheets]


class _Merge(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


class Sheet:
    """One sheet. `hidden_rows` is known once `rows` has started."""

    def __init__(self, page: Any, placeholder: str) -> None:
        self.title: str = page.title
        self.visible: bool = page.sheet_state == "visible"
        self.hidden_rows: set[int] = set()
        self._page, self._placeholder = page, placeholder
        self._merges: list[_Merge] = []
        self._uncalculated: set[str] = set()

    def rows(self, widest: int) -> Iterator[tuple[int, list[Any]]]:
        """Go through the rows that hold something, as far as the column ``widest``.

        A merged cell counts in each of its rows.
        """
        with _damage_reported():
            self._survey()
            self._page.reset_dimensions()  # some programs record a wrong size
            waiting = sorted(self._merges, key=lambda merge: -merge.top)
            spanning: dict[_Merge, Any] = {}  # the merged cells that reach this row
            for number, stored in enumerate(self._page.iter_rows(), 1):
                cells = [self._as_shown(cell) for cell in stored[:widest]]
                while waiting and waiting[-1].top == number:
                    merge = waiting.pop()
                    spanning[merge] = cells[merge.left - 1] if merge.left <= len(cells) else None
                if cells.count(None) == len(cells):
                    continue
                spanning = {m: cell for m, cell in spanning.items() if m.bottom >= number}
                for (left, _, right, _), cell in spanning.items():
                    cells += [None] * (right - len(cells))
                    cells[left - 1 : right] = [cell] + [None] * (right - left)
                yield number, cells

    def _survey(self) -> None:
        number = 0
        with self._page._get_source() as xml:  # openpyxl has no public way to a sheet's XML
            for _, element in iterparse(xml):
                if element.tag.endswith("}mergeCell"):
                    self._merges.append(_Merge(*range_boundaries(element.get("ref"))))
                elif element.tag.endswith("}row"):
                    previous, number = number, int(element.get("r", number + 1))
                    if not previous < number <= MAX_ROWS:
                        raise ValueError(f"row {number} is out of place")
                    if element.get("hidden") in ("1", "true"):
                        self.hidden_rows.add(number)
                    for k, cell in enumerate(element, 1):
                        if self._lacks_its_result(cell):
                            self._uncalculated.add(cell.get("r", f"{get_column_letter(k)}{number}"))
                    element.clear()

    def _lacks_its_result(self, cell: Any) -> bool:
        namespace = cell.tag.removesuffix("c")
        if cell.find(namespace + "f") is None:
            return False
        result = cell.findtext(namespace + "v")
        if cell.get("t") == "str":  # a text, which may well be empty
            return result is None
        return result in (None, "", self._placeholder)

    def _as_shown(self, cell: Any) -> Any:
        """Return a cell's value, with the per cent sign or the unit that its format adds."""
        if self._uncalculated and getattr(cell, "coordinate", None) in self._uncalculated:
            return _UNCALCULATED
        if cell.value is None or cell.data_type != "n" or cell.number_format == "General":
            return cell.value
        layout = cell.number_format.split(";")[0]
        codes = re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", layout)
        words = re.sub(r'General|[_*].|\[[^]]*]|[\\"0#?,. ]', "", layout)
        if "%" in codes:
            return f"{100 * cell.value:g}%"
        if re.search(r"[0#],+(?![0#?,])", codes):
            return _SCALED
        if words == "%" or unit_name(words) in UNIT_NAMES:
            return f"{cell.value} {words}"
        return cell.value


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in many ways, deep in the parser
        problem = f"It is not a readable xlsx workbook ({excerpt(error)})."
        raise InputError(f"{problem} {SAVE_AS}") from None
