"""``sepy estimate`` on one scan: from the checks of its topology and observability to a state."""

import argparse
import warnings
from typing import Any

import numpy as np

import sepy
from sepy.cli.common import print_table, read_series, validate_parameters
from sepy.errors import name_some
from sepy.estimation import Estimate
from sepy.io.writing import save_tables, state_table
from sepy.tracking import RecordedScan
from sepy.tracking.findings import LEFT_OUT
from sepy.tracking.pseudo import InjectionForecast
from sepy.tracking.snapshot import Settings
from sepy.tracking.stale import zeros
from sepy.tracking.switching import Switching

METHODS = {
    "bad-data": "eliminate_bad_data",
    "wls": "estimate_wls",
    "correntropy": "estimate_correntropy",
    "lav": "estimate_lav",
    "huber": "estimate_huber",
}


def run(options: argparse.Namespace, net: Any) -> None:
    """Estimate, write the files asked for, and print the report."""
    measured = _read(options, net)
    print(net.summary(), measured.summary(), sep="\n")
    held: dict[str, Any] = {"zero_injections": True} if options.zero_injections else {}

    if isinstance(net, sepy.Feeder):
        scan = _with_load_forecasts(net, measured, options.forecast_accuracy or 0.3)
        forecast_buses: list[int] = []
    else:
        net = _with_reported_statuses(net, measured)
        measured = _without_dead_devices(net, measured)
        scan, forecast_buses = _with_forecasts(net, measured, options)
        checked = _check_topology(net, scan, options.correct_topology, held)
        if checked is not net:
            net = checked
            scan, forecast_buses = _with_forecasts(net, measured, options)

    try:
        with warnings.catch_warnings():  # those that hold come again with the estimate proper
            warnings.simplefilter("ignore", sepy.SepyWarning)
            before = _verdict(sepy.estimate_wls(net, scan, **held))
    except sepy.UnobservableError as error:
        print("Observability: not observable", flush=True)
        raise sepy.UnobservableError(_unobservable(error)) from None
    except sepy.ConvergenceError:
        before = "failed, since least squares on all the measurements does not converge"
    try:
        estimate = getattr(sepy, METHODS[options.method])(net, scan, **held)
    except sepy.ConvergenceError:
        other = "correntropy" if options.method == "bad-data" else "bad-data"
        raise sepy.ConvergenceError(
            f"The method {options.method} does not converge. Check the units and signs of the "
            f"measurements, and that they are from this network, or try --method {other}."
        ) from None

    table = state_table(estimate)
    if forecast_buses:
        table["forecast"] = np.isin(net.bus_ids, forecast_buses)
    if options.output:
        save_tables(options.output, [table], options.overwrite)
    if options.residuals:
        sepy.write_residuals(options.residuals, estimate, overwrite=options.overwrite)

    _print_findings(estimate, forecast_buses, before)
    if options.validate_parameters:
        validate_parameters(net, [scan], options.zero_injections)
    print_table(table.drop(columns="name", errors="ignore"))


def _read(options: argparse.Namespace, net: Any) -> sepy.Scan:
    """Read a table of measurements, or an export that holds one time."""
    if not options.tags:
        return sepy.read_measurements(options.measurements, net, sheet=options.sheet)
    scan, *others = read_series(options, net).values()
    if others:
        raise sepy.InputError(
            f"{options.measurements} holds scans at {len(others) + 1} times. Keep the rows of one, "
            "or read them all with --method track."
        )
    return scan


def _with_reported_statuses(net: sepy.Network, scan: sepy.Scan) -> sepy.Network:
    switching = Switching(net)
    for label, closed in switching.report({}, RecordedScan.of(scan).statuses).items():
        print(f"Topology: branch {label} is {'in' if closed else 'out of'} service, as reported")
    return switching.reported


def _without_dead_devices(net: sepy.Network, scan: sepy.Scan) -> sepy.Scan:
    """Leave out the zeros at a bus whose voltage reads zero too, as tracking does."""
    dead = zeros(sepy.measurement_model(net, scan.plan), scan, np.ones(len(scan), bool))
    if not dead.any():
        return scan
    print(f"Telemetry: {LEFT_OUT['zeros']}: left out {name_some(scan.select(dead).labels)}")
    return scan.select(~dead)


