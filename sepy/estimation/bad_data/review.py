"""A second opinion on the meters that elimination blamed.

Two errors that agree with each other put the largest residual on a good neighbour, and
elimination then rejects the neighbours one after another. So around each blamed meter, try every
small set of nearby meters as the explanation. A set ``S`` lowers ``J`` by
``r_S' inv(Omega_SS) r_S``, and pays the squared threshold for each member, which is the price
that elimination itself asks. The best set wins.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sepy._frozen import FloatArray, IntArray
from sepy.estimation.bad_data.covariance import ResidualCovariance, stand_ins
from sepy.estimation.result import CRITICAL_SENSITIVITY

_NEIGHBOURS = 14  # the meters tried besides the blamed ones
_MOST_BLAMED, _LARGEST_SET = 6, 4
_LINKED = 0.1  # a smaller correlation between two residuals does not make them neighbours
_BEYOND_DOUBT = 1e3  # sigmas: no linear model holds that far, so such a meter stays rejected
_UNEASY = 0.7  # of the threshold: a lone error is reviewed only beside a residual this large


class Explanation(NamedTuple):
    """A set of meters that explains the residuals around some blamed ones better than they do."""

    instead_of: list[int]
    meters: list[int]
    errors: dict[int, float]  # in sigmas, for the meters of both lists
    statistics: dict[int, float]  # each error over its standard deviation
    guesses: list[int]  # those of ``meters`` whose place another could take


def better_explanation(
    covariance: ResidualCovariance, misfits: FloatArray, blamed: list[int], threshold: float
) -> Explanation | None:
    """Look for a better explanation of the residuals than errors in the blamed meters.

    ``misfits`` are the weighted residuals of the original readings, in or out of the estimate.
    """
    blamed = [k for k in blamed if abs(misfits[k]) < _BEYOND_DOUBT]
    near = {k: _neighbours(covariance, k) for k in blamed}
    spread = np.sqrt(np.maximum(covariance.diagonal, CRITICAL_SENSITIVITY))
    uneasy = np.abs(misfits) > _UNEASY * threshold * spread
    tried = set()
    for k in blamed:
        shared = {j: len(near[k].keys() & near[j].keys()) for j in blamed}
        group = sorted((j for j in blamed if shared[j]), key=lambda j: -shared[j])[:_MOST_BLAMED]
        if frozenset(group) in tried or (len(group) == 1 and uneasy[list(near[k])].sum() < 2):
            continue
        tried.add(frozenset(group))
        pool = {i for j in group for i in near[j]}.difference(blamed)
        others = sorted(pool, key=lambda i: (-sum(near[j].get(i, 0) for j in group), i))
        meters = np.array(group + others[:_NEIGHBOURS])
        found = _best_set(*_all_back_in(covariance, misfits, meters), len(group), threshold)
        if found is not None:
            best, errors, statistics, guesses = found
            return Explanation(
                group,
                meters[best].tolist(),
                dict(zip(meters.tolist(), errors.tolist(), strict=True)),
                dict(zip(meters.tolist(), statistics.tolist(), strict=True)),
                meters[guesses].tolist(),
            )
    return None


def _neighbours(covariance: ResidualCovariance, k: int) -> dict[int, float]:
    """Map meter ``k`` and those most like it to their residuals' squared correlation with it."""
    variances, used = covariance.diagonal, covariance.used
    shared = covariance.columns([k])[:, 0] ** 2 / max(variances[k], CRITICAL_SENSITIVITY)
    total = variances if used[k] else variances + shared
    likeness = used * shared / np.maximum(total, CRITICAL_SENSITIVITY)
    linked = np.flatnonzero(likeness > _LINKED**2)
    closest = linked[np.argsort(-likeness[linked])[:_NEIGHBOURS]]
    return {int(j): float(likeness[j]) for j in closest} | {k: 1.0}


def _all_back_in(
    covariance: ResidualCovariance, misfits: FloatArray, meters: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the residuals of some meters, and their covariance, with all of them in use."""
    out, unit = ~covariance.used[meters], np.eye(len(meters))
    fitted = unit - covariance.columns(meters)[meters]  # the covariance of the fitted values
    gain = np.linalg.solve((unit + fitted)[np.ix_(out, out)], fitted[out]).T
    return misfits[meters] - gain @ misfits[meters[out]], unit - fitted + gain @ fitted[out]


def _best_set(
    r: FloatArray, Omega: FloatArray, n_blamed: int, threshold: float
) -> tuple[IntArray, FloatArray, FloatArray, IntArray] | None:
    """Find the best set of meters, unless that is the first ``n_blamed``."""
    present = _scores(r, Omega, np.arange(n_blamed)[None], threshold)[0]
    best, top = None, present + 1.0  # a draw changes nothing
    for size in range(1, min(n_blamed + 1, _LARGEST_SET, len(r)) + 1):
        sets = _sets(len(r), size)
        scores = _scores(r, Omega, sets, threshold)
        if scores.max() > top:
            best, top = sets[scores.argmax()], scores.max()
    if best is None:
        return None

    inverse = np.linalg.inv(Omega[np.ix_(best, best)] + 1e-9 * np.eye(len(best)))
    weights = Omega[:, best] @ inverse
    left = np.maximum(np.diag(Omega - weights @ Omega[best]), CRITICAL_SENSITIVITY)
    errors, variances = (r - weights @ r[best]) / left, 1 / left
    errors[best], variances[best] = inverse @ r[best], np.diag(inverse)
    twins = stand_ins(Omega[:, best], best.tolist(), left)
    return best, errors, np.abs(errors) / np.sqrt(variances), best[twins.any(axis=0)]


def _scores(r: FloatArray, Omega: FloatArray, sets: IntArray, threshold: float) -> FloatArray:
    """Return what each set takes off ``J``, less its price. The ridge allows critical sets."""
    size = sets.shape[1]
    blocks = Omega[sets[:, :, None], sets[:, None, :]] + 1e-9 * np.eye(size)
    errors = np.linalg.solve(blocks, r[sets][:, :, None])[:, :, 0]
    return np.sum(errors * r[sets], axis=1) - size * threshold**2


@cache
def _sets(n: int, size: int) -> IntArray:
    return np.array(list(combinations(range(n), size)))
