"""Exact multi-area estimation: in each step, every area eliminates its own inner states.

An area owns the measurements taken at its buses. They depend on its inner states ``i`` and on some
boundary states ``b``, so its share of the normal equations condenses to a Schur complement::

    G_a = G_bb - G_bi inv(G_ii) G_ib,        g_a = g_b - G_bi inv(G_ii) g_i,        g = H' W r

The coordinator solves ``sum(G_a) dx_b = sum(g_a)``, and each area finds its ``dx_i`` from that.
This is the central estimator's step, so everything else is the core's.
"""

from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sepy._frozen import BoolArray, FloatArray, IntArray, Tabular
from sepy.errors import ConvergenceError
from sepy.estimation import Estimate
from sepy.estimation.bad_data import EliminationLog
from sepy.estimation.batch import run_tasks
from sepy.estimation.identification import Search
from sepy.estimation.problem import Problem
from sepy.estimation.result import make_estimate
from sepy.estimation.solvers import NEARLY_EXACT_SIGMA
from sepy.estimation.wls import solve
from sepy.hierarchy.split import cut
from sepy.metering import MeasurementModel

if TYPE_CHECKING:
    import pandas as pd

_SINGULAR = "The Jacobian has lost its rank: at this state the measurements do not fix a voltage."


@dataclass(frozen=True, eq=False, repr=False)
class SchurLog(Tabular):
    """The ``details`` of an estimate with ``method="schur"``.

    Attributes
    ----------
    areas : tuple
        Their names.
    shared : ndarray, shape (rounds, areas)
        The boundary states in each area's message of each round, those of the start included.
    elimination : EliminationLog or None
        The search for bad data, if one was asked for.
    """

    areas: tuple[Hashable, ...]
    shared: IntArray
    elimination: EliminationLog | None = None

    @property
    def rounds(self) -> int:
        """The number of times that the areas reported and were answered."""
        return len(self.shared)

    @property
    def _sent(self) -> IntArray:
        """A triangle of the Schur complement, its right-hand side, and the area's part of J."""
        return (self.shared * (self.shared + 1) // 2 + self.shared + 1).sum(axis=0)

    @property
    def exchanged(self) -> tuple[int, int]:
        """The numbers sent up to the coordinator, and down from it, in all the rounds."""
        return int(self._sent.sum()), int(self.shared.sum())

    def summary(self) -> str:
        """Describe the exchange in one line."""
        up, down = self.exchanged
        return f"{len(self.areas)} areas, {self.rounds} rounds, {up} numbers up and {down} down"

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each area."""
        import pandas as pd

        columns = {"boundary states": self.shared[-1], "sent": self._sent}
        return pd.DataFrame(columns, pd.Index(self.areas, name="area"))


def estimate_by_schur(
    problem: Problem,
    areas: Mapping[int, Any],
    executor: Executor | None,
    bad_data: str | None,
    threshold: float,
) -> Estimate:
    """Run WLS, or the largest normalised residual test, with each step shared among the areas."""
    names, area, _, boundary = cut(problem.model.network, areas)
    exchange = _Exchange(area, boundary, executor, problem.typical_sigma, rounds=[])
    shared = replace(problem, solve_step=exchange.solve_step)
    if not bad_data:
        history = solve(shared)
        log = SchurLog(tuple(names), np.array(exchange.rounds))
        return make_estimate(problem, history, "Schur", details=log)
    search = Search(shared, threshold, weighted=bad_data == "weighted")
    passes = search.eliminate()
    return search.estimate("Schur", SchurLog(tuple(names), np.array(exchange.rounds), passes))


@dataclass(frozen=True, eq=False)
class _Exchange:
    """Solves a problem's linear steps area by area. ``rounds`` keeps count of them."""

    area: IntArray
    boundary: BoolArray
    executor: Executor | None
    typical_sigma: float
    rounds: list[list[int]]

    def solve_step(
        self,
        model: MeasurementModel,
        H: FloatArray,
        w: FloatArray,
        r: FloatArray,
        diagonal: FloatArray,
        solver: str,
    ) -> FloatArray:
        """Make one round: the areas condense, the coordinator solves, and the areas substitute."""
        # QR without pivoting could not bear a heavier row.
        w = np.minimum(w, (NEARLY_EXACT_SIGMA * self.typical_sigma) ** -2)
        # The step minimises |b - A dx|. A weight in `diagonal` is one more row, of its bus's area.
        bus, prior = np.nonzero(model.free)[1], np.sqrt(diagonal[model.free])
        A = model.to_sparse(H) * np.sqrt(w)[:, None]
        A = sparse.vstack([A, sparse.diags_array(prior)], "csr")
        b = np.r_[np.sqrt(w) * r, np.zeros(len(bus))]
        owner = np.where(np.r_[w, prior] > 0, self.area[np.r_[model.location.bus, bus]], -1)
        on_boundary = self.boundary[bus]

        inner, outer, tasks = [], [], []
        for a in range(self.area.max() + 1):
            A_a = A[owner == a]
            inner.append(~on_boundary & (self.area[bus] == a))
            outer.append(on_boundary & np.isin(np.arange(len(bus)), A_a.indices[A_a.data != 0]))
            B = np.column_stack([A_a[:, outer[a]].toarray(), b[owner == a]])
            tasks.append((A_a[:, inner[a]].tocoo(), B))
        triangles, fits = zip(*run_tasks(condense, tasks, 1, self.executor), strict=True)
        self.rounds.append([int(states.sum()) for states in outer])

        # Stacking the triangles adds the Schur complements.
        n_b, blocks = int(on_boundary.sum()), []
        for U_a, states in zip(triangles, outer, strict=True):
            blocks.append(np.zeros((len(U_a), n_b + 1)))
            blocks[-1][:, np.r_[states[on_boundary], True]] = U_a
        U = _triangle(np.vstack(blocks))
        if len(U) < n_b or not U.diagonal()[:n_b].all():
            raise ConvergenceError(_SINGULAR)
        dx, step = np.zeros(len(bus)), np.zeros(model.free.shape)
        dx[on_boundary] = linalg.solve_triangular(U[:n_b, :n_b], U[:n_b, -1], check_finite=False)

        for X, own, states in zip(fits, inner, outer, strict=True):
            dx[own] = X[:, -1] - X[:, :-1] @ dx[states]
        step[model.free] = dx
        return step


def condense(task: tuple[sparse.coo_array, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Eliminate one area's inner states, given ``A_i`` and ``B = [A_b, b]``.

    ``X = inv(G_ii) [G_ib, g_i]`` is the least-squares fit of ``A_i X`` to ``B``, and stays in the
    area. What it leaves, ``E = B - A_i X``, has ``E' E = [[G_a, g_a], [g_a', .]]``. The message is
    the triangular factor of ``E``. Hachtel's augmented matrix gives both without forming a gain
    matrix, which the weight of a zero injection would ruin.
    """
    A_i, B = task
    m, n = A_i.shape
    if n == 0:
        return _triangle(B), B[:0]
    rows, columns = np.r_[:m, A_i.row, m + A_i.col], np.r_[:m, m + A_i.col, A_i.row]
    entries = np.r_[np.ones(m), A_i.data, A_i.data]
    augmented = sparse.csc_array(
        (entries, (rows, columns)), (m + n, m + n)
    )  # [[I, A_i], [A_i', 0]]
    try:
        solution = splu(augmented).solve(np.vstack([B, np.zeros((n, B.shape[1]))]))
    except RuntimeError:
        raise ConvergenceError(_SINGULAR) from None
    return _triangle(solution[:m]), solution[m:]


def _triangle(rows: FloatArray) -> FloatArray:
    """Return the triangular factor of QR, with the heavy rows first to spare the light."""
    return np.asarray(np.linalg.qr(rows[np.argsort(-np.abs(rows).max(axis=1))], mode="r"))
