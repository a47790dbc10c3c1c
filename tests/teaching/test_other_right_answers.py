"""Right answers to chapters 9 to 16, written otherwise than the solutions, pass the self-checks."""

import contextlib

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import sepy
from sepy.teaching.build import h, jacobian, make_model, wls
from sepy.teaching.verdicts import RIGHT, find, verdict

ANSWERS = {}


def answers(exercise):
    def register(function):
        ANSWERS[exercise] = function
        return function

    return register


def least_squares(A, b, w):
    root = np.sqrt(w)
    return np.linalg.lstsq(root[:, None] * A, root * b)[0]


def sensitivities(H, w):
    Q, _ = np.linalg.qr(np.sqrt(w)[:, None] * H)
    return np.maximum(1 - np.sum(Q**2, axis=1), 1e-6)


def reweighted(model, z, x, weights_of):
    step = np.inf
    while np.linalg.norm(step) > 1e-8:
        r = z - h(x, model)
        step = least_squares(jacobian(x, model), r, weights_of(r))
        x += step
    return x


@answers("9.3")
def location(z, windows):
    x = sum(z) / len(z)
    for eta in windows:
        last = np.inf
        while abs(x - last) > 1e-6:
            last = x
            x = np.average(z, weights=np.exp(-0.5 * ((z - x) / eta) ** 2))
    return x


@answers("9.6a")
def schweppe_huber(model, z, w, c):
    x, _, H = wls(model, z, w)
    corner = c * np.sqrt(sensitivities(H, w) / w)
    return reweighted(model, z, x, lambda r: np.where(abs(r) <= corner, w, w * corner / abs(r)))


@answers("9.6b")
def halving_correntropy(model, z, w, threshold):
    x, r, H = wls(model, z, w)
    Omega = sensitivities(H, w) / w
    c = max(abs(r) / np.sqrt(Omega))
    halvings = max(1, int(np.ceil(np.log2(c / threshold))))
    for width in np.maximum(c / 2.0 ** np.arange(1, halvings + 1), threshold):
        eta_squared = width**2 * Omega
        x = reweighted(model, z, x, lambda r, s=eta_squared: w * np.exp(-(r**2) / (2 * s)))
    return x, [i for i, r_i in enumerate(z - h(x, model)) if w[i] * r_i**2 > threshold**2]


@answers("10.6b")
def hybrid_wls(model, z, w, H_pmu, z_pmu, w_pmu):
    """SCADA's own estimate is the start, and the frame's angle is one more unknown."""
    x, _, _ = wls(model, z, w)
    N = H_pmu.shape[1]

    def phasors(x, frame):
        return x[N - 1 :] * np.exp(1j * (frame + np.insert(x[: N - 1], model.reference, 0)))

    frame = np.angle(z_pmu[0] / (H_pmu[0] @ phasors(x, 0)))
    for _ in range(6):
        V = phasors(x, frame)
        by_angle = np.delete(1j * H_pmu * V, model.reference, axis=1)
        slopes = np.column_stack([by_angle, H_pmu * V / abs(V), 1j * H_pmu @ V])
        H = np.vstack([np.pad(jacobian(x, model), [(0, 0), (0, 1)]), slopes.real, slopes.imag])
        r_pmu = z_pmu - H_pmu @ V
        r = np.r_[z - h(x, model), r_pmu.real, r_pmu.imag]
        step = least_squares(H, r, np.r_[w, w_pmu, w_pmu])
        x = x + step[:-1]
        frame += step[-1]
    return phasors(x, frame)


@answers("11.3")
def offset(pmu, prior):
    return np.median((pmu - prior + np.pi) % (2 * np.pi) - np.pi)


@answers("15.5a")
def kalman_update(model, z, w, x_bar, C_bar):
    """In the covariance form, on the measurements that have weight."""
    used = w > 0
    x = x_bar
    for _ in range(12):
        H = jacobian(x, model)[used]
        K = np.linalg.solve(H @ C_bar @ H.T + np.diag(1 / w[used]), H @ C_bar).T
        x = x_bar + K @ ((z - h(x, model))[used] - H @ (x_bar - x))
    return x, C_bar - K @ H @ C_bar


@answers("11.6a")
def wls_with_prior(model, z, w, x_prior, G_prior):
    x, _ = kalman_update(model, z, w, x_prior, np.linalg.inv(G_prior))
    H = jacobian(x, model)
    return x, G_prior + H.T @ np.diag(w) @ H


@answers("12.4")
def parameter_covariance(H, H_p, sigma):
    W = sparse.diags_array(sigma**-2)
    cross = H.T @ (W @ H_p)
    return np.linalg.inv(H_p.T @ (W @ H_p) - cross.T @ np.linalg.inv(H.T @ (W @ H)) @ cross)


@answers("12.8a")
def parameter_multipliers(H, H_p, r, w):
    unexplained = [column - H @ least_squares(H, column, w) for column in H_p.T]
    return [column @ (w * r) / np.sqrt(w @ column**2) for column in unexplained]


@answers("14.5a")
def find_buses(nodes, switches):
    joined = np.zeros((len(nodes), len(nodes)))
    for k, l, closed in switches:
        joined[nodes.index(k), nodes.index(l)] += closed
    count, bus = connected_components(joined, directed=False)
    return [set(np.array(nodes)[bus == b]) for b in range(count)]


@answers("14.5b")
def branch_tests(net, plan, w, r, H):
    """As the fall of J in a fit to what the state leaves unexplained of each column of M."""
    where = plan.locate(net)
    Q, _ = np.linalg.qr(np.sqrt(w)[:, None] * H)
    u = np.sqrt(w) * r
    tests = []
    for k, ends in enumerate(zip(net.from_index, net.to_index, strict=True)):
        sign = np.select([where.bus == end for end in ends], [1, -1])
        sign *= np.isin(where.branch, [-1, k])
        M = np.column_stack([np.sqrt(w) * sign * plan.is_kind(kind) for kind in "PQ"])
        A = M - Q @ (Q.T @ M)
        tests.append(np.sum((A @ np.linalg.lstsq(A, u)[0]) ** 2))
    return tests


@answers("14.5c")
def wrong_status(net, scan):
    z = scan.values
    w = scan.sigmas**-2
    _, r, H = wls(make_model(net, scan.plan), z, w)
    falls = [(max(16, *(w * r**2 / sensitivities(H, w))), "none")]
    for k in np.argsort(branch_tests(net, scan.plan, w, r, H))[-5:]:
        label = net.branch_labels[k]
        with contextlib.suppress(sepy.InputError):  # all that the exercise asks to catch
            model = make_model(net.with_branch(label, in_service=not net.in_service[k]), scan.plan)
            falls.append((w @ r**2 - w @ wls(model, z, w)[1] ** 2, label))
    return max(falls)[1]


@answers("16.3")
def share(forecast, sigma, head, sigma_head):
    per_variance = (head - sum(forecast)) / (sigma @ sigma + sigma_head**2)
    return [load + per_variance * s**2 for load, s in zip(forecast, sigma, strict=True)]


@answers("16.4")
def worth(C, H_new, sigma):
    return [row @ C @ C @ row / (s**2 + row @ C @ row) for row, s in zip(H_new, sigma, strict=True)]


@pytest.mark.parametrize("exercise", ANSWERS)
def test_another_right_answer_passes(exercise):
    assert verdict(find(exercise)(), ANSWERS[exercise]) == RIGHT
