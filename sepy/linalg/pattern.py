"""Symbolic analysis: where the non-zeros of a gain matrix and of its factor will be.

This depends only on which measurement touches which bus, so it is done once for a plan and serves
every iteration of every scan.
"""

from dataclasses import dataclass

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import IntArray
from sepy.linalg.ordering import minimum_degree


@dataclass(frozen=True, eq=False)
class Pattern:
    """The structure of ``L`` in ``H' W H = L D L'``, for any ``H`` with a given pattern.

    Attributes
    ----------
    row_start, row_columns : ndarray
        The pattern of ``H``: row ``i`` has the entries ``row_start[i]:row_start[i + 1]``.
    order, position : ndarray
        The fill-reducing order: column ``order[k]`` of ``H`` is eliminated ``k``-th, and
        ``position`` is the inverse.
    start, rows : ndarray
        The pattern of ``L`` by columns, in elimination order. Each column holds its diagonal
        first and then its rows in rising order; the second is its parent in the elimination tree.
    pair_start, pairs : ndarray
        For each row of ``H``, one line ``(a, b, slot)`` per pair of its entries: the product of
        entries ``a`` and ``b`` adds to entry ``slot`` of the lower triangle.
    """

    row_start: IntArray
    row_columns: IntArray
    order: IntArray
    position: IntArray
    start: IntArray
    rows: IntArray
    pair_start: IntArray
    pairs: IntArray


def analyse_pattern(row_start: IntArray, row_columns: IntArray, n: int) -> Pattern:
    """Order the columns of ``H`` by minimum degree, and find the factor's pattern.

    Parameters
    ----------
    row_start, row_columns : ndarray of int64
        The pattern of ``H`` in compressed rows, with no column twice in a row.
    n : int
        The number of columns.

    Returns
    -------
    Pattern
    """
    order, position, start, rows = minimum_degree(row_start, row_columns, n)
    pair_start, pairs = _find_pairs(row_start, position[row_columns], start, rows)
    return Pattern(row_start, row_columns, order, position, start, rows, pair_start, pairs)


@compiled
def _find_pairs(
    row_start: IntArray, positions: IntArray, start: IntArray, rows: IntArray
) -> tuple[IntArray, np.ndarray]:
    """Find where each product of two entries in a row of H belongs in L."""
    m = len(row_start) - 1
    pair_start = np.zeros(m + 1, np.int64)
    for i in range(m):
        length = row_start[i + 1] - row_start[i]
        pair_start[i + 1] = pair_start[i] + length * (length + 1) // 2

    pairs = np.empty((pair_start[m], 3), np.uint32)
    k = 0
    for i in range(m):
        for one in range(row_start[i], row_start[i + 1]):
            for other in range(row_start[i], one + 1):
                # In the lower triangle, the entry that is eliminated later gives the row.
                one_is_later = positions[one] > positions[other]
                a = one if one_is_later else other
                b = other if one_is_later else one
                slot = start[positions[b]]
                while rows[slot] != positions[a]:
                    slot += 1
                pairs[k, 0] = a
                pairs[k, 1] = b
                pairs[k, 2] = slot
                k += 1
    return pair_start, pairs
