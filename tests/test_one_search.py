"""Every method that looks for faults, against every fault that has misled one of them.

In each cell the method is right, or warns of the true cause, or refuses and names it.
"""

import re
import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest

import sepy
from sepy.topology import NodeBreakerNetwork, validate_substation

# The place of each fault on each grid. `leaf` hangs on a zero-injection bus by one branch.
GRIDS = {
    "ieee14": {
        "flow": "1-2",
        "gross": "Q(13)",
        "pmus": [2, 6, 9],
        "leaf": (7, 8),
        "loaded": 9,
        "line": "2-4",
    },
    "ieee30": {
        "flow": "2-5",
        "gross": "P(21)",
        "pmus": [6, 2, 10, 12],
        "leaf": (9, 11),
        "loaded": 7,
        "line": "2-6",
    },
}


@dataclass
class Scene:
    """What a method is given, and what is really wrong."""

    net: sepy.Network
    scan: sepy.Scan
    held: object = False
    bad: set = field(default_factory=set)
    clock: int | None = None
    opened: str | None = None
    misrecorded: str | None = None
    cause: str | None = None  # what a warning or a refusal must say, if the method is not right


@dataclass
class Found:
    """What a method reports, in one form for all of them."""

    rejected: set
    clocks: set = field(default_factory=set)
    statuses: set = field(default_factory=set)
    parameters: set = field(default_factory=set)


def scan_of(real, seed, pmus=(), turn=0.0):
    """Simulate the full plan and some PMUs, of which the first has its clock turned."""
    plan = sepy.full_plan(real)
    plan += sepy.pmu_plan(real, pmus) if pmus else plan.select([])
    truth = sepy.solve_power_flow(real)
    scan = sepy.simulate(real, plan, truth, seed=seed)
    if not pmus:
        return scan
    turned = sepy.simulate(real, plan, sepy.State(real, truth.vm, truth.va + turn), seed=seed)
    return sepy.Scan(plan, np.where(plan.buses == pmus[0], turned.values, scan.values), scan.sigmas)


def wild_flow(net, at, seed):
    label = f"P({at['flow']})"
    scan = scan_of(net, seed).with_error(label, factor=100)
    return Scene(net, scan, bad={label}, cause=re.escape(label))


def sentinel(net, at, seed):
    label = f"V({at['loaded']})"
    scan = scan_of(net, seed).with_value(label, -9999)
    return Scene(net, scan, bad={label}, cause=re.escape(label))


def wrong_clock(net, at, seed):
    bus = at["pmus"][0]
    scan = scan_of(net, seed, at["pmus"], np.radians(10))
    return Scene(net, scan, clock=bus, cause=rf"clock\({bus}\)")


def critical_set(net, at, seed):
    """The injection at the leaf and the flow to it are all that measure that flow."""
    hub, leaf = at["leaf"]
    loaded = net.replace(load_p=net.load_p + 0.05 * (net.bus_ids == hub))
    scan = scan_of(loaded, seed).without(f"P({hub})").with_error(f"P({leaf})", 30)
    return Scene(loaded, scan, cause=rf"P\({leaf}\)")


def true_zero_injection(net, at, seed):
    """The same error, which the zero injection at the hub now identifies."""
    hub, leaf = at["leaf"]
    scan = scan_of(net, seed).without(f"P({hub})", f"Q({hub})").with_error(f"P({leaf})", 30)
    return Scene(net, scan, held=True, bad={f"P({leaf})"})


def false_zero_injection(net, at, seed):
    bus = at["loaded"]
    scan = scan_of(net, seed).without(f"P({bus})", f"Q({bus})")
    elsewhere = net.bus_ids != bus
    model = net.replace(load_p=net.load_p * elsewhere, load_q=net.load_q * elsewhere)
    return Scene(model, scan, held=True, cause=rf"zero injection (P\({bus}\)|at bus {bus})")


def clock_and_gross_error(net, at, seed):
    scene = wrong_clock(net, at, seed)
    scene.scan = scene.scan.with_error(at["gross"], 30)
    scene.bad = {at["gross"]}
    return scene


def open_line_and_wild_value(net, at, seed):
    real = net.with_branch(at["line"], in_service=False)
    scan = scan_of(real, seed).with_value(at["gross"], 500)
    cause = rf"\b{at['line']}\b(?!\))|{re.escape(at['gross'])} is wild|most of all at"
    return Scene(net, scan, bad={at["gross"]}, opened=at["line"], cause=cause)


def open_line_and_clock(net, at, seed):
    bus = at["pmus"][-1]
    real = net.with_branch(at["line"], in_service=False)
    scan = scan_of(real, seed, at["pmus"][::-1], np.radians(10))
    cause = rf"\b{at['line']}\b(?!\))|clock\({bus}\)"
    return Scene(net, scan, clock=bus, opened=at["line"], cause=cause)


def reactance_and_clock(net, at, seed):
    bus = at["pmus"][-1]
    scan = scan_of(net, seed, at["pmus"][::-1], np.radians(10))
    model = net.with_branch(at["line"], x=2.5 * net.x[net.branch_index(at["line"])])
    cause = rf"\b{at['line']}\b(?!\))|clock\({bus}\)"
    return Scene(model, scan, clock=bus, misrecorded=at["line"], cause=cause)


FAULTS = [
    wild_flow,
    sentinel,
    wrong_clock,
    critical_set,
    true_zero_injection,
    false_zero_injection,
    clock_and_gross_error,
    open_line_and_wild_value,
    open_line_and_clock,
    reactance_and_clock,
]


