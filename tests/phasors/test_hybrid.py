import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sepy

NET = sepy.cases.ieee14()
TRUTH = sepy.solve_power_flow(NET)
SCADA = sepy.simulate(NET, sepy.full_plan(NET), TRUTH, seed=1)
PRIORS = pytest.mark.parametrize("prior", ["diagonal", "full"])


def phasors(buses, turn=0.0, **options):
    state = sepy.State(NET, TRUTH.vm, TRUTH.va + turn)
    return sepy.simulate(NET, sepy.pmu_plan(NET, buses, **options), state, seed=2)


@settings(max_examples=12)
@given(st.floats(-np.pi, np.pi), st.booleans())
def test_the_hybrid_finds_an_error_in_each_set_in_any_frame(turn, polar):
    bad = phasors([2, 4, 6, 9], turn, polar=polar).with_error("V(4)", 30)
    est = sepy.estimate_hybrid(NET, SCADA.with_error("P(6-12)", 30), bad)
    assert set(est.rejected) == {"P(6-12)", "V(4)[2]"}
    assert (est.details.rejected_scada, est.details.rejected_phasors) == (("P(6-12)",), ("V(4)",))
    assert est.voltage == pytest.approx(TRUTH.voltage * np.exp(1j * turn), abs=0.005)


def test_the_second_stage_is_least_squares_on_phasors_and_priors():
    est = pickle.loads(pickle.dumps(sepy.estimate_hybrid(NET, SCADA, phasors([2, 6]))))
    (only,) = est.details.rounds
    assert est.voltage == pytest.approx(sepy.estimate_wls(NET, only.second.scan).voltage, abs=1e-6)
    assert est.vm[8] == pytest.approx(only.first.vm[8])  # no PMU sees bus 9


def test_phasors_expose_a_critical_scada_meter():
    scada = SCADA.without("P(7)", "P(8)").with_error("P(7-8)", 30)
    assert sepy.eliminate_bad_data(NET, scada).rejected == ()
    est = sepy.estimate_hybrid(NET, scada, phasors([7, 8]))
    assert "P(7-8)" in est.details.rounds[0].accused
    assert est.rejected == ("P(7-8)",)


def test_lost_pmus_and_wild_readings():
    wild = SCADA.with_error("P(1-2)", factor=100)
    for scan in (None, phasors([]), phasors([2, 6])):
        assert sepy.estimate_hybrid(NET, wild, scan).rejected == ("P(1-2)",)
    with pytest.raises(sepy.InputError, match="second scan"):
        sepy.estimate_hybrid(NET, phasors([2]), SCADA)


def test_the_hybrid_refuses_powers_as_phasors_and_cannot_be_tested_as_wls():
    with pytest.raises(sepy.InputError, match=r"Powers belong.*P\(1\)"):
        sepy.estimate_hybrid(NET, SCADA, SCADA + phasors([2]))
    est = sepy.estimate_hybrid(NET, SCADA.with_error("P(6-12)", 30), phasors([6, 12]))
    with pytest.raises(sepy.InputError, match="does not minimise"):
        sepy.chi_square_test(est)
    first = est.details.rounds[0]
    assert first.to_frame().accused["P(6-12)"]
    assert len(first.second.details.passes[0].to_frame()) == len(first.second.scan)


@settings(max_examples=8)
@given(st.floats(-np.pi, np.pi), st.booleans(), st.booleans())
def test_the_full_prior_gives_the_one_stage_estimate(turn, polar, held):
    pmus = phasors([2, 6], turn, polar=polar)
    one = sepy.estimate_wls(NET, SCADA + pmus, zero_injections=held)
    two = sepy.estimate_hybrid(NET, SCADA, pmus, prior="full", zero_injections=held)
    two = pickle.loads(pickle.dumps(two))
    assert two.voltage == pytest.approx(one.voltage, abs=2e-5)
    assert two.vm_std == pytest.approx(one.vm_std, rel=0.01)
    assert two.va_std == pytest.approx(one.va_std, rel=0.01)


def test_the_full_prior_is_the_first_stages_gain_matrix():
    pmus = phasors([2, 6])
    (only,) = sepy.estimate_hybrid(NET, SCADA, pmus, prior="full").details.rounds
    H = sepy.measurement_model(NET, pmus.plan).jacobian(only.second).toarray()
    from_bus_1 = np.eye(28)[1:] - np.outer(np.arange(27) < 13, np.eye(28)[0])
    expected = from_bus_1.T @ only.first.gain @ from_bus_1 + H.T / pmus.sigmas**2 @ H
    assert only.second.gain.toarray() == pytest.approx(expected, rel=1e-8, abs=1e-3)


def test_the_frame_offset_is_fitted_by_least_squares():
    pmus = phasors([1, 13])
    second = sepy.estimate_hybrid(NET, SCADA.with_error("P(1-2)", 3), pmus).details.rounds[0].second
    angles = slice(len(pmus), len(pmus) + 14)
    w = second.scan.sigmas[angles] ** -2
    assert abs(w @ second.residuals[angles]) < 0.1 * w.sum() ** 0.5


