"""Reduce an OpenDSS script to the commands that describe a circuit.

A script can run programs, load libraries and write files. So OpenDSS never sees the user's text:
each line is parsed here, checked against the lists of `sepy.io.dss_vocabulary`, and written out
again with its command and properties named in full. What is on no list is refused.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sepy.errors import InputError
from sepy.io import dss_vocabulary as words
from sepy.io.dss_files import find_file, locate, numbers_from_file, script_lines
from sepy.io.dss_syntax import Parameter, in_full, is_yes, split
from sepy.io.text import MAX_ROWS, excerpt

_DEEPEST = 20  # files that redirect to each other


class _Shape(NamedTuple):
    """A command on a load shape, kept until it is known to matter."""

    start: str  # such as "new loadshape.day"
    properties: list[Parameter]
    folder: Path


class Script:
    """Reads a script, with those that it redirects to.

    ``names("commands")``, ``names("options")`` and ``names(a class)`` list what OpenDSS knows, in
    its own order, which settles abbreviations and values given without a name.
    """

    def __init__(self, names: Callable[[str], Sequence[str]], notes: list[str]) -> None:
        self.names = names
        self.notes = notes
        self.lines_left = MAX_ROWS
        self.folder = Path()  # in which files are looked for
        self.kind = ""  # the class of the element that a line starting with ~ continues
        self.element = Parameter("", "")
        self.waiting_shapes: list[_Shape] = []
        self.shapes_matter = False

    def commands(self, path: Path, depth: int = 0) -> Iterator[tuple[str, str]]:
        """Give each harmless command, after the place in the files that it comes from."""
        self.folder = path.parent
        in_file = f" of {path.name}" if depth else ""
        try:
            lines = script_lines(path, may_be_empty=depth > 0)
        except (InputError, OSError) as error:
            raise InputError(f"{path.name}: {error}" if depth else str(error)) from None
        for number, line in lines:
            place = f"Line {number}{in_file}: "
            try:
                verb, rest = self._parse(line)
                if verb not in ("redirect", "compile"):
                    for command in self._rewrite(verb, rest):
                        yield place, command
                    continue
                if depth == _DEEPEST:
                    raise InputError("The files redirect to each other without end.")
                other = find_file(self.folder, rest[0].value if rest else "")
            except InputError as error:
                raise InputError(f"{place}{error}") from None
            before = self.folder
            yield from self.commands(other, depth + 1)
            # Redirect comes back to where it was, and Compile stays with the file that it read.
            self.folder = before if verb == "redirect" else other.parent

    def _parse(self, line: str) -> tuple[str, list[Parameter]]:
        """Split a line into its command, in full, and its parameters."""
        self.lines_left -= 1
        if self.lines_left < 0:
            raise InputError(f"The files hold more than the limit of {MAX_ROWS:,} lines.")
        parameters, unread = split(re.sub(r"^\s*~", "more ", line))
        if not parameters:
            verb = ""
        elif parameters[0].name:  # Load.a.kW=1, or just kW=1
            element, _, name = parameters[0].name.rpartition(".")
            parameters[0] = parameters[0]._replace(name=name)
            verb = "edit" if element else "more"
            if element:
                parameters.insert(0, Parameter("", element))
        else:
            verb = in_full(parameters.pop(0).value.lower(), self.names("commands"))
        if unread and verb not in words.IDLE_COMMANDS:
            raise InputError(f"{excerpt(unread)} cannot be read. Is a bracket or a value missing?")
        return verb, parameters

    def _rewrite(self, verb: str, rest: list[Parameter]) -> Iterator[str]:
        """Give the commands that OpenDSS gets for one line: often one, and perhaps none."""
        if not verb or verb in words.IDLE_COMMANDS:
            return
        if verb in ("clear", "clearall"):
            self.waiting_shapes.clear()
            self.shapes_matter = False
            yield "clear"
        elif verb in words.COMMANDS:
            yield f"{verb} {_arguments(rest)}"
        elif verb in ("set", "solve"):
            yield from self._options(rest)
            if verb == "solve":
                yield "solve"
        elif verb in words.SWITCHING_COMMANDS:
            self._choose(verb, rest)
            if self.kind in words.CLASSES:
                yield f"{verb} {self.element.plain()} {_arguments(rest[1:])}"
        elif verb in ("new", "edit", "batchedit"):
            self._choose(verb, rest)
            yield from self._define(verb, rest[1:])
        elif verb in ("more", "m"):
            if not self.kind:
                raise InputError("This continues no element.")
            yield from self._define("edit", rest)
        else:
            raise InputError(f"The command {excerpt(verb)} is not one that sepy runs.")

    def _choose(self, verb: str, rest: list[Parameter]) -> None:
        """Make the element that a command names the current one."""
        if not rest or not ("object".startswith(rest[0].name) or rest[0].name == "element"):
            raise InputError(f"{verb} needs an element, such as Line.a.")
        name = rest[0].value
        if "." not in name:  # it is of the last class
            name = f"{self.kind}.{name}"
        self.kind = name.partition(".")[0].lower()
        self.element = Parameter("", name, rest[0].quote)
        if self.kind not in words.CLASSES | words.IDLE_CLASSES | {"loadshape"}:
            raise InputError(f"sepy has no model of {excerpt(name.lower())}.")

    def _define(self, verb: str, parameters: list[Parameter]) -> Iterator[str]:
        """Give the commands that create or edit the current element."""
        if self.kind in words.IDLE_CLASSES:
            if self.kind == "energymeter":
                self._refuse_meter_actions(parameters)
            return
        start = f"{verb} {self.element.plain()}"
        if self.kind == "circuit":  # whose properties are those of its source
            self.kind = "vsource"
            self.element = Parameter("", "vsource.source")
        properties = self._named(parameters)
        if self.kind == "loadshape":
            yield from self._shapes(_Shape(start, properties, self.folder))
            return

        written = [start]
        for parameter in properties:
            name = parameter.name
            if name in words.PROPERTIES or (name in words.SHAPE_USES and self.shapes_matter):
                written.append(f"{name}={parameter.plain()}")
            elif name not in words.IDLE_PROPERTIES and name not in words.SHAPE_USES:
                raise self._unread(name)
        yield " ".join(written)

    def _named(self, parameters: list[Parameter]) -> list[Parameter]:
        """Name each property in full. One without a name follows the last in OpenDSS's order."""
        known = self.names(self.kind)
        named = []
        position = -1
        for parameter in parameters:
            if not parameter.value:  # OpenDSS stops here, and would lose the rest in silence
                if parameter is not parameters[-1]:
                    raise InputError(f"{parameter.name or 'A property'} has an empty value.")
                break
            if parameter.name:
                name = in_full(parameter.name, known)
            else:
                name = known[position + 1] if position + 1 < len(known) else "(one too many)"
            if name not in known:
                raise self._unread(name)
            position = known.index(name)
            named.append(Parameter(name, parameter.value, parameter.quote))
        return named

    def _unread(self, name: str) -> InputError:
        element = self.element.value.lower()
        return InputError(f"The property {name} of {element} is not one sepy reads.")

    def _refuse_meter_actions(self, parameters: list[Parameter]) -> None:
        """A meter only records, unless it is told to allocate the loads or reduce the circuit."""
        for name, value, _ in self._named(parameters):
            if name == "action" and value.lower().startswith(("a", "r")):
                raise InputError(f"The meter's action {excerpt(value)} is not one that sepy runs.")

    def _shapes(self, shape: _Shape) -> Iterator[str]:
        """Hold load shapes back, with their long files, until one of them has UseActual."""
        self.waiting_shapes.append(shape)
        if any(name == "useactual" and is_yes(value) for name, value, _ in shape.properties):
            self.shapes_matter = True
        if self.shapes_matter:
            yield from map(_shape_command, self.waiting_shapes)
            self.waiting_shapes.clear()

    def _options(self, parameters: list[Parameter]) -> Iterator[str]:
        for parameter in parameters:
            name = in_full(parameter.name, self.names("options"))
            value = parameter.value
            if name in words.OPTIONS:
                yield f"set {name}={parameter.plain()}"
            elif name == "mode" and "snapshot".startswith(value.lower()):
                yield "set mode=snapshot"  # which also resets the controls
            elif name == "mode":
                self.notes.append(f"The mode {excerpt(value)} is passed over for a snapshot.")
            elif name == "datapath":
                folder = locate(self.folder, value)
                if folder.is_dir():  # otherwise it is a folder on the author's computer
                    self.folder = folder
            elif name not in words.IDLE_OPTIONS:
                raise InputError(f"The option {excerpt(name or value)} is not one that sepy sets.")


def _shape_command(shape: _Shape) -> str:
    """Write a command on a load shape, with the numbers of its files in their places."""
    written = [shape.start]
    for parameter in shape.properties:
        name, value, _ = parameter
        if name in ("mult", "pmult", "qmult", "hour") and "=" in value:
            written.append(f"{name}=[{numbers_from_file(shape.folder, value)}]")
        elif name in words.SHAPE_PROPERTIES:
            written.append(f"{name}={parameter.plain()}")
        elif name == "action":
            if value.lower().startswith("n"):  # the other actions save the shape
                written.append("action=normalize")
        elif name not in words.IDLE_PROPERTIES:
            raise InputError(
                f"A shape with UseActual sets a load's power, and {name} in '{shape.start}' is not "
                "read. Give the values as mult=(file=name)."
            )
    return " ".join(written)


def _arguments(parameters: list[Parameter]) -> str:
    """Write the arguments of a command that is harmless whatever they are."""
    written = []
    for parameter in parameters:
        name = Parameter("", parameter.name).plain()
        written.append(f"{name}={parameter.plain()}" if name else parameter.plain())
    return " ".join(written)
