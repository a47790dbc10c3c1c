"""Split a line of an OpenDSS script into parameters, by OpenDSS's rules, and write them back."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sepy.errors import InputError
from sepy.io.text import excerpt

_CLOSING = {"[": "]", "(": ")", "{": "}", '"': '"', "'": "'"}
_QUOTED = r"""\[[^\]]*\]|\([^)]*\)|\{[^}]*\}|"[^"]*"|'[^']*'"""
# A bracket quotes only at the start of a word, so ``l(r:a-b)`` and ``4/0`` are ordinary names.
_WORD = r"""(?![\[({"'])(?:(?!//)[^ \t,=!])+"""
_PARAMETER = re.compile(rf"[ \t]*(?:({_WORD})[ \t]*=[ \t]*)?({_QUOTED}|{_WORD})(?:[ \t]*,)?")
_NO_VALUE = re.compile(rf"[ \t]*{_WORD}[ \t]*=[ \t]*(?:$|!|//)")  # as in "daily=", last on a line
# What would make OpenDSS open a file, expand a variable, or see a further line.
_NOT_PLAIN = re.compile(r"""=|(?:^|[\s,|\[({"'])@|[\x00-\x08\x0a-\x1f]""")


class Parameter(NamedTuple):
    """A value, with its name in lower case if it was given one, and its opening quote if any."""

    name: str
    value: str
    quote: str = ""

    def plain(self) -> str:
        """Write the value so that OpenDSS can take it for nothing else."""
        if _NOT_PLAIN.search(self.value):
            raise InputError(
                f"{excerpt(self.value)} is not a plain value. Write it out in the script."
            )
        return self.quote + self.value + _CLOSING.get(self.quote, "")


def split(line: str) -> tuple[list[Parameter], str]:
    """Return the parameters of a line, and what is left over that is not a comment."""
    parameters = []
    end = 0
    while not _NO_VALUE.match(line, end):
        found = _PARAMETER.match(line, end)
        if not found:
            break
        name = (found[1] or "").lower()
        value = found[2]
        if value[0] in _CLOSING:
            parameters.append(Parameter(name, value[1:-1], quote=value[0]))
        else:
            parameters.append(Parameter(name, value))
        end = found.end()
    unread = line[end:].lstrip(", \t")
    if unread.startswith(("!", "//")) or _NO_VALUE.match(unread):
        unread = ""
    return parameters, unread


def in_full(name: str, known: Sequence[str]) -> str:
    """Complete an abbreviation as OpenDSS does: by the first name in its list that fits."""
    if not name or name in known:
        return name
    return next((full for full in known if full.startswith(name)), name)


def is_yes(value: str) -> bool:
    """Read a switch as OpenDSS does, by its first letter."""
    return value.strip().lower().startswith(("y", "t"))
