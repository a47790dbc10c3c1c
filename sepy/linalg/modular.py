"""The factorisation of a singular gain matrix with no rounding, in integers modulo a prime.

Floating point cannot tell a zero pivot from a small one on a large grid, and fractions grow
too long. Remainders modulo a prime add, multiply and divide exactly in one machine word. A pivot
that is truly zero comes out as zero; with random weights, one that is not has about one chance
in `PRIME` of doing so.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sepy._compiled import compiled, inlined
from sepy._frozen import IntArray
from sepy.linalg.pattern import Pattern

PRIME = 2**61 - 1


@dataclass(frozen=True, eq=False)
class ModularFactor:
    """``G = L D L'`` modulo `PRIME`. Where a pivot is zero, so is the rest of its column.

    Attributes
    ----------
    pattern : Pattern
    entries : ndarray
        The entries of ``L``, with the inverse of each pivot, or zero, in place of its diagonal.
    """

    pattern: Pattern
    entries: IntArray

    @cached_property
    def _zero(self) -> IntArray:
        """The places of the zero pivots in the order of elimination."""
        return np.flatnonzero(self.entries[self.pattern.start[:-1]] == 0)

    @cached_property
    def zero_pivots(self) -> IntArray:
        """The columns of ``H`` whose pivot is zero, in the order of their elimination."""
        return self.pattern.order[self._zero]

    @property
    def parents(self) -> IntArray:
        """For each column, the next on its factorisation path, or -1 at the end of the path."""
        pattern = self.pattern
        # The pattern may hold zeros, so look for each column's first true entry below the diagonal.
        slots = np.flatnonzero(self.entries)
        rows = pattern.rows[slots]
        columns = pattern.start.searchsorted(slots, side="right") - 1
        below = rows != columns
        children, first = np.unique(columns[below], return_index=True)
        first_rows = rows[below][first]

        parents = np.full(len(pattern.order), -1)
        parents[pattern.order[children]] = pattern.order[first_rows]
        return parents

    def null_vector(self, values: IntArray) -> IntArray:
        """Return the solution of ``G x = 0`` that equals ``values`` at the zero pivots."""
        pattern = self.pattern
        y = np.zeros(len(pattern.order), np.int64)
        y[self._zero] = values[self.zero_pivots]
        _backward(pattern.start, pattern.rows, self.entries, y)
        return y[pattern.position]

    def solve(self, t: IntArray) -> IntArray:
        """Return a solution of ``G x = t``, for a ``t`` that has one."""
        pattern = self.pattern
        y = t[pattern.order]
        _forward(pattern.start, pattern.rows, self.entries, y)
        y = products(y, self.entries[pattern.start[:-1]])  # divide by D
        _backward(pattern.start, pattern.rows, self.entries, y)
        return y[pattern.position]

    def remainder(self, row: dict[int, int]) -> dict[int, int]:
        """Return what a new row leaves at the zero pivots: nothing, if it adds no rank."""
        pattern = self.pattern
        y = np.zeros(len(pattern.order), np.int64)
        for column, value in row.items():
            y[pattern.position[column]] = value % PRIME
        _forward(pattern.start, pattern.rows, self.entries, y)
        left = self._zero[y[self._zero] != 0]
        return dict(zip(left.tolist(), y[left].tolist(), strict=True))


def factorise_modular(
    pattern: Pattern, H: IntArray, weights: IntArray, diagonal: IntArray
) -> ModularFactor:
    """Assemble and factorise ``H' W H + diag(diagonal)`` modulo `PRIME`.

    Parameters
    ----------
    pattern : Pattern
    H : ndarray
        One value for each entry of the pattern. Like the other arrays, from 0 to ``PRIME - 1``.
    weights : ndarray
        One for each row, or zero to leave the row out. They must be random: modulo a prime,
        squares can add up to zero.
    diagonal : ndarray
        One for each column.

    Returns
    -------
    ModularFactor

    Examples
    --------
    One row, ``x0 - x1``, leaves one zero pivot and a constant null vector:

    >>> from sepy.linalg.pattern import analyse_pattern
    >>> pattern = analyse_pattern(np.array([0, 2]), np.array([0, 1]), 2)
    >>> H, weights = np.array([1, PRIME - 1]), np.array([3])
    >>> factorise_modular(pattern, H, weights, np.zeros(2, int)).null_vector(np.array([7, 7]))
    array([7, 7])
    """
    G = np.zeros(len(pattern.rows), np.int64)
    G[pattern.start[:-1]] = diagonal[pattern.order]
    _assemble(pattern.pair_start, pattern.pairs, H, weights, G)
    _factorise(pattern.start, pattern.rows, G)
    return ModularFactor(pattern, G)


@inlined
def _times(a: int, b: int) -> int:
    """Multiply modulo `PRIME` by halves of 31 bits, so that nothing overflows 64."""
    a_high = a >> 31
    a_low = a & (2**31 - 1)
    b_high = b >> 31
    b_low = b & (2**31 - 1)

    # a b = high * 2**62 + middle * 2**31 + low
    high = a_high * b_high
    middle = a_high * b_low + a_low * b_high
    low = a_low * b_low

    # 2**61 leaves the remainder 1, so whatever passes bit 61 comes round to bit 0.
    middle_wrapped = middle >> 30
    middle_kept = (middle & (2**30 - 1)) << 31
    return (2 * high + middle_wrapped + middle_kept + low) % PRIME


@inlined
def _minus(a: int, b: int) -> int:
    """Subtract modulo `PRIME`."""
    return (a + PRIME - b) % PRIME


@inlined
def _inverse(a: int) -> int:
    """Find the number whose product with ``a`` leaves 1, by Euclid's algorithm."""
    # Modulo the prime, each remainder is its own multiplier times a. The last remainder is 1.
    remainder = a
    multiplier = 1
    next_remainder = PRIME
    next_multiplier = 0
    while next_remainder:
        quotient = remainder // next_remainder
        remainder, next_remainder = next_remainder, remainder - quotient * next_remainder
        multiplier, next_multiplier = next_multiplier, multiplier - quotient * next_multiplier
    return multiplier % PRIME


