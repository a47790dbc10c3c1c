"""Build your own estimator, step 5: the exact coordinator, by Schur complements."""

from collections.abc import Callable

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.errors import ConvergenceError
from sepy.teaching.ch01.build import Model, h
from sepy.teaching.ch02.build import flat_start, jacobian


def share_out(model: Model, area: IntArray) -> tuple[list[tuple[BoolArray, BoolArray]], BoolArray]:
    """Share the measurements and the states among the areas, given each bus's area.

    Returns
    -------
    parts : list of (rows, inner)
        For each area, masks of the measurements at its buses and of its inner states.
    boundary : ndarray of bool, shape (n,)
        The states of the buses that another area's measurements depend on.
    """
    owner = area[model.bus]
    is_power = model.kinds != "V"
    depends_on = (model.Y_m != 0) & is_power[:, None]  # a column for each bus
    foreign = depends_on & (owner[:, None] != area)

    buses = np.arange(len(area))
    bus_of_state = np.concatenate([np.delete(buses, model.reference), buses])
    boundary = foreign.any(axis=0)[bus_of_state]

    parts = []
    for number in np.unique(area):
        rows = owner == number
        inner = (area[bus_of_state] == number) & ~boundary
        parts.append((rows, inner))
    return parts, boundary


def condense(
    H: FloatArray, r: FloatArray, w: FloatArray, inner: BoolArray, boundary: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return an area's normal equations, with its inner states eliminated.

    They are ``G_bb - G_bi inv(G_ii) G_ib`` and ``g_b - G_bi inv(G_ii) g_i``. Here
    ``H``, ``r`` and ``w`` are its own rows, and the two masks choose columns of ``H``.
    """
    G = H.T @ (w[:, None] * H)
    g = H.T @ (w * r)
    G_ii = G[np.ix_(inner, inner)]
    G_ib = G[np.ix_(inner, boundary)]
    G_bb = G[np.ix_(boundary, boundary)]
    X = np.linalg.solve(G_ii, G_ib)
    return G_bb - G_ib.T @ X, g[boundary] - X.T @ g[inner]


def multi_area_wls(
    model: Model,
    z: FloatArray,
    w: FloatArray,
    area: IntArray,
    x: FloatArray | None = None,
    tol: float = 1e-8,
    message: Callable[..., tuple[FloatArray, FloatArray]] = condense,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Do what `wls` does, with the work of each step shared among the areas.

    Returns
    -------
    x, r, H : ndarray
        As from `wls`.
    G_c : ndarray
        The coordinator's matrix in the last round: the sum of the Schur complements.
    """
    parts, boundary = share_out(model, area)
    if x is None:
        x = flat_start(model)
    for _ in range(50):
        r = z - h(x, model)
        H = jacobian(x, model)

        # The coordinator adds up the areas' messages, and solves for the boundary.
        sent = []
        for rows, inner in parts:
            sent.append(message(H[rows], r[rows], w[rows], inner, boundary))
        G_c = np.sum([matrix for matrix, _ in sent], axis=0)
        g_c = np.sum([vector for _, vector in sent], axis=0)
        dx = np.zeros(len(x))
        dx[boundary] = np.linalg.solve(G_c, g_c)

        # Each area then fits its inner states to what that step leaves unexplained.
        for rows, inner in parts:
            H_i = H[rows][:, inner]
            H_b = H[rows][:, boundary]
            left = r[rows] - H_b @ dx[boundary]
            G_ii = H_i.T @ (w[rows, None] * H_i)
            dx[inner] = np.linalg.solve(G_ii, H_i.T @ (w[rows] * left))

        x = x + dx
        if np.abs(dx).max() < tol:
            return x, z - h(x, model), jacobian(x, model), G_c
    raise ConvergenceError("Gauss-Newton did not converge in 50 rounds.")
