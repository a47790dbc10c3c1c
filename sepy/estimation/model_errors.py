"""Rejections that share a cause: a wrong sign convention, or a wrong model of a branch."""

from collections.abc import Sequence

import numpy as np

from sepy._frozen import BoolArray, IntArray
from sepy.errors import advice, name_some
from sepy.estimation.residuals import ResidualAnalysis
from sepy.metering.kinds import THETA, P, Q

_LOSSES = 0.1  # the share of a flow that may be missing at the other end
_SEVERAL = 3
WRONG_SIGNS = "would fit with the opposite sign"  # a report on a series looks for these words


def why_signs_suspect(analysis: ResidualAnalysis, rejected: Sequence[int]) -> str | None:
    """Word the warning for several rejected powers that fit with their sign reversed, if any."""
    if len(rejected) < _SEVERAL:
        return None
    rows = np.array(rejected)
    r = analysis.residuals[rows]
    spread = np.sqrt(analysis.variances[rows])
    z = analysis.problem.z[rows] / analysis.sigmas[rows]
    r_reversed = r - 2 * z  # the residual of -z

    is_power = np.isin(analysis.problem.scan.plan.codes[rows], (P, Q))
    within_noise = np.abs(r_reversed) < 3 * spread
    much_better = np.abs(r_reversed) < np.abs(r) / 2
    fit = is_power & within_noise & much_better
    if fit.sum() < max(_SEVERAL, len(rows) / 2):
        return None
    return (
        f"{name_some(analysis.problem.labels(rows[fit]))} {WRONG_SIGNS}. A "
        "power is positive from its bus into the network, so a load is negative."
    )


def why_model_suspect(analysis: ResidualAnalysis, rejected: Sequence[int]) -> str | None:
    """Word the warning for rejections that gather around one branch, or return None.

    A wrong status or parameter sends a false flow through a branch. Three or more rejections then
    fall on its two ends, or two with opposite errors that no measured flow on it refutes.
    Independent failures rarely do either.
    """
    if len(rejected) < 2 or not analysis.problem.model.balanced:
        return None
    model = analysis.problem.model
    net = model.network
    rows = np.array(rejected)
    codes = model.plan.codes[rows]
    bus = model.location.bus[rows]
    branch = model.location.branch[rows]
    opposite = _opposite_errors(analysis, rows)

    groups = {}
    rejections_at_both_ends = np.isin(net.from_index, bus) & np.isin(net.to_index, bus)
    for k in np.flatnonzero(rejections_at_both_ends):
        # The branch's flow is in its own flow measurements, and in the injections at its ends.
        includes_it = ((branch < 0) | (branch == k)) & (codes > THETA)
        at_from = includes_it & (bus == net.from_index[k])
        at_to = includes_it & (bus == net.to_index[k])
        several = at_from.any() and at_to.any() and (at_from | at_to).sum() >= _SEVERAL

        flows_that_fit = analysis.problem.used & (model.location.branch == k)
        refuted = np.isin(codes, model.plan.codes[flows_that_fit])
        false_flow = opposite[np.ix_(at_from & ~refuted, at_to)].any()
        if several or false_flow:
            groups[net.branch_labels[k]] = rows[at_from | at_to]
    if not groups:
        return None
    label = max(groups, key=lambda label: len(groups[label]))
    remedy = advice(
        "Run validate_topology, and then validate_parameters.",
        "The options --correct-topology and --validate-parameters test both.",
    )
    return (
        f"{name_some(analysis.problem.labels(groups[label]))} all failed around branch {label}, so "
        "the status or the parameters of that branch, or of one near it, may be wrong, and those "
        f"measurements good. {remedy}"
    )


def _opposite_errors(analysis: ResidualAnalysis, rows: IntArray) -> BoolArray:
    """Mark each pair of rejected powers of one kind whose errors cancel, but for some losses."""
    codes = analysis.problem.scan.plan.codes[rows]
    sigmas = analysis.sigmas[rows]
    errors = analysis.residuals[rows] * sigmas
    spreads = np.sqrt(analysis.variances[rows]) * sigmas

    sums = np.abs(np.add.outer(errors, errors))
    allowed = 2 * np.hypot.outer(spreads, spreads) + _LOSSES * np.abs(errors)
    same_power = np.equal.outer(codes, codes) & np.isin(codes, (P, Q))
    return same_power & (sums < allowed)
