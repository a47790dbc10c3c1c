"""Self-checks for chapter 16."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sepy.feeders.parts import BALANCED
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.ch16.build import Radial, branch_current


def exercise_1() -> Check:
    V, S = BALANCED[1:], 0.230 + 0.132j
    shares = S * V * [1, -1] / (V[0] - V[1])
    return expect(
        shares,
        names=[Names("nodes", ["phase 2", "phase 3"])],
        mistakes={
            "The two voltages differ in angle, so the shares are not equal.": np.full(2, S / 2),
            "Phase 2 comes first, and leads phase 3.": shares[::-1],
            "The current that leaves by phase 2 returns by phase 3.": shares * [1, -1],
        },
    )


def exercise_2() -> Check:
    def kron(Z: Any, phases: int) -> Any:
        return np.linalg.inv(np.linalg.inv(Z)[:phases, :phases])

    def one_neutral(Z: Any, phases: int) -> Any:
        return kron(Z[: phases + 1, : phases + 1], phases)

    def primitive(size: int) -> Any:
        M = np.random.default_rng(size).uniform(0.1, 0.4, (2, size, size))
        return (M[0] + M[0].T + np.eye(size)) + 2j * (M[1] + M[1].T + np.eye(size))

    phases = Names("phases", ["phase 1", "phase 2", "phase 3"])
    return expect_function(
        kron,
        [
            Trial((primitive(4), 3), "three phases and a neutral", names=[phases]),
            Trial((primitive(6), 3), "three phases and three neutrals", names=[phases]),
            Trial((primitive(2), 1), "one phase and a neutral"),
        ],
        rules={
            "All the other conductors are neutrals, and there may be several.": one_neutral,
            "The number of phases is given.": lambda Z, n: kron(Z, min(3, len(Z))),
        },
        mistakes={
            "A neutral carries current, so it cannot just be left out.": lambda Z, n: Z[:n, :n],
        },
    )


def exercise_3() -> Check:
    def share(forecast: Any, sigma: Any, head: float, sigma_head: float, power: int = 2) -> Any:
        spread = np.sum(sigma**power) + sigma_head**power
        return forecast + sigma**power / spread * (head - forecast.sum())

    def by_solving(forecast: Any, sigma: Any, head: float, sigma_head: float) -> Any:
        G = np.diag(sigma**-2) + sigma_head**-2
        return np.linalg.solve(G, forecast / sigma**2 + head / sigma_head**2)

    rng = np.random.default_rng(0)

    def trial(n: int, most_bytes: int | None = None) -> Trial:
        arguments = (rng.uniform(0.1, 0.4, n), rng.uniform(0.01, 0.1, n), 0.3 * n, 0.05)
        names = [Names.numbered("loads", "load", n)]
        return Trial(arguments, f"{n} loads", names=names, most_bytes=most_bytes)

    return expect_function(
        share,
        [trial(2), trial(6), trial(600, most_bytes=4 * 600**2)],  # half of an n by n matrix
        rules={"Solve no linear system.": by_solving},
        mistakes={
            "The head's meter has an error too.": lambda f, s, head, _: share(f, s, head, 0.0),
            "The shares follow the variances.": partial(share, power=1),
        },
    )


def exercise_4() -> Check:
    def worth(C: Any, H_new: Any, sigma: Any) -> Any:
        HC = H_new @ C
        return np.sum(HC**2, axis=1) / (sigma**2 + np.sum(HC * H_new, axis=1))

    def by_inverting(C: Any, H_new: Any, sigma: Any) -> Any:
        G = np.linalg.inv(C)
        gains = [G + np.outer(row, row) / s**2 for row, s in zip(H_new, sigma, strict=True)]
        return np.array([np.trace(C - np.linalg.inv(gain)) for gain in gains])

    def one_after_another(C: Any, H_new: Any, sigma: Any) -> Any:
        reductions = []
        for row, s in zip(H_new, sigma, strict=True):
            correction = np.outer(C @ row, C @ row) / (s**2 + row @ C @ row)
            reductions.append(np.trace(correction))
            C = C - correction
        return np.array(reductions)

    rng = np.random.default_rng(1)

    def trial(about: str, C: Any, candidates: int) -> Trial:
        H_new = rng.normal(size=(candidates, len(C)))
        names = [Names.numbered("candidates", "candidate", candidates)]
        return Trial((C, H_new, rng.uniform(0.5, 2, candidates)), about, names=names)

    M = rng.normal(size=(5, 5))
    one_known = np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 0]])
    return expect_function(
        worth,
        [
            trial("five states", M @ M.T + np.eye(5), 7),
            trial("three states, of which one is known exactly", one_known, 2),
        ],
        rules={
            "Take each candidate alone.": one_after_another,
            "Return the reduction in the sum, and not what is left.": lambda C, H, s: (
                np.trace(C) - worth(C, H, s)
            ),
            "Invert no matrix.": by_inverting,
        },
        mistakes={
            "The formula needs the meter's variance.": lambda C, H, s: worth(C, H, np.sqrt(s)),
        },
    )


def _random_feeder(buses: int, seed: int) -> tuple[Any, ...]:
    """Draw a tree with laterals and capacitors, loads that may generate, and flow meters."""
    rng = np.random.default_rng(seed)
    nodes_at, parent, phase, blocks = [{0: -1, 1: -1, 2: -1}], list[int](), list[int](), []
    for k in range(buses):
        above = nodes_at[rng.integers(max(0, k - 3), k + 1) if k > 1 else k]
        phases = [p for p in above if k < 2 or rng.random() < 0.85] or list(above)
        nodes_at.append({p: len(parent) + i for i, p in enumerate(phases)})
        blocks.append(list(nodes_at[-1].values()))
        parent += [above[p] for p in phases]
        phase += phases
    N = len(parent)
    Z = np.zeros((N, N), complex)
    for block in blocks:
        own = (0.05 + 0.08j) * np.eye(len(block))
        Z[np.ix_(block, block)] = (own + 0.02 + 0.06j) * rng.uniform(0.5, 1.5) / buses
    tree = Radial(np.array(parent), np.array(phase), Z, np.diag(0.05j * (rng.random(N) < 0.2)))
    metered = np.array([0, 1, 2, 4, N // 2])
    loads = (rng.uniform(-0.5, 2, N) + 1j * rng.uniform(0, 1, N)) * 3 / N
    below = loads.copy()
    for k in range(N - 1, 2, -1):
        below[parent[k]] += below[k]
    S = np.concatenate([loads, below[metered] * rng.uniform(0.7, 1.3, 5)])
    sigma = np.hstack([rng.uniform(0.01, 0.08, (2, N)), np.full((2, 5), 0.01)])
    return tree, BALANCED * [1.04, 1.02, 1.05] * np.exp(0.4j), metered, S, sigma


def _estimate(tree: Radial, V_head: Any, metered: Any, S: Any, sigma: Any, *, without: str) -> Any:
    """The branch-current estimator, without one of its steps."""
    N = len(tree.parent)
    at_head = tree.parent < 0
    A = np.eye(N)
    A[tree.parent[~at_head], np.flatnonzero(~at_head)] = -1
    H = np.vstack([A, np.eye(N)[metered]])
    fit_P, fit_Q = (np.linalg.solve(H.T * w @ H, H.T * w) for w in sigma**-2)
    V_start = V_head[tree.phase]
    u = np.ones(N) if without == "turning" else V_start / np.abs(V_start)

    V = V_start
    for _ in range(1 if without == "repeating" else 30):
        V_meter = np.where(at_head, V_start, V[tree.parent])
        if without == "parent's end":
            V_meter = V
        elif without == "latest voltage":
            V_meter = V_start
        loads = np.conj(S[:N] / V) + tree.Y_shunt @ V
        flows = np.conj(S[N:] / V_meter[metered])
        z = np.concatenate([loads / u, flows / u[metered]])
        I_b = u * (fit_P @ z.real + 1j * (fit_Q @ z.imag))
        V = V_start - np.linalg.solve(A.T, tree.Z @ I_b)  # the forward sweep
    return V


def exercise_5() -> Check:
    def trial(buses: int, seed: int) -> Trial:
        arguments = _random_feeder(buses, seed)
        phase = arguments[0].phase
        groups = {f"nodes of phase {p}": phase == p for p in range(3)}
        nodes = Names("nodes", [f"node {k}" for k in range(len(phase))], groups)
        return Trial(arguments, f"a feeder of {buses} buses", names=[nodes])

    # The voltages behind a switch never move, which must not pass for convergence.
    switched = trial(8, seed=1)
    switched.arguments[0].Z[:3, :3] = 0
    switched = replace(switched, about="a feeder of 8 buses that begins with a closed switch")

    def changed(change: Any) -> Any:
        return lambda tree, *rest: branch_current(change(tree), *rest)

    return expect_function(
        branch_current,
        [trial(2, seed=3), switched, trial(25, seed=2)],
        rules={
            "A drop depends on the other phases' currents too.": changed(
                lambda tree: tree._replace(Z=np.diag(np.diag(tree.Z)))
            ),
            "The shunts draw current too.": changed(
                lambda tree: tree._replace(Y_shunt=0 * tree.Y_shunt)
            ),
            "A flow is measured at the parent's end.": partial(_estimate, without="parent's end"),
            "A flow's equivalent current uses the latest voltage at its meter.": partial(
                _estimate, without="latest voltage"
            ),
            "In (16.6), each phase's angles are measured from its voltage at the head.": partial(
                _estimate, without="turning"
            ),
            "The imaginary parts take the weights of Q.": lambda tree, V, metered, S, sigma: (
                branch_current(tree, V, metered, S, sigma[[0, 0]])
            ),
            "Repeat until no voltage moves.": partial(_estimate, without="repeating"),
        },
        mistakes={
            "A weight is one over the variance.": lambda tree, V, metered, S, sigma: branch_current(
                tree, V, metered, S, np.sqrt(sigma)
            ),
        },
        rtol=0,
        atol=1e-6,
    )