@compiled
def products(a: IntArray, b: IntArray) -> IntArray:
    """Multiply two arrays, entry by entry, modulo `PRIME`."""
    result = np.empty(len(a), np.int64)
    for i in range(len(a)):
        result[i] = _times(a[i], b[i])
    return result


@compiled
def sums(groups: IntArray, terms: IntArray, n: int) -> IntArray:
    """Add up the terms of each of ``n`` groups, modulo `PRIME`."""
    result = np.zeros(n, np.int64)
    for i in range(len(terms)):
        result[groups[i]] = (result[groups[i]] + terms[i]) % PRIME
    return result


@compiled
def _assemble(
    pair_start: IntArray, pairs: IntArray, H: IntArray, weights: IntArray, G: IntArray
) -> None:
    """Add up the lower triangle of G = sum of w_i h_i' h_i, one row at a time."""
    for i in range(len(weights)):
        if weights[i] == 0:
            continue
        for k in range(pair_start[i], pair_start[i + 1]):
            a = pairs[k, 0]
            b = pairs[k, 1]
            slot = pairs[k, 2]
            weighted = _times(weights[i], H[a])
            G[slot] = (G[slot] + _times(weighted, H[b])) % PRIME


@compiled
def _factorise(start: IntArray, rows: IntArray, G: IntArray) -> None:
    """Overwrite G with its factors, as in `sepy.linalg.ldl`, but pass over a zero pivot."""
    for j in range(len(start) - 1):
        pivot = G[start[j]]
        if pivot == 0:
            continue
        inverse = _inverse(pivot)
        G[start[j]] = inverse

        # Each entry G_kj of this column updates column k: G_ik -= G_ij L_kj, for i >= k.
        end = start[j + 1]
        for p in range(start[j] + 1, end):
            if G[p] == 0:
                continue
            L_kj = _times(G[p], inverse)
            slot = start[rows[p]]
            for q in range(p, end):
                while rows[slot] != rows[q]:  # go down column k to row i
                    slot += 1
                G[slot] = _minus(G[slot], _times(G[q], L_kj))
            G[p] = L_kj


@compiled
def _forward(start: IntArray, rows: IntArray, L: IntArray, y: IntArray) -> None:
    """Overwrite y with the solution of L x = y."""
    for j in range(len(y)):
        if y[j] == 0:
            continue
        for p in range(start[j] + 1, start[j + 1]):
            i = rows[p]
            y[i] = _minus(y[i], _times(L[p], y[j]))


@compiled
def _backward(start: IntArray, rows: IntArray, L: IntArray, y: IntArray) -> None:
    """Overwrite y with the solution of L' x = y."""
    for j in range(len(y) - 1, -1, -1):
        for p in range(start[j] + 1, start[j + 1]):
            i = rows[p]
            y[j] = _minus(y[j], _times(L[p], y[i]))
