"""Exact multi-area estimation: in each step, every area eliminates its own inner states.

An area owns the measurements taken at its buses. They depend on its inner states ``i`` and on some
boundary states ``b``, so its share of the normal equations condenses to a Schur complement::

    G_a = G_bb - G_bi inv(G_ii) G_ib,        g_a = g_b - G_bi inv(G_ii) g_i,        g = H' W r

The coordinator solves ``sum(G_a) dx_b = sum(g_a)``, and each area finds its ``dx_i`` from that.
This is the central estimator's step, so everything else is the core's.
"""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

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
        n_b = self.shared
        triangle = n_b * (n_b + 1) // 2
        return (triangle + n_b + 1).sum(axis=0)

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
    elimination = search.eliminate()
    log = SchurLog(tuple(names), np.array(exchange.rounds), elimination)
    return search.estimate("Schur", log)


class _Share(NamedTuple):
    """One area's part of a step. The masks are over all the unknowns."""

    inner: BoolArray  # its own states that are not on the boundary
    shared: BoolArray  # the boundary states, its own or not, on which its measurements depend
    A_i: sparse.coo_array
    B: FloatArray  # [A_b, b]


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
        A, b, owner = self._weighted_rows(model, H, w, r, diagonal)
        _, bus = np.nonzero(model.free)  # of each unknown
        on_boundary = self.boundary[bus]

        # Each area eliminates its inner states, and sends up what is left.
        shares = []
        for a in range(self.area.max() + 1):
            inner = (self.area[bus] == a) & ~on_boundary
            shares.append(_share(A[owner == a], b[owner == a], inner, on_boundary))
        tasks = [(share.A_i, share.B) for share in shares]
        triangles, fits = zip(*run_tasks(condense, tasks, 1, self.executor), strict=True)
        self.rounds.append([int(share.shared.sum()) for share in shares])

        # The coordinator solves sum(G_a) dx_b = sum(g_a).
        dx = np.zeros(len(bus))
        columns = [share.shared[on_boundary] for share in shares]
        dx[on_boundary] = _coordinate(triangles, columns)

        # Each area substitutes: dx_i = inv(G_ii) g_i - inv(G_ii) G_ib dx_b.
        for share, X in zip(shares, fits, strict=True):
            dx[share.inner] = X[:, -1] - X[:, :-1] @ dx[share.shared]

        step = np.zeros(model.free.shape)
        step[model.free] = dx
        return step

    def _weighted_rows(
        self,
        model: MeasurementModel,
        H: FloatArray,
        w: FloatArray,
        r: FloatArray,
        diagonal: FloatArray,
    ) -> tuple[sparse.csr_array, FloatArray, IntArray]:
        """Return ``A`` and ``b`` such that the step minimises ``|b - A dx|``, and each row's area.

        ``A = sqrt(W) H`` and ``b = sqrt(W) r``, so that ``G = A' A`` and ``g = A' b``.
        """
        heaviest = (NEARLY_EXACT_SIGMA * self.typical_sigma) ** -2  # that QR without pivots bears
        root_w = np.sqrt(np.minimum(w, heaviest))
        measured = model.to_sparse(H) * root_w[:, None]

        # A weight in `diagonal` is one more row, which asks its state not to move.
        _, state_bus = np.nonzero(model.free)
        root_prior = np.sqrt(diagonal[model.free])
        A = sparse.vstack([measured, sparse.diags_array(root_prior)], "csr")
        b = np.concatenate([root_w * r, np.zeros(len(state_bus))])

        row_bus = np.concatenate([model.location.bus, state_bus])
        has_weight = np.concatenate([root_w, root_prior]) > 0
        return A, b, np.where(has_weight, self.area[row_bus], -1)


def _share(
    A_a: sparse.csr_array, b_a: FloatArray, inner: BoolArray, on_boundary: BoolArray
) -> _Share:
    """Sort the columns of an area's rows into those of its inner states and of the boundary."""
    touched = np.zeros(len(inner), bool)
    touched[A_a.indices[A_a.data != 0]] = True
    shared = touched & on_boundary
    A_b = A_a[:, shared].toarray()
    return _Share(inner, shared, A_a[:, inner].tocoo(), np.column_stack([A_b, b_a]))


def _coordinate(triangles: Sequence[FloatArray], columns: Sequence[BoolArray]) -> FloatArray:
    """Return ``dx_b`` from each area's message, given the boundary states that it is about.

    ``U_a' U_a`` holds ``G_a`` and ``g_a``. So stacking the triangles adds the Schur complements.
    """
    n_b = len(columns[0])
    blocks = []
    for U_a, shared in zip(triangles, columns, strict=True):
        block = np.zeros((len(U_a), n_b + 1))
        block[:, np.append(shared, True)] = U_a  # the last column is the right-hand side
        blocks.append(block)
    U = _triangle(np.vstack(blocks))
    if len(U) < n_b or not U.diagonal()[:n_b].all():
        raise ConvergenceError(_SINGULAR)
    return linalg.solve_triangular(U[:n_b, :n_b], U[:n_b, -1], check_finite=False)


def condense(task: tuple[sparse.coo_array, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Eliminate one area's inner states, given ``A_i`` and ``B = [A_b, b]``.

    ``X = inv(G_ii) [G_ib, g_i]`` is the least-squares fit of ``A_i X`` to ``B``, and stays in the
    area. What it leaves, ``E = B - A_i X``, has ``E' E = [[G_a, g_a], [g_a', .]]``. The message is
    the triangular factor of ``E``. Hachtel's augmented matrix gives both without forming a gain
    matrix, which the weight of a zero injection would ruin.
    """
    A_i, B = task
    m, n = A_i.shape
    if n == 0:  # all its buses are on the boundary
        return _triangle(B), B[:0]

    # [ I     A_i ] [E]   [B]
    # [ A_i'   0  ] [X] = [0]
    identity = np.arange(m)
    rows = np.concatenate([identity, A_i.row, m + A_i.col])
    columns = np.concatenate([identity, m + A_i.col, A_i.row])
    entries = np.concatenate([np.ones(m), A_i.data, A_i.data])
    augmented = sparse.csc_array((entries, (rows, columns)), (m + n, m + n))
    right_side = np.vstack([B, np.zeros((n, B.shape[1]))])
    try:
        solution = splu(augmented).solve(right_side)
    except RuntimeError:
        raise ConvergenceError(_SINGULAR) from None
    E = solution[:m]
    X = solution[m:]
    return _triangle(E), X


def _triangle(rows: FloatArray) -> FloatArray:
    """Return the triangular factor of QR, with the heavy rows first to spare the light."""
    heaviest_first = np.argsort(-np.abs(rows).max(axis=1))
    return np.asarray(np.linalg.qr(rows[heaviest_first], mode="r"))
