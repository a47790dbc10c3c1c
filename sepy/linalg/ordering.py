"""The order of elimination that keeps a factor sparse: minimum degree, or Tinney's scheme 2.

Two columns of ``H`` are *neighbours* if they share a row, and so an entry of ``G = H' W H``.
Eliminating a column links all its neighbours to each other, and those new links are the fill-in.
So the column with the fewest neighbours, the least *degree*, goes first.

Appendix A does this on a full table of links. Two things differ here. Each column keeps a list of
its neighbours, so that the work grows with the factor and not with ``n**2``. And a column's
*twins* do not count in its degree. They are the neighbours that have the same neighbours as it
has, so they can follow it with no further fill-in. What is left is known as the external degree.

Twins are recognised by a checksum of their neighbours. A chance match may cost a little fill-in,
but any order gives a correct factor.

Lists of columns are unsigned, so that the compiled loops need not allow for a negative index.
"""

import numpy as np

from sepy._compiled import compiled, inlined
from sepy._frozen import BoolArray, IntArray


@compiled
def minimum_degree(
    row_start: IntArray, row_columns: IntArray, n: int
) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Order the columns of ``H``, and return a `Pattern`'s ``order, position, start, rows``."""
    neighbours = _find_neighbours(row_start, row_columns, n)
    checksums = np.empty(n, np.int64)
    for column in range(n):
        checksums[column] = _checksum(neighbours[column]) + (column + 1) ** 2  # itself included
    queue = np.full(2 * n, n * n)
    for column in range(n):
        twins = _count_twins(column, neighbours[column], checksums)
        _set_degree(queue, column, len(neighbours[column]) - twins)

    order = np.empty(n, np.int64)
    position = np.empty(n, np.int64)
    left = np.full(n, True)  # not yet eliminated
    outside = np.full(n, True)  # left, and not a neighbour of the present pivot
    scratch = np.empty(n, np.uint32)
    done = 0
    while done < n:
        pivot = queue[1] % n  # the column of least degree
        pivot_turn = done
        order[done] = pivot
        done += 1
        left[pivot] = outside[pivot] = False
        count = _select(neighbours[pivot], left, scratch)
        group = scratch[:count].copy()
        for column in group:
            outside[column] = False

        # The fill-in: each of the group keeps its outside links, and is linked to all the others.
        for column in group:
            count = _select(neighbours[column], outside, scratch)
            checksums[column] = _checksum(scratch[:count])
            if count == 0:  # with no outside link, it can follow the pivot at no cost
                order[done] = column
                done += 1
                left[column] = False
                neighbours[column] = group
            else:
                for other in group:
                    scratch[count] = other
                    count += other != column  # it is no neighbour of its own
                neighbours[column] = scratch[:count].copy()

        # Only the group's degrees have changed.
        followers = done - pivot_turn - 1
        for column in group:
            if left[column]:
                outside[column] = True
                twins = _count_twins(column, group, checksums)
                _set_degree(queue, column, len(neighbours[column]) - followers - twins)
        for turn in range(pivot_turn, done):
            position[order[turn]] = turn
            _set_degree(queue, order[turn], n)  # behind every column that is left

    order, position = _postorder(neighbours, order, position)
    start, rows = _factor_pattern(neighbours, order, position)
    return order, position, start, rows


@inlined
def _find_neighbours(row_start: IntArray, row_columns: IntArray, n: int) -> list[np.ndarray]:
    """List, for each column of H, the other columns that share a row with it."""
    # Give each column a stretch of one array, long enough to hold all the rows that touch it.
    room = np.zeros(n, np.int64)
    for row in range(len(row_start) - 1):
        for entry in range(row_start[row], row_start[row + 1]):
            room[row_columns[entry]] += row_start[row + 1] - row_start[row]
    begin = np.zeros(n + 1, np.int64)
    for column in range(n):
        begin[column + 1] = begin[column] + room[column]

    met = np.empty(begin[n], np.uint32)
    end = begin.copy()
    for row in range(len(row_start) - 1):
        for entry in range(row_start[row], row_start[row + 1]):
            column = row_columns[entry]
            slot = end[column]
            for beside in range(row_start[row], row_start[row + 1]):
                met[slot] = row_columns[beside]
                slot += 1
            end[column] = slot

    # Drop the repeats from each stretch, and the column itself.
    neighbours = []
    listed_for = np.full(n, -1)  # the latest column on whose list each one was put
    for column in range(n):
        listed_for[column] = column
        stretch = met[begin[column] : end[column]]
        count = 0
        for other in stretch:
            stretch[count] = other  # overwritten by the next, unless it is new
            count += int(listed_for[other] != column)
            listed_for[other] = column
        neighbours.append(stretch[:count])
    return neighbours


