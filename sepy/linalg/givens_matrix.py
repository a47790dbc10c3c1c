"""The Givens solver for any matrix, with its rotations on show."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sepy._frozen import FloatArray, IntArray, Tabular, column
from sepy.errors import InputError
from sepy.linalg.givens import Triangle, prior_triangle, rotate
from sepy.linalg.ldl import SingularGainError
from sepy.linalg.pattern import analyse_pattern

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class GivensSolution(Tabular):
    """A least-squares solution, and the triangle ``U x[order] = y`` that gave it.

    Attributes
    ----------
    x : ndarray
    objective : float
        The weighted sum of squared residuals, the prior's included.
    order : ndarray
        The columns in their order of elimination.
    d, U, y : ndarray, sparse array, ndarray
        The pivots, the unit upper triangle and the right-hand side, all in that order.
    rotations : int
    log : ndarray or None
        The rotations, if they were recorded; `to_frame` labels them.
    """

    x: FloatArray
    objective: float
    order: IntArray
    d: FloatArray
    U: sparse.csr_array
    y: FloatArray
    rotations: int
    log: FloatArray | None

    def summary(self) -> str:
        """Describe the solution in one line."""
        return f"Givens solution: {self.rotations} rotations, J = {self.objective:.4g}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the recorded rotations, or else the solution.

        Each rotation clears the entry ``h`` of a row in one column, by the multipliers ``c``,
        ``s`` and ``h``. The rows come in the solver's order, which need not be that of ``H``.
        """
        import pandas as pd

        if self.log is None:
            return pd.DataFrame({"x": self.x})
        row, place, h, d, w = self.log.T
        d_new = d + w * h**2
        table = {"row": row.astype(int), "column": place.astype(int), "h": h, "d": d, "w": w}
        table |= {"d_new": d_new, "w_new": w * d / d_new, "c": d / d_new, "s": w * h / d_new}
        return pd.DataFrame(table).rename_axis("rotation")


def givens_least_squares(
    H: Any,
    z: ArrayLike,
    weights: ArrayLike = 1.0,
    *,
    prior: ArrayLike = 0.0,
    prior_weights: ArrayLike = 0.0,
    record: bool = False,
) -> GivensSolution:
    """Minimise ``sum(weights * (z - H x)**2) + sum(prior_weights * (prior - x)**2)``.

    Parameters
    ----------
    H : array_like or sparse array, shape (m, n)
        Its columns are ordered in pairs, so related unknowns are best put side by side.
    z : array_like, shape (m,)
    weights : float or array_like
        A row of zero weight is skipped.
    prior, prior_weights : float or array_like
        Earlier values of the unknowns, and their weights: the starting ``y`` and ``d``.
    record : bool
        Keep every rotation, for the result's table.

    Returns
    -------
    GivensSolution

    Raises
    ------
    InputError
        If a shape is wrong, a number is not finite, a weight is negative, or the rows do not
        determine every unknown.
    """
    if np.ndim(H) != 2 or 0 in np.shape(H) or np.iscomplexobj(H):
        raise InputError(f"H must be a real matrix, and not empty. Its shape is {np.shape(H)}.")
    H = sparse.csr_array(H, dtype=float, copy=True)
    m, n = H.shape
    z = column("z", z, m, float)
    weights = column("weights", weights, m, float)
    prior = column("prior", prior, n, float)
    known = column("prior_weights", prior_weights, n, float)
    if not all(np.isfinite(values).all() for values in (H.data, z, weights, prior, known)):
        raise InputError("H, z, the prior and the weights must be finite.")
    if (weights < 0).any() or (known < 0).any():
        raise InputError("A weight is negative.")

    # The solver works on pairs of columns. An odd one out gets a partner that is held at zero.
    if n % 2:
        H.resize((m, n + 1))
        prior = np.append(prior, 0.0)
        known = np.append(known, 1.0)
    H.sum_duplicates()
    paired = H.tobsr(blocksize=(1, 2))
    row_start = paired.indptr.astype(np.int64)
    row_columns = paired.indices.astype(np.int64)
    pattern = analyse_pattern(row_start, row_columns, H.shape[1] // 2)

    start = prior_triangle(pattern, known.reshape(-1, 2).T, prior.reshape(-1, 2).T)
    triangle = rotate(start, paired.data.reshape(-1, 2), weights, z, record=record)
    try:
        return _unpaired(triangle, n)
    except SingularGainError as error:
        pair = (2 * error.column, 2 * error.column + 1)
        place = " or ".join(str(k) for k in pair if k < n)
        raise InputError(f"The rows do not determine column {place} of H.") from None


def _unpaired(triangle: Triangle, n: int) -> GivensSolution:
    """Solve a triangle of 2 x 2 blocks, and write it out over the ``n`` real columns."""
    pattern = triangle.pattern
    x = triangle.solve().T.ravel()
    order = np.column_stack([2 * pattern.order, 2 * pattern.order + 1]).ravel()
    real = np.flatnonzero(order < n)  # all but the odd one's partner

    blocks = triangle.blocks.copy()
    blocks[pattern.start[:-1], ::3] = 1.0  # the unit diagonal, in whose place D was kept
    U = sparse.bsr_array((blocks.reshape(-1, 2, 2), pattern.rows, pattern.start)).tocsr()
    U.eliminate_zeros()

    log = triangle.log
    if log is not None:
        log[:, 1] = order[log[:, 1].astype(int)]  # from the order of elimination to that of H
    return GivensSolution(
        x=x[:n],
        objective=triangle.objective,
        order=order[real],
        d=triangle.pivots.ravel()[real],
        U=U[real][:, real],
        y=triangle.c.ravel()[real],
        rotations=triangle.rotations,
        log=log,
    )
