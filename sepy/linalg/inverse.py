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
    states = diagonal_blocks[:, ::3].T.copy()  # a block's diagonal is its numbers 0 and 3
    rows = _row_forms(pattern.pair_start, pattern.pairs, H, Z)
    return states, rows


@compiled
def _takahashi(start: IntArray, rows: IntArray, L: FloatArray, Z: FloatArray) -> None:
    """Fill in Z, which starts as zero, from its last column to its first."""
    n = len(start) - 1
    for j in range(n - 1, -1, -1):
        # Z_ij = -sum_k Z_ik L_kj. In column j, block p lies in row k, and block q in row i >= k.
        end = start[j + 1]
        for p in range(start[j] + 1, end):
            slot = start[rows[p]]
            for q in range(p, end):
                while rows[slot] != rows[q]:  # go down column k to row i
                    slot += 1
                Z_ik = block(Z, slot)
                term = product(Z_ik, block(L, p))
                store(Z, q, minus(block(Z, q), term))
                if q != p:  # only the lower triangle is kept, so Z_ik' serves as Z_ki in Z_kj
                    term = product(transposed(Z_ik), block(L, q))
                    store(Z, p, minus(block(Z, p), term))

        # Z_jj = inv(D_j) - sum_k L_kj' Z_kj
        Z_jj = block(L, start[j])
        for p in range(start[j] + 1, end):
            term = product(transposed(block(L, p)), block(Z, p))
            Z_jj = minus(Z_jj, term)
        between = (Z_jj[1] + Z_jj[2]) / 2  # symmetric, but for round-off that must not grow
        store(Z, start[j], (Z_jj[0], between, between, Z_jj[3]))


@compiled
def _row_forms(pair_start: IntArray, pairs: IntArray, H: FloatArray, Z: FloatArray) -> FloatArray:
    """Return h_i Z h_i' for each row h_i."""
    forms = np.empty(len(pair_start) - 1)
    for i in range(len(forms)):
        total = 0.0
        for k in range(pair_start[i], pair_start[i + 1]):
            # Entries a and b of this row meet in one block of Z.
            a = pairs[k, 0]
            b = pairs[k, 1]
            Z_ab = block(Z, pairs[k, 2])
            term = H[a, 0] * (Z_ab[0] * H[b, 0] + Z_ab[1] * H[b, 1])
            term += H[a, 1] * (Z_ab[2] * H[b, 0] + Z_ab[3] * H[b, 1])
            total += term if a == b else 2 * term  # the pair (b, a) gives the same
        forms[i] = total
    return forms
