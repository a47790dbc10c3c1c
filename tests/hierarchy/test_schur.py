"""The Schur-complement method is the central estimator, whatever the areas are."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import sepy
from sepy.hierarchy.schur import condense

NET = sepy.cases.ieee30_areas()
TRUTH = sepy.solve_power_flow(NET)
SCAN = sepy.simulate(NET, sepy.full_plan(NET, both_ends=True), TRUTH, seed=1)
schur = partial(sepy.estimate_hierarchical, NET, areas=NET.areas, method="schur")


def test_the_message_is_the_schur_complement():
    A = np.random.default_rng(0).normal(size=(12, 7))
    G, i, b = A.T @ A, slice(3), slice(3, 7)
    U, X = condense((sparse.coo_array(A[:, i]), A[:, b]))
    assert np.allclose(X, np.linalg.solve(G[i, i], G[i, b]))
    assert np.allclose(U.T @ U, G[b, b] - G[b, i] @ X)


@pytest.mark.parametrize("seed", range(6))
def test_any_areas_even_in_pieces_give_the_central_estimate(seed):
    rng, net = np.random.default_rng(seed), sepy.cases.ieee57()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=seed)
    areas = sepy.find_areas(net, seed + 2) | {int(k): "apart" for k in rng.choice(net.bus_ids, 3)}
    held = {"zero_injections": seed % 2 == 1}
    est = sepy.estimate_hierarchical(net, scan, areas, method="schur", **held)
    central = sepy.estimate_wls(net, scan, **held)
    assert est.voltage == pytest.approx(central.voltage, abs=1e-8)
    assert est.details.rounds == central.iterations + 1 <= 6


def test_an_area_that_is_not_observable_alone():
    scan = SCAN.without(*(f"V({bus})" for bus, area in NET.areas.items() if area == 3))
    with pytest.raises(sepy.UnobservableError, match="Area 3"):
        schur(scan, method="lo")
    assert schur(scan).voltage == pytest.approx(sepy.estimate_wls(NET, scan).voltage, abs=1e-8)


def test_phasors_and_currents_on_an_executor():
    labels = ["theta(2)", "theta(27)", "I(4-12)", "I_angle(4-12)", "I(6-8)", "I_re(6-9)"]
    scan = SCAN + sepy.simulate(NET, sepy.Plan.from_labels(labels, 0.002), TRUTH, seed=2)
    with ThreadPoolExecutor(2) as pool:
        est = pickle.loads(pickle.dumps(schur(scan, executor=pool)))
    assert est.voltage == pytest.approx(sepy.estimate_wls(NET, scan).voltage, abs=1e-8)


def test_the_ordinary_tests_apply():
    bad = SCAN.with_error("P(6-8)", 20).with_error("Q(10)", -20)
    ours, central = schur(bad), sepy.estimate_wls(NET, bad)
    assert ours.normalized_residuals == pytest.approx(central.normalized_residuals, abs=1e-5)
    assert repr(sepy.chi_square_test(ours)) == repr(sepy.chi_square_test(central))
    for test in ("normalized", "weighted"):
        est = schur(bad, bad_data=test, zero_injections=True)
        assert set(est.rejected) == {"P(6-8)", "Q(10)"}
        assert est.details.elimination.clean
        assert est.details.rounds > ours.details.rounds
    assert schur(bad, bad_data="normalized", threshold=40).rejected == ()


def test_the_numbers_exchanged():
    log = schur(SCAN).details
    shared = [2 * (2 + 5), 2 * (4 + 3), 2 * (3 + 2)]  # own boundary buses, and their neighbours
    assert log.shared[-1].tolist() == shared == log.to_frame()["boundary states"].tolist()
    triangles = [(n + 1) * (n + 2) // 2 for n in log.shared.ravel()]
    assert log.exchanged == (sum(triangles), log.shared.sum())


@pytest.mark.parametrize("test", ["normalized", "weighted"])
def test_the_search_goes_by_the_residual_that_is_asked_for(test):
    bad = SCAN.with_error("P(6)", 20)  # an injection with many lines hides most of its error
    central = sepy.estimate_wls(NET, bad)
    H = central.jacobian.toarray() / bad.sigmas[:, None]
    r_W = np.abs(central.residuals) / bad.sigmas
    r_N = r_W / np.sqrt(1 - np.diag(H @ np.linalg.pinv(H)))
    assert r_N.max() > 1.2 * r_W.max()

    first = schur(bad, bad_data=test).details.elimination.passes[0]

    assert first.statistic == pytest.approx((r_N if test == "normalized" else r_W).max(), rel=1e-4)
