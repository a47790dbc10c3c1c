"""More rows for the table of `test_one_search`: the estimators of two levels, or of two stages.

In each cell the method is right, or warns of the true cause, or refuses and names it.
"""

import re
import warnings
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pytest

import sepy

# `tie` is a tie line. `leaf` is inside an area, and hangs on a zero-injection bus by one branch.
GRIDS = {
    "ieee30": {"inner": "2-5", "tie": "6-10", "leaf": (9, 11), "loaded": 5, "pmus": [6, 2, 12]},
    "ieee14": {"inner": "1-2", "tie": "4-9", "leaf": (7, 8), "loaded": 3, "pmus": [2, 6, 9]},
}
AREAS = {
    "ieee30": {bus: 1 if bus <= 8 or bus == 28 else 2 for bus in range(1, 31)},
    "ieee14": {bus: 1 if bus <= 5 else 2 for bus in range(1, 15)},
}


@dataclass
class Scene:
    """What a method is given, and what is really wrong."""

    scada: sepy.Scan
    phasors: sepy.Scan
    bad: set = field(default_factory=set)
    clock: int | None = None
    held: object = False
    cause: str | None = None  # what a warning must say, if the method does not find the fault


@cache
def grid(name):
    net = getattr(sepy.cases, name)()
    return net, sepy.solve_power_flow(net)


def scans(name, turn=0.0):
    """Simulate SCADA at both ends of each line, and PMUs of which the first is turned."""
    net, truth = grid(name)
    plan = sepy.pmu_plan(net, GRIDS[name]["pmus"])
    right = sepy.simulate(net, plan, truth, seed=2)
    turned = sepy.simulate(net, plan, sepy.State(net, truth.vm, truth.va + turn), seed=2)
    values = np.where(plan.buses == GRIDS[name]["pmus"][0], turned.values, right.values)
    scada = sepy.simulate(net, sepy.full_plan(net, both_ends=True), truth, seed=1)
    return scada, sepy.Scan(plan, values, right.sigmas)


def wild_inner_flow(name, at):
    scada, phasors = scans(name)
    label = f"P({at['inner']})"
    return Scene(scada.with_value(label, -9999), phasors, {label})


def wild_active_tie_flow(name, at):
    scada, phasors = scans(name)
    label = f"P({at['tie']})"
    return Scene(scada.with_value(label, 50), phasors, {label})


def wild_reactive_tie_flow(name, at):
    scada, phasors = scans(name)
    label, bus = f"Q({at['tie']})", at["tie"].split("-")[0]
    cause = f"reactive tie flow at bus {bus}"  # Lo's coordinator never sees it
    return Scene(scada.with_value(label, 15), phasors, {label}, cause=cause)


def wrong_clock(name, at):
    return Scene(*scans(name, turn=0.2), clock=at["pmus"][0])


def critical_set(name, at):
    """The two ends of the leaf's branch are all that measure its flow."""
    scada, phasors = scans(name)
    hub, leaf = at["leaf"]
    scada = scada.without(f"P({hub})", f"P({leaf})").with_error(f"P({leaf}-{hub})", 30)
    return Scene(scada, phasors, cause=rf"P\({leaf}-{hub}\).*critical set")


def true_zero_injections(name, at):
    """The same error, which the zero injection at the hub now identifies."""
    scene = critical_set(name, at)
    hub, leaf = at["leaf"]
    return Scene(scene.scada.without(f"Q({hub})"), scene.phasors, {f"P({leaf}-{hub})"}, held=[hub])


def tie_flow_at_a_zero_injection(name, at):
    scada, phasors = scans(name)
    hub, _ = at["leaf"]
    label = f"P({hub}-{6 if name == 'ieee30' else 4})"
    scada = scada.without(f"P({hub})", f"Q({hub})").with_error(label, 30)
    return Scene(scada, phasors, {label}, held=[hub], cause=f"an active tie flow at bus {hub}")


def false_zero_injection_and_wild_value(name, at):
    scene = wild_inner_flow(name, at)
    bus = at["loaded"]
    scada = scene.scada.without(f"P({bus})", f"Q({bus})")
    return Scene(scada, scene.phasors, held=[bus], cause=rf"zero injection P\({bus}\)")


def clock_and_wild_value(name, at):
    scada, phasors = scans(name, turn=0.2)
    return Scene(scada.with_value("V(4)", -9999), phasors, {"V(4)"}, clock=at["pmus"][0])


