"""The supplied steps of chapters 5 and 6 agree with sepy's central estimator."""

import numpy as np
import pytest

import sepy
from sepy.teaching import build
from sepy.teaching.ch05.boundary import boundary_correlations, coordinate, gather


@pytest.mark.parametrize("count", [2, 5, 14])
def test_the_areas_clean_a_scan_as_the_central_estimator_does(count):
    net = sepy.cases.ieee14()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=count)
    scan = scan.with_error("P(4-5)", -25).with_error("Q(9)", 15)
    area = np.array(list(sepy.find_areas(net, count).values()))
    model, w = build.make_model(net, scan.plan), scan.sigmas**-2

    x, r, H, G_c = build.multi_area_wls(model, scan.values, w, area)
    central = sepy.estimate_wls(net, scan, tol=1e-10)
    assert x == pytest.approx(build.state_vector(central), abs=1e-7)
    parts, boundary = build.share_out(model, area)
    for rows, inner in parts:
        r_N = build.area_residuals(H[rows], r[rows], w[rows], inner, boundary, np.linalg.inv(G_c))
        assert r_N == pytest.approx(central.normalized_residuals[rows], abs=1e-4)

    rejected = build.multi_area_removal(model, scan.values, w, area, 4.0)[1]
    assert {scan.labels[k] for k in rejected} == {"P(4-5)", "Q(9)"}


def test_the_chapters_coordinator_is_sepys():
    net = sepy.cases.ieee30_areas()
    plan = sepy.full_plan(net, both_ends=True)
    scan = sepy.simulate(net, plan, sepy.solve_power_flow(net), seed=1)
    log = sepy.estimate_hierarchical(net, scan, net.areas).details
    b = gather(log.split, log.local)
    fit = coordinate(b, b.flows.values)
    assert fit.u == pytest.approx(list(log.coordination.angles.values()), abs=1e-7)
    assert log.coordination.objective == pytest.approx(fit.J)


def test_the_full_covariance_gives_the_central_fit_if_no_tie_flow_is_used_twice():
    net = sepy.cases.ieee30_areas()
    plan = sepy.full_plan(net, both_ends=True)
    scan = sepy.simulate(net, plan, sepy.solve_power_flow(net), seed=1)
    boundary = sepy.split_network(net, scan, net.areas).ties.bus_ids
    scan = scan.without(*(f"{kind}({bus})" for kind in "PQ" for bus in boundary))
    log = sepy.estimate_hierarchical(net, scan, net.areas).details
    correlations = boundary_correlations(log.split, log.local)
    b = gather(log.split, log.local)._replace(correlations=correlations)

    central = sepy.estimate_wls(net, scan)
    expected = central.residuals[[scan.index(label) for label in b.flows.labels]]
    hundredth_of_a_sigma = pytest.approx(expected, abs=1e-4)
    assert coordinate(b).r == hundredth_of_a_sigma
    assert coordinate(b.for_van_cutsem()).r != hundredth_of_a_sigma
