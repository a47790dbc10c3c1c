"""The table of tags, which says once what each of a historian's tags measures."""

from typing import TYPE_CHECKING, NamedTuple

from sepy.errors import InputError
from sepy.io.cells import Row
from sepy.io.headers import TAGS, tag_key
from sepy.io.measurements import require_far_ends
from sepy.io.places import Finder, Place
from sepy.io.sources import read_table
from sepy.io.text import PathLike, excerpt

if TYPE_CHECKING:
    import pandas as pd


class Tag(NamedTuple):
    """One point of a series: a measurement at a place, or else the status of a branch."""

    name: str
    label: str  # of the measurement, or of the branch
    place: Place | None = None
    unit: str = ""
    per_unit: float = 1.0  # what turns its unit into per unit or radians
    scale: float = 1.0  # what turns a recorded number into its unit, such as -1 for a load
    sigma: float = 1.0  # in its unit


def tag_of(row: Row, finder: Finder) -> Tag:
    """Read what a row measures. Its sigma and its scale are left to the caller."""
    if row.text("kind").lower() == "status":
        return Tag(row.name(), finder.branch(row))
    place = finder.place(row)
    factor = finder.per_unit(row, place)
    return Tag(row.name(), finder.label(place), place, row.text("unit"), factor)


def read_tags(
    source: "PathLike | pd.DataFrame", finder: Finder, notes: list[str]
) -> dict[str, Tag]:
    """Read a table of tags, and return them by their `tag_key`."""
    table = read_table(source, None, notes, TAGS)
    tags: dict[str, Tag] = {}
    for row in table.rows:
        key = tag_key(row.name())
        if not key:
            raise row.error("name", "each row needs the name of its tag.")
        if key in tags:
            raise row.error("name", f"the tag {excerpt(row.name())} is listed twice.")
        tag = tag_of(row, finder)
        if tag.place:
            tag = tag._replace(sigma=finder.sigma(row, tag.place))
        if not row.is_missing("scale"):
            if not tag.place or row.number("scale") == 0:
                raise row.error("scale", "it cannot be zero, and a status takes none.")
            tag = tag._replace(scale=row.number("scale"))
        tags[key] = tag

    places = [tag.place for tag in tags.values() if tag.place]
    if not places:
        raise InputError("There are no measurements under the header.")
    require_far_ends(table, finder.plan(places, 1.0, ()))
    return tags
