"""Exact Gaussian elimination on sparse rows, in fractions or modulo a prime.

A row is a dictionary from column to value that holds no zeros.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sepy._frozen import IntArray
from sepy.linalg.modular import PRIME

Row = dict[int, Any]


class Elimination:
    """The factorisation ``H = L U`` in progress, one column at a time. ``U`` has a unit diagonal.

    Parameters
    ----------
    rows : mapping
        The rows of ``H``, each under a number of the caller's choice.
    n : int
        The number of columns.
    fractions : bool
        Work in fractions, or else modulo the prime.

    Attributes
    ----------
    rest : dict
        What is left of each row that has not been a pivot.
    lower : dict
        The rows of ``L``: what each row held in a column when that column's turn came.
    upper : dict
        The rows of ``U`` without their diagonal, by column, in the order of elimination.
    pivots : dict
        The row that was the pivot of each column, or None for a zero pivot.
    """

    def __init__(self, rows: Mapping[int, Row], n: int, *, fractions: bool) -> None:
        self.n = n
        self.fractions = fractions
        self.rest = {i: dict(row) for i, row in rows.items()}
        self.lower: dict[int, Row] = {i: {} for i in rows}
        self.upper: dict[int, Row] = {}
        self.pivots: dict[int, int | None] = {}
        self._touching = defaultdict(set)  # by column, the rows that have ever had an entry there
        for i, row in rows.items():
            for column in row:
                self._touching[column].add(i)

    def _reduced(self, value: Any) -> Any:
        return value if self.fractions else value % PRIME

    def rows_at(self, column: int) -> list[int]:
        """Return the rows that could be this column's pivot, in rising order."""
        return sorted(i for i in self._touching[column] if column in self.rest.get(i, ()))

    def choose_pivot(self, rows: list[int]) -> int | None:
        """Choose a pivot: the first, as on paper, or modulo the prime the one of least fill."""
        if not rows:
            return None
        if self.fractions:
            return rows[0]
        return min(rows, key=lambda i: len(self.rest[i]))

    def eliminate(self, column: int, pivot: int | None) -> None:
        """Clear a column with one of its rows. With None, record a zero pivot and move on."""
        self.pivots[column] = pivot
        if pivot is None:
            self.upper[column] = {}
            return

        # The pivot's row, divided by its entry in this column, is the next row of U.
        row = self.rest.pop(pivot)
        entry = row.pop(column)
        inverse = 1 / Fraction(entry) if self.fractions else pow(entry, -1, PRIME)
        upper = {k: self._reduced(value * inverse) for k, value in row.items()}
        self.lower[pivot][column] = entry
        self.upper[column] = upper

        # Every other row loses the multiple of it that clears this column.
        others = self.rows_at(column)
        for i in others:
            rest = self.rest[i]
            multiple = rest.pop(column)
            self.lower[i][column] = multiple
            for k, value in upper.items():
                rest[k] = self._reduced(rest.get(k, 0) - multiple * value)
                if not rest[k]:
                    del rest[k]
        for k in upper:  # the fill-in
            self._touching[k].update(others)

    def run(self, order: IntArray) -> "Elimination":
        """Eliminate these columns in turn."""
        for column in order.tolist():
            pivot = self.choose_pivot(self.rows_at(column))
            self.eliminate(column, pivot)
        return self

    @property
    def pivot_rows(self) -> list[int]:
        """The rows that were pivots, in the order of elimination."""
        return [i for i in self.pivots.values() if i is not None]

    @property
    def zero_pivots(self) -> IntArray:
        """The columns that found no pivot, in the order of their elimination."""
        return np.array([k for k, pivot in self.pivots.items() if pivot is None], np.int64)

    @property
    def parents(self) -> IntArray:
        """For each column, the next on its factorisation path, or -1 at the end of the path."""
        turn = {column: k for k, column in enumerate(self.upper)}
        parents = np.full(self.n, -1)
        for column, row in self.upper.items():
            parents[column] = min(row, key=turn.__getitem__, default=-1)
        return parents

    def null_vector(self, values: IntArray) -> NDArray[Any]:
        """Return the solution of ``U x = 0`` that equals ``values`` at the zero pivots."""
        x = values.tolist()
        for column in reversed(self.upper):
            if self.pivots[column] is not None:
                total = -sum(value * x[k] for k, value in self.upper[column].items())
                x[column] = self._reduced(total)
        return np.array(x, object if self.fractions else np.int64)


def independent_rows(rows: Sequence[Row]) -> list[int]:
    """Return the positions of the rows that are no combination of earlier ones, modulo the prime.

    Examples
    --------
    >>> independent_rows([{0: 1, 1: -1}, {1: 1, 2: -1}, {0: 1, 2: -1}, {2: 1}])
    [0, 1, 3]
    """
    columns = sorted({column for row in rows for column in row})
    factor = Elimination(dict(enumerate(rows)), len(columns), fractions=False)
    for column in columns:
        # With the earliest row as the pivot, a row only ever loses multiples of earlier ones.
        earliest = min(factor.rows_at(column), default=None)
        factor.eliminate(column, earliest)
    return sorted(factor.pivot_rows)
