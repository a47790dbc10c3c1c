"""``sepy estimate --method track``: from a table with times to a state for each, and a report."""

import argparse
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import sepy
from sepy.cli.common import print_table, read_series, validate_parameters
from sepy.estimation import Estimate
from sepy.io.writing import new_file, save_tables, state_table
from sepy.tracking import SeriesReport
from sepy.tracking.series import follow
from sepy.tracking.tracker import MOST_BUSES

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_TABLE = 60  # buses: the last state of a larger grid is only in the output file
_POOLED = 24  # the most scans on which the parameters are tested
# The columns that only some scans have, and what they hold in the others.
_OCCASIONAL = {"name": "", "energised": True, "reference_bus": "", "forecast": False}


def run(options: argparse.Namespace, net: Any) -> None:
    """Track the series, write the files asked for, and print the report."""
    import pandas as pd

    series = read_series(options, net)
    print(net.summary())
    tracker = sepy.Tracker(
        net,
        method=options.tracker or _choose_method(net),
        zero_injections=options.zero_injections,
        correct_topology=options.correct_topology,
        forecast_accuracy=options.forecast_accuracy,
    )

    # Only the tables of an estimate are kept, so that memory grows no faster than the output.
    states: list[pd.DataFrame] = []
    residuals: list[pd.DataFrame] = []
    sound: dict[sepy.Network, list[Any]] = {}  # the logs of the scans that can test each network

    def tabulated() -> Iterator[Estimate]:
        for estimate in follow(tracker, series, progress=True):
            log = estimate.details
            states.append(_states(estimate))
            if options.residuals:
                residuals.append(_residuals(estimate))
            if options.validate_parameters and log.observable and not log.wrong_statuses:
                sound.setdefault(estimate.network, []).append(log)
            yield estimate

    report = sepy.report_events(tabulated())
    _give_the_same_columns(states)
    _give_the_same_columns(residuals)

    if options.output:
        save_tables(options.output, states, options.overwrite)
    if options.residuals:
        save_tables(options.residuals, residuals, options.overwrite)
    if options.events:
        save_tables(options.events, [report.to_frame()], options.overwrite)
    if options.figure:
        _draw(report, options)

    if not options.output:
        print_table(pd.concat(states))
    elif net.n_bus <= _LONGEST_TABLE:
        print_table(states[-1])
    print(f"\n{report}")
    if options.validate_parameters:
        print()
        net = max(sound, key=lambda each: len(sound[each]), default=net)
        validate_parameters(net, _pooled(series, sound.get(net, [])), options.zero_injections)


def _choose_method(net: Any) -> str:
    """Take the Kalman filter where it can serve, and otherwise say why not."""
    if isinstance(net, sepy.Feeder):
        print("A feeder is followed by tracking WLS.")
        return "wls"
    if net.n_bus > MOST_BUSES:
        print(f"The Kalman filter serves up to {MOST_BUSES} buses, so tracking WLS is used.")
        return "wls"
    return "kalman"


def _states(estimate: Estimate) -> "pd.DataFrame":
    table = state_table(estimate)
    table.insert(0, "time", str(estimate.details.time))
    if estimate.details.forecast_buses:
        table["forecast"] = np.isin(estimate.network.bus_ids, estimate.details.forecast_buses)
    return table


def _residuals(estimate: Estimate) -> "pd.DataFrame":
    table = estimate.measurement_frame()
    left_out = estimate.details.left_out
    no_value = [label for label, reason in left_out.items() if reason not in ("frozen", "zeros")]
    table.loc[table.index.intersection(no_value), ["value", "residual"]] = np.nan
    table = table.reset_index()
    table.insert(0, "time", str(estimate.details.time))
    return table


def _give_the_same_columns(tables: "list[pd.DataFrame]") -> None:
    """Fill in the columns that some of the tables lack."""
    columns = max((list(table) for table in tables), key=len, default=[])
    columns += [name for name in _OCCASIONAL if any(name in table for table in tables)]
    columns = list(dict.fromkeys(columns))
    for k, table in enumerate(tables):
        lacking = {name: _OCCASIONAL.get(name) for name in columns if name not in table}
        if list(table) != columns:
            tables[k] = table.assign(**lacking)[columns]


def _pooled(series: dict[Any, sepy.Scan], logs: list[Any]) -> list[sepy.Scan]:
    """Choose scans from all over the series, each without its frozen values."""
    scans = []
    for log in logs[:: max(math.ceil(len(logs) / _POOLED), 1)]:
        scan = series[log.time]
        scans.append(scan.select([label not in log.left_out for label in scan.labels]))
    return scans


def _draw(report: SeriesReport, options: argparse.Namespace) -> None:
    from matplotlib.figure import Figure  # which needs no screen

    from sepy import plotting

    plotting.use_style()
    figure = Figure(figsize=(10, 7.5))
    plotting.series_overview(report, ax=figure.add_subplot())
    with new_file(options.figure, options.overwrite) as file:
        figure.savefig(file, format=options.figure.suffix[1:].lower(), dpi=130)
