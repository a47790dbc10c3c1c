"""The topology processor against pandapower's, and generalised estimation against short lines."""

import numpy as np
import pytest

import sepy
from benchmarks.substations import circuits_by_bus, operations, with_substation
from sepy.teaching.ch14.scans import node_scan
from sepy.topology import (
    NodeBreakerNetwork,
    estimate_generalized,
    process_topology,
    validate_substation,
)
from sepy.topology.processor import has_injection

GRID = sepy.cases.ieee14_substations()
NODES = GRID.nodes
ENDS = [*zip(NODES.from_bus, NODES.to_bus, strict=True)]
PLACES = [
    *NODES.bus_ids[has_injection(NODES)],
    *(f"{k}-{l}" for e in ENDS for k, l in (e, e[::-1])),
]
PLAN = sepy.Plan.from_labels(
    [f"V({k})" for k in GRID.substations] + [f"{kind}({at})" for kind in "PQ" for at in PLACES],
    {"V": 0.004, "P": 0.01, "Q": 0.01},
)
pytestmark = pytest.mark.filterwarnings("error::sepy.SepyWarning")


def scan_of(grid, plan=PLAN, **options):
    real = grid.as_branches()
    return sepy.simulate(real, plan, sepy.solve_power_flow(real), seed=1, **options)


def test_the_normal_statuses_give_ieee14():
    net, ieee14 = process_topology(GRID).network, sepy.cases.ieee14()
    for key in ("bus_ids", "from_bus", "to_bus", "load_p", "shunt_b", "gen_bus", "bus_types"):
        assert np.array_equal(getattr(net, key), getattr(ieee14, key)), key


def test_random_statuses_give_the_buses_of_pandapower():
    pp = pytest.importorskip("pandapower")
    from pandapower.topology import connected_components, create_nxgraph

    peer, rng = pp.create_empty_network(), np.random.default_rng(0)
    pp.create_buses(peer, NODES.n_bus, 110.0, index=NODES.bus_ids)
    table = GRID.to_frame()
    pp.create_switches(peer, table.from_node.to_numpy(), table.to_node.to_numpy(), "b")
    for _ in range(30):
        peer.switch["closed"] = closed = rng.random(len(table)) < 0.7
        model = process_topology(GRID.with_switches(dict(zip(table.index, closed, strict=True))))
        expected = set(map(frozenset, connected_components(create_nxgraph(peer))))
        assert set(map(frozenset, model.nodes.values())) == expected


@pytest.mark.parametrize(
    "opened", [(), ("6:section",), ("4:A1", "4:M1"), ("5:R1", "5:R3"), ("2:coupler", "3:3-4")]
)
def test_the_reduced_scan_fits_the_state_of_the_unreduced_network(opened):
    grid = GRID.with_switches(dict.fromkeys(opened, False))
    model = process_topology(grid, scan_of(grid, noise=False))
    estimate = sepy.estimate_wls(model.network, model.scan, zero_injections=True)
    truth = sepy.solve_power_flow(grid.as_branches())
    assert estimate.objective < 1e-3
    for voltage, nodes in zip(estimate.voltage, model.nodes.values(), strict=True):
        assert truth.voltage[NODES.bus_index(nodes)] == pytest.approx(voltage, abs=2e-5)


def test_injections_add_up_only_if_all_are_measured():
    scan = scan_of(GRID, PLAN + sepy.Plan.from_labels(["P(6-601)"]))
    model = process_topology(GRID, scan.without("Q(604)"))
    assert model.sources["P(6)"] == ("P(604)", "P(605)")
    assert model.scan["P(6)"] == pytest.approx(scan["P(604)"] + scan["P(605)"])
    assert model.scan.sigmas[model.scan.index("P(6)")] == pytest.approx(0.01 * np.sqrt(2))
    assert set(model.unused) == {"Q(605)", "P(6-601)"}


def test_exact_measurements_give_the_power_flow_of_very_short_lines():
    scan = scan_of(GRID, PLAN + sepy.Plan.from_labels(["P(601-6)", "Q(6-601)"]), noise=False)
    truth = sepy.solve_power_flow(GRID.as_branches())
    flows = dict(zip(GRID.switches, truth.flows_from[NODES.n_branch :], strict=True))
    for name, flow in estimate_generalized(GRID, scan, 6).flows.items():
        assert flow == pytest.approx(flows[name], abs=1e-5)


