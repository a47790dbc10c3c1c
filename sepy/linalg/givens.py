"""Least squares by Givens rotations, with three multipliers and no square roots.

The rows of ``[H | b]`` are rotated one at a time into ``sqrt(D) [U | c]``, with ``U`` a unit
upper triangle, and ``U x = c`` gives the solution. ``U' D U`` equals the gain matrix, but that
product is never formed, so the condition number is not squared. The rotation is Gentleman's, as
presented in Freitas (2020), sections 4.3 and 4.4. Arrays have the shapes of `sepy.linalg.ldl`.
"""

from dataclasses import dataclass

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import FloatArray, IntArray
from sepy.errors import InputError
from sepy.linalg.givens_rows import rotate_rows, row_order
from sepy.linalg.ldl import GainFactor, SingularGainError
from sepy.linalg.pattern import Pattern

# A pivot is a square: this small beside its column's, it is the round-off of the rotations.
_LOST = (1000 * float(np.finfo(float).eps)) ** 2


@dataclass(frozen=True, eq=False)
class Triangle:
    """All that the rows rotated so far say about the states.

    Attributes
    ----------
    pattern : Pattern
    blocks : ndarray, shape (entries, 4)
        The 2 x 2 blocks of ``U`` by rows, with ``D`` in the places of its unit diagonal.
    c : ndarray, shape (buses, 2)
        The right-hand side, in elimination order.
    ends : ndarray, shape (buses,)
        Where each bus's row of blocks ends so far. Those after it are still zero.
    objective : float
        The least weighted sum of squared residuals of those rows, the prior's included.
    floor : ndarray, shape (buses, 2)
        The size at which each pivot cannot be told from zero.
    rotations : int
        How many rotations the latest rows took.
    log : ndarray, shape (rotations, 5)
        If they were recorded: the row, the column in elimination order, and the entry ``h``,
        pivot ``d`` and weight ``w`` before the rotation.
    """

    pattern: Pattern
    blocks: FloatArray
    c: FloatArray
    ends: IntArray
    objective: float
    floor: FloatArray
    rotations: int = 0
    log: FloatArray | None = None

    @property
    def pivots(self) -> FloatArray:
        """The diagonal of ``D``, of shape (buses, 2), in elimination order."""
        return self.blocks[self.pattern.start[:-1], ::3]

    def solve(self) -> FloatArray:
        """Solve ``U x = c`` for ``x``, of shape (2, buses). Raise if a pivot is zero."""
        self._require_pivots()
        pattern = self.pattern
        return _back_substitute(pattern.start, pattern.rows, pattern.order, self.blocks, self.c)

    def gain_factor(self) -> GainFactor:
        """Rewrite ``U' D U`` as the block ``L D L'`` that the sparse inverse starts from."""
        self._require_pivots()
        start = self.pattern.start
        diagonal = start[:-1]
        U = self.blocks
        d0, u, _, d1 = U[diagonal].T

        # A block L has the identity on its diagonal, where U has [[1, u], [0, 1]]. So take u times
        # the second row of each block from its first, and transpose.
        u_by_block = np.repeat(u, np.diff(start))
        second_row = U[:, 2:]
        first_row = U[:, :2] - u_by_block[:, None] * second_row
        L = np.column_stack([first_row[:, 0], second_row[:, 0], first_row[:, 1], second_row[:, 1]])

        # That moves u into the block D = [[d0, d0 u], [d0 u, d0 u**2 + d1]], kept as its inverse.
        L[diagonal] = np.column_stack([1 / d0 + u * u / d1, -u / d1, -u / d1, 1 / d1])
        return GainFactor(self.pattern, L)

    def _require_pivots(self) -> None:
        sound = self.pivots > self.floor
        if not sound.all():
            error = SingularGainError("The rows do not determine every unknown.")
            first_unsound = sound.all(axis=1).argmin()
            error.column = int(self.pattern.order[first_unsound])
            raise error