def _with_load_forecasts(feeder: sepy.Feeder, scan: sepy.Scan, accuracy: float) -> sepy.Scan:
    """Forecast the loads that have no meter, unless the meters suffice."""
    if Settings().pose(feeder, scan, np.ones(len(scan), bool), None).observable:
        return scan
    completed = feeder.add_forecasts(scan, accuracy)
    print(f"Load forecasts: {len(completed) - len(scan)} added, with a sigma of {accuracy:.0%}")
    return completed


def _with_forecasts(
    net: sepy.Network, scan: sepy.Scan, options: argparse.Namespace
) -> tuple[sepy.Scan, list[int]]:
    """Add the file's own injections in an unobservable corner, and list the buses there."""
    settings = Settings(zero_injections=options.zero_injections)
    problem = settings.pose(net, scan, np.ones(len(scan), bool), None)
    if problem.observable:
        return scan, []
    forecast = InjectionForecast(net, options.forecast_accuracy)
    blind = forecast.find_blind(problem)
    if 2 * blind.buses.sum() > net.energised.sum():  # no corner: the estimate will be refused
        return scan, []
    completed = forecast.complete(problem, blind.injections)
    return completed.scan, net.bus_ids[blind.buses].tolist()


def _check_topology(
    net: sepy.Network, scan: sepy.Scan, correct: bool, held: dict[str, Any]
) -> sepy.Network:
    """Report on the branch statuses, and return the network to estimate on."""
    try:
        with warnings.catch_warnings():  # the report, or the estimate, says the same
            warnings.simplefilter("ignore", sepy.SepyWarning)
            found = sepy.validate_topology(net, scan, **held)
    except (sepy.UnobservableError, sepy.ConvergenceError):
        print("Topology: not checked, since that needs an estimate")
        return net
    lines = [
        f"branch {label} is {'in' if closed else 'out of'} service, contrary to the file"
        for label, closed in found.corrections.items()
    ]
    lines += [f"{tie[0]} cannot be told from {name_some(tie[1:])}" for tie in found.ties]
    lines = lines or ["no wrong status found"]
    if found.suspect_parameters:
        lines.append(f"check the parameters of {name_some(found.suspect_parameters)}")
    if found.corrections:
        advice = "the state below uses the file's statuses; --correct-topology corrects them"
        lines.append("the state below uses the corrected statuses" if correct else advice)
    print(*(f"Topology: {line}" for line in lines), sep="\n")
    return found.network if correct and found.corrections else net


def _print_findings(estimate: Estimate, forecast_buses: list[int], before: str) -> None:
    net = estimate.network
    if forecast_buses:
        print(
            f"Observability: not observable at bus {name_some(forecast_buses)}, where the state "
            "rests on the loads and the generation in the network's file"
        )
    else:
        print("Observability: observable")
    if not net.energised.all():
        print(f"Not energised: bus {name_some(net.bus_ids[~net.energised])}")
    if estimate.zero_injections:
        print(f"Zero injections: held at bus {name_some(estimate.zero_injections)}")
    print(f"Chi-square test: {before}")
    print(f"Method: {estimate.method}")
    rejected = ", ".join(_named(estimate.scan, label) for label in estimate.rejected)
    print(f"Rejected measurements: {rejected or 'none'}")
    if estimate.rejected:
        print(f"Chi-square test without them: {_verdict(estimate)}")


def _named(scan: sepy.Scan, label: str) -> str:
    name = scan.plan.names[scan.index(label)] if scan.plan.names else ""
    return f"{label} {name}".strip()


def _unobservable(error: sepy.UnobservableError) -> str:
    """Say what is missing, from the error's attributes."""
    if not error.suggestions:
        return str(error)
    message = "The measurements do not determine the state."
    if len(error.islands) > 1:
        islands = name_some(f"{{{name_some(island)}}}" for island in error.islands)
        message += f" They leave {len(error.islands)} observable islands: {islands}."
    return f"{message} Adding {name_some(error.suggestions)} would restore observability."


def _verdict(estimate: Estimate) -> str:
    if estimate.dof == 0:
        return "not possible, since no measurement is redundant"
    J = estimate.objective
    threshold = sepy.chi_square_threshold(estimate.dof)
    verdict = "failed, bad data suspected" if J > threshold else "passed"
    return f"{verdict} (J = {J:.2f}, threshold {threshold:.2f}, {estimate.dof} degrees of freedom)"
