"""Bad data on tie lines, for the coordinators of Van Cutsem and Lo (Gouvêa, section 6.6.2)."""

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError, warn
from sepy.estimation.explanations import Explanation, identify, tie_doubt
from sepy.estimation.residuals import CRITICAL_SENSITIVITY, chi_square_threshold, choose_threshold
from sepy.hierarchy.least_squares import CentralFit, fit_centre, median_angles
from sepy.hierarchy.messages import Coordination, Inbox, Options


def coordinate_by_least_squares(inbox: Inbox, options: Options) -> Coordination:
    """Fit; then find a suspect line, choose its bad end, recover or remove that, and fit again."""
    scan = inbox.scan
    R = scan.sigmas**2
    z = scan.values.copy()
    used = np.ones(len(scan), bool)
    untested = np.ones(len(scan), bool)  # False once a flow is rejected, or has replaced one
    rejected = []
    while True:
        dof = int(used.sum()) - inbox.n_angles
        try:
            fit = fit_centre(inbox, z, used, options)
            converged = True
        except ConvergenceError:  # a wild flow: judge the measurements at the start instead
            u = median_angles(inbox, z)
            fit = CentralFit(u, inbox.turned(u), iterations=0, objective=np.inf, omega=R)
            converged = False
        if not options.bad_data:
            break

        # r_N = |r| / sqrt(Omega_ii), or zero for a flow that cannot be tested
        r = z - inbox.flows(fit.x)
        testable = untested & (fit.omega > CRITICAL_SENSITIVITY * R)
        r_N = np.abs(r) / np.sqrt(np.where(testable, fit.omega, np.inf))

        J_limit = options.inflation * chi_square_threshold(max(dof, 1), alpha=options.alpha)
        suspect = _suspect(inbox, z, fit.u, r, r_N, fit.objective > J_limit, options)
        if suspect is None:
            break
        bad = _bad_end(inbox, suspect, r_N, options)
        rejected.append(scan.labels[bad])
        untested[bad] = False

        far = inbox.far_end[bad]
        if inbox.is_active[bad] and far >= 0 and untested[far]:
            # Recover it from the line's other end and losses: z_kl = -z_lk + r_s (z_lk / V_l)**2
            V_l = inbox.local[1, inbox.model.location.bus[far]]
            r_s = inbox.ties.r[inbox.line[bad]]
            z[bad] = -z[far] + r_s * (z[far] / V_l) ** 2
            untested[far] = False
        else:
            used[bad] = False

    if not converged:
        raise ConvergenceError(
            "The coordinator did not converge. A tie flow may be far off, which "
            'bad_data="normalized" looks for, or max_iterations too low.'
        )
    return inbox.reply(
        fit.u,
        fit.x,
        iterations=fit.iterations,
        objective=float(fit.objective),
        dof=dof,
        rejected=tuple(rejected),
    )


def _suspect(
    inbox: Inbox,
    z: FloatArray,
    u: FloatArray,
    r: FloatArray,
    r_N: FloatArray,
    alarm: bool,
    options: Options,
) -> int | None:
    """Return a measurement on the line that the rule suspects, if there is one.

    ``alarm`` says whether ``J_c`` has failed its chi-square test.
    """
    sigmas = inbox.scan.sigmas
    far = inbox.far_end
    limit = choose_threshold(np.ones(len(z), bool), options.alpha, options.threshold)
    candidates: BoolArray = r_N > 0

    rule = options.rule
    if rule == "balance":
        # r_kl + r_lk is the sum of the two measurements less the losses, which u hardly changes.
        paired = candidates & (far >= 0) & candidates[far]
        imbalance = paired * np.abs(r + r[far]) / np.hypot(sigmas, sigmas[far])
        if imbalance.max() ** 2 > options.inflation * limit**2:
            return int(imbalance.argmax())
        # A line that is measured at one end has no balance, and falls to another rule.
        candidates &= ~paired
        rule = "plain" if options.method == "van_cutsem" else "modified"

    if rule == "modified":  # only flows far from what the areas' own states give
        h = inbox.flows(inbox.turned(u))
        candidates &= np.abs(z - h) > options.tolerance * np.abs(h)

    r_W = np.abs(r) / sigmas
    sizes = candidates * (r_N if options.bad_data == "normalized" else r_W)
    if alarm and sizes.max() > limit:
        return int(sizes.argmax())
    return None


def _bad_end(inbox: Inbox, suspect: int, r_N: FloatArray, options: Options) -> int:
    """Choose between a suspect and its rivals, and warn if the choice is a guess.

    A bad tie flow spoils the equivalent injection at its own end, so the balance rule first asks
    whether just one area rejected that. Otherwise the larger normalised residual decides.
    """
    far = int(inbox.far_end[suspect])
    if far >= 0 and r_N[far] > 0:
        rivals = [suspect, far]
    else:  # its rivals are the other lines that are measured at one end
        alike = (inbox.far_end < 0) & (inbox.is_active == inbox.is_active[suspect])
        alike &= r_N <= r_N[suspect]
        alike[suspect] = False
        rivals = [suspect, *np.flatnonzero(alike).tolist()]

    flagged = [k for k in rivals if inbox.flagged[k]]
    if options.rule == "balance" and len(flagged) == 1 and flagged[0] in (suspect, far):
        return flagged[0]

    # Removing a measurement would take r_N**2 off J_c.
    explanations = [Explanation(k, r_N[k] ** 2) for k in rivals]
    best = [int(explanation.cause) for explanation in identify(explanations, 0.0)]
    if len(best) > 1:
        warn(tie_doubt([inbox.scan.labels[k] for k in best]))
    return best[0]
