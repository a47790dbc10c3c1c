"""Observability and error bars where switches and secondaries lie ten orders apart."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

import sepy
from sepy.feeders.parts import GROUND, Load, Source, series_element
from sepy.linalg.covariance import state_variances, variances
from sepy.linalg.givens import prior_triangle, rotate
from sepy.linalg.pattern import analyse_pattern

HEAD = [f"{kind}(0.{phase}-1)" for kind in "PQ" for phase in "123"]
SIGMAS = {"V": 0.004, "P": 0.01, "Q": 0.01}


def stiff_feeder(n, seed):
    """A tree in which every third section is a switch, with a long secondary at each bus."""
    rng = np.random.default_rng(seed)
    elements = []
    loads = []
    for k in range(1, n + 1):
        size = 1e-9 if k % 3 == 0 else 1e-3
        Z = size * (1 + 2j) * (np.eye(3) + 0.4)
        ends = (str(rng.integers(1, k)) if k > 1 else "0", str(k))
        elements.append(series_element(ends, (1, 2, 3), Z, 0 * Z, np.ones(3)))
        phase = k % 3 + 1
        Z = np.array([[4 + 2j]])
        elements.append(series_element((str(k), f"x{k}"), (phase,), Z, 0 * Z, np.ones(1)))
        loads.append(Load(f"x{k}.{phase}", GROUND, 0.005 + 0.002j))
    nodes = tuple(dict.fromkeys(node for element in elements for node in element.nodes))
    source = Source(nodes[:3], 1.0, 1e-4j * np.eye(3))
    return sepy.Feeder("stiff", nodes, np.ones(len(nodes)), tuple(elements), tuple(loads), source)


def plan_of(feeder):
    meters = feeder.plan([*HEAD, "V(0.1)", "V(0.2)", "V(x2.3)"], SIGMAS)
    return meters + feeder.pseudo_measurements().plan


@pytest.mark.parametrize("seed", range(4))
def test_square_root_variances_are_those_of_the_dense_inverse(seed):
    rng = np.random.default_rng(seed)
    n, m = 25, 70  # sparse enough for a forest of several trees, in which children skip buses
    rows = [rng.choice(n, rng.integers(1, 4), replace=False) for _ in range(m)]
    rows = [row[(row < 15) == (row[0] < 15)] for row in rows]
    start = np.cumsum([0, *map(len, rows)])
    columns = np.concatenate(rows)
    H = rng.standard_normal((len(columns), 2))
    w = rng.uniform(0.1, 9, m) * (rng.random(m) < 0.8)
    pattern = analyse_pattern(start, columns, n)
    triangle = rotate(prior_triangle(pattern, np.full((2, n), 0.1)), H, w, np.zeros(m))

    dense = np.zeros((m, 2, n))
    dense[np.repeat(np.arange(m), np.diff(start)), :, columns] = H
    dense = dense.reshape(m, -1)
    covariance = np.linalg.inv(dense.T * w @ dense + 0.1 * np.eye(2 * n))
    of_states, of_rows = variances(triangle, H)
    assert of_states.ravel() == pytest.approx(covariance.diagonal(), rel=1e-9)
    assert (state_variances(triangle) == of_states).all()
    assert of_rows == pytest.approx(np.diag(dense @ covariance @ dense.T), rel=1e-9)


def test_error_bars_beside_a_switch_match_ninety_digit_arithmetic():
    feeder = stiff_feeder(3, seed=0)
    scan = sepy.simulate(feeder, plan_of(feeder), feeder.power_flow(), seed=1)
    estimate = sepy.estimate_wls(feeder, scan)
    H = estimate._problem.rows.jacobian(estimate).toarray()
    sigmas = estimate._problem.padded(scan.sigmas, 1e-15)
    with localcontext(prec=90):
        A = np.vectorize(Decimal)(H) / np.vectorize(Decimal)(sigmas)[:, None]
        n = A.shape[1]
        table = np.hstack([A.T @ A, np.eye(n, dtype=int).astype(object)])
        for k in range(n):  # Gauss-Jordan, which leaves the inverse on the right
            row = table[k] / table[k, k]
            table -= np.outer(table[:, k], row)
            table[k] = row
    std = np.sqrt(table[:, n:].diagonal().astype(float))
    assert estimate.vm_std == pytest.approx(std[len(feeder.node_ids) :], rel=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_error_bars_match_the_scatter_of_repeated_scans(seed):
    feeder = stiff_feeder(40, seed)
    plan = plan_of(feeder)
    truth = feeder.power_flow()
    scans = [sepy.simulate(feeder, plan, truth, seed=k) for k in range(100)]
    runs = [sepy.estimate_wls(feeder, scan) for scan in scans]
    scatter = np.sqrt(np.mean([(run.vm - truth.vm) ** 2 for run in runs], axis=0))
    assert scatter == pytest.approx(runs[0].vm_std, rel=0.3)  # four standard errors
    assert np.sum(runs[0].residual_variances / plan.sigmas**2) == pytest.approx(runs[0].dof, 1e-3)
    assert sepy.eliminate_bad_data(feeder, scans[0].with_error("V(0.2)", 20)).rejected == (
        "V(0.2)",
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_flow_may_stand_in_for_a_load_but_two_loads_need_more(seed):
    feeder = stiff_feeder(40, seed)
    plan = plan_of(feeder) + feeder.plan(["P(4.2-x4)", "Q(4.2-x4)"], 0.001)
    scan = sepy.simulate(feeder, plan, feeder.power_flow(), noise=False)
    found = sepy.estimate_wls(feeder, scan.without("P(x4.2)", "Q(x4.2)"))
    assert abs(found.vm - feeder.power_flow().vm).max() < 1e-6
    lost = [f"{kind}(x{k}.1)" for kind in "PQ" for k in (3, 6, 9, 12, 15, 18, 21)]
    with pytest.raises(sepy.UnobservableError, match=r"open, most of all at x\d+\.1"):
        sepy.estimate_wls(feeder, scan.without(*lost))


@pytest.mark.parametrize("forecast", [-0.005, -0.3])  # the second is more than the line can carry
def test_a_weak_secondary_is_named_and_costs_nothing_else(forecast):
    feeder = stiff_feeder(40, seed=0)
    truth = feeder.power_flow()
    scan = sepy.simulate(feeder, plan_of(feeder), truth, seed=1).without(*HEAD)
    with pytest.warns(sepy.SepyWarning, match=r"voltage at x7\.2[:,] (it|which)"):
        found = sepy.eliminate_bad_data(feeder, scan.with_value("P(x7.2)", forecast, sigma=0.2))
    assert found.rejected == ()
    assert np.flatnonzero(found.vm_std > 0.1).tolist() == [feeder.node_index("x7.2")]
    assert (abs(found.vm - truth.vm) < 4 * found.vm_std).all()
