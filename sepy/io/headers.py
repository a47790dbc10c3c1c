"""The columns of each kind of table, and the names that a header may give them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from sepy.io.cells import Cells, tidy

_PLACE = ("to", "circuit", "phase", "unit")
_SPELLINGS = {"units": "unit", "to bus": "to", "tobus": "to", "ckt": "circuit"}
_TAG = ("tag", "tagname", "tag name", "point", "pointname", "point name", "point id", "fqn", "item")

# Names of a column of times, the best first. A unit or a zone may follow, as in "time (s)".
_SCAN_NUMBERS = ("scan", "snapshot")
_TIMES = ("timestamp", "time stamp", "datetime", "date time", "time", "t", "hour", "date")
_AFTER_TIME = re.compile(r" ?[(\[].*| (s|ms|sec|seconds|min|h|utc|local|id|no|number)$")

# Names of a column of quality flags. Some say what "true" or 1 means in it.
TRUE_IS_GOOD = ("good", "is good", "isgood", "valid", "is valid", "isvalid")
TRUE_IS_BAD = ("bad", "invalid", "questionable", "substituted", "suspect")
_QUALITY = re.compile(
    r"(data|opc|value|point)? ?"
    r"(quality|qual|status|state|condition|flags?|validity) ?(code|flags?)?"
)


class Layout(NamedTuple):
    """The columns that a kind of table must and may have."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    spellings: Mapping[str, str]
    description: str  # for a header that lacks something
    is_series: bool = False  # then it may be far larger, and is read row by row
    tags: frozenset[str] = frozenset()  # each of which may head a column, by their `tag_key`

    def names(self, header: Cells) -> list[str]:
        """Return the usual name of each column."""
        names = [plain_name(cell) for cell in header]
        # A column that has the usual name keeps it to itself.
        spellings = {other: name for other, name in self.spellings.items() if name not in names}
        return [spellings.get(name, name) for name in names]

    def positions(self, names: list[str]) -> dict[str, int]:
        """Return where each of the known columns is."""
        known = self.required + self.optional
        return {name: k for k, name in enumerate(names) if name in known}


MEASUREMENTS = Layout(
    required=("kind", "bus", "value", "sigma"),
    optional=(*_PLACE, "name"),
    spellings=_SPELLINGS,
    description="A measurement table has the columns kind, bus, to, value and sigma, by just those "
    "names, and may give units in a column 'unit'.",
)
TAGS = Layout(
    required=("name", "kind", "bus", "sigma"),
    optional=(*_PLACE, "scale"),
    spellings=_SPELLINGS | dict.fromkeys(_TAG, "name"),
    description="A table of tags has the columns name, kind, bus, to and sigma, and may give units "
    "in a column 'unit'.",
)
EXPORT = Layout(
    required=("tag", "value"),
    optional=("unit",),
    spellings=_SPELLINGS | dict.fromkeys(("name", *_TAG), "tag") | {"uom": "unit"},
    description="An export has the columns time, tag and value, or else time and a column for each "
    "name in the table of tags.",
    is_series=True,
)


def plain_name(cell: object) -> str:
    """Write the name of a column in lower case, with single spaces for underscores."""
    words = str(tidy(cell)).lower().replace("_", " ").split()
    return " ".join(words).lstrip("# ")


def tag_key(cell: object) -> str:
    """Return what identifies a tag: not its letter case, nor the server that PI puts before it."""
    name = str(tidy(cell)).removesuffix(".0") if isinstance(cell, float) else str(tidy(cell))
    return re.sub(r"^\\\\[^\\]+\\", "", name).lstrip("'").casefold()


def is_quality(name: str) -> bool:
    """Tell whether a column of this name holds quality flags."""
    return bool(_QUALITY.fullmatch(name)) or name in TRUE_IS_GOOD + TRUE_IS_BAD


def time_name(name: str) -> str:
    """Return the name of a column of times without its unit or zone, or else an empty text."""
    plain = _AFTER_TIME.sub("", name.replace("/", " "))
    return plain if plain in _SCAN_NUMBERS + _TIMES else ""


def time_positions(names: list[str]) -> list[int]:
    """Find the column of times, or the two that hold the date and the time of day."""
    plain = [time_name(name) for name in names]
    found = [name for name in _SCAN_NUMBERS + _TIMES if name in plain][:1]
    if found and found[0] not in (*_SCAN_NUMBERS, "t", "date") and "date" in plain:
        found.insert(0, "date")
    return [plain.index(name) for name in found]
