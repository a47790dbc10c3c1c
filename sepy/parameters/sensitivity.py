"""How branch parameters show in the residuals: ``dh/dp``, and the Lagrange multiplier test.

An error ``dp`` in the parameters leaves the residuals ``r = S (e - H_p dp)``, with ``H_p = dh/dp``.
Everything here takes one `ResidualAnalysis` for each scan, all on the same network.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sepy._frozen import ComplexArray, FloatArray, IntArray
from sepy.estimation.explanations import Explanation
from sepy.estimation.residuals import ResidualAnalysis
from sepy.grid.admittance import pi_model
from sepy.metering import MeasurementModel
from sepy.metering.equations import NO_CURRENT
from sepy.metering.kinds import I_ANGLE, I_IM, I_MAG, THETA, P, Q
from sepy.parameters.unknowns import Unknowns, scales_of

# An exact test takes a sparse solve for each parameter and scan. So many candidates get one that
# their sensitivities have this many entries in all, and at least 40.
_ENTRIES = 1_000_000
_FEWEST = 40


def associated(model: MeasurementModel, k: IntArray) -> tuple[IntArray, IntArray]:
    """Pair measurements with the branches ``k`` whose parameters they hold.

    Those are the flows and currents on a branch, and the injections at its ends. Return the
    position of each in the plan, and that of its branch in ``k``.
    """
    net = model.network
    where = model.location

    # A measurement's place is its bus or, numbered after the buses, its branch.
    place = np.where(where.branch < 0, where.bus, net.n_bus + where.branch)
    holds_parameters = model.active & (model.plan.codes > THETA)  # a voltage holds none
    place = np.where(holds_parameters, place, -1)

    # Each branch has three places: its two ends, and itself.
    wanted = np.column_stack([net.from_index[k], net.to_index[k], net.n_bus + k]).ravel()
    owner = np.repeat(np.arange(len(k)), 3)

    # Sorted by place, the measurements at each are one run, which a binary search finds.
    order = np.argsort(place, kind="stable")
    first = np.searchsorted(place[order], wanted, "left")
    last = np.searchsorted(place[order], wanted, "right")
    counts = (last - first) * net.live_branches[k][owner]

    # Put the runs end to end: first, first + 1, ..., last - 1 for each.
    run_start = np.cumsum(counts) - counts
    within_run = np.arange(counts.sum()) - np.repeat(run_start, counts)
    rows = order[np.repeat(first, counts) + within_run]
    return rows, np.repeat(owner, counts)


def parameter_jacobian(
    model: MeasurementModel, x: FloatArray, unknowns: Unknowns
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return the entries of the sparse ``H_p = dh/dp``: their rows, columns and values.

    A parameter changes only the currents into the two ends of its branch. A measurement at one of
    those ends changes by ``Re(c dI)``, with the same ``c`` as in the Jacobian of the state.
    """
    rows, columns, ends, dy = _admittance_derivatives(model, unknowns)
    V = x[1] * np.exp(1j * x[0])
    dI = np.sum(dy * V[ends], axis=0)  # dI/dp = dy_1/dp V_from + dy_2/dp V_to

    # P = Re(conj(V) I), Q = Re(j conj(V) I), I_re = Re(I) and I_im = Re(-j I)
    codes = model.plan.codes[rows]
    V_own = V[model.location.bus[rows]]
    c = np.where((codes == P) | (codes == Q), V_own.conj(), 1)
    c[codes == Q] *= 1j
    c[codes == I_IM] = -1j

    # d|I| = Re(conj(I) dI) / |I|, and d(angle) = Re(-j conj(I) dI) / |I|**2
    start, buses, y = model._rows
    for j in np.flatnonzero((codes == I_MAG) | (codes == I_ANGLE)):
        entries = slice(start[rows[j]], start[rows[j] + 1])
        current = V[buses[entries]] @ y[entries]
        size = max(abs(current), NO_CURRENT)
        c[j] = current.conj() / size
        if codes[j] == I_ANGLE:
            c[j] *= -1j / size
    return rows, columns, (c * dI).real


@lru_cache(maxsize=8)
def _admittance_derivatives(
    model: MeasurementModel, unknowns: Unknowns
) -> tuple[IntArray, IntArray, IntArray, ComplexArray]:
    """Give each entry's row, column, branch's two buses and ``d/dp`` of their admittances."""
    net = model.network
    k = np.array([branch for branch, _ in unknowns])
    name = np.array([parameter for _, parameter in unknowns])
    y_s = 1 / (net.r[k] + 1j * net.x[k])
    ratio = net.tap[k] * np.exp(1j * net.shift[k])
    y = pi_model(y_s, net.b[k], ratio)  # y_ff, y_ft, y_tf, y_tt

    # The pi model is linear in y_s and b, and dy_s = -y_s**2 (dr + j dx).
    dy_s = -(y_s**2) * ((name == "r") + 1j * (name == "x"))
    db = 1.0 * (name == "b")
    dy = pi_model(dy_s, db, ratio)

    # The four admittances go with these powers of the tap, and of exp(j shift).
    tap_powers = [-2, -1, -1, 0]
    shift_powers = np.array([0, 1, -1, 0])
    dy += y * np.outer(tap_powers, (name == "tap") / net.tap[k])
    dy += y * np.outer(1j * shift_powers, name == "shift")

    # A measurement at the from end sees y_ff and y_ft, and one at the other end y_tf and y_tt.
    rows, columns = associated(model, k)
    branch = k[columns]
    ends = np.array([net.from_index[branch], net.to_index[branch]])
    at_from = model.location.bus[rows] == ends[0]
    return rows, columns, ends, np.where(at_from, dy[:2, columns], dy[2:, columns])


