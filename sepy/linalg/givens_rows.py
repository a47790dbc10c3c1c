"""The rotations themselves, and the order in which rows meet them.

A row that enters the triangle at column ``j`` can fill in every ancestor of ``j`` in the
elimination tree, so taking each row all the way to the root costs rows x depth rotations. Here
each bus has a small dense triangle of its own, its *front*, over the buses in its column of the
factor. The rows that start at that bus are rotated into it, one by one. Its first two rows are
then final, and the others travel on to the parent as if they were meters. However many rows
enter a front, no more leave than it has columns.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import FloatArray, IntArray
from sepy.linalg.pattern import Pattern

_NOTHING = 1e-200  # a weighted square this small is taken for zero, well before it underflows
_RESCALE = 2.0**150  # a power of two, so that rescaling a row is exact


class Schedule(NamedTuple):
    """The order of work for one pattern. Buses are numbered in their order of elimination."""

    walk: IntArray  # the buses, each straight after its descendants
    children: IntArray  # how many children each bus has
    first_row: IntArray  # bus j takes the rows row_order[first_row[j]:first_row[j + 1]]
    row_order: IntArray
    widest: int  # the columns of the largest front
    room: int  # the most numbers that wait for a parent at one time


_SCHEDULES: WeakKeyDictionary[Pattern, Schedule] = WeakKeyDictionary()


def schedule_of(pattern: Pattern) -> Schedule:
    """Sort the rows by their first column, short rows first, and plan the walk up the tree."""
    if pattern not in _SCHEDULES:
        n, lengths = len(pattern.order), np.diff(pattern.row_start)
        first = np.zeros(len(lengths), np.int64)  # an empty row is all residual, in any front
        positions = pattern.position[pattern.row_columns]
        first[lengths > 0] = np.minimum.reduceat(positions, pattern.row_start[:-1][lengths > 0])
        row_order = np.lexsort((lengths, first))
        first_row = np.searchsorted(first[row_order], np.arange(n + 1))
        walk, children, room = _walk_tree(pattern.start, pattern.rows)
        widest = 2 * int(np.diff(pattern.start).max())
        _SCHEDULES[pattern] = Schedule(walk, children, first_row, row_order, widest, room)
    return _SCHEDULES[pattern]


@compiled
def _passed_on(start: IntArray, j: int) -> int:
    """Count the numbers in the triangle, with its right-hand side, that bus j hands its parent."""
    size = 2 * (start[j + 1] - start[j] - 1)
    return size * (size + 3) // 2


@compiled
def _walk_tree(start: IntArray, rows: IntArray) -> tuple[IntArray, IntArray, int]:
    """Put the elimination tree in postorder, so that waiting triangles form a stack."""
    n = len(start) - 1
    parent, family = np.empty(n, np.int64), np.empty(n, np.int64)
    children, waiting = np.empty(n + 1, np.int64), np.empty(n + 1, np.int64)
    for j in range(n + 1):
        children[j] = waiting[j] = 0
    for j in range(n):
        parent[j] = rows[start[j] + 1] if start[j + 1] > start[j] + 1 else n
        family[j] = 1
    for j in range(n):
        children[parent[j]] += 1
        waiting[parent[j]] += _passed_on(start, j)
        if parent[j] < n:
            family[parent[j]] += family[j]

    walk, end = np.empty(n, np.int64), np.empty(n + 1, np.int64)
    end[n] = n
    for j in range(n - 1, -1, -1):  # each family takes the last free stretch of its parent's
        end[j] = end[parent[j]] - 1
        walk[end[j]] = j
        end[parent[j]] -= family[j]
    height = room = 0
    for k in range(n):
        j = walk[k]
        height += _passed_on(start, j) - waiting[j]
        room = max(room, height)
    return walk, children, room


@compiled
def rotate_rows(
    structure: tuple[IntArray, ...],
    schedule: Schedule,
    H: FloatArray,
    weights: FloatArray,
    b: FloatArray,
    U: FloatArray,
    c: FloatArray,
    log: FloatArray,
) -> tuple[float, int]:
    """Rotate the rows ``[H | b]`` into ``[U | c]``, in place.

    ``structure`` is the pattern's ``(row_start, row_columns, position, start, rows)``. Return
    the weighted sum of squared residuals and the number of rotations, which are written to
    ``log`` as far as it has room.
    """
    row_start, row_columns, position, start, rows = structure
    n, widest = len(position), schedule.widest
    front, h = np.empty((widest, widest + 1)), np.empty(widest + 1)  # D is on the diagonal
    place, stack, owners = np.empty(n, np.int64), np.empty(schedule.room), np.empty(n, np.int64)
    columns = np.empty(widest, np.int64)
    top = waiting = count = 0
    objective = 0.0
    for k in range(widest + 1):
        h[k] = 0.0

    for j in schedule.walk:
        size = 2 * (start[j + 1] - start[j])
        for p in range(start[j], start[j + 1]):
            k = place[rows[p]] = 2 * (p - start[j])
            front[0, k], front[0, k + 1] = U[p, 0], U[p, 1]
            front[1, k], front[1, k + 1] = U[p, 2], U[p, 3]
        front[0, size], front[1, size] = c[j, 0], c[j, 1]
        for i in range(2, size):
            for k in range(i, size + 1):
                front[i, k] = 0.0

        next_row, children, width, line, at = schedule.first_row[j], schedule.children[j], 0, 0, 0
        while True:
            # Spread the next row over the front's columns: a child's if any is left, or a meter's.
            if line < width:
                row, w, first = -1, stack[at], columns[line]
                if w > 0.0:
                    h[first], h[size] = 1.0, stack[at + width - line]
                    for k in range(line + 1, width):
                        h[columns[k]] = stack[at + k - line]
                at += width - line + 1
                line += 1
            elif children > 0:
                children, waiting = children - 1, waiting - 1
                child = owners[waiting]
                top -= _passed_on(start, child)
                width, line, at = 2 * (start[child + 1] - start[child] - 1), 0, top
                for k in range(width):
                    columns[k] = place[rows[start[child] + 1 + k // 2]] + k % 2
                continue
            elif next_row < schedule.first_row[j + 1]:
                row = schedule.row_order[next_row]
                w, first, next_row = weights[row], 0, next_row + 1
                if w > 0.0:
                    h[size] = b[row]
                    for a in range(row_start[row], row_start[row + 1]):
                        k = place[position[row_columns[a]]]
                        h[k], h[k + 1] = H[a, 0], H[a, 1]
            else:
                break
            if not w > 0.0:
                continue

            # Rotate it against each row of the front in turn (Freitas, eqs. 4.13 and 4.14).
            for i in range(first, size):
                h_i, h[i] = h[i], 0.0
                if w * h_i * h_i < _NOTHING:
                    continue
                d = front[i, i]
                front[i, i] = d_new = d + w * h_i * h_i
                keep, take = d / d_new, w * h_i / d_new
                for other in range(np.uint64(i + 1), np.uint64(size + 1)):  # unsigned is faster
                    h_k, u_k = h[other], front[i, other]
                    h[other] = h_k - h_i * u_k
                    front[i, other] = keep * u_k + take * h_k
                if count < len(log):
                    log[count, 0], log[count, 1] = row, 2 * rows[start[j] + i // 2] + i % 2
                    log[count, 2], log[count, 3], log[count, 4] = h_i, d, w
                count += 1
                w *= keep
                if w == 0.0:  # the row has filled an empty line, and nothing of it is left
                    for k in range(i + 1, size):
                        h[k] = 0.0
                    break
                if w < _RESCALE**-2:  # w only falls and h grows to match: keep both in range
                    w *= _RESCALE**2
                    for k in range(i + 1, size + 1):
                        h[k] /= _RESCALE
            objective += w * h[size] * h[size]
            h[size] = 0.0

        for p in range(start[j], start[j + 1]):
            k = 2 * (p - start[j])
            U[p, 0], U[p, 1] = front[0, k], front[0, k + 1]
            U[p, 2], U[p, 3] = front[1, k], front[1, k + 1]
        c[j, 0], c[j, 1] = front[0, size], front[1, size]
        for i in range(2, size):
            for k in range(i, size + 1):
                stack[top] = front[i, k]
                top += 1
        owners[waiting] = j
        waiting += size > 2
    return objective, count