def test_the_prior_angles_share_a_window_and_the_magnitudes_another():
    pmus = phasors([2, 4, 6, 9])
    with pytest.warns(sepy.SepyWarning, match="critical set"):  # a current against a prior
        est = sepy.estimate_hybrid(NET, SCADA.with_error("P(6-12)", 60), pmus, trace=False)
    before, after = est.details.rounds[0].second.details.passes[:2]
    angles, magnitudes = np.split(np.arange(len(pmus), len(pmus) + 28), 2)
    widest = np.abs(before.residuals[angles]).max()
    assert after.windows[angles][~after.suspects[angles]] == pytest.approx(widest)
    assert len(set(after.windows[magnitudes][~after.suspects[magnitudes]])) == 1
    assert after.windows[: len(pmus)].min() > 3 * 0.001
    assert (est.details.rejected_scada, len(est.details.rounds)) == ((), 1)  # the two stages alone


@PRIORS
def test_zero_injections_hold_beside_bad_data(prior):
    scada, pmus = SCADA.with_error("P(4-7)", 30), phasors([2, 6, 9])
    est = sepy.estimate_hybrid(NET, scada, pmus, prior=prior, zero_injections=True)
    assert (est.rejected, est.zero_injections) == (("P(4-7)",), (7,))
    assert abs(est.injections[6]) < 1e-9
    assert abs(est.details.rounds[-1].first.injections[6]) < 1e-9


def test_scada_must_be_observable_alone_and_zero_injections_count():
    scada = SCADA.without(*(f"{kind}({at})" for kind in "PQ" for at in ("7", "8", "7-8")))
    with pytest.raises(sepy.UnobservableError):
        sepy.estimate_hybrid(NET, scada, phasors([7, 8]))
    est = sepy.estimate_hybrid(NET, scada, phasors([7, 8]), zero_injections=True)
    assert est.voltage == pytest.approx(TRUTH.voltage, abs=0.01)


@PRIORS
def test_excluded_measurements_reach_neither_stage(prior):
    def run(size):
        scada, pmus = SCADA.with_error("P(1-2)", size), phasors([2, 6]).with_error("V(2)", size)
        return sepy.estimate_hybrid(NET, scada, pmus, prior=prior, exclude=["P(1-2)", "V(2)[2]"])

    assert run(2).voltage == pytest.approx(run(0).voltage, abs=1e-9)
    log = run(2).details
    assert (log.rejected_scada, log.rejected_phasors) == (("P(1-2)",), ("V(2)",))


def test_the_thresholds_and_the_limits_of_the_iteration():
    def run(**options):
        return sepy.estimate_hybrid(NET, SCADA.with_error("P(6-12)", 8), phasors([2, 6]), **options)

    assert run().rejected == ("P(6-12)",)
    assert run(threshold=20).rejected == run(alpha=1e-40).rejected == ()
    assert run(solver="givens").voltage == pytest.approx(run(solver="normal").voltage, abs=1e-8)
    assert run(tol=1e-12).iterations > run(tol=1e-2).iterations
    assert run(start=TRUTH).details.rounds[0].first.history.vm[0] == pytest.approx(TRUTH.vm)
    with pytest.raises(sepy.ConvergenceError):
        run(max_iterations=1, tol=1e-12)
    for wrong in ({"prior": "dense"}, {"trace": "no"}, {"solver": "qr"}):
        with pytest.raises(sepy.InputError, match=next(iter(wrong))):
            run(**wrong)


@pytest.mark.filterwarnings("ignore::sepy.SepyWarning")
def test_the_final_state_rests_on_all_that_is_called_used():
    est = sepy.estimate_hybrid(NET, SCADA.with_error("V(6)", 12), phasors([6]))
    last = est.details.rounds[-1]
    assert est.rejected == last.first.rejected == ("V(6)",)
    assert last.second.used.all()
    strict = sepy.estimate_hybrid(NET, SCADA, phasors([2, 6, 9]), threshold=1.5).details
    assert strict.rounds[0].second.rejected
    assert not strict.rounds[-1].second.rejected


def test_the_angle_of_an_idle_current_is_left_out_with_one_warning():
    pmus = phasors([2, 7], polar=True).with_value("I(7-8)", 0.001)
    with pytest.warns(sepy.SepyWarning, match=r"no angle: I_angle\(7-8\)") as caught:
        est = sepy.estimate_hybrid(NET, SCADA, pmus)
    assert (len(caught), est.ignored) == (1, ("I_angle(7-8)",))


@PRIORS
@pytest.mark.parametrize(("bus", "turn"), [(2, np.pi), (6, 0.0377), (9, -1.0)])
def test_a_wrong_clock_is_one_fault(prior, bus, turn):
    good, late = phasors([2, 6, 7, 9]), phasors([2, 6, 7, 9], turn)
    mixed = sepy.Scan(good.plan, np.where(good.plan.buses == bus, late.values, good.values))
    est = sepy.estimate_hybrid(NET, SCADA, mixed, prior=prior)
    assert (est.details.rejected_scada, list(est.details.clocks)) == ((), [bus])
    assert set(good.select(est.details.rejected_phasors).plan.buses) == {bus}
    assert est.voltage == pytest.approx(TRUTH.voltage, abs=0.005)


@PRIORS
@pytest.mark.parametrize("position", [0, -1])
def test_a_rejected_phasor_is_as_good_as_absent(prior, position):
    pmus = phasors([2, 4, 6, 9])
    label = pmus.labels[position]
    est = sepy.estimate_hybrid(NET, SCADA, pmus.with_error(label, 50), prior=prior)
    never_measured = sepy.estimate_hybrid(NET, SCADA, pmus.without(label), prior=prior)
    assert est.details.rejected_phasors == (label,)
    assert est.voltage == pytest.approx(never_measured.voltage, abs=1e-6)
