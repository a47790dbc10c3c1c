"""From a path to lines of text and numbers, whatever saved the file."""

import codecs
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sepy.errors import InputError, SepyWarning

PathLike = str | os.PathLike[str]
MAX_BYTES = 100_000_000  # the largest public grid model, of 82,000 buses, takes 23 MB
MAX_ROWS = 2**20  # as in a spreadsheet; that model has under 700,000 quantities to measure
MAX_EXPORT_BYTES = 1_000_000_000  # a historian's export is read row by row, and not kept
SAVE_AS = "Save it as CSV, or as an ordinary xlsx workbook."
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


@contextmanager
def reading(name: str) -> Iterator[list[str]]:
    """Put a file's name before any InputError, and issue the notes collected as warnings."""
    notes: list[str] = []
    try:
        yield notes
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: There is not enough memory to read it.") from None
    for note in notes:
        warnings.warn(f"{name}: {note}", SepyWarning, stacklevel=4)


def check_size(size: int, limit: int | None = None) -> None:
    """Refuse a file that is far larger than any real grid, or than another limit in bytes."""
    limit = limit or MAX_BYTES
    if size > limit:
        raise InputError(f"It holds more than the limit of {limit / 1e6:,.0f} MB.")


def read_bytes(path: PathLike, limit: int | None = None) -> bytes:
    """Read a file that is neither empty nor over the size limit."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            check_size(size, limit)
            data = file.read(size or (limit or MAX_BYTES) + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"It cannot be read ({error.strerror}).") from None
    except ValueError as error:
        raise InputError(f"That cannot be the name of a file ({error}).") from None
    check_size(len(data), limit)
    if not data or data.isspace():
        raise InputError("The file is empty.")
    return data


def decode(data: bytes, *, any_length: bool = False) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a line feed."""
    head = data[:400]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif head.count(0) > len(head) / 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252", "latin-1"]
        data = data.removeprefix(codecs.BOM_UTF8)
    for encoding in encodings:
        try:
            text = data.decode(encoding).rstrip("\0\x1a")
        except UnicodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
            if not any_length and text.count("\n") > MAX_ROWS:
                raise InputError(f"It holds more than the limit of {MAX_ROWS:,} lines.")
            return text
    raise InputError("It is not a text file in UTF-8, UTF-16 or Windows-1252.")


def parse_number(text: str) -> float | None:
    """Return the finite number that a text spells, or None."""
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def excerpt(text: object) -> str:
    """Quote a piece of a file in a message, shortened to fit."""
    line = " ".join(str(text)[:200].split())
    return repr(line if len(line) <= 60 else line[:57] + "...")


class Unreadable(NamedTuple):
    """Stands for a cell that has no value to give. It is an error only if the cell is needed."""

    problem: str


class Line(NamedTuple):
    """A line of a file, which can name itself in an error."""

    number: int
    text: str

    def error(self, problem: str) -> InputError:
        """Make an error that points to this line."""
        return InputError(f"Line {self.number}: {problem}")

    def value(self, text: str, what: str, default: float | None = None) -> float:
        """Read a field as a number. An empty field needs a default."""
        if not text.strip() and default is not None:
            return default
        if (value := parse_number(text.strip())) is None:
            raise self.error(f"{what} should be a number, but is {excerpt(text)}.")
        return value

    def whole(self, text: str, what: str, default: int | None = None) -> int:
        """Read a field as a whole number."""
        value = self.value(text, what, default)
        if value != int(value) or abs(value) > 1e15:
            raise self.error(f"{what} should be a whole number, but is {excerpt(text)}.")
        return int(value)

    def cut(self, first: int, last: int) -> str:
        """Return the columns from ``first`` to ``last``, counted from 1, without spaces around."""
        if "\t" in self.text[:last].rstrip():
            raise self.error("this format has fixed columns, so a tab must be replaced by spaces.")
        return self.text[first - 1 : last].strip()

    def field(self, first: int, last: int, what: str, *, implied: int = 0) -> float:
        """Read a fixed-column number: 0 if empty, with ``implied`` decimals if it has no point."""
        text = self.cut(first, last)
        value = self.value(text, f"{what} (columns {first}-{last})", 0.0)
        return value if "." in text else value / 10**implied

    def code(self, first: int, last: int, what: str, default: int | None = None) -> int:
        """Read a fixed-column whole number."""
        return self.whole(self.cut(first, last), f"{what} (columns {first}-{last})", default)


def numbered(text: str) -> Iterator[Line]:
    """Go through the lines of a text, without holding a copy of them all."""
    lines = re.finditer(r"^.*", text, re.MULTILINE)
    return (Line(number, line[0]) for number, line in enumerate(lines, 1))