def cleaning(method):
    def run(scene):
        est = method(scene.net, scene.scan, zero_injections=scene.held)
        return Found(set(est.rejected), set(est.details.clocks))

    return run


def hypothesis_testing(scene):
    est = sepy.estimate_wls(scene.net, scene.scan, zero_injections=scene.held)
    return Found(set(sepy.identify_by_hypothesis_testing(est).measurements))


def topology(scene):
    found = sepy.validate_topology(scene.net, scene.scan, zero_injections=scene.held)
    statuses = set(found.corrections)
    return Found(set(found.rejected), set(found.clocks), statuses, set(found.suspect_parameters))


def substation(scene):
    """Put a spare busbar behind a closed breaker at bus 4. Zero injections are always held."""
    net = scene.net
    columns = {"bus_ids": np.append(net.bus_ids, 400), "bus_names": ()}
    columns["bus_types"] = np.append(net.bus_types, sepy.BusType.PQ)
    for key in ("load_p", "load_q", "shunt_g", "shunt_b", "stored_va"):
        columns[key] = np.append(getattr(net, key), 0)
    for key in ("base_kv", "bus_areas", "stored_vm"):
        columns[key] = np.append(getattr(net, key), getattr(net, key)[3])
    grid = NodeBreakerNetwork(net.replace(**columns), {"coupler": (4, 400, True)})
    found = validate_substation(grid, scene.scan, 4)
    return Found(set(found.rejected), set(found.clocks), set(found.corrections))


def parameters(scene):
    found = sepy.validate_parameters(scene.net, scene.scan, zero_injections=scene.held)
    return Found(set(found.rejected), set(found.clocks), parameters=set(found.corrections))


def reconciliation(scene):
    """The second database is wrong about one more branch, so the first must win there."""
    net = scene.net
    other = net.with_branch("1-2", x=2 * net.x[0])
    found = sepy.reconcile_networks(net, other, scene.scan, zero_injections=scene.held)
    changed = {label for label, side in found.supported.items() if side != "first"}
    changed |= set(found.elsewhere) - {scene.opened}  # it names an open branch, and changes none
    return Found(set(found.rejected), set(found.clocks), parameters=changed)


METHODS = {
    "elimination": cleaning(sepy.eliminate_bad_data),
    "correntropy": cleaning(sepy.estimate_correntropy),
    "huber": cleaning(sepy.estimate_huber),
    "lav": cleaning(sepy.estimate_lav),
    "hypothesis testing": hypothesis_testing,
    "topology": topology,
    "substation": substation,
    "parameters": parameters,
    "reconciliation": reconciliation,
}
ANY_METHOD = {wild_flow, sentinel, wrong_clock, true_zero_injection, clock_and_gross_error}
# The cells in which a warning is not enough. Hypothesis testing takes its estimate as it comes.
MUST_BE_RIGHT = dict.fromkeys(METHODS, ANY_METHOD) | {
    "hypothesis testing": {true_zero_injection},
    "topology": ANY_METHOD | {open_line_and_wild_value, open_line_and_clock, reactance_and_clock},
    "parameters": ANY_METHOD | {reactance_and_clock},
    "reconciliation": ANY_METHOD | {reactance_and_clock},
}


@cache
def scene_of(grid, fault, seed):
    return fault(getattr(sepy.cases, grid)(), GRIDS[grid], seed)


def is_right(found, scene):
    if not (scene.bad or scene.clock):
        return False  # only a warning will do
    plan = scene.scan.plan
    turned = (plan.buses == scene.clock) & plan.is_kind("theta", "I_re", "I_im")
    excused = set(plan.select(turned).labels)
    if scene.misrecorded:  # validate_topology names the branch, and rejects what it spoils
        excused |= found.rejected
    return (
        found.rejected - excused == scene.bad
        and found.clocks == {scene.clock} - {None}
        and found.statuses == {scene.opened} - {None}
        and found.parameters == {scene.misrecorded} - {None}
    )


def verdict(method, scene):
    """Return "right", "warned" or "refused", or else say what went wrong."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            found = METHODS[method](scene)
        except sepy.SepyError as error:
            return "refused" if scene.cause and re.search(scene.cause, str(error)) else str(error)
    said = " ".join(str(warning.message) for warning in heard)
    changed = found.statuses | found.parameters
    if changed - {scene.opened, scene.misrecorded}:
        return f"a sound branch or switch is blamed: {found} {said}"
    if is_right(found, scene):
        return "right"
    if scene.cause and re.search(scene.cause, said):
        return "warned"
    return f"wrong: {found} {said}"


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("method", METHODS)
def test_each_cell_is_right_or_names_the_true_cause(method, fault):
    # The two grids alternate over the table, so that each row and each column meets both.
    grid = list(GRIDS)[(FAULTS.index(fault) + list(METHODS).index(method)) % 2]
    outcome = verdict(method, scene_of(grid, fault, seed=1))
    allowed = ("right",) if fault in MUST_BE_RIGHT[method] else ("right", "warned", "refused")
    assert outcome in allowed


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (wrong_clock, r"clock\(2\) looks wrong"),
        (false_zero_injection, r"contradict the zero injection P\(9\)"),
    ],
)
def test_the_list_of_suspect_branches_warns_of_what_else_fills_it(fault, cause):
    scene = scene_of("ieee14", fault, 1)
    with pytest.warns(sepy.SepyWarning, match=cause):
        sepy.find_suspect_branches(scene.net, scene.scan, zero_injections=scene.held)
