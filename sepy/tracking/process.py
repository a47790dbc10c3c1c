"""The process noise: how far, and in which directions, the state moves between two scans.

The state moves because the inputs ``u`` of the power flow do: the active injections, and the
reactive ones or the voltage set-points. With ``D = dx/du``, the inverse of its Jacobian::

    Q = sum over the sources j of level_j**2 B_j B_j',        B_j = D (a pattern of du)
"""

from typing import Any

import numpy as np

from sepy._frozen import FloatArray
from sepy.grid import BusType, Network
from sepy.metering import MeasurementModel, Plan
from sepy.metering.kinds import P, Q, V
from sepy.tracking.correction import to_dense

# Each load by itself and all loads together, as shares of their size; each set-point, in per unit.
SOURCES = ("local", "common", "voltage")
_FIRST = np.array([5e-3, 5e-3, 2e-4])
_LOWEST, _HIGHEST = np.array([3e-4, 3e-4, 1e-5]), np.array([0.5, 0.5, 0.02])
_RATE = 0.1  # the change in the logarithm of a level, for each standard deviation of evidence
_STRONGEST = 3.0  # the most evidence that one scan can give
_SMALLEST_LOAD = 0.05  # as a share of the mean: a zero injection in the database may be wrong


class LoadModel:
    """The sources of process noise in a network, and the levels learnt for them so far.

    Attributes
    ----------
    inputs : MeasurementModel
        ``u`` as a function of the state, in the frame of the reference bus.
    levels : ndarray
        The standard deviation of each of the `SOURCES`, from one scan to the next.
    D, B : ndarray, list of ndarray
        As above, at the state last given to `linearise`.
    """

    def __init__(self, net: Network) -> None:
        reference = net.reference_index == np.arange(net.n_bus)
        generating = np.isin(net.bus_ids, net.gen_bus[net.gen_in_service])
        regulated = reference | (generating & (net.bus_types != BusType.PQ))
        kinds = np.array([np.full(net.n_bus, P), np.where(regulated, V, Q)])
        present = np.array([net.energised & ~reference, net.energised])
        buses = np.array([net.bus_ids, net.bus_ids])
        self.inputs = MeasurementModel(net, Plan(kinds[present], buses[present], 1.0))
        self._is_power = kinds[present] != V
        self._loads = np.array([net.load_p, net.load_q])[present] * self._is_power
        self.levels = _FIRST.copy()
        self._lags = np.zeros((len(SOURCES), present.sum()))

    def linearise(self, x: FloatArray) -> None:
        """Work out `D` and `B` at a state."""
        u, jacobian = self.inputs.linearise(x)
        D = np.asarray(np.linalg.inv(to_dense(self.inputs, jacobian)), np.float64)
        self.D = D
        powers = u * self._is_power
        # A load beside a generator moves by its own size, however little the bus injects.
        sizes = np.maximum(np.abs(powers), np.abs(self._loads))
        sizes = np.maximum(sizes, _SMALLEST_LOAD * sizes.mean() + 1e-6)
        together = np.column_stack([powers, self._loads])  # with the generators, and without
        B_local = (D * sizes)[:, self._is_power]
        B_common = D @ together
        B_voltage = D[:, ~self._is_power]
        self.B = [B_local, B_common, B_voltage]

    def covariance(self) -> FloatArray:
        """Return ``Q``."""
        B = np.hstack([level * B_j for level, B_j in zip(self.levels, self.B, strict=True)])
        return B @ B.T

    def jumps(self) -> dict[int | None, FloatArray]:
        """Return the directions of a sudden change at each bus, and under None of all the loads."""
        buses = self.inputs.plan.buses
        jumps: dict[int | None, Any] = {None: self.B[1]}
        return jumps | {int(bus): self.D[:, buses == bus] for bus in np.unique(buses)}

    def learn(self, g: FloatArray, M: FloatArray, kept: FloatArray) -> None:
        """Raise a level if the filter lags behind that source, and lower it if it overshoots.

        With the right ``Q``, a correction is uncorrelated with those before it. ``lag_j`` sums the
        past corrections due to source ``j``, so this evidence is then a standard normal variable::

            g' lag_j / sqrt(lag_j' M lag_j)

        ``g`` and ``M`` are those of `Correction`, and ``kept`` is the matrix ``I - K H``.
        """
        for j, (lag, B_j) in enumerate(zip(self._lags, self.B, strict=True)):
            variance = lag @ M @ lag
            evidence = g @ lag / np.sqrt(variance) if variance > 0 else 0.0
            self.levels[j] *= np.exp(_RATE * np.clip(evidence, -_STRONGEST, _STRONGEST))
            self._lags[j] = kept @ (lag + B_j @ (B_j.T @ g))
        self.levels = np.clip(self.levels, _LOWEST, _HIGHEST)

    def surprise(self) -> None:
        """Raise all the levels after a restart, or levels too low would cause one at every scan."""
        self.levels = np.minimum(self.levels * np.exp(_RATE * _STRONGEST), _HIGHEST)
        self._lags[:] = 0.0
