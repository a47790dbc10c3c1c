"""What the decoupled estimator says when it fails."""

import pytest

import sepy


def message(net, spoil=lambda scan: scan, **options):
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    with pytest.raises(sepy.ConvergenceError) as raised:
        sepy.estimate_decoupled(net, spoil(scan), **options)
    return str(raised.value)


def test_it_names_the_widest_angle_and_does_not_blame_the_resistances():
    said = message(sepy.cases.brazil91())
    assert "38 degrees across 47-68" in said
    assert "r/x" not in said


def test_a_phase_shift_is_no_wide_angle():
    net = sepy.cases.ieee14().with_branch("7-8", shift=0.6)  # radial, so nothing more flows
    assert "degrees" not in message(net, max_iterations=5)


def test_an_angle_that_a_gross_error_made_is_not_blamed():
    def spoil(scan):
        return scan.with_error("P(7-8)", sigmas=1500)

    said = message(sepy.cases.ieee14(), spoil)
    assert "degrees" not in said
    assert "gross error" in said
