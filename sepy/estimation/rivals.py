"""Other places for the blame: measurements and constraints that explain the same residuals.

Everything here is worked out from columns of the sensitivity matrix ``S``, with no new estimate.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from sepy._frozen import FloatArray, IntArray
from sepy.errors import name_some
from sepy.estimation.explanations import Explanation, ties_with
from sepy.estimation.residuals import CRITICAL_SENSITIVITY, ResidualAnalysis
from sepy.metering.kinds import P, Q
from sepy.observability.criticality import critical_structure

# Three bounds on the correlation between two residuals.
_RELATED = 0.5  # above this they may be rivals
_INTERACTING = 0.1  # above this their errors are reviewed together
_INDEPENDENT = 0.01  # below this one does not affect the other

_NEARBY_CONSTRAINTS = 4  # tested at one solve each
_NEIGHBOURS = 12  # the measurements among which a better set is sought
_LARGEST_SET = 4


def rivals(analysis: ResidualAnalysis, k: int) -> list[int]:
    """List the measurements that could have been rejected instead of ``k``, the likeliest first.

    ``k`` is not in use. One step of Sherman and Morrison's formula puts it back, and gives the
    squared normalised residual that every measurement would then have.
    """
    r = analysis.residuals
    variances = analysis.variances
    column = analysis.column(k)

    # The residuals and their variances with k in use, and the part of each variance due to k.
    shared = column**2 / variances[k]
    r_with = r + column * r[k] / variances[k]
    variances_with = variances + shared

    testable = analysis.used & ~analysis.exact & (variances_with > CRITICAL_SENSITIVITY)
    related = testable & (shared > _RELATED**2 * variances_with)
    own_reduction = r[k] ** 2 / variances[k]
    tied = {}
    for j in np.flatnonzero(related).tolist():
        reduction = r_with[j] ** 2 / variances_with[j]
        if ties_with(own_reduction, reduction):
            tied[j] = reduction
    return sorted(tied, key=lambda j: -tied[j])


def critical_set(analysis: ResidualAnalysis, k: int, together: Sequence[int] = ()) -> list[int]:
    """List the critical set that measurement ``k`` would be in, were it in use, if there is one.

    ``together`` are other measurements that would come back into use with it.
    """
    problem = analysis.problem
    if not problem.model.balanced:
        # The numerical test: without k, each other member is critical.
        others = [j for j in rivals(analysis, k) if not analysis.testable[j]]
        return sorted([k, *others]) if others else []

    used = analysis.used.copy()
    used[[k, *together]] = True
    _, set_index = critical_structure(problem.rows, used)
    if set_index[k] < 0:
        return []
    members = np.flatnonzero(set_index[: len(problem.scan)] == set_index[k]).tolist()
    return members if len(members) > 1 else []


def critical_set_doubt(members: Sequence[str], when: str = "") -> str:
    """Word the warning for an error in a critical set."""
    return (
        f"There is a gross error among {name_some(members)}, but they form a critical set{when}: "
        "their residuals cannot tell them apart."
    )


def nearby_exact_rows(analysis: ResidualAnalysis, k: int) -> list[int]:
    """List the few constraints or virtual measurements whose errors would show most in ``k``."""
    if not analysis.exact.any():
        return []
    nearness = analysis.nearness_of_exact_rows(k)
    nearest = np.argsort(-nearness)[:_NEARBY_CONSTRAINTS]
    return [int(j) for j in nearest if nearness[j] > 0]


def at_fault(analysis: ResidualAnalysis, k: int) -> Explanation:
    """Blame the measurement ``k``, unless an exact row near it explains far more.

    A constraint or a virtual measurement has no residual: its error shows only in those of good
    measurements.
    """
    measurement = Explanation(k, float(analysis.normalized[k] ** 2))
    exact_rows = [
        Explanation(j, analysis.normalized_multiplier(j) ** 2)
        for j in nearby_exact_rows(analysis, k)
    ]
    best = max(exact_rows, key=lambda row: row.reduction, default=measurement)
    return measurement if ties_with(best.reduction, measurement.reduction) else best


def other_power(analysis: ResidualAnalysis, k: int) -> int | None:
    """Find the Q that goes with the P in row ``k``, or the reverse, if it can be tested too."""
    plan = analysis.problem.rows.plan
    if plan.codes[k] not in (P, Q):
        return None
    same_place = (plan.buses == plan.buses[k]) & (plan.to_buses == plan.to_buses[k])
    same_place &= plan.circuits == plan.circuits[k]
    alike = analysis.exact if analysis.exact[k] else analysis.testable
    other_kind = Q if plan.codes[k] == P else P
    found = np.flatnonzero(same_place & alike & (plan.codes == other_kind))
    return int(found[0]) if len(found) else None


def independent_failures(analysis: ResidualAnalysis, k: int, threshold: float) -> list[int]:
    """List what would be rejected after ``k``, for as long as none interacts with one before it."""
    normalized = analysis.normalized
    spread = np.sqrt(np.maximum(analysis.variances, 0))
    affected = np.zeros(len(spread), bool)
    found: list[int] = []
    while True:
        # Rejecting k takes its share out of every residual that is correlated with its own.
        covariances = analysis.column(k) * analysis.testable
        correlations = covariances / np.maximum(spread * spread[k], 1e-9)
        normalized -= correlations * normalized[k]
        affected |= np.abs(correlations) > _INDEPENDENT

        k = int(np.abs(normalized).argmax())
        if abs(normalized[k]) <= threshold or affected[k]:
            return found
        found.append(k)


def exchanges(
    analysis: ResidualAnalysis, rejected: Sequence[int], threshold: float
) -> Iterator[tuple[list[int], list[int]]]:
    """Propose better rejections, each as the measurements to take back and those to put out."""
    for group in _interacting_groups(analysis, rejected):
        if len(group) == 1 and not rivals(analysis, group[0]):
            continue
        better = best_set(analysis, group, threshold)
        back = [k for k in group if k not in better]
        out = [k for k in better if k not in group]
        if back or out:
            yield back, out


def _interacting_groups(analysis: ResidualAnalysis, rejected: Sequence[int]) -> list[list[int]]:
    """Group each rejected measurement with those that it interacts with, and with theirs."""
    rows = np.array(rejected)
    covariances = np.array([analysis.column(k)[rows] for k in rows])
    spread = np.sqrt(analysis.variances[rows])
    interacts = np.abs(covariances) > _INTERACTING * np.outer(spread, spread)
    np.fill_diagonal(interacts, True)
    within_two_steps = interacts @ interacts

    groups = []
    for members in within_two_steps:
        group = rows[members].tolist()
        if group not in groups:
            groups.append(group)
    return groups


def best_set(analysis: ResidualAnalysis, group: Sequence[int], threshold: float) -> list[int]:
    """Find the set of nearby measurements that best explains what a rejected group does.

    Errors that conform put the largest residual on a good neighbour. So every small set ``B`` is
    tried: it reduces ``J`` by ``r_B' inv(S_BB) r_B``, and pays the price of each member. This is
    the combinatorial identification of Monticelli, Wu and Yen (1986), within a neighbourhood.
    """
    pool = [*group, *_neighbours(analysis, group)]
    r, S = _with_group_in_use(analysis, pool, len(group))

    # Sets are positions in the pool. The group itself is the one to beat, and a draw keeps it.
    best = np.arange(len(group))
    to_beat = _gains(r, S, best[np.newaxis], threshold)[0] + 1.0
    largest = min(len(group) + 1, _LARGEST_SET, len(pool))
    for size in range(1, largest + 1):
        sets = np.array(list(combinations(range(len(pool)), size)))
        gains = _gains(r, S, sets, threshold)
        if gains.max() > to_beat:
            best = sets[gains.argmax()]
            to_beat = gains.max()
    return [pool[i] for i in best]


def _neighbours(analysis: ResidualAnalysis, group: Sequence[int]) -> list[int]:
    """List the measurements in use whose residuals would be most like those of the group."""
    shared = sum(analysis.column(k) ** 2 / analysis.variances[k] for k in group)
    shared = shared * (analysis.used & ~analysis.exact)
    likeness = shared / np.maximum(analysis.variances + shared, CRITICAL_SENSITIVITY)
    nearest = np.argsort(-likeness)[:_NEIGHBOURS]
    return nearest[likeness[nearest] > 0].tolist()


def _with_group_in_use(
    analysis: ResidualAnalysis, pool: Sequence[int], n: int
) -> tuple[FloatArray, FloatArray]:
    """Return the pool's residuals and their covariance, with its first ``n`` back in use.

    This is Woodbury's formula, on the covariance ``K = I - S`` of the fitted values.
    """
    rows = list(pool)
    unit = np.eye(len(rows))
    K = unit - np.array([analysis.column(k)[rows] for k in rows])
    pull = np.linalg.solve((unit + K)[:n, :n], K[:n]).T  # of each returning row on each fit

    r = analysis.residuals[rows]
    r_with = r - pull @ r[:n]
    S_with = unit - K + pull @ K[:n]
    return r_with, S_with


def _gains(r: FloatArray, S: FloatArray, sets: IntArray, threshold: float) -> FloatArray:
    """Return the reduction ``r_B' inv(S_BB) r_B`` less the price, for each row ``B`` of sets."""
    size = sets.shape[1]
    r_B = r[sets]
    S_BB = S[sets[:, :, np.newaxis], sets[:, np.newaxis, :]]
    ridge = 1e-9 * np.eye(size)  # S_BB is singular if B holds a critical set
    errors = np.linalg.solve(S_BB + ridge, r_B[:, :, np.newaxis])[:, :, 0]
    reductions = np.sum(errors * r_B, axis=1)
    return reductions - size * threshold**2