@inlined
def _select(columns: np.ndarray, wanted: BoolArray, found: np.ndarray) -> int:
    """Copy the wanted columns to the start of ``found``, and count them."""
    count = 0
    for column in columns:
        found[count] = column  # overwritten by the next, unless it is wanted
        count += int(wanted[column])
    return count


@inlined
def _checksum(columns: np.ndarray) -> int:
    """Sum the squares of the columns' numbers, counted from 1 so that each adds something."""
    total = 0
    for column in columns:
        total += (int(column) + 1) ** 2
    return total


@inlined
def _count_twins(column: int, candidates: np.ndarray, checksums: IntArray) -> int:
    count = 0
    for other in candidates:
        if checksums[other] == checksums[column] and other != column:
            count += 1
    return count


@inlined
def _set_degree(queue: IntArray, column: int, degree: int) -> None:
    """Enter a column in a knock-out tournament, whose winner is ``queue[1]``.

    The second half of the queue holds ``degree * n + column`` for each column, so that the lower
    number wins a tie. In the first half, node ``k`` is the lesser of ``2 k`` and ``2 k + 1``.
    """
    n = len(queue) // 2
    node = n + column
    winner = degree * n + column
    queue[node] = winner
    while node > 1:
        rival = queue[node ^ 1]  # the other of the pair
        winner = min(winner, rival)
        node //= 2
        if queue[node] == winner:
            break  # the later rounds stand
        queue[node] = winner


@inlined
def _postorder(
    neighbours: list[np.ndarray], order: IntArray, position: IntArray
) -> tuple[IntArray, IntArray]:
    """Renumber the turns so that each subtree of the elimination tree is finished in one go.

    Minimum degree jumps about the grid. This order has the same fill-in, but works on one region
    at a time, which the processor's cache can hold.
    """
    n = len(order)
    parent = np.full(n, n)  # the first neighbour to go after each, or n for a root
    subtree_size = np.full(n + 1, 1)
    for j in range(n):
        for other in neighbours[order[j]]:
            if position[other] > j:
                parent[j] = min(parent[j], position[other])
        subtree_size[parent[j]] += subtree_size[j]

    # From the roots down, each subtree takes the last free turns of its parent's, itself the last.
    new_order = np.empty(n, np.int64)
    new_position = np.empty(n, np.int64)
    free_before = np.full(n + 1, n)
    for j in range(n - 1, -1, -1):
        turn = free_before[parent[j]] - 1
        free_before[parent[j]] -= subtree_size[j]
        free_before[j] = turn
        new_order[turn] = order[j]
        new_position[order[j]] = turn
    return new_order, new_position


@inlined
def _factor_pattern(
    neighbours: list[np.ndarray], order: IntArray, position: IntArray
) -> tuple[np.ndarray, np.ndarray]:
    """Write out the columns of L: the diagonal, and the neighbours that were eliminated later."""
    n = len(order)
    room = n
    for column in range(n):
        room += len(neighbours[column])

    start = np.zeros(n + 1, np.uint32)
    rows = np.empty(room, np.uint32)
    size = 0
    for j in range(n):
        rows[size] = j
        size += 1
        for other in neighbours[order[j]]:
            i = position[other]
            if i > j:
                slot = size
                while rows[slot - 1] > i:  # an insertion sort, which stops at the diagonal
                    rows[slot] = rows[slot - 1]
                    slot -= 1
                rows[slot] = i
                size += 1
        start[j + 1] = size
    return start, rows[:size].copy()
