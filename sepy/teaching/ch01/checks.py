"""Self-checks for chapter 1."""

from typing import Any

import numpy as np

from sepy import cases
from sepy.grid import Network, solve_power_flow
from sepy.metering import full_plan
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.ch01 import build


def exercise_1() -> Check:
    base = 500.0**2 / 100
    r, x, b = 250 * 0.025, 250 * 0.32, 250 * 5e-6
    return expect(
        (r / base, x / base, b * base),
        mistakes={
            "A susceptance is in siemens, so its base is not Z_base.": (
                r / base,
                x / base,
                b / base,
            ),
            "Give the total charging; the model halves it.": (r / base, x / base, b * base / 2),
            "The figures are per kilometre.": (r / base / 250, x / base / 250, b * base / 250),
        },
        parts=("r_s", "x_s", "b_c"),
        rtol=5e-3,
        atol=1e-12,
    )


def awkward_network() -> Network:
    """A network with everything that the three-bus example lacks, and a reference in mid-list."""
    columns: dict[str, Any] = {
        "bus_ids": [10, 30, 20, 7],
        "bus_types": [1, 1, 3, 1],
        "from_bus": [10, 10, 30, 7, 20],
        "to_bus": [30, 30, 20, 20, 10],
        "r": [0.01, 0.02, 0.005, 0.0, 0.03],
        "x": [0.1, 0.12, 0.08, 0.2, 0.25],
        "b": [0.04, 0.03, 0.02, 0.0, 0.05],
        "tap": [1, 1, 0.95, 1.04, 1],
        "shift": [0, 0, 0.1, 0, 0],
        "shunt_g": [0, 0.01, 0, 0],
        "shunt_b": [0, 0, 0.19, 0],
    }
    return Network(**columns)


class _WithoutYbus(Network):
    """A network that keeps its admittance matrix to itself."""

    @property
    def ybus(self) -> Any:
        raise RuntimeError("the exercise asks you to build the matrix without net.ybus")


def exercise_2() -> Check:
    def changed(**columns: Any) -> Any:
        return lambda net: build.ybus(net.replace(**columns))

    def overwritten(net: Network) -> Any:
        """Off the diagonal, each branch replaces what an earlier one left."""
        Y = build.ybus(net)
        for branch, (k, l) in enumerate(zip(net.from_index, net.to_index, strict=True)):
            matrix = build.branch_matrix(net, branch)
            Y[k, l] = matrix[0, 1]
            Y[l, k] = matrix[1, 0]
        return Y

    lines: dict[str, Any] = {"from_bus": [1, 2], "to_bus": [2, 3], "r": 0.01, "x": 0.1, "b": 0.04}
    return expect_function(
        build.ybus,
        [
            Trial((cases.ieee14(),), "IEEE 14"),
            Trial((awkward_network(),), "four buses, with every kind of branch and shunt"),
            Trial((_WithoutYbus(bus_ids=[1, 2, 3], **lines),), "three buses, with two lines"),
        ],
        rules={
            "Allow for bus shunts.": changed(shunt_g=0, shunt_b=0),
            "Allow for phase shifts.": changed(shift=0),
            "Allow for taps.": changed(tap=1),
            "Parallel branches share their entries, off the diagonal too.": overwritten,
            "Do without net.ybus.": lambda net: net.ybus.toarray(),
        },
        mistakes={
            "The transformers are treated as lines.": changed(tap=1, shift=0),
            "Look again at which entry has which sign of the shift.": lambda net: build.ybus(net).T,
            "Each end gets half of the charging.": lambda net: changed(b=2 * net.b)(net),
        },
    )


def exercise_3() -> Check:
    def loss(g: float, V_k: float, V_l: float, angle: float) -> float:
        return g * abs(V_k * np.exp(1j * angle) - V_l) ** 2

    return expect_function(
        loss,
        [(0.37, 1.05, 0.98, 0.15), (2.0, 0.97, 1.02, -0.4)],
        mistakes={
            "That is only the part of one end; add the other.": lambda g, V_k, V_l, angle: (
                g * (V_k**2 - V_k * V_l * np.cos(angle))
            ),
            "Both ends have a term with the cosine.": lambda g, V_k, V_l, angle: (
                g * (V_k**2 + V_l**2 - V_k * V_l * np.cos(angle))
            ),
            "An angle across the line drives a current too.": lambda g, V_k, V_l, angle: loss(
                g, V_k, V_l, 0
            ),
        },
    )


def exercise_4() -> Check:
    net = cases.ieee14()
    truth = solve_power_flow(net)
    angle, exact = truth.va[net.from_index] - truth.va[net.to_index], truth.flows_from.real

    def finding(approximate: Any) -> tuple[str, float]:
        errors = np.abs(approximate - exact) / 0.01
        return net.branch_labels[errors.argmax()], float(errors.max())

    label, size = finding(angle / net.x)
    return expect(
        (label, size),
        mistakes={
            "Give the error in sigmas, not in per unit.": (label, size * 0.01),
            "Give the label of the branch, not of its measurement.": (f"P({label})", size),
            "The formula needs the angles in radians.": finding(np.degrees(angle) / net.x),
        },
        parts=("worst", "size"),
        rtol=0.01,
    )


