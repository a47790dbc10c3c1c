"""The rotations themselves, and the order in which the rows meet them.

A row picks up the non-zeros of each row of ``U`` that it is rotated against. They all lie on the
path from its first column towards the root of the elimination tree, so it follows that path.
Taking the rows in the order of their *last* column keeps the journey short: nothing has yet been
written beyond that column, so the row ends there and not at the root.
"""

from weakref import WeakKeyDictionary

import numpy as np

from sepy._compiled import compiled, inlined
from sepy._frozen import FloatArray, IntArray
from sepy.linalg.blocks import block
from sepy.linalg.pattern import Pattern

_NOTHING = 1e-200  # a weighted square this small is taken for zero, well before it underflows
_RESCALE = 2.0**150  # a power of two, so that rescaling a row is exact

_ROW_ORDERS: WeakKeyDictionary[Pattern, IntArray] = WeakKeyDictionary()


def row_order(pattern: Pattern) -> IntArray:
    """Sort the rows by their last column, and then by their first."""
    if pattern not in _ROW_ORDERS:
        positions = pattern.position[pattern.row_columns]
        filled = np.diff(pattern.row_start) > 0  # reduceat cannot take an empty row
        row_start = pattern.row_start[:-1][filled]
        first = np.zeros(len(filled), np.int64)
        last = np.zeros(len(filled), np.int64)
        first[filled] = np.minimum.reduceat(positions, row_start)
        last[filled] = np.maximum.reduceat(positions, row_start)
        _ROW_ORDERS[pattern] = np.lexsort((first, last))
    return _ROW_ORDERS[pattern]


@inlined
def _rotation(d: float, w: float, h: float) -> tuple[float, float, float, float, float]:
    """Find the rotation of an entry h, in a row of weight w, against the pivot d.

    Return the new d and w, and the three multipliers ``keep``, ``take`` and ``h`` (Freitas, eq.
    4.13, where the first two are c and s). Further along the row, each entry x and the entry u of
    the triangle above it then become (eq. 4.14)::

        u' = keep * u + take * x
        x' = x - h * u
    """
    if w * h * h < _NOTHING:
        return d, w, 1.0, 0.0, 0.0  # nothing moves
    d_new = d + w * h * h
    keep = d / d_new
    take = w * h / d_new
    w_new = keep * w
    return d_new, w_new, keep, take, h


@compiled
def rotate_rows(
    structure: tuple[IntArray, ...],
    H: FloatArray,
    weights: FloatArray,
    b: FloatArray,
    U: FloatArray,
    c: FloatArray,
    ends: IntArray,
    log: FloatArray,
) -> tuple[float, int]:
    """Rotate the rows ``[H | b]`` into ``[U | c]``, in place.

    ``structure`` is the order of the rows, then the pattern's ``row_start, row_columns, position,
    start, rows``. The blocks of bus ``j`` from ``ends[j]`` onwards are still zero. Return the
    weighted sum of squared residuals and the number of rotations, which are written to ``log``
    as far as it has room.
    """
    order, row_start, row_columns, position, start, rows = structure
    h = np.zeros((len(position), 2))  # the incoming row, spread out in elimination order
    objective = 0.0
    count = 0
    for row in order:
        w = weights[row]
        right = b[row]
        if w <= 0.0:
            continue
        j = len(position)  # the row's first non-zero
        last = -1
        for a in range(row_start[row], row_start[row + 1]):
            k = position[row_columns[a]]
            h[k, 0] = H[a, 0]
            h[k, 1] = H[a, 1]
            j = min(j, k)
            last = max(last, k)

        while j <= last:
            own = start[j]  # the diagonal block of bus j, which holds [[d0, u], [0, d1]]
            by_angle = h[j, 0]
            by_magnitude = h[j, 1]
            h[j, 0] = h[j, 1] = 0.0
            # Once an empty row of U has taken all the weight, it only remains to clear h.
            if w != 0.0 and (by_angle != 0.0 or by_magnitude != 0.0):
                # Rotation 0 clears the entry of the bus's angle, and rotation 1 its magnitude's.
                d0, u, _, d1 = block(U, own)
                w0 = w
                d0_new, w1, keep0, take0, h0 = _rotation(d0, w0, by_angle)
                d1_new, w, keep1, take1, h1 = _rotation(d1, w1, by_magnitude - h0 * u)
                U[own, 0] = d0_new
                U[own, 1] = keep0 * u + take0 * by_magnitude
                U[own, 3] = d1_new

                # The incoming row and the bus's rows of U now reach as far as the longer did.
                end = ends[j]
                while end < start[j + 1] and rows[end] <= last:
                    end += 1
                ends[j] = end
                last = max(last, rows[end - 1])

                # Both rotations share one sweep along the row. Unsigned indices are faster.
                for p in range(np.uint64(own + 1), np.uint64(end)):
                    bus = np.uint64(rows[p])
                    for state in range(2):
                        entry = h[bus, state]
                        u0 = U[p, state]
                        u1 = U[p, 2 + state]
                        between = entry - h0 * u0  # the entry after rotation 0
                        U[p, state] = keep0 * u0 + take0 * entry
                        U[p, 2 + state] = keep1 * u1 + take1 * between
                        h[bus, state] = between - h1 * u1

                # The right-hand side is rotated like any other column.
                between = right - h0 * c[j, 0]
                c[j, 0] = keep0 * c[j, 0] + take0 * right
                right = between - h1 * c[j, 1]
                c[j, 1] = keep1 * c[j, 1] + take1 * between

                if h0 != 0.0:
                    if count < len(log):
                        _record(log, count, (float(row), 2.0 * j, h0, d0, w0))
                    count += 1
                if h1 != 0.0:
                    if count < len(log):
                        _record(log, count, (float(row), 2.0 * j + 1, h1, d1, w1))
                    count += 1

                # w only falls, and h grows to match. Keep both in range, with w h**2 unchanged.
                if 0.0 < w < _RESCALE**-2:
                    w *= _RESCALE**2
                    right /= _RESCALE
                    for p in range(own + 1, end):
                        h[rows[p], 0] /= _RESCALE
                        h[rows[p], 1] /= _RESCALE

            if own + 1 == start[j + 1]:
                break  # a root of the elimination tree
            j = rows[own + 1]  # the parent
        objective += w * right * right  # what no state could explain
    return objective, count


@inlined
def _record(log: FloatArray, line: int, numbers: tuple[float, ...]) -> None:
    for k in range(len(numbers)):
        log[line, k] = numbers[k]
