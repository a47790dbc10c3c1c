import pickle

import numpy as np
import pandas as pd
import pytest

import sepy

FEEDER = sepy.cases.ieee13()
TRUTH = FEEDER.power_flow()
HEAD = [f"{kind}(650.{phase}-rg60)" for kind in "PQ" for phase in "123"]
VOLTS = [f"V({bus}.{phase})" for bus in (650, 634, 675) for phase in "123"]
METERS = FEEDER.plan(HEAD + VOLTS, {"P": 0.01, "Q": 0.01, "V": 0.004})
PLAN = METERS + FEEDER.pseudo_measurements().plan
UNFORECAST = ["Q(611.3)", "Q(675.3)"]  # whose sum at most could show
SCAN = sepy.simulate(FEEDER, PLAN, TRUTH, seed=1)
# OpenDSS's solution of its own IEEE13Nodeckt.dss, with the taps fixed as that script's last lines
# suggest. It lumps the distributed load at another place, and has other data for cable 606.
OPENDSS = {
    "632.1": (1.0208, -2.50),
    "632.3": (1.0175, 117.81),
    "634.1": (0.9938, -3.24),
    "646.2": (1.0309, -121.99),
    "671.2": (1.0533, -122.37),
    "675.1": (0.9829, -5.55),
    "611.3": (0.9750, 115.83),
    "652.1": (0.9819, -5.25),
}


def test_the_power_flow_is_near_that_of_the_script_in_opendss():
    at = [FEEDER.node_index(node) for node in OPENDSS]
    vm, degrees = np.transpose([*OPENDSS.values()])
    assert TRUTH.vm[at] == pytest.approx(vm, abs=1.5e-3)
    assert np.degrees(TRUTH.va[at]) == pytest.approx(degrees, abs=0.06)
    impedance_load = -0.128 * TRUTH.vm[FEEDER.node_index("652.1")] ** 2
    assert TRUTH.branch_frame().loc["684.1-652", "p_to"] == pytest.approx(impedance_load, 1e-6)


@pytest.mark.parametrize(
    "more",
    [[], ["I(632.1-671)", "I(671.3-684)"], ["theta(671.1)", "I(632.2-645)", "I_angle(632.2-645)"]],
)
@pytest.mark.parametrize("seed", range(3))
def test_exact_measurements_return_any_state(more, seed):
    factors = np.random.default_rng(seed).uniform(-0.5, 1.5, len(FEEDER.node_ids))
    truth = FEEDER.with_load(factors).power_flow()
    if any("theta" in label for label in more):  # the phasors set the frame
        truth = sepy.State(FEEDER, truth.vm, truth.va + 2.5)
    scan = sepy.simulate(FEEDER, PLAN + FEEDER.plan(more), truth, noise=False)
    assert abs(sepy.estimate_wls(FEEDER, scan).voltage - truth.voltage).max() < 1e-6


def test_the_jacobian_matches_finite_differences():
    model = sepy.measurement_model(FEEDER, PLAN)
    dx = 1e-7 * np.random.default_rng(0).standard_normal((2, len(FEEDER.node_ids)))
    up, down = (model.linearise(model.pack(TRUTH) + d)[0] for d in (dx, -dx))
    assert model.jacobian(TRUTH) @ dx.ravel() == pytest.approx((up - down) / 2, rel=1e-4)


def test_the_error_bars_and_the_objective_are_honest():
    runs = [
        sepy.estimate_wls(FEEDER, sepy.simulate(FEEDER, PLAN, TRUTH, seed=s)) for s in range(60)
    ]
    assert 0.9 < np.mean([abs(e.vm - TRUTH.vm) < 1.96 * e.vm_std for e in runs]) < 0.99
    assert np.mean([e.objective for e in runs]) == pytest.approx(runs[0].dof, rel=0.12)
    S = runs[0].injections
    assert abs(S[FEEDER.node_index("684.1")]) < 1e-8
    delta = [FEEDER.node_index(node) for node in ("646.2", "646.3")]
    assert abs((S / runs[0].voltage)[delta].sum()) < 1e-8