def slopes(analysis: ResidualAnalysis, unknowns: Unknowns) -> FloatArray:
    """Return ``H_p / sigma``, with a row for each parameter."""
    rows, columns, values = parameter_jacobian(analysis.problem.rows, analysis.x, unknowns)
    weighted = np.zeros((len(unknowns), len(analysis.sigmas)))
    weighted[columns, rows] = values / analysis.sigmas[rows]
    return weighted


def sensitivities(analysis: ResidualAnalysis, unknowns: Unknowns) -> FloatArray:
    """Return ``S H_p / sigma``: the weighted residuals that each parameter could take up."""
    projected = np.array([analysis.project(row) for row in slopes(analysis, unknowns)])
    return projected * ~analysis.exact  # a constraint has no residual


def normal_equations(
    analyses: Sequence[ResidualAnalysis], unknowns: Unknowns
) -> tuple[FloatArray, FloatArray]:
    """Return the information ``F = H_p' W S H_p`` and ``g = H_p' W S r``, summed over the scans."""
    n_p = len(unknowns)
    F = np.zeros((n_p, n_p))
    g = np.zeros(n_p)
    if not unknowns:
        return F, g
    for analysis in analyses:
        # In units of the sigmas, W is the identity and S a projection: S' S = S.
        S_H_p = (sensitivities(analysis, unknowns) * analysis.used).T
        F += S_H_p.T @ S_H_p
        g += S_H_p.T @ analysis.residuals
    return F, g


def invert(F: FloatArray, scales: FloatArray) -> FloatArray:
    """Return the covariance ``inv(F)``. With no information, a deviation is 1000 scales."""
    round_off = 1e-12 * np.diag(F)
    weak_prior = (1000 * scales) ** -2
    return np.linalg.inv(F + np.diag(round_off + weak_prior)).astype(float)


def rank_parameters(
    analyses: Sequence[ResidualAnalysis], candidates: Sequence[Unknowns], free: Unknowns = ()
) -> list[Explanation]:
    """Rank groups of parameters by the normalised Lagrange multiplier test.

    Holding a parameter at its value is a constraint, with the multiplier ``g = H_p' W r``, whose
    covariance is ``F = H_p' W S H_p``. Releasing it would reduce ``J`` by::

        dJ = g' inv(F) g

    For one parameter that is the square of the normalised multiplier. It is chi-square if the
    value is right, and compares directly with the square of a normalised residual.

    Parameters
    ----------
    analyses : list of ResidualAnalysis
    candidates : list of tuple
        Each is a group such as ``((k, "r"), (k, "x"))``, for the branch at position ``k``.
    free : tuple
        Parameters that have been estimated already, and adapt too.

    Returns
    -------
    list of Explanation
        The largest ``dJ`` first. Each ``cause`` is a candidate. On a large grid, or with many
        scans, only the most promising are tested.

    References
    ----------
    J. Zhu and A. Abur, "Identification of network parameter errors", IEEE Transactions on Power
    Systems 21(2), 2006.
    """
    net = analyses[0].problem.model.network
    candidates = _shortlist(analyses, candidates)
    unknowns = _distinct([free, *candidates])
    position = {unknown: j for j, unknown in enumerate(unknowns)}
    F, g = normal_equations(analyses, unknowns)
    scales = scales_of(net, unknowns)

    def reduction(group: Unknowns) -> float:
        """Return dJ = g' inv(F) g, if just these parameters are released."""
        own = [position[unknown] for unknown in group]
        C_p = invert(F[np.ix_(own, own)], scales[own])
        return float(g[own] @ C_p @ g[own])

    already = reduction(free)
    explanations = []
    for group in candidates:
        dJ = reduction(free + group) - already
        explanations.append(Explanation(group, dJ, len(group)))
    return sorted(explanations, key=lambda explanation: -explanation.reduction)


def _shortlist(
    analyses: Sequence[ResidualAnalysis], candidates: Sequence[Unknowns]
) -> Sequence[Unknowns]:
    """Keep the candidates with the largest ``g**2 / F``, taking only the diagonal of ``S``."""
    n_rows = sum(len(analysis.sigmas) for analysis in analyses)
    most = max(_FEWEST, _ENTRIES // n_rows)
    if len(candidates) <= most:
        return candidates

    unknowns = _distinct(candidates)
    n_p = len(unknowns)
    F = np.full(n_p, 1e-12)  # never quite zero
    g = np.zeros(n_p)
    for analysis in analyses:
        rows, columns, values = parameter_jacobian(analysis.problem.rows, analysis.x, unknowns)
        H_p = values * (analysis.testable / analysis.sigmas)[rows]
        # Add up each column's entries: g_j = sum_i H_ij r_i, and F_j = sum_i H_ij**2 S_ii.
        g += np.bincount(columns, H_p * analysis.residuals[rows], n_p)
        F += np.bincount(columns, H_p**2 * analysis.variances[rows], n_p)

    score = dict(zip(unknowns, (g**2 / F).tolist(), strict=True))

    def best_score(group: Unknowns) -> float:
        return max(score[unknown] for unknown in group)

    return sorted(candidates, key=best_score, reverse=True)[:most]


def _distinct(groups: Sequence[Unknowns]) -> Unknowns:
    """List the parameters of these groups in order, each once."""
    return tuple(dict.fromkeys(unknown for group in groups for unknown in group))