def prior_triangle(
    pattern: Pattern, weights: FloatArray, values: FloatArray | None = None
) -> Triangle:
    """Start from independent prior values: ``D`` is their weights, ``U = I`` and ``c`` the values.

    Parameters
    ----------
    pattern : Pattern
    weights : ndarray, shape (2, buses)
        Zero where nothing is known, and 1 for each state whose column of ``H`` is zero.
    values : ndarray, shape (2, buses), optional
        By default, zero.

    Returns
    -------
    Triangle
    """
    n = len(pattern.order)
    diagonal = pattern.start[:-1]
    blocks = np.zeros((len(pattern.rows), 4))
    blocks[diagonal, ::3] = weights.T[pattern.order]  # a block's diagonal is its numbers 0 and 3
    if values is None:
        c = np.zeros((n, 2))
    else:
        c = np.where(weights > 0, values, 0.0).T[pattern.order]
    return Triangle(pattern, blocks, c, ends=diagonal + 1, objective=0.0, floor=np.zeros((n, 2)))


def rotate(
    start: Triangle, H: FloatArray, weights: FloatArray, b: FloatArray, *, record: bool = False
) -> Triangle:
    """Rotate the rows of ``H x = b`` into a triangle, and return the new triangle.

    Parameters
    ----------
    start : Triangle
        From `prior_triangle`, or from earlier rows on the same pattern. It is not changed.
    H : ndarray, shape (entries, 2)
    weights : ndarray, shape (rows,)
        A row whose weight is not positive is skipped, at no cost.
    b : ndarray, shape (rows,)
    record : bool
        Keep a line for each rotation in ``log``.

    Returns
    -------
    Triangle
    """
    pattern = start.pattern
    m = len(pattern.row_start) - 1
    if len(weights) != m or len(b) != m or len(H) != len(pattern.row_columns):
        raise InputError("H, the weights and the right-hand side do not fit the pattern.")
    # Numba would compile the loop again for each layout of an array, and for a read-only one.
    H = np.require(H, float, ["C", "W"])
    weights = np.require(weights, float, ["C", "W"])
    b = np.require(b, float, ["C", "W"])

    lines = rotate(start, H, weights, b).rotations if record else 0  # a first run counts them
    log = np.empty((lines, 5))
    U = start.blocks.copy()
    c = start.c.copy()
    ends = start.ends.copy()
    H_pattern = (pattern.row_start, pattern.row_columns, pattern.position)
    structure = (row_order(pattern), *H_pattern, pattern.start, pattern.rows)
    added, rotations = rotate_rows(structure, H, weights, b, U, c, ends, log)

    floor = start.floor.copy()
    _raise_floor(*H_pattern, H, weights, floor)
    objective = start.objective + added
    return Triangle(pattern, U, c, ends, objective, floor, rotations, log if record else None)


@compiled
def _raise_floor(
    row_start: IntArray,
    row_columns: IntArray,
    position: IntArray,
    H: FloatArray,
    weights: FloatArray,
    floor: FloatArray,
) -> None:
    """Measure each column at the lightest weight: a heavy row does not blur the light ones."""
    lightest = np.inf
    for w in weights:
        if 0.0 < w < lightest:
            lightest = w
    for i in range(len(weights)):
        if weights[i] > 0.0:
            for a in range(row_start[i], row_start[i + 1]):
                j = position[row_columns[a]]
                floor[j, 0] += _LOST * lightest * H[a, 0] ** 2
                floor[j, 1] += _LOST * lightest * H[a, 1] ** 2


@compiled
def _back_substitute(
    start: IntArray, rows: IntArray, order: IntArray, U: FloatArray, c: FloatArray
) -> FloatArray:
    """Solve ``U x = c`` from the last row to the first: x_j = c_j - sum of U_jk x_k."""
    x = np.empty((2, len(order)))
    for j in range(len(order) - 1, -1, -1):
        angle = c[j, 0]
        magnitude = c[j, 1]
        for p in range(start[j] + 1, start[j + 1]):
            bus = order[rows[p]]
            angle -= U[p, 0] * x[0, bus] + U[p, 1] * x[1, bus]
            magnitude -= U[p, 2] * x[0, bus] + U[p, 3] * x[1, bus]
        angle -= U[start[j], 1] * magnitude  # the one entry of U inside the diagonal block
        x[0, order[j]] = angle
        x[1, order[j]] = magnitude
    return x