def test_a_bad_voltmeter_is_rejected_and_a_clean_scan_is_not():
    assert sepy.eliminate_bad_data(FEEDER, SCAN).rejected == ()
    assert sepy.eliminate_bad_data(FEEDER, SCAN.with_error("V(650.2)", 20)).rejected == (
        "V(650.2)",
    )
    wild = SCAN.with_error("P(650.1-rg60)", factor=1000)
    assert sepy.eliminate_bad_data(FEEDER, wild).rejected == ("P(650.1-rg60)",)


def test_a_critical_pair_is_kept():
    labels = [label for label in SCAN.labels[len(METERS) :] if label[2:5] not in ("646", "692")]
    scan = SCAN.select(["V(650.1)", "V(650.2)", "P(646.2)", "Q(646.2)", "P(692.1)", "Q(692.1)"])
    with pytest.warns(sepy.SepyWarning, match="critical set"):
        found = sepy.eliminate_bad_data(
            FEEDER, scan.with_error("V(650.1)", 20) + SCAN.select(labels)
        )
    assert found.rejected == () and found.dof == 1


@pytest.mark.parametrize(
    ("lost", "message"),
    [(VOLTS, "voltage magnitude"), ([*HEAD, *VOLTS[3:], *UNFORECAST], "open, .*Give each load")],
)
def test_too_few_measurements_are_refused(lost, message):
    with pytest.raises(sepy.UnobservableError, match=message):
        sepy.estimate_wls(FEEDER, SCAN.without(*lost))


def test_a_load_that_only_a_delta_load_tells_of_is_weak():
    with pytest.warns(sepy.SepyWarning, match="barely determine the voltage at 611.3, 684.3"):
        sepy.estimate_wls(FEEDER, SCAN.without(*HEAD, *VOLTS[3:], "Q(611.3)"))


def test_scans_and_estimates_survive_files_and_pickles(tmp_path):
    sepy.write_measurements(tmp_path / "scan.csv", SCAN)
    again = sepy.read_measurements(tmp_path / "scan.csv", FEEDER)
    assert again.labels == SCAN.labels and (again.values == SCAN.values).all()
    estimate = sepy.estimate_wls(FEEDER, again)
    assert pickle.loads(pickle.dumps(estimate)).vm_std == pytest.approx(estimate.vm_std)
    assert sepy.estimate_wls(FEEDER, SCAN, start=estimate).iterations == 1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["V", "632", "", "", 1], "column 'phase'"),
        (["V", "611", "", "A", 1], "column 'bus': The feeder has no 611.1"),
        (["P", "632", "675", 1, 1], "column 'to': The feeder has no 632.1-675"),
        (["V", "632", "671", 1, 1], "leave it empty"),
        (["V", "632", "", 1, 2400], "unit looks wrong"),
    ],
)
def test_a_wrong_row_is_named(row, message):
    table = pd.DataFrame([[*row, 0.01]], columns=["kind", "bus", "to", "phase", "value", "sigma"])
    with pytest.raises(sepy.InputError, match=message):
        sepy.read_measurements(table, FEEDER)


NET = sepy.cases.three_bus()


@pytest.mark.parametrize(
    "call",
    [
        lambda: FEEDER.plan(["V(632.1-671)"]),
        lambda: FEEDER.plan([3]),
        lambda: FEEDER.with_load("all"),
        lambda: FEEDER.pseudo_measurements(0),
        lambda: sepy.cases.ieee13(taps=17),
        lambda: sepy.read_feeder(3),
        lambda: PLAN + sepy.full_plan(NET),
        lambda: sepy.estimate_wls(NET, SCAN),
        lambda: sepy.estimate_wls(FEEDER, sepy.cases.three_bus_scan(1)),
        lambda: sepy.estimate_wls(FEEDER, SCAN, zero_injections=[1]),
        lambda: sepy.estimate_dc(FEEDER, SCAN),
        lambda: sepy.estimate_lav(FEEDER, SCAN),
        lambda: sepy.estimate_batch(FEEDER, PLAN, [SCAN.values]),
        lambda: sepy.analyze_observability(FEEDER, SCAN),
        lambda: sepy.solve_power_flow(FEEDER),
    ],
)
def test_what_does_not_fit_is_an_input_error(call):
    with pytest.raises(sepy.InputError):
        call()
