"""The gain matrix ``G = H' W H`` and its sparse factorisation ``L D L'``, in 2 x 2 blocks.

`factorise_gain` and `GainFactor.solve` together give what ``np.linalg.solve(G, t)`` would. Only
the zeros are skipped, as appendix A explains, and a first reading can stop there.

``H`` is an array of shape (entries, 2): for each entry of its `Pattern`, the derivative by the
angle and by the magnitude of that bus. A vector over the states has the shape (2, buses).

``G`` and ``L`` are arrays of blocks (`sepy.linalg.blocks`), stored by columns in the order of
elimination. Column ``j`` has its diagonal block at ``start[j]``, and after it, up to
``start[j + 1]``, the blocks ``p`` that lie in the rows ``rows[p]``.
"""

from dataclasses import dataclass

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import FloatArray, IntArray
from sepy.errors import ConvergenceError
from sepy.linalg.blocks import block, minus, outer, plus, product, store, transposed
from sepy.linalg.pattern import Pattern


class SingularGainError(ConvergenceError):
    """A pivot of the gain matrix vanished in floating point, at the block ``column``."""

    column = -1


@dataclass(frozen=True, eq=False)
class GainFactor:
    """A factorised gain matrix.

    Attributes
    ----------
    pattern : Pattern
    blocks : ndarray, shape (entries, 4)
        The blocks of ``L``, with the inverse of ``D`` in the places of its unit diagonal.
    """

    pattern: Pattern
    blocks: FloatArray

    def solve(self, t: FloatArray) -> FloatArray:
        """Solve ``G x = t``, both of shape (2, buses)."""
        pattern = self.pattern
        return substitute(pattern.start, pattern.rows, pattern.order, self.blocks, t)


def factorise_gain(
    pattern: Pattern, H: FloatArray, weights: FloatArray, diagonal: FloatArray, lost: float = 1e-15
) -> GainFactor:
    """Assemble and factorise ``H' W H + diag(diagonal)``.

    Parameters
    ----------
    pattern : Pattern
    H : ndarray, shape (entries, 2)
    weights : ndarray, shape (rows,)
        The diagonal of ``W``. A row of zero weight is skipped.
    diagonal : ndarray, shape (2, buses)
        The weights of prior information, and 1 for each state whose column of ``H`` is zero.
    lost : float
        A pivot this small beside its own diagonal entry counts as zero.

    Returns
    -------
    GainFactor

    Raises
    ------
    SingularGainError
        If the matrix is not positive definite in floating point.
    """
    G = np.zeros((len(pattern.rows), 4))
    _assemble(pattern.pair_start, pattern.pairs, H, weights, G)
    failed = _factorise(pattern.start, pattern.rows, pattern.order, diagonal, lost, G)
    if failed >= 0:
        error = SingularGainError("The gain matrix is singular to working precision.")
        error.column = int(pattern.order[failed])
        raise error
    return GainFactor(pattern, G)


def forward_product(pattern: Pattern, H: FloatArray, x: FloatArray) -> FloatArray:
    """Return ``H x``, for ``x`` of shape (2, buses)."""
    buses = pattern.row_columns
    terms = H[:, 0] * x[0].take(buses) + H[:, 1] * x[1].take(buses)
    return np.add.reduceat(terms, pattern.row_start[:-1])  # the sum over each row


def transposed_product(pattern: Pattern, H: FloatArray, v: FloatArray) -> FloatArray:
    """Return ``H' v``, of shape (2, buses)."""
    t = np.zeros((2, len(pattern.order)))
    add_rows(pattern.row_start, pattern.row_columns, H, v, t)
    return t


@compiled
def add_rows(
    row_start: IntArray, row_columns: IntArray, H: FloatArray, v: FloatArray, t: FloatArray
) -> None:
    """Add ``H' v`` to ``t``."""
    for i in range(len(v)):
        for a in range(row_start[i], row_start[i + 1]):
            bus = row_columns[a]
            t[0, bus] += H[a, 0] * v[i]
            t[1, bus] += H[a, 1] * v[i]


