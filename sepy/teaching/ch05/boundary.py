"""What a classical coordinator receives, as plain arrays, for chapters 5 and 6."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.estimation import Estimate
from sepy.grid import Network
from sepy.hierarchy import Split
from sepy.metering import MeasurementModel, Plan, Scan


def tie_flows(split: Split) -> Scan:
    """Join the areas' measurements of the tie lines into one scan."""
    return reduce(add, (part.tie_scan for part in split.areas))


def tie_model(
    ties: Network, plan: Plan
) -> Callable[[FloatArray, FloatArray], tuple[FloatArray, ...]]:
    """Return the function from the boundary angles and magnitudes to ``h, H_theta, H_V``."""
    return partial(_linearise, MeasurementModel(ties, plan, references=()))


def _linearise(model: MeasurementModel, theta: FloatArray, V: FloatArray) -> tuple[FloatArray, ...]:
    h, H = model.linearise(np.array([theta, V]))
    dense = np.zeros((2, len(h), len(theta)))  # each flow has an entry for each of two buses
    dense[:, np.arange(len(H)) // 2, model.row_pattern[1]] = H.T
    return h, dense[0], dense[1]


def states_of(network: Network, buses: Sequence[int]) -> IntArray:
    """Return where some buses' states stand in a vector of every angle and then every magnitude."""
    at = network.bus_index(buses)
    return np.concatenate([at, network.n_bus + at])


def covariance(est: Estimate) -> FloatArray:
    """Return the inverse of the gain matrix, with a row and a column of zeros for the reference."""
    C = np.linalg.inv(est.gain.toarray())
    reference = est.network.reference_index[0]
    with_row = np.insert(C, reference, 0.0, axis=0)
    return np.insert(with_row, reference, 0.0, axis=1)


class Boundary(NamedTuple):
    """The tie flows, and the local estimates at the boundary buses.

    ``area`` counts from 0 and follows ``split.ties.bus_ids``, as ``theta_loc`` and ``V_loc`` do.
    ``variances`` holds those of the angles, and then those of the magnitudes. ``correlations`` are
    those among the same states, if the areas have sent their full covariances.
    """

    flows: Scan
    model: MeasurementModel
    area: IntArray
    theta_loc: FloatArray
    V_loc: FloatArray
    variances: FloatArray
    correlations: FloatArray | None = None

    @property
    def active(self) -> BoolArray:
        """Mark the active flows."""
        return self.flows.plan.is_kind("P")

    @property
    def line(self) -> IntArray:
        """The position of each flow's line among the ties."""
        return self.model.location.branch

    @property
    def ends(self) -> IntArray:
        """For each tie line, the positions of the active flows at its from end and its to end."""
        at_from, rows = self.model.location.at_from, np.arange(len(self.flows))
        sides = [rows[self.active & side] for side in (at_from, ~at_from)]
        return np.column_stack([side[np.argsort(self.line[side])] for side in sides])

    def linearise(self, theta: FloatArray, V: FloatArray) -> tuple[FloatArray, ...]:
        """Return the tie flows ``h``, and their derivatives by the angles and by the magnitudes."""
        return _linearise(self.model, theta, V)

    def for_van_cutsem(self) -> "Boundary":
        """Return what Van Cutsem's coordinator receives: the variances, and no correlations."""
        return self._replace(correlations=None)

    def for_lo(self) -> "Boundary":
        """Return what Lo's coordinator receives: no reactive flows, and no variances."""
        flows = self.flows.of_kind("P")
        model = self.model.with_plan(flows.plan)
        return self._replace(flows=flows, model=model, variances=0 * self.variances)


def gather(split: Split, local: Mapping[Hashable, Estimate]) -> Boundary:
    """Collect the areas' tie flows and boundary estimates. The first area holds the reference."""
    columns, area = np.zeros((4, split.ties.n_bus)), np.zeros(split.ties.n_bus, np.int64)
    for a, part in enumerate(split.areas):
        est, at = local[part.name], split.ties.bus_index(part.boundary)
        table = np.array([est.va, est.vm, est.va_std**2, est.vm_std**2])
        columns[:, at], area[at] = table[:, part.network.bus_index(part.boundary)], a
    flows = tie_flows(split)
    model = MeasurementModel(split.ties, flows.plan, references=())
    return Boundary(flows, model, area, columns[0], columns[1], columns[2:].ravel())


def boundary_correlations(split: Split, local: Mapping[Hashable, Estimate]) -> FloatArray:
    """Return the correlations among the boundary states. A reference angle has none."""
    C = np.zeros((2 * split.ties.n_bus, 2 * split.ties.n_bus))
    for part in split.areas:
        own = states_of(part.network, part.boundary)
        shared = states_of(split.ties, part.boundary)
        C[np.ix_(shared, shared)] = covariance(local[part.name])[np.ix_(own, own)]
    references = np.flatnonzero(np.diag(C) == 0)
    C[references, references] = 1.0
    std = np.sqrt(np.diag(C))
    return C / np.outer(std, std)


class Fit(NamedTuple):
    """The coordination angles, and the tie flows' residuals, their covariance and ``J``."""

    u: FloatArray
    r: FloatArray
    Omega: FloatArray
    J: float


def coordinate(b: Boundary, z: FloatArray | None = None) -> Fit:
    """Run chapter 5's least-squares coordinator, with as much of the covariance as ``b`` holds.

    It is Lo's if there are no variances, and Van Cutsem's if there are no correlations. ``z``
    replaces the measured tie flows.
    """
    z = b.flows.values if z is None else z
    R = b.flows.sigmas**2
    M = np.eye(b.area.max() + 1)[b.area, 1:]
    n_u = M.shape[1]

    # The boundary states move by root @ y, where root @ root.T is their covariance. Each entry of
    # y then has a pseudo-measurement of zero with unit weight, even where a variance is zero.
    root = np.diag(np.sqrt(b.variances))
    if b.correlations is not None:
        root = root @ np.linalg.cholesky(b.correlations)
    y = np.zeros(n_u + len(root))  # the coordination angles come first
    w_y = np.concatenate([np.zeros(n_u), np.ones(len(root))])
    for _ in range(7):
        d_theta, d_V = np.split(root @ y[n_u:], 2)
        h, H_theta, H_V = b.linearise(b.theta_loc + M @ y[:n_u] + d_theta, b.V_loc + d_V)
        r = z - h
        H = np.hstack([H_theta @ M, np.hstack([H_theta, H_V]) @ root])
        G = H.T @ (H / R[:, None]) + np.diag(w_y)
        y = y + np.linalg.solve(G, H.T @ (r / R) - w_y * y)
    Omega = np.diag(R) - H @ np.linalg.solve(G, H.T)
    return Fit(np.r_[0, y[:n_u]], r, Omega, float(r @ (r / R) + w_y @ y**2))
