import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sepy
from sepy import Network, Plan, State

NET = Network(
    bus_ids=[30, 5, 12],
    from_bus=[30, 5, 5, 12, 30],
    to_bus=[5, 30, 12, 30, 12],
    r=[0.01, 0.02, 0.03, 0.0, 0.01],
    x=[0.1, 0.2, 0.15, 0.3, 0.1],
    b=[0.05, 0.0, 0.1, 0.0, 0.2],
    tap=[0.95, 1.0, 1.08, 1.0, 1.0],
    shift=[0.1, 0.0, -0.2, 0.3, 0.0],
    in_service=[1, 1, 1, 1, 0],
    shunt_g=[0, 0.02, 0],
    shunt_b=[0, 0.1, -0.3],
)
PLACES = ["30", "5", "12", "30-5#1", "5-30#1", "5-30#2", "5-12", "12-5", "30-12#1", "12-30#1"]
PLAN = Plan.from_labels(
    [f"{kind}({bus})" for kind in ("V", "theta") for bus in PLACES[:3]]
    + [f"{kind}({at})" for kind in ("P", "Q", "I", "I_angle", "I_re", "I_im") for at in PLACES]
)


def random_state(seed):
    rng = np.random.default_rng(seed)
    return State(NET, rng.uniform(0.9, 1.1, 3), rng.uniform(-3, 3, 3))


@given(st.integers(0, 10_000))
def test_every_kind_reads_what_complex_arithmetic_gives(seed):
    state = random_state(seed)
    S = np.r_[
        state.injections,
        state.flows_from[0],
        state.flows_to[0],
        state.flows_from[1:3],
        state.flows_to[2:4],
        state.flows_from[3],
    ]
    I = (S / state.voltage[[0, 1, 2, 0, 1, 1, 1, 2, 0, 2]]).conj()
    expected = np.r_[state.vm, state.va, S.real, S.imag, abs(I), np.angle(I), I.real, I.imag]
    assert sepy.measurement_model(NET, PLAN).measure(state) == pytest.approx(expected, abs=1e-12)


@given(st.integers(0, 10_000))
def test_every_jacobian_row_agrees_with_finite_differences(seed):
    model, state, step = sepy.measurement_model(NET, PLAN), random_state(seed), 1e-6
    columns = []
    for d in np.eye(6) * step:
        up, down = (State(NET, state.vm + s * d[3:], state.va + s * d[:3]) for s in (1, -1))
        columns.append(model.residuals(model.measure(up), model.measure(down)) / (2 * step))
    assert model.jacobian(state).toarray() == pytest.approx(np.array(columns).T, abs=1e-6)


def test_bus_numbers_may_be_far_apart():
    big = 10**12
    net = Network(bus_ids=[big, 0], from_bus=[0], to_bus=[big], x=0.1)
    where = Plan.from_labels([f"P({big}-0)", "V(0)"]).locate(net)
    assert (where.bus.tolist(), where.branch.tolist()) == ([0, 1], [0, -1])
    assert not where.at_from.any()


def test_the_reference_is_held_only_without_phasors():
    scada = sepy.measurement_model(NET, PLAN.of_kind("V", "P", "Q", "I"))
    assert scada.state_labels == ("theta(5)", "theta(12)", "V(30)", "V(5)", "V(12)")
    assert sepy.measurement_model(NET, PLAN).n_states == 6


def test_angle_residuals_wrap_and_others_do_not():
    model = sepy.measurement_model(NET, Plan.from_labels(["theta(5)", "I_angle(5-12)", "P(5)"]))
    r = model.residuals(np.full(3, 3.1), np.full(3, -3.1))
    assert r == pytest.approx([6.2 - 2 * np.pi, 6.2 - 2 * np.pi, 6.2])


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("V(9)", "the bus of: V.9."),
        ("P(5-9)", "far bus of: P.5-9."),
        ("P(5-30)", "circuit number.*P.5-30."),
        ("P(12-30)", "circuit number.*P.12-30."),
        ("P(5-30#3)", "circuit of: P.5-30#3."),
        ("P(5-5)", "branch of: P.5-5."),
    ],
)
def test_a_meter_that_does_not_fit_is_named(label, message):
    with pytest.raises(sepy.InputError, match=message):
        sepy.measurement_model(NET, Plan.from_labels(["V(5)", label]))
