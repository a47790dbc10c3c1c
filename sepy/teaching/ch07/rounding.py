"""The experiment that compares rounded pivots with exact ones."""

import numpy as np
from numpy.typing import NDArray

from sepy._frozen import FloatArray, IntArray
from sepy.grid import Network
from sepy.metering import full_plan
from sepy.teaching.ch07.plans import jacobian

_PRIME = 2**31 - 1  # a product of two remainders fits in 64 bits


def rounded_pivots(
    net: Network, plans: int, *, largest_first: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Factorise the gain matrices of random plans in floating point, and exactly beside it.

    A plan has 80% of the injections and 10% of the flows. Susceptances are the real ones, rounded
    to whole numbers. The buses are eliminated in their own order, or with `largest_first` by the
    size of their pivots relative to their diagonal entries of ``G``.

    Returns
    -------
    nonzero, zero : ndarray
        The computed size, relative to its diagonal entry of ``G``, of each pivot that is truly
        non-zero, and of each that is truly zero.
    """
    rng, every = np.random.default_rng(0), full_plan(net).of_kind("P")
    H_all = jacobian(net, every, np.round(1 / net.x).astype(np.int64))
    chance = np.where(every.to_buses < 0, 0.8, 0.1)
    sizes, zeros = [], []
    for _ in range(plans):
        H = H_all[rng.random(len(every)) < chance]
        size, zero = _eliminate(H.T @ H, largest_first)
        sizes.append(size)
        zeros.append(zero)
    size = np.concatenate(sizes)
    is_zero = np.concatenate(zeros)
    return size[~is_zero], size[is_zero]


def _eliminate(G: IntArray, largest_first: bool) -> tuple[FloatArray, NDArray[np.bool_]]:
    """The relative size of each bus's rounded pivot, and whether its exact pivot is zero."""
    rounded = G.astype(float)
    exact = G % _PRIME
    scale = np.maximum(G.diagonal(), 1)
    waiting = np.arange(len(G))
    while len(waiting):
        relative = rounded.diagonal()[waiting] / scale[waiting]
        j = waiting[relative.argmax() if largest_first else 0]
        waiting = waiting[waiting != j]
        if exact[j, j] == 0:
            continue
        rows = waiting[(exact[waiting, j] != 0) | (rounded[waiting, j] != 0)]
        multipliers = exact[rows, j] * pow(int(exact[j, j]), -1, _PRIME) % _PRIME
        exact[rows] = (exact[rows] - np.outer(multipliers, exact[j])) % _PRIME
        rounded[rows] -= np.outer(rounded[rows, j] / rounded[j, j], rounded[j])
    return np.abs(rounded.diagonal()) / scale, exact.diagonal() == 0