def exercise_5() -> Check:
    def by_nudging(Y: Any, V: Any) -> Any:
        def power(turn: Any) -> Any:
            turned = V * np.exp(1j * turn)
            return turned * np.conj(Y @ turned)

        return np.column_stack([power(d) - power(-d) for d in 1e-5 * np.eye(len(V))]) / 2e-5

    def own_term(Y: Any, V: Any) -> Any:
        return 1j * np.diag(V * np.conj(Y @ V))

    net = awkward_network()
    V = np.array([1.04, 0.98, 1.01, 0.95]) * np.exp(1j * np.array([0, -0.1, -0.25, 0.15]))
    return expect_function(
        by_nudging,
        [Trial((net.ybus.toarray(), V), "four buses, with a phase shift", names=[net])],
        rules={
            "On the diagonal both factors of S_k change: use the product rule.": lambda Y, V: (
                by_nudging(Y, V) - own_term(Y, V)
            ),
        },
        mistakes={
            "The conjugate of j is -j.": lambda Y, V: 2 * own_term(Y, V) - by_nudging(Y, V),
            "Return the complex matrix, not only its part for P.": lambda Y, V: (
                by_nudging(Y, V).real
            ),
        },
        atol=1e-6,
    )


def _unseen_network() -> Network:
    """The awkward network, with its reactances drawn at random."""
    net = awkward_network()
    return net.replace(x=net.x * np.random.default_rng(0).uniform(0.7, 1.3, net.n_branch))


def exercise_6a() -> Check:
    def changed(**columns: Any) -> Any:
        return lambda net, branch: build.branch_matrix(net.replace(**columns), branch)

    def tap_not_squared(net: Network, branch: int) -> Any:
        return build.branch_matrix(net, branch) * [[net.tap[branch], 1], [1, 1]]

    net = _unseen_network()
    ends = Names("ends", ["the from end", "the to end"])
    kinds = ["a line", "a parallel line", "a tap and a phase shift", "a tap", "a long line"]
    return expect_function(
        build.branch_matrix,
        [Trial((net, branch), kind, names=[ends]) for branch, kind in enumerate(kinds)],
        rules={
            "Allow for the phase shift.": changed(shift=0),
            "Allow for the tap.": changed(tap=1),
            "Allow for the charging.": changed(b=0),
        },
        mistakes={
            "The transformers are treated as lines.": changed(tap=1, shift=0),
            "Each end gets half of the charging.": changed(b=2 * net.b),
            "Look again at which entry has which sign of the shift.": changed(shift=-net.shift),
            "The tap acts on the voltage and again on the current.": tap_not_squared,
        },
    )


def exercise_6b() -> Check:
    def trial(net: Network, about: str) -> Trial:
        plan = full_plan(net, both_ends=True)
        where = plan.locate(net)
        return Trial((net, where.bus, where.branch), about, names=[plan, Names.buses(net)])

    def voltmeters_empty(net: Network, bus: Any, branch: Any) -> Any:
        is_voltage = full_plan(net, both_ends=True).is_kind("V")
        return build.measurement_admittances(net, bus, branch) * ~is_voltage[:, None]

    def always_from_end(net: Network, bus: Any, branch: Any) -> Any:
        return build.measurement_admittances(
            net, np.where(branch == -1, bus, net.from_index[branch]), branch
        )

    def without_shunts(net: Network, bus: Any, branch: Any) -> Any:
        return build.measurement_admittances(net.replace(shunt_g=0, shunt_b=0), bus, branch)

    return expect_function(
        build.measurement_admittances,
        [trial(_unseen_network(), "four buses"), trial(cases.ieee30(), "IEEE 30")],
        rules={
            "A flow may be measured at the to end of its branch.": always_from_end,
            "A voltage magnitude gets the row of an injection too.": voltmeters_empty,
        },
        mistakes={
            "An injection also feeds the shunt at its bus.": without_shunts,
            "A flow is the current in one branch, not in all.": lambda net, bus, branch: build.ybus(
                net
            )[bus],
        },
    )


def unseen_states() -> list[tuple[Any, build.Model]]:
    """Arguments for h and H: arbitrary states of two grids, measured at both ends of branches."""
    rng, arguments = np.random.default_rng(0), []
    for net in (awkward_network(), cases.ieee57()):
        x = np.append(rng.uniform(-0.3, 0.3, net.n_bus - 1), rng.uniform(0.9, 1.1, net.n_bus))
        arguments.append((x, build.make_model(net, full_plan(net, both_ends=True))))
    return arguments


def state_trials() -> list[Trial]:
    """The arguments of `unseen_states`, with the names of their states and measurements."""
    grids = {"four buses, with the reference third": awkward_network(), "IEEE 57": cases.ieee57()}
    trials = []
    for arguments, (about, net) in zip(unseen_states(), grids.items(), strict=True):
        trials.append(Trial(arguments, about, names=[net, full_plan(net, both_ends=True)]))
    return trials


def exercise_6c() -> Check:
    def no_conjugate(x: Any, model: build.Model) -> Any:
        V = build.voltages(x, model)
        S = V[model.bus] * (model.Y_m @ V)
        powers = np.where(model.kinds == "P", S.real, S.imag)
        return np.where(model.kinds == "V", build.h(x, model), powers)

    return expect_function(
        build.h,
        state_trials(),
        rules={
            "The reference is not always the first bus.": lambda x, model: build.h(
                x, model._replace(reference=0)
            ),
        },
        mistakes={
            "Power is voltage times the conjugate of the current.": no_conjugate,
            "Q has the wrong sign: conjugate the current, not the voltage.": lambda x, model: (
                build.h(x, model) * np.where(model.kinds == "Q", -1, 1)
            ),
        },
    )
