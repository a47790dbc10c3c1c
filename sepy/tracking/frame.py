"""Between the filter's angles, taken from the reference bus, and those of a scan with phasors.

In such a scan the reference angle is an unknown too. It follows the grid's frequency, so the past
says nothing about it. Without phasors the two frames are one, and nothing here changes anything.
"""

import numpy as np
from scipy import linalg

from sepy._frozen import FloatArray
from sepy.metering import MeasurementModel
from sepy.tracking.correction import Correction, factor


class Frame:
    """The map ``T`` from a scan's unknowns to the filter's, which subtracts the reference angle."""

    def __init__(self, model: MeasurementModel) -> None:
        net = model.network
        side, bus = np.nonzero(model.free)
        is_angle = side == 0
        self._net = net
        # The unknowns that the filter has too: all but the free reference angles.
        self._ours = ~(is_angle & (net.reference_index[bus] == bus))
        # For each unknown, which of the free reference angles it is measured from.
        self._turns = is_angle[:, None] & (net.reference_index[bus][:, None] == bus[~self._ours])

    def _T(self, A: FloatArray) -> FloatArray:
        return (A - self._turns @ A[~self._ours])[self._ours]

    def _T_transposed(self, A: FloatArray) -> FloatArray:
        result = self.padded(A)
        result[~self._ours] = -(self._turns.T @ result)
        return result

    def padded(self, A: FloatArray) -> FloatArray:
        """Give a matrix over the filter's unknowns a row of zeros for each free reference angle."""
        result = np.zeros((len(self._ours), A.shape[1]))
        result[self._ours] = A
        return result

    def information(self, C: FloatArray) -> FloatArray:
        """Return ``T' inv(C) T``, with half a turn of doubt about each free reference angle."""
        G = linalg.cho_solve(factor(C), np.eye(len(C)))
        return self._T_transposed(self._T_transposed(G).T) + np.diag(~self._ours / np.pi**2)

    def state(self, x: FloatArray) -> FloatArray:
        """Return a state with its reference angles at zero."""
        net = self._net
        va, vm = x
        reference_angle = np.where(net.energised, va[net.reference_index], 0.0)
        return np.array([va - reference_angle, vm])

    def covariance(self, C: FloatArray) -> FloatArray:
        """Return ``T C T'``."""
        return self._T(self._T(C).T)

    def evidence(self, final: Correction) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return ``g``, ``M`` and ``I - K H`` of an update, over the filter's unknowns."""
        ours = self._ours
        kept = np.eye(len(ours)) - final.KH
        return final.g[ours], final.M[np.ix_(ours, ours)], self._T(kept[:, ours])
