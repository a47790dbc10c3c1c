"""Three-phase feeders: accuracy, and a comparison with power-grid-model's asymmetric estimator.

Set ``SEPY_FEEDERS`` to a folder that holds OpenDSS's IEEE and EPRI test cases to include those.
"""

import dataclasses
import os
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import opendssdirect
import power_grid_model as pgm

import sepy
from benchmarks.common import median_seconds, print_table

SIGMAS = {"V": 0.004, "P": 0.01, "Q": 0.01}
SCANS = 100
SCRIPTS = (
    "4Bus-YD-Bal/4Bus-YD-Bal.DSS",
    "4Bus-OYOD-Bal/4Bus-OYOD-Bal.DSS",
    "13Bus/IEEE13Nodeckt.dss",
    "34Bus/ieee34Mod1.dss",
    "37Bus/ieee37.dss",
    "123Bus/IEEE123Master.dss",
    "LVTestCaseNorthAmerican/Master.dss",
    "K1/Master_NoPV.dss",
    "ckt5/Master_ckt5.dss",
    "ckt24/master_ckt24.dss",
    "8500-Node/Master.dss",
    "8500-Node/Master-unbal.dss",
)
VOLTS = 11e3  # of the random trees, from line to line


def sparse_plan(feeder: Any, voltmeters: list[str]) -> sepy.Plan:
    """Measure V, P and Q at the source's bus and V at some nodes, and know the loads to 30%."""
    heads = feeder._source.nodes
    terminals = [name for name in feeder._circuit.wiring.terminals if name.split("-")[0] in heads]
    labels = [f"{kind}({terminal})" for kind in "PQ" for terminal in terminals]
    labels += [f"V({node})" for node in (*heads, *voltmeters)]
    return feeder.plan(labels, SIGMAS) + feeder.pseudo_measurements(0.3).plan


def from_scratch(feeder: sepy.Feeder, scan: sepy.Scan) -> sepy.Estimate:
    """Estimate on a feeder that is built anew from its elements, so that nothing is remembered."""
    return sepy.estimate_wls(dataclasses.replace(feeder), scan)


def opendss_solution(path: Path, feeder: sepy.Feeder) -> Any:
    """Solve a trusted script by OpenDSS alone."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
        dss = opendssdirect.NewContext()
        dss.Basic.DataPath(folder)  # some scripts write a trace
        dss.Text.Commands([f'redirect "{path}"', "solve tolerance=1e-9 maxiterations=500"])
    kilovolts = np.array(dss.Circuit.AllBusVolts()).view(complex) / 1e3
    by_node = dict(zip(dss.Circuit.AllNodeNames(), kilovolts, strict=True))
    return np.array([by_node[node] for node in feeder.node_ids]) / feeder.base_kv


def accuracy(name: str, feeder: Any, V: Any) -> list[str]:
    """Return a row of the table of accuracy."""
    voltmeters = np.random.default_rng(0).choice(feeder.node_ids[3:], 6, replace=False)
    plan = sparse_plan(feeder, voltmeters.tolist())
    truth = sepy.State(feeder, np.abs(V), np.angle(V))
    exact = sepy.estimate_wls(feeder, sepy.simulate(feeder, plan, truth, noise=False))

    scans = [sepy.simulate(feeder, plan, truth, seed=seed) for seed in range(SCANS)]
    errors = []
    bars = []
    for scan in scans:
        estimate = sepy.estimate_wls(feeder, scan)
        errors.append(estimate.vm - truth.vm)
        bars.append(1.96 * estimate.vm_std)

    plain = median_seconds(lambda: sepy.estimate_wls(feeder, scans[0]))
    with_bars = median_seconds(lambda: sepy.estimate_wls(feeder, scans[0]).vm_std)
    tracemalloc.start()
    from_scratch(feeder, scans[0]).vm_std.max()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        name,
        str(len(V)),
        f"{np.abs(exact.voltage - V).max():.0e}",
        f"{np.sqrt(np.mean(np.square(errors))):.4f}",
        f"{np.mean(np.abs(errors) < bars):.1%}",
        f"{1e3 * plain:.1f}",
        f"{with_bars / plain:.1f}",
        f"{peak / 1e6:.0f}",
    ]


def accuracies() -> Iterator[list[str]]:
    """Try the bundled feeder, and then OpenDSS's."""
    feeder = sepy.cases.ieee13()
    yield accuracy("`cases.ieee13`", feeder, feeder.power_flow().voltage)
    folder = os.environ.get("SEPY_FEEDERS")
    for script in SCRIPTS if folder else ():
        path = Path(str(folder), script).resolve()
        with warnings.catch_warnings(action="ignore", category=sepy.SepyWarning):
            feeder = sepy.read_feeder(path)
        yield accuracy(f"`{script}`", feeder, opendss_solution(path, feeder))


