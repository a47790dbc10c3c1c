"""Variances from the triangle of the rotations, in square-root form.

The rotations leave ``U x = c``, in which the errors of ``c`` are independent, with the variances
``1 / D``. Back substitution makes each state's error a sum of those errors. So give each state a
row ``f`` of coefficients on independent errors of unit size::

    f_j = -sum_k U_jk f_k,   and 1 / sqrt(D_j) on an error of its own

The variance of a state is then ``|f_j|**2``, and that of a fitted value is ``|sum_k h_k f_k|**2``.

The sparse inverse does the same with the products ``f_j f_k'``. That is quicker, but squares every
cancellation: beside a switch or a short line it leaves no digit, and a variance can come out
negative. Here only the square roots cancel.

A bus needs the rows of just the buses in its row of ``U``, which its parent in the elimination tree
has too. Reflecting the independent errors among themselves keeps those rows a small triangle.
"""

import math

import numpy as np

from sepy._compiled import compiled, inlined
from sepy._frozen import FloatArray, IntArray
from sepy.linalg.givens import Triangle


def variances(triangle: Triangle, H: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the diagonals of ``inv(G)`` and of ``H inv(G) H'``, where ``G = U' D U``.

    Parameters
    ----------
    triangle : Triangle
        With no zero pivot.
    H : ndarray, shape (entries, 2)
        On the triangle's pattern. It may hold rows that had no weight.

    Returns
    -------
    states : ndarray, shape (2, buses)
    rows : ndarray, shape (rows,)
    """
    pattern = triangle.pattern
    positions = pattern.position[pattern.row_columns]
    # All the buses of a row of H are at hand when the sweep reaches the first of them.
    first_bus = np.minimum.reduceat(positions, pattern.row_start[:-1])
    row_order = np.argsort(first_bus)
    bus_start = np.searchsorted(first_bus[row_order], np.arange(len(pattern.order) + 1))
    rows_of_H = (bus_start, row_order, pattern.row_start, positions)
    states, rows = _sweep(pattern.start, pattern.rows, triangle.blocks, rows_of_H, H)
    return states[:, pattern.position], rows


def state_variances(triangle: Triangle) -> FloatArray:
    """Return the diagonal of ``inv(G)`` alone, of the shape (2, buses)."""
    pattern = triangle.pattern
    none = np.empty(0, np.int64)
    no_rows = (np.zeros(len(pattern.order) + 1, np.int64), none, none, none)
    states, _ = _sweep(pattern.start, pattern.rows, triangle.blocks, no_rows, np.empty((0, 2)))
    return states[:, pattern.position]


@compiled
def _sweep(
    start: IntArray, rows: IntArray, U: FloatArray, rows_of_H: tuple[IntArray, ...], H: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Go from the last bus to the first. Return the states' variances in elimination order.

    The triangle ``F`` of bus ``j`` has two rows, angle and magnitude, for each bus in its row of
    ``U``. They are in falling order, so that its own come last.
    """
    bus_start, row_order, row_start, positions = rows_of_H
    n = len(start) - 1
    of_states = np.empty((2, n))
    of_rows = np.empty(len(row_order))
    nothing = np.empty((0, 0))
    triangles = [nothing for _ in range(n)]
    last_child = np.full(n, -1)
    for j in range(n - 1, -1, -1):
        if start[j] + 1 < start[j + 1]:
            last_child[rows[start[j] + 1]] = j
    place = np.empty(n, np.int64)  # of a bus's first row in the triangle at hand

    for j in range(n - 1, -1, -1):
        own = np.int64(start[j])
        end = np.int64(start[j + 1])
        size = 2 * (end - own)
        F = np.zeros((size, size))
        if size > 2:
            parent = rows[own + 1]
            _mark_places(start, rows, parent, place)
            _take_rows(triangles[parent], place, rows[own + 1 : end], F)
            if last_child[parent] == j:
                triangles[parent] = nothing
        _mark_places(start, rows, j, place)

        # The magnitude is substituted first, since the angle depends on it.
        angle = size - 2
        magnitude = size - 1
        for p in range(own + 1, end):
            k = place[rows[p]]
            for e in range(k + 2):
                F[angle, e] -= U[p, 0] * F[k, e] + U[p, 1] * F[k + 1, e]
                F[magnitude, e] -= U[p, 2] * F[k, e] + U[p, 3] * F[k + 1, e]
        F[magnitude, magnitude] = 1 / math.sqrt(U[own, 3])
        for e in range(size):
            F[angle, e] -= U[own, 1] * F[magnitude, e]
        F[angle, angle] = 1 / math.sqrt(U[own, 0])
        of_states[0, j] = _squared_length(F[angle])
        of_states[1, j] = _squared_length(F[magnitude])

        fitted = np.empty(size)
        for i in row_order[bus_start[j] : bus_start[j + 1]]:
            fitted.fill(0.0)
            for a in range(row_start[i], row_start[i + 1]):
                k = place[positions[a]]
                for e in range(k + 2):
                    fitted[e] += H[a, 0] * F[k, e] + H[a, 1] * F[k + 1, e]
            of_rows[i] = _squared_length(fitted)
        if last_child[j] >= 0:
            triangles[j] = F
    return of_states, of_rows


@inlined
def _mark_places(start: IntArray, rows: IntArray, j: int, place: IntArray) -> None:
    """Note where each bus has its rows in the triangle of bus ``j``."""
    end = np.int64(start[j + 1])
    for p in range(np.int64(start[j]), end):
        place[rows[p]] = 2 * (end - 1 - p)


@inlined
def _take_rows(parent: FloatArray, place: IntArray, buses: IntArray, F: FloatArray) -> None:
    """Put the rows of some buses into ``F``, reflected so that they form a triangle again."""
    size = 2 * len(buses)
    taken = np.zeros((size, len(parent)))
    reach = np.empty(size, np.int64)  # beyond which each row is zero
    for r in range(size):
        k = place[buses[len(buses) - 1 - r // 2]]
        reach[r] = k + 2
        for e in range(reach[r]):
            taken[r, e] = parent[k + r % 2, e]

    for r in range(size):
        _reflect(taken, r, reach[r])
        for e in range(r + 1):
            F[r, e] = taken[r, e]


@inlined
def _reflect(F: FloatArray, r: int, reach: int) -> None:
    """Gather row ``r`` beyond the diagonal onto it, by a Householder reflection of the columns."""
    length = math.sqrt(_squared_length(F[r, r:reach]))
    if length == 0.0:
        return
    diagonal = -math.copysign(length, F[r, r])
    F[r, r] -= diagonal  # the row is now the normal of the mirror
    scale = 1 / (diagonal * F[r, r])
    for later in range(r + 1, len(F)):
        along = 0.0
        for e in range(r, reach):
            along += F[later, e] * F[r, e]
        along *= scale
        for e in range(r, reach):
            F[later, e] += along * F[r, e]
    F[r, r] = diagonal


@inlined
def _squared_length(f: FloatArray) -> float:
    total = 0.0
    for entry in f:
        total += entry * entry
    return total