@compiled
def _assemble(
    pair_start: IntArray, pairs: IntArray, H: FloatArray, weights: FloatArray, G: FloatArray
) -> None:
    """Add up the lower triangle of G = sum of w_i H_i' H_i, which is equation (2.10)."""
    for i in range(len(weights)):
        w = weights[i]
        if w == 0.0:
            continue
        for k in range(pair_start[i], pair_start[i + 1]):
            # Entries a and b of this row meet in one block of G.
            a = pairs[k, 0]
            b = pairs[k, 1]
            slot = pairs[k, 2]
            weighted = (w * H[a, 0], w * H[a, 1])
            term = outer(weighted, (H[b, 0], H[b, 1]))
            store(G, slot, plus(block(G, slot), term))


@compiled
def _factorise(
    start: IntArray,
    rows: IntArray,
    order: IntArray,
    diagonal: FloatArray,
    lost: float,
    G: FloatArray,
) -> int:
    """Overwrite G with its factors. Return the first column that fails, or -1."""
    n = len(order)
    floor = np.empty((n, 2))  # a pivot below this is round-off
    for j in range(n):
        for state in range(2):
            corner = 3 * state  # a block's diagonal is its numbers 0 and 3
            G[start[j], corner] += diagonal[state, order[j]]
            floor[j, state] = lost * G[start[j], corner]

    for j in range(n):
        # Invert D_j = [[a, c], [c, d]], whose own two pivots are a and d - c**2 / a.
        a, _, c, d = block(G, start[j])
        ratio = c / a
        pivot = d - ratio * c
        if not (a > floor[j, 0] and pivot > floor[j, 1]):  # written so that a NaN fails too
            return j
        D_inverse = (1 / a + ratio * ratio / pivot, -ratio / pivot, -ratio / pivot, 1 / pivot)
        store(G, start[j], D_inverse)

        # Each block G_kj of this column updates column k: G_ik -= G_ij L_kj', for i >= k.
        end = start[j + 1]
        for p in range(start[j] + 1, end):
            L_kj = product(block(G, p), D_inverse)
            slot = start[rows[p]]
            for q in range(p, end):
                while rows[slot] != rows[q]:  # go down column k to row i, which the pattern has
                    slot += 1
                update = product(block(G, q), transposed(L_kj))
                store(G, slot, minus(block(G, slot), update))
                slot += 1
            store(G, p, L_kj)
    return -1


@compiled
def substitute(
    start: IntArray, rows: IntArray, order: IntArray, L: FloatArray, t: FloatArray
) -> FloatArray:
    """Solve ``L D L' x = t``."""
    n = len(order)
    y = np.empty((n, 2))  # t in the order of elimination, which turns into x
    for j in range(n):
        y[j, 0] = t[0, order[j]]
        y[j, 1] = t[1, order[j]]

    # Forwards through L: y_i -= L_ij y_j
    for j in range(n):
        angle = y[j, 0]
        magnitude = y[j, 1]
        for p in range(start[j] + 1, start[j + 1]):
            i = rows[p]
            y[i, 0] -= L[p, 0] * angle + L[p, 1] * magnitude
            y[i, 1] -= L[p, 2] * angle + L[p, 3] * magnitude

    # Through D, and backwards through L': x_j = inv(D_j) y_j - sum of L_ij' x_i
    x = np.empty((2, n))
    for j in range(n - 1, -1, -1):
        D_inverse = block(L, start[j])
        angle = D_inverse[0] * y[j, 0] + D_inverse[1] * y[j, 1]
        magnitude = D_inverse[2] * y[j, 0] + D_inverse[3] * y[j, 1]
        for p in range(start[j] + 1, start[j + 1]):
            i = rows[p]
            angle -= L[p, 0] * y[i, 0] + L[p, 2] * y[i, 1]
            magnitude -= L[p, 1] * y[i, 0] + L[p, 3] * y[i, 1]
        y[j, 0] = x[0, order[j]] = angle
        y[j, 1] = x[1, order[j]] = magnitude
    return x