class Tree:
    """A random 11 kV tree of ``n`` buses and transposed lines, with 4 MW of unequal wye loads."""

    def __init__(self, n: int) -> None:
        rng = np.random.default_rng(n)
        km = 0.3
        self.n = n
        # About 20 sections deep. On much longer chains the peer finds its matrix singular.
        self.parents = [0, *(int(rng.integers(max(1, k - n // 10), k)) for k in range(2, n))]
        self.line = {"r1": 0.3 * km, "x1": 0.4 * km, "r0": 0.6 * km, "x0": 1.3 * km}
        self.line |= {"c1": 0, "c0": 0}
        self.metered = [0, n // 3, 2 * n // 3, n - 1]

        impedances = " ".join(f"{key}={value}" for key, value in self.line.items())
        script = ["new circuit.tree bus1=0 basekv=11 mvasc3=1e6 mvasc1=1e6"]
        for k, parent in enumerate(self.parents, 1):
            script.append(f"new line.{k} {parent} {k} {impedances}")
            for phase in (1, 2, 3):
                kw = phase * rng.uniform(300, 1000) / n
                script.append(f"new load.{k}_{phase} 1 {k}.{phase} 6.35 {kw} 0.9")
        script += ["set voltagebases=[11]", "calcv"]
        with TemporaryDirectory() as folder:
            path = Path(folder, "tree.dss")
            path.write_text("\n".join(script), encoding="utf-8")
            self.feeder: Any = sepy.read_feeder(path)
        voltmeters = [f"{bus}.{phase}" for bus in self.metered[1:] for phase in "123"]
        self.plan = sparse_plan(self.feeder, voltmeters)

    def peer_tables(self, scan: sepy.Scan) -> dict[Any, Any]:
        """Write the tree and a scan as power-grid-model's input."""
        data: dict[Any, Any] = {}

        def add(component: str, count: int, **columns: Any) -> Any:
            table = pgm.initialize_array("input", pgm.ComponentType(component), count)
            table["id"] = sum(map(len, data.values())) + np.arange(count)
            for key, values in columns.items():
                table[key] = values
            data[pgm.ComponentType(component)] = table
            return table["id"]

        n = self.n
        add("node", n, u_rated=VOLTS)
        ends = {"from_node": self.parents, "to_node": range(1, n), "from_status": 1, "to_status": 1}
        lines = add("line", n - 1, **ends, **self.line, tan1=0, tan0=0)
        add("source", 1, node=0, status=1, u_ref=1, sk=1e12)
        units = add("asym_gen", n - 1, node=range(1, n), status=1, type=0)

        at = {label: k for k, label in enumerate(scan.labels)}
        V = [[at[f"V({bus}.{phase})"] for phase in "123"] for bus in self.metered]
        base = VOLTS / np.sqrt(3)
        voltages = {"u_measured": scan.values[V] * base, "u_sigma": SIGMAS["V"] * base}
        add("asym_voltage_sensor", 4, measured_object=self.metered, **voltages)

        places = [[f"0.{phase}-1" for phase in "123"]]
        places += [[f"{bus}.{phase}" for phase in "123"] for bus in range(1, n)]
        P = [[at[f"P({place})"] for place in row] for row in places]
        Q = [[at[f"Q({place})"] for place in row] for row in places]
        kinds = pgm.MeasuredTerminalType
        add(
            "asym_power_sensor",
            n,
            measured_object=[lines[0], *units],
            measured_terminal_type=[kinds.branch_from] + [kinds.generator] * (n - 1),
            p_measured=scan.values[P] * 1e6,
            q_measured=scan.values[Q] * 1e6,
            p_sigma=scan.sigmas[P] * 1e6,
            q_sigma=scan.sigmas[Q] * 1e6,
        )
        return data


def peer_estimate(data: dict[Any, Any]) -> Any:
    """Build power-grid-model's model, and return the magnitudes that it estimates."""
    result = pgm.PowerGridModel(data).calculate_state_estimation(
        symmetric=False,
        calculation_method=pgm.CalculationMethod.newton_raphson,  # its linear one does not settle
        error_tolerance=1e-6,
        output_component_types=[pgm.ComponentType.node],
    )
    return result[pgm.ComponentType.node]["u_pu"].ravel()


def beside_power_grid_model(n: int) -> list[str]:
    """Return a row of the comparison, for a tree of ``n`` buses."""
    tree = Tree(n)
    feeder = tree.feeder
    truth = feeder.power_flow()
    exact = sepy.simulate(feeder, tree.plan, truth, noise=False)
    gap = peer_estimate(tree.peer_tables(exact)) - sepy.estimate_wls(feeder, exact).vm

    def rms(estimates: list[Any]) -> str:
        return f"{np.sqrt(np.mean((np.array(estimates) - truth.vm) ** 2)):.4f}"

    scans = [sepy.simulate(feeder, tree.plan, truth, seed=seed) for seed in range(SCANS // 4)]
    data = tree.peer_tables(scans[0])
    everything = np.arange(len(tree.plan))
    jobs = [
        lambda: from_scratch(feeder, scans[0]),
        lambda: sepy.estimate_wls(feeder, scans[0].select(everything)),  # as if of a new plan
        lambda: sepy.estimate_wls(feeder, scans[0]),
        lambda: peer_estimate(data),
    ]
    # In turns, so that a busy moment of the computer slows them alike.
    best = np.min([[median_seconds(job, 3) for job in jobs] for _ in range(5)], axis=0)
    return [
        str(3 * n),
        f"{np.abs(gap).max():.0e}",
        rms([sepy.estimate_wls(feeder, scan).vm for scan in scans]),
        rms([peer_estimate(tree.peer_tables(scan)) for scan in scans]),
        *(f"{1e3 * seconds:.1f}" for seconds in best),
    ]


def main() -> None:
    """Print both tables."""
    header = ["Feeder", "Nodes", "Exact scan", "rms error", "In 95% bars"]
    header += ["ms", "With bars, in estimates", "MB"]
    print_table("Accuracy", header, accuracies())
    header = ["Nodes", "Exact scan", "rms, sepy", "rms, peer"]
    header += ["ms, from elements", "ms, new plan", "ms, next scan", "ms, peer"]
    rows = map(beside_power_grid_model, (100, 300, 1000, 3000))
    print_table("Beside power-grid-model", header, rows)


if __name__ == "__main__":
    main()