def hierarchical(name, scene, **options):
    scan = scene.scada + scene.phasors if scene.clock else scene.scada
    est = sepy.estimate_hierarchical(
        grid(name)[0],
        scan,
        AREAS[name],
        bad_data="normalized",
        zero_injections=scene.held,
        **options,
    )
    return est, est.details.elimination.clocks if options["method"] == "schur" else {}


def hybrid(name, scene, **options):
    net = grid(name)[0]
    # Without the PMU beside the leaf, which would check its flow.
    phasors = scene.phasors if scene.clock else scene.phasors.select(scene.phasors.plan.buses == 2)
    est = sepy.estimate_hybrid(net, scene.scada, phasors, zero_injections=scene.held, **options)
    return est, est.details.clocks


METHODS = {
    "schur": partial(hierarchical, method="schur"),
    "van_cutsem": partial(hierarchical, method="van_cutsem"),
    "lo": partial(hierarchical, method="lo"),
    "kurzyn": partial(hierarchical, method="kurzyn"),
    "hybrid": partial(hybrid, prior="diagonal"),
    "hybrid, full prior": partial(hybrid, prior="full"),
}
FAULTS = [
    wild_inner_flow,
    wild_active_tie_flow,
    wild_reactive_tie_flow,
    wrong_clock,
    critical_set,
    true_zero_injections,
    tie_flow_at_a_zero_injection,
    false_zero_injection_and_wild_value,
    clock_and_wild_value,
]
# The slower methods search as `eliminate_bad_data` does, so one grid is enough for each.
ROWS = [
    *((method, name) for method in ("van_cutsem", "lo", "kurzyn") for name in GRIDS),
    ("schur", "ieee14"),
    ("hybrid", "ieee14"),
    ("hybrid, full prior", "ieee30"),
]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("method", "name"), ROWS)
def test_each_method_against_each_fault(method, fault, name):
    scene = fault(name, GRIDS[name])
    if scene.clock and method in ("van_cutsem", "lo", "kurzyn"):
        with pytest.raises(sepy.InputError, match='only "schur" takes phasors'):
            METHODS[method](name, scene)
        return

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sepy.SepyWarning)
        est, clocks = METHODS[method](name, scene)

    of_the_clock = (est.scan.plan.buses == scene.clock) & ~est.scan.plan.is_kind("V", "P", "Q")
    rejected = set(est.rejected) - set(est.scan.select(of_the_clock).labels)
    right = rejected == scene.bad and set(clocks) == {scene.clock} - {None}
    warned = scene.cause and any(re.search(scene.cause, str(w.message)) for w in caught)
    if scene.bad or scene.clock:
        assert right or warned, (est.rejected, [str(w.message) for w in caught])
    else:  # nothing can be rejected for it, so silence would be wrong
        assert warned, [str(w.message) for w in caught]


@pytest.mark.parametrize("prior", ["diagonal", "full"])
def test_phasors_rescue_a_first_stage_that_a_critical_wild_value_has_ruined(prior):
    net, truth = grid("ieee14")
    scada, _ = scans("ieee14")
    scada = scada.without("P(7)", "P(8)", "P(8-7)").with_value("P(7-8)", 500)
    with pytest.raises(sepy.ConvergenceError):
        sepy.eliminate_bad_data(net, scada)

    phasors = sepy.simulate(net, sepy.pmu_plan(net, [2, 7]), truth, seed=2)
    est = sepy.estimate_hybrid(net, scada, phasors, prior=prior)

    assert est.rejected == ("P(7-8)",)
    assert est.voltage == pytest.approx(truth.voltage, abs=0.005)


def test_a_coordinator_stops_rejecting_when_every_tie_flow_is_wrong():
    net = sepy.cases.brazil91()
    plan = sepy.full_plan(net, both_ends=True)
    scan = sepy.simulate(net, plan, sepy.solve_power_flow(net), seed=1)
    areas = sepy.split_network(net, scan, net.areas).areas
    on_tie = np.isin(scan.labels, [label for area in areas for label in area.tie_scan.labels])
    offset = sepy.Scan(plan, scan.values + 0.3 * on_tie, scan.sigmas)
    with pytest.warns(sepy.SepyWarning) as caught:
        sepy.estimate_hierarchical(net, offset, net.areas, bad_data="normalized")
    assert any("Bad data remain on the tie lines" in str(w.message) for w in caught)
