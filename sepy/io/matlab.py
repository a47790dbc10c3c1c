"""Just enough of MATLAB's syntax to read a case file without running it."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sepy._frozen import FloatArray
from sepy.io.text import Line, excerpt, numbered

_STRING_OR_COMMENT = re.compile(r"""(?<![\w\])}.'])'(?:[^']|'')*+'|"[^"]*+"|[%#].*""")
_PUNCTUATION = re.compile(r"[\[\]{}();,\n]")
_BRACKET = re.compile(r"[\[\]{}()]")
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def split_statements(text: str, strings: list[str]) -> Iterator[Line]:
    """Go through the statements. Each string moves to ``strings`` and leaves ``'k'`` behind."""
    code = _without_comments(text, strings) + "\n"
    number, begin, position, depth = 1, 0, 0, 0
    while found := (_BRACKET if depth else _PUNCTUATION).search(code, position):
        mark, position = found[0], found.end()
        depth += (mark in "[{(") - (mark in "]})")
        if depth < 0:
            break
        if mark in ";,\n":
            if statement := code[begin : position - 1].strip():
                yield Line(number, statement)
            number += code.count("\n", begin, position)
            begin = position
    if depth:
        raise Line(number, "").error(f"the brackets of {excerpt(code[begin:])} do not match.")


def _without_comments(text: str, strings: list[str]) -> str:
    """Drop comments and join continued lines, keeping the count of lines."""

    def hide(found: re.Match[str]) -> str:
        if found[0][0] in "%#":
            return ""
        strings.append(found[0][1:-1].replace("''", "'"))
        return f"'{len(strings) - 1}'"

    pieces, block_comments, owed = [], 0, 1
    for _, line in numbered(text):
        block_comments += line.strip() in ("%{", "#{")
        if block_comments:
            block_comments -= line.strip() in ("%}", "#}")
            line = ""
        elif "%" in line or "'" in line or '"' in line or "#" in line:
            line = _STRING_OR_COMMENT.sub(hide, line)
        line, continued, _ = line.partition("...")
        pieces.append(line + (" " if continued else "\n" * owed))
        owed = owed + 1 if continued else 1
    return "".join(pieces)


class Workspace:
    """Numbers and matrices by name, with arithmetic on them and nothing else."""

    def __init__(self, constants: dict[str, float]) -> None:
        self.values: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "NaN": np.nan, **constants}

    def matrix(self, statement: Line, name: str, body: str) -> FloatArray:
        """Read the inside of ``[...]`` as a table of numbers."""
        rows: list[list[float]] = []
        for offset, text in enumerate(body.split("\n")):
            for row in text.replace(",", " ").split(";"):
                if not (cells := row.split()):
                    continue
                line = Line(statement.number + offset, row)
                try:
                    rows.append(list(map(float, cells)))
                except ValueError:
                    rows.append([self.scalar(line, cell) for cell in cells])
                if len(cells) != len(rows[0]):
                    raise line.error(
                        f"this row of {name} has {len(cells)} columns, and its first has "
                        f"{len(rows[0])}."
                    )
        return np.array(rows, ndmin=2)

    def scalar(self, line: Line, text: str) -> float:
        """Work out an expression that must give one number."""
        try:
            return float(np.asarray(self._value(_parse(text))).item())
        except _NOT_UNDERSTOOD:
            raise line.error(f"{excerpt(text)} is not a number that can be worked out.") from None

    def assign(self, line: Line, target: str, expression: str) -> None:
        """Apply ``name = ...`` or ``matrix(rows, columns) = ...``."""
        try:
            value, place = np.asarray(self._value(_parse(expression))), _parse(target)
            if isinstance(place, ast.Call):
                matrix, index = self.values[ast.unparse(place.func)], self._index(place)
                if value.size != 1 and value.shape != matrix[index].shape:
                    raise ValueError
                matrix[index] = value
            elif isinstance(place, ast.Name):
                self.values[place.id] = value.item()
            else:
                raise ValueError
        except _NOT_UNDERSTOOD:
            raise refusal(line) from None

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name() | ast.Attribute():
                return np.float64(np.asarray(self.values[ast.unparse(node)]).item())
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._value(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.BinOp():
                left, right = self._value(node.left), self._value(node.right)
                by_scalar = right.size == 1 and (left.size == 1 or not isinstance(node.op, ast.Pow))
                if by_scalar or (left.size == 1 and isinstance(node.op, ast.Mult)):
                    return _OPERATORS[type(node.op)](left, right)
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._value(argument))
            case ast.Call():
                return self.values[ast.unparse(node.func)][self._index(node)]
        raise ValueError

    def _index(self, call: ast.Call) -> tuple[Any, ...]:
        axes, shape = [], np.shape(self.values[ast.unparse(call.func)])
        for node, size in zip(call.args, shape, strict=True):
            if isinstance(node, ast.Constant) and node.value is Ellipsis:
                axes.append(np.arange(size))
                continue
            items = node.elts if isinstance(node, ast.List) else [node]
            numbers = np.array([self._value(item).item() for item in items])
            if ((numbers < 1) | (numbers % 1 != 0)).any():
                raise ValueError
            axes.append(numbers.astype(int) - 1)
        return np.ix_(*axes)


_NOT_UNDERSTOOD = (SyntaxError, ValueError, LookupError, TypeError, OverflowError, RecursionError)


def _parse(text: str) -> ast.expr:
    """Parse, but never run, an expression: MATLAB's arithmetic is nearly Python's."""
    if len(text) > 180 or "**" in text or re.search(r"\^[^*/+]*\^", text):
        raise ValueError  # the two languages group a chain of powers differently
    text = re.sub(r"\[([\w ,]*)\]", lambda m: f"[{','.join(m[1].replace(',', ' ').split())}]", text)
    text = re.sub(r"\.(?=[*/])", "", text).replace("^", "**").replace(":", "...")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a dubious literal becomes a SyntaxError
        return ast.parse(text.strip(), mode="eval").body


def refusal(line: Line) -> Exception:
    """Make the error for a statement that only MATLAB could carry out."""
    return line.error(
        f"the statement {excerpt(line.text)} could change the network, and sepy never runs a "
        "file. Remove it, or load the case in MATPOWER and write it out with savecase."
    )
