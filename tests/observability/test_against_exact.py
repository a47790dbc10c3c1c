"""Seeded random plans, against SymPy's null spaces and against removing meters one by one."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import ZZ
from sympy.polys.matrices import DomainMatrix

import sepy
from sepy.metering import Plan, measurement_model
from sepy.observability.guard import is_observable, require_observable

FACTORISATIONS = ["monticelli_wu", "bretas", "london", "benedito"]
METHODS = [*FACTORISATIONS, "topological"]
IEEE14, IEEE30 = sepy.cases.ieee14(), sepy.cases.ieee30()


def jacobian(net, plan, b):
    """Build the linear model's rows straight from the incidence matrix."""
    eye, where = np.eye(net.n_bus, dtype=int), plan.locate(net)
    A = (eye[net.from_index] - eye[net.to_index]) * net.live_branches[:, None]
    B = A.T @ (b[:, None] * A)
    direct = plan.is_kind("V", "theta")
    rows = zip(direct, where.bus, where.branch, strict=True)
    H = [eye[bus] if d else B[bus] if k < 0 else A[k] for d, bus, k in rows]
    return np.array(H, int).reshape(-1, net.n_bus)


def exact(H):
    return DomainMatrix([[ZZ(v) for v in row] for row in H.tolist()], H.shape, ZZ).to_sparse()


def null_space_islands(net, H):
    basis, groups = exact(H).nullspace().to_list(), {}
    for k, bus in enumerate(net.bus_ids.tolist()):
        groups.setdefault(tuple(v[k] for v in basis), []).append(bus)
    return tuple(sorted(tuple(sorted(group)) for group in groups.values()))


def random_plan(net, rng, flows=0.3, injections=0.55, angles=0.0):
    plan = sepy.full_plan(net).of_kind("P") + Plan("theta", net.bus_ids, 0.01)
    chance = np.where(plan.is_kind("theta"), angles, np.where(plan.to_buses < 0, injections, flows))
    return plan.select(rng.random(len(plan)) < chance)


def generic(net, rng):
    return rng.integers(1, 10**9, net.n_branch)


@pytest.mark.parametrize(
    ("net", "trials", "angles"),
    [(IEEE14, 40, 0), (IEEE14, 20, 0.15), (IEEE30, 10, 0.03), (sepy.cases.ieee57(), 4, 0)],
)
def test_islands_equal_the_null_space(net, trials, angles):
    rng = np.random.default_rng(7)
    for _ in range(trials):
        plan = random_plan(net, rng, rng.uniform(0, 0.5), rng.uniform(0.4, 0.9), angles)
        expected = null_space_islands(net, jacobian(net, plan, generic(net, rng)))
        for method in METHODS:
            result = sepy.analyze_observability(net, plan, method=method)
            assert result.islands == expected, (method, plan.labels)
            assert result.observable == (len(expected) == 1)


def test_fractions_agree_with_the_null_space_of_unit_reactances():
    rng, unit = np.random.default_rng(8), np.ones(IEEE14.n_branch, int)
    for _ in range(15):
        plan = random_plan(IEEE14, rng)
        results = [
            sepy.analyze_observability(IEEE14, plan, method=method, fractions=True)
            for method in FACTORISATIONS
        ]
        relevant = plan.without(*results[0].irrelevant)
        expected = null_space_islands(IEEE14, jacobian(IEEE14, relevant, unit))
        assert {result.islands for result in results} == {expected}
        rank = exact(jacobian(IEEE14, plan, unit)).rank()
        assert {len(result.steps[0].zero_pivots) for result in results} == {14 - rank}


@settings(max_examples=25, deadline=None)
@given(st.data())
def test_any_small_graph(data):
    n = data.draw(st.integers(2, 8))
    ends = [(data.draw(st.integers(0, k - 1)), k) for k in range(1, n)]
    ends += data.draw(st.lists(st.sampled_from(list(itertools.combinations(range(n), 2)))))
    ids = np.array(data.draw(st.permutations(range(10, 10 + n))))
    f, t = ids[np.array(ends).T]
    net = sepy.Network(bus_ids=ids, from_bus=f, to_bus=t, x=0.1)
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    plan = random_plan(net, rng, 0.1, 0.6, 0.1)
    expected = null_space_islands(net, jacobian(net, plan, generic(net, rng)))
    assert {sepy.analyze_observability(net, plan, method=m).islands for m in METHODS} == {expected}