def test_statuses_as_constraints_give_the_estimate_of_the_merged_nodes():
    scan = scan_of(GRID, PLAN + sepy.Plan.from_labels(["I(603-1302)"]))
    model, inside = process_topology(GRID, scan), estimate_generalized(GRID, scan, 6)
    merged = sepy.estimate_wls(model.network, model.scan, zero_injections=True)
    assert inside.objective == pytest.approx(merged.objective, abs=0.01)
    for line in ("6-11", "6-12", "6-13"):
        flow = merged.flows_from[model.network.branch_index(line)]
        assert inside.flows[f"6:{line}"] == pytest.approx(flow, abs=1e-6)


def test_the_flow_around_a_ring_is_unobservable_until_it_is_measured():
    assert min(estimate_generalized(GRID, scan_of(GRID), 5).flow_stds.values()) > 1
    scan = scan_of(GRID, PLAN + sepy.Plan.from_labels(["P(5-502)", "Q(5-502)"]))
    assert max(estimate_generalized(GRID, scan, 5).flow_stds.values()) < 0.02


@pytest.mark.parametrize(
    ("opened", "corrections"),
    [
        ((), {"6:section": False}),
        (("6:section",), {"6:section": True}),
        ((), {"2:coupler": False}),
        (("5:R1",), {"5:R3": False}),
        (("4:M1",), {"4:A1": False}),
        (("4:M1", "4:M2"), {"4:M3": False}),
    ],
)
def test_a_wrongly_split_or_merged_bus_is_found(opened, corrections):
    reported = GRID.with_switches(dict.fromkeys(opened, False))
    scan = scan_of(reported.with_switches(corrections)).with_error("P(302-203)", 25)
    found = validate_substation(reported, scan, int(min(corrections)[0]))
    assert (found.corrections, found.rejected) == (corrections, ("P(302-203)",))


@pytest.mark.parametrize("key", [4, 5])
def test_every_split_that_takes_two_breakers_is_found(key):
    splits = list(operations(GRID, key, 2))
    assert len(splits) == {4: 9, 5: 10}[key]
    for real in splits:
        found = validate_substation(GRID, scan_of(real), key)
        # A load that is cut off reads zero, as it would if it were merely idle.
        load_alone = frozenset({406 if key == 4 else 505}) in circuits_by_bus(real)
        assert found.network.switches == (GRID if load_alone else real).switches
        assert found.rejected == ()


@pytest.mark.parametrize(("layout", "opened"), [("ring", ("S1", "S3")), ("bays", ("S4", "S6"))])
def test_a_split_on_another_grid_beside_a_wild_value(layout, opened):
    grid = with_substation(sepy.cases.ieee30(), 2, layout)
    statuses = dict.fromkeys(opened, False)
    scan = node_scan(grid.with_switches(statuses)).with_value("P(21)", -9999)
    found = validate_substation(grid, scan, 2)
    assert (found.corrections, found.rejected) == (statuses, ("P(21)",))


def test_two_open_switches_in_series_that_have_both_closed():
    reported = GRID.with_switches({"2:2-5": False, "2:2-5 B": False})
    with pytest.warns(sepy.SepyWarning, match="It was corrected"):  # either selector would do
        found = validate_substation(reported, scan_of(GRID), 2)
    assert circuits_by_bus(found.network) == circuits_by_bus(GRID)


def test_three_bays_that_part_are_found():
    statuses = {"4:M1": False, "4:M2": False, "4:M3": False}
    assert (
        validate_substation(GRID, scan_of(GRID.with_switches(statuses)), 4).corrections == statuses
    )


def test_four_bays_that_part_are_not_passed_over():
    grid = with_substation(sepy.cases.ieee30(), 6, "bays")
    real = grid.with_switches(dict.fromkeys(["S2", "S5", "S8", "S11"], False))
    with pytest.warns(sepy.SepyWarning) as caught:
        validate_substation(grid, node_scan(real), 6)
    assert any("contradict the status of S5" in str(warning.message) for warning in caught)


def test_a_wild_flow_in_a_switch_is_rejected():
    scan = scan_of(GRID, PLAN + sepy.Plan.from_labels(["P(6-601)", "Q(6-601)"]))
    found = validate_substation(GRID, scan.with_value("P(6-601)", -9999), 6)
    assert (found.corrections, found.rejected) == ({}, ("P(6-601)",))


def test_a_pmu_in_the_substation_has_one_clock():
    real = GRID.as_branches()
    places = ["6", "602-504", "603-1302", "606-1102", "607-1202", "203-302", "2", "9", "902-407"]
    labels = [f"theta({at})" for at in places if "-" not in at]
    labels += [f"I_{part}({at})" for at in places if "-" in at for part in ("re", "im")]
    plan = PLAN + sepy.Plan.from_labels(labels, 0.002)
    truth = sepy.solve_power_flow(real)
    scan = sepy.simulate(real, plan, truth, seed=1)
    turned = sepy.simulate(real, plan, sepy.State(real, truth.vm, truth.va + 0.2), seed=1)
    values = np.where(np.isin(plan.buses, GRID.substations[6]), turned.values, scan.values)
    found = validate_substation(GRID, sepy.Scan(plan, values), 6)
    assert (found.corrections, found.clocks) == ({}, {6: pytest.approx(0.2, abs=0.01)})


