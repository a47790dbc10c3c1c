"""The files that an OpenDSS script names. sepy opens them itself, and OpenDSS opens none."""

from collections.abc import Iterator
from pathlib import Path

from sepy.errors import InputError
from sepy.io.dss_syntax import is_yes, split
from sepy.io.text import Line, decode, excerpt, numbered, parse_number, read_bytes


def locate(folder: Path, name: str) -> Path:
    """Follow a path as Windows would: with either slash, and in any letter case."""
    name = name.strip().replace("\\", "/")
    if name.startswith("//"):
        raise InputError(f"{excerpt(name)} is on another computer.")
    path = folder
    try:
        for part in Path(name).parts:
            alike = (other for other in path.glob("*") if other.name.lower() == part.lower())
            path = path / part if (path / part).exists() else next(alike, path / part)
    except OSError as error:
        raise InputError(f"{excerpt(name)} cannot be read ({error.strerror}).") from None
    return path


def find_file(folder: Path, name: str) -> Path:
    """Find a file, whose ending ``.dss`` may have been left off."""
    for candidate in (name, f"{name}.dss"):
        path = locate(folder, candidate)
        if path.is_file():
            return path
    raise InputError(f"There is no file {excerpt(name)}.")


def script_lines(path: Path, *, may_be_empty: bool) -> Iterator[Line]:
    """Read a script, and return its lines without the block comments."""
    if may_be_empty and path.stat().st_size < 1000 and not path.read_bytes().strip():
        return iter(())
    data = read_bytes(path)
    try:
        text = decode(data)
    except InputError:  # some exporters leave a NUL behind a word
        text = decode(data.replace(b"\0", b" "))
    return _outside_comments(text)


def _outside_comments(text: str) -> Iterator[Line]:
    in_comment = False
    for line in numbered(text):
        if in_comment or line.text.lstrip().startswith("/*"):
            in_comment = "*/" not in line.text
        else:
            yield line


def numbers_from_file(folder: Path, reference: str) -> str:
    """Write out the numbers that ``file=name [column=1] [header=no]`` stands for."""
    parameters, unread = split(reference)
    if unread or not parameters or parameters[0].name != "file":
        raise InputError(f"{excerpt(reference)} is not read. Give a text file, as (file=name).")
    column = 1
    header = False
    for name, value, _ in parameters[1:]:
        if name and "column".startswith(name) and value.isdecimal():
            column = int(value)
        elif name and "header".startswith(name):
            header = is_yes(value)
        else:
            raise InputError(f"{excerpt(reference)} takes only a column and a header.")

    path = find_file(folder, parameters[0].value)
    numbers = []
    for number, text in numbered(decode(read_bytes(path)).rstrip()):
        if header and number == 1:
            continue
        cells = split(text)[0]
        value_read = parse_number(cells[column - 1].value) if 0 < column <= len(cells) else None
        if value_read is None:
            raise InputError(f"Line {number} of {path.name} has no number in column {column}.")
        numbers.append(repr(value_read))
    return " ".join(numbers)
