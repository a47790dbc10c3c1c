"""The sparse inverse: the entries of ``Z = inv(G)`` that lie on the pattern of its factor.

From ``G = L D L'`` follows ``Z L = inv(L') inv(D)``, an upper triangle. Its lower part gives
Takahashi's recurrences, which Broussolle brought to state estimation (as presented in Gouvêa,
1990, chapter 4). With ``k`` over the non-zeros of column ``j`` of ``L``::

    Z_ij = -sum_k Z_ik L_kj            (i > j)
    Z_jj = inv(D_j) - sum_k L_kj' Z_kj

Run from the last column to the first, they never need an entry outside the pattern. Two buses
that share a meter are always inside it, which is all that ``diag(H Z H')`` asks for.
"""

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import FloatArray, IntArray
from sepy.linalg.blocks import block, minus, product, store, transposed
from sepy.linalg.ldl import GainFactor


def inverse_diagonals(factor: GainFactor, H: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the diagonals of ``inv(G)`` and of ``H inv(G) H'``, without a dense inverse.

    Parameters
    ----------
    factor : GainFactor
    H : ndarray, shape (entries, 2)
        On the factor's pattern. It may hold rows that had no weight in ``G``.

    Returns
    -------
    states : ndarray, shape (2, buses)
    rows : ndarray, shape (rows,)
    """
    pattern = factor.pattern
    Z = np.zeros_like(factor.blocks)
    _takahashi(pattern.start, pattern.rows, factor.blocks, Z)
    diagonal_blocks = Z[pattern.start[pattern.position]]
    return diagonal_blocks[:, ::3].T.copy(), _row_forms(pattern.pair_start, pattern.pairs, H, Z)


@compiled
def _takahashi(start: IntArray, rows: IntArray, L: FloatArray, Z: FloatArray) -> None:
    for j in range(len(start) - 2, -1, -1):
        end = start[j + 1]
        for p in range(start[j] + 1, end):
            slot = start[rows[p]]
            for q in range(p, end):  # only the lower triangle is kept, so Z_ik also serves as Z_ki
                while rows[slot] != rows[q]:
                    slot += 1
                Z_ik = block(Z, slot)
                store(Z, q, minus(block(Z, q), product(Z_ik, block(L, p))))
                if q != p:
                    store(Z, p, minus(block(Z, p), product(transposed(Z_ik), block(L, q))))
        Z_jj = block(L, start[j])
        for p in range(start[j] + 1, end):
            Z_jj = minus(Z_jj, product(transposed(block(L, p)), block(Z, p)))
        between = (Z_jj[1] + Z_jj[2]) / 2  # symmetric, but for round-off that must not grow
        store(Z, start[j], (Z_jj[0], between, between, Z_jj[3]))


@compiled
def _row_forms(pair_start: IntArray, pairs: IntArray, H: FloatArray, Z: FloatArray) -> FloatArray:
    """Return h_i Z h_i' for each row h_i."""
    forms = np.empty(len(pair_start) - 1)
    for i in range(len(forms)):
        total = 0.0
        for k in range(pair_start[i], pair_start[i + 1]):
            a, b, slot = pairs[k, 0], pairs[k, 1], pairs[k, 2]
            term = H[a, 0] * (Z[slot, 0] * H[b, 0] + Z[slot, 1] * H[b, 1])
            term += H[a, 1] * (Z[slot, 2] * H[b, 0] + Z[slot, 3] * H[b, 1])
            total += term if a == b else 2 * term
        forms[i] = total
    return forms