@pytest.mark.parametrize("in_service", [True, False])
@pytest.mark.parametrize("closed", [True, False])
def test_an_idle_unit_is_a_normal_state(in_service, closed):
    """It is metered and gives nothing, whatever the file says and wherever its breaker stands."""
    idle = NODES.gen_bus == 605
    reported = GRID.with_switches({"6:generator": closed})
    real = NodeBreakerNetwork(NODES.replace(gen_in_service=~idle), reported.switches)
    found = validate_substation(reported if in_service else real, scan_of(real), 6)
    assert (found.corrections, found.rejected, found.ties) == ({}, (), ())


@pytest.mark.parametrize("node", [604, 14])
@pytest.mark.parametrize("key", [6, 4])
def test_a_metered_feeder_with_no_load_in_the_file_is_a_normal_state(node, key):
    others = NODES.bus_ids != node
    blank = NODES.replace(load_p=NODES.load_p * others, load_q=NODES.load_q * others)
    grid, scan = NodeBreakerNetwork(blank, GRID.switches), scan_of(GRID)
    found = validate_substation(grid, scan, key)
    assert (found.corrections, found.rejected) == ({}, ())

    model, right = process_topology(grid, scan), process_topology(GRID, scan)
    assert model.sources == right.sources
    assert model.network.zero_injection_buses == right.network.zero_injection_buses


@pytest.mark.parametrize("tap", [1, 0.97])
def test_a_closed_bypass_is_a_normal_state(tap):
    ends = {"from_bus": [1, 2, 3, 1], "to_bus": [2, 3, 4, 4]}
    lines = {"r": 0.01, "x": [0.1, 0.05, 0.1, 0.3], "b": 0.04, "tap": [1, tap, 1, 1]}
    nodes = sepy.Network(bus_ids=[1, 2, 3, 4], **ends, **lines, load_p=[0, 0, 0, 0.5])
    closed = NodeBreakerNetwork(nodes, {"bypass": (2, 3, True)})
    labels = ["V(1)", "V(4)", "P(4)", "Q(4)", "P(2-3#1)", "Q(2-3#1)"]
    labels += [f"{kind}({at})" for kind in "PQ" for at in ("1-2", "3-4", "1-4")]
    scan = scan_of(closed, sepy.Plan.from_labels(labels, 0.002))

    model = process_topology(closed, scan)
    assert (model.bypassed, model.unused) == (("2-3",), ("P(2-3#1)", "Q(2-3#1)"))
    short_line = sepy.solve_power_flow(closed.as_branches(x=1e-8)).voltage[[0, 1, 3]]
    assert sepy.solve_power_flow(model.network).voltage == pytest.approx(short_line, abs=1e-6)
    assert validate_substation(closed, scan, 2).summary() == "Topology: no wrong status found"
    opened = closed.with_switches({"bypass": False})
    assert validate_substation(opened, scan, 2).corrections == {"bypass": True}


def test_either_of_two_breakers_closes_a_ring():
    reported = GRID.with_switches({"5:R1": False, "5:R3": False})
    with pytest.warns(sepy.SepyWarning, match="about as well"):
        found = validate_substation(reported, scan_of(GRID.with_switches({"5:R1": False})), 5)
    assert {cause.label for cause in found.ties[0]} == {"5:R1", "5:R3"}
    assert (process_topology(found.network).network.n_bus, found.rejected) == (14, ())


@pytest.mark.parametrize(
    "call",
    [
        lambda: NodeBreakerNetwork(NODES, {"a": (1, 9999)}),
        lambda: NodeBreakerNetwork(NODES, {"a": (1, 101, "open")}),
        lambda: NodeBreakerNetwork(NODES, [(1, 101)]),
        lambda: GRID.with_switches({"no such": True}),
        lambda: process_topology(NODES),
        lambda: process_topology(GRID, sepy.Scan.from_labels({"P(1-2)": 1.0})),
        lambda: estimate_generalized(GRID, scan_of(GRID), 7),
        lambda: estimate_generalized(GRID, scan_of(GRID, PLAN + sepy.Plan(["I"], [604], 1)), 6),
    ],
)
def test_bad_input(call):
    with pytest.raises(sepy.InputError):
        call()
