"""How an ANAREDE file is laid out: its sections, and the columns of its buses and branches."""

import re
from collections import defaultdict
from collections.abc import Iterator

from sepy.io.text import Line, excerpt, numbered

# The first and last column of each field: in the current layout, and in the old one, whose bus
# numbers have four digits. The old one has no breakers, so they point at columns left blank.
_COLUMNS = {
    "bus": ((1, 5), (1, 4)),
    # DBAR
    "bus operation": ((6, 6), (6, 6)),
    "bus status": ((7, 7), (7, 7)),
    "type": ((8, 8), (8, 8)),
    "kV group": ((9, 10), (9, 9)),
    "name": ((11, 22), (10, 21)),
    "V": ((25, 28), (23, 26)),
    "angle": ((29, 32), (27, 30)),
    "Pg": ((33, 37), (31, 35)),
    "Qg": ((38, 42), (36, 40)),
    "Pl": ((59, 63), (56, 60)),
    "Ql": ((64, 68), (61, 65)),
    "Sh": ((69, 73), (66, 70)),
    "area": ((74, 76), (71, 72)),
    # DLIN
    "from breaker": ((6, 6), (5, 5)),
    "branch operation": ((8, 8), (6, 6)),
    "to breaker": ((10, 10), (8, 8)),
    "to": ((11, 15), (9, 12)),
    "circuit": ((16, 17), (13, 14)),
    "branch status": ((18, 18), (15, 15)),
    "R%": ((21, 26), (18, 23)),
    "X%": ((27, 32), (24, 29)),
    "Mvar": ((33, 38), (30, 35)),
    "Tap": ((39, 43), (36, 40)),
    "Phs": ((54, 58), (51, 55)),
}
_CAPTION = re.compile(r"\( ?(Pg|Pl|Sh|R%|Tap|Phs) ?\)")  # in the ruler above the records
_OLD_LAYOUT = re.compile(r"^(?:DBAR.*\n\(No\)|9999 *$)", re.MULTILINE | re.IGNORECASE)
_READ = {"DCTE", "DGBT", "DBAR", "DLIN", "DSHL", "DBSH", "DCER"}
_CURRENT_LAYOUT_ONLY = {"DSHL", "DBSH", "DCER"}
# Options, limits, names, monitoring and study set-ups, which leave the network as it is.
_DESCRIPTIVE = {
    *("DOPC", "DGLT", "DARE", "DGGB", "DGER", "DINC", "DCTG", "DCTR", "DTPF"),
    *("DMTE", "DMFL", "DMGR", "DMET", "DAGR", "DCMT"),
}
_HEADING = re.compile(rf"D[A-Z]{{3}} *$|(?:{'|'.join(_READ)})\b", re.IGNORECASE)

Columns = dict[str, tuple[int, int]]


def split_sections(text: str) -> tuple[dict[str, list[Line]], Columns]:
    """Sort the records by their section's code, and tell the columns of DBAR and DLIN."""
    old = _OLD_LAYOUT.search(text) is not None
    columns = {field: both[old] for field, both in _COLUMNS.items()}
    sections: dict[str, list[Line]] = defaultdict(list)
    lines = numbered(text)
    for line in lines:
        code = line.text[:4].strip().upper()
        if code == "FIM":
            break
        if code == "TITU":
            next(lines, None)
        elif re.fullmatch(r"D[A-Z0-9]{3}", code):
            records = list(_records(line, lines, columns, old))
            if not records or code in _DESCRIPTIVE:
                continue
            if code not in _READ:
                raise line.error(f"the section {code} changes the network and is not modelled.")
            if old and code in _CURRENT_LAYOUT_ONLY:
                raise line.error(f"{code} is not read in the layout with four-digit bus numbers.")
            sections[code] += records
        elif line.text.strip() and not code.startswith(("(", "EX", "RELA")):  # batch commands
            raise line.error(f"{excerpt(line.text)} is not a known section or command.")
    return sections, columns


def _records(heading: Line, lines: Iterator[Line], columns: Columns, old: bool) -> Iterator[Line]:
    code = heading.text[:4].upper()
    for line in lines:
        if line.text.startswith("99999") or (old and re.fullmatch("9{2,4} *", line.text)):
            return
        if line.text.startswith("("):
            if code in ("DBAR", "DLIN"):
                _check_ruler(line, columns)
        elif code != "DCMT" and _HEADING.match(line.text):  # DCMT is free text
            raise heading.error(f"the section {code} has no 99999 before line {line.number}.")
        elif line.text.strip():
            yield line
    raise heading.error(f"the section {code} has no 99999 at its end: the file is cut short.")


def _check_ruler(line: Line, columns: Columns) -> None:
    """Refuse a third layout, whose fields would be cut in the wrong places."""
    for caption in _CAPTION.finditer(line.text):
        first, last = columns[caption[1]]
        if caption.span() != (first - 1, last):
            raise line.error(
                f"this ruler puts {caption[1]} at column {caption.start() + 1}, and sepy expects "
                f"it at {first}. Save the case again from ANAREDE, or remove a wrong ruler."
            )