def test_criticality_equals_brute_force():
    rng, seen = np.random.default_rng(9), 0
    for _ in range(6):
        plan = random_plan(IEEE14, rng, 0.4, 0.55)
        H, labels = jacobian(IEEE14, plan, generic(IEEE14, rng)), plan.labels
        full = exact(H).rank()

        def lowers_rank(*lost, H=H, full=full):
            return exact(np.delete(H, lost, axis=0)).rank() < full

        critical = [i for i in range(len(plan)) if lowers_rank(i)]
        others = itertools.combinations(sorted(set(range(len(plan))) - set(critical)), 2)
        pairs = {(labels[i], labels[j]) for i, j in others if lowers_rank(i, j)}
        found = sepy.find_critical_meters(IEEE14, plan)
        assert found.critical == tuple(labels[i] for i in critical)
        assert {pair for s in found.sets for pair in itertools.combinations(s, 2)} == pairs
        seen += bool(critical and pairs)
    assert seen


@pytest.mark.parametrize("polar", [False, True])
@pytest.mark.parametrize("angles", [(), ("theta(2)",), ("theta(2)", "theta(9)")])
def test_critical_meters_with_phasors_are_those_that_the_guard_cannot_spare(polar, angles):
    rng, seen = np.random.default_rng(10), 0
    pmus, scada = sepy.pmu_plan(IEEE14, [2, 9], polar=polar), sepy.full_plan(IEEE14)
    for _ in range(12):
        plan = scada.select(rng.random(len(scada)) < 0.42) + pmus.without(*angles)
        model = measurement_model(IEEE14, plan)
        observable = is_observable(model, model.active)
        assert sepy.analyze_observability(IEEE14, plan).observable == observable
        if observable:
            spared = [is_observable(model, mask) for mask in ~np.eye(len(plan), dtype=bool)]
            critical = tuple(np.array(plan.labels)[~np.array(spared)])
            assert sepy.find_critical_meters(IEEE14, plan).critical == critical
            seen += bool(critical)
    assert seen


@pytest.mark.parametrize("method", ["london", "monticelli_wu", "bretas"])
def test_restoration_adds_all_that_helps_and_no_more(method):
    rng, outcomes = np.random.default_rng(11), set()
    for _ in range(15):
        plan, available = random_plan(IEEE14, rng, 0.2, 0.3), random_plan(IEEE14, rng, 0.15, 0.5)
        b = generic(IEEE14, rng)
        before, best = (exact(jacobian(IEEE14, p, b)).rank() for p in (plan, plan + available))
        result = sepy.restore_observability(IEEE14, plan, available, method=method)
        assert len(result.added) == best - before
        assert exact(jacobian(IEEE14, result.meters, b)).rank() == best
        assert len(result.missing) == 13 - best
        assert (
            exact(jacobian(IEEE14, result.meters + Plan.from_labels(result.missing), b)).rank()
            == 13
        )
        outcomes.add(result.observable)
    assert outcomes == {True, False}


def test_the_guard_agrees_with_the_decoupled_rank_and_its_suggestions_are_minimal():
    rng, plan, verdicts = np.random.default_rng(12), sepy.full_plan(IEEE14), set()
    model, H = measurement_model(IEEE14, plan), jacobian(IEEE14, plan, generic(IEEE14, rng))
    for _ in range(30):
        used = rng.random(len(plan)) < 0.45
        short = 27 - sum(
            exact(H[used & side]).rank() for side in (plan.is_kind("P"), plan.is_kind("Q", "V"))
        )
        assert is_observable(model, used) == (short == 0)
        verdicts.add(short == 0)
        if short:
            with pytest.raises(sepy.UnobservableError) as caught:
                require_observable(model, used)
            assert caught.value.islands == null_space_islands(IEEE14, H[used & plan.is_kind("P")])
            assert len(caught.value.suggestions) == short
            cured = plan.select(used) + Plan.from_labels(caught.value.suggestions)
            assert sepy.analyze_observability(IEEE14, cured, side="both").observable
    assert verdicts == {True, False}
