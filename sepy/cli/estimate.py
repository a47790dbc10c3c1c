"""``sepy estimate``: its options, and the checks that come before any work."""

import argparse
import os
from pathlib import Path
from typing import Any

import sepy
from sepy._arguments import require_positive
from sepy.cli import scan, track

_FOR_A_SERIES = ("tracker", "events", "figure")
_FIGURES = (".png", ".pdf", ".svg")


def add_command(commands: Any) -> None:
    """Describe the command to the argument parser."""
    summary = "estimate the state of a network from one scan, or a series"
    parser = commands.add_parser(
        "estimate",
        help=summary,
        description=summary.capitalize() + ".",
        epilog="The table has a row for each measurement, under the header "
        "kind,bus,to,value,sigma,unit: for example P,1,2,71.0,1.2,MW. With 'to' empty, a power is "
        "the injection, so a load is negative. See docs/files.md, which 'sepy course' copies.",
    )
    parser.add_argument(
        "network", type=_path, help="a MATPOWER, CDF, ANAREDE, PSS/E or OpenDSS (.dss) file"
    )
    parser.add_argument("measurements", type=_path, help="a CSV file or an xlsx workbook")
    parser.add_argument(
        "-m",
        "--method",
        choices=[*scan.METHODS, "track"],
        default="bad-data",
        help="default: bad-data, which is WLS with repeated removal of the worst measurement. "
        "track follows a series, in a table with a time column",
    )
    parser.add_argument(
        "--tracker",
        choices=["kalman", "holt", "wls"],
        help="for a series; default: the Kalman filter, or tracking WLS where that cannot serve",
    )

    model = parser.add_argument_group("the network")
    model.add_argument(
        "--zero-injections",
        action="store_true",
        help="hold P = Q = 0 at each bus that has neither load nor generator in the file",
    )
    model.add_argument(
        "--correct-topology",
        action="store_true",
        help="estimate with the branch statuses that the topology check finds, not the file's",
    )
    model.add_argument(
        "--validate-parameters",
        action="store_true",
        help="also test the branches' resistances and reactances, and name those that are wrong",
    )
    model.add_argument(
        "--forecast-accuracy",
        type=float,
        metavar="SHARE",
        help="the sigma of the load forecasts that are added where the meters do not suffice; "
        "on a feeder, 0.3 by default",
    )

    table = parser.add_argument_group("the table")
    table.add_argument(
        "--tags",
        type=_path,
        metavar="FILE",
        help="what each tag of a historian's export measures, under name,kind,bus,to,sigma,unit",
    )
    table.add_argument("--sheet", help="the sheet of the workbook, if several hold measurements")
    order = table.add_mutually_exclusive_group()
    order.add_argument(
        "--dayfirst", action="store_const", const=True, help="01/02/2024 is in February"
    )
    order.add_argument(
        "--monthfirst",
        action="store_const",
        const=False,
        dest="dayfirst",
        help="01/02/2024 is in January",
    )
    table.add_argument("--timezone", metavar="ZONE", help="of local times, such as Europe/Berlin")
    table.add_argument(
        "--interval",
        type=float,
        metavar="SECONDS",
        help="gather readings that have time stamps of their own into scans this far apart",
    )

    output = parser.add_argument_group("output")
    output.add_argument("-o", "--output", type=_path, metavar="FILE", help="write the state as CSV")
    output.add_argument("--residuals", type=_path, metavar="FILE", help="write residuals as CSV")
    output.add_argument(
        "--events", type=_path, metavar="FILE", help="write every event of a series as CSV"
    )
    output.add_argument(
        "--figure", type=_path, metavar="FILE", help="draw a series, as .png, .pdf or .svg"
    )
    output.add_argument("--overwrite", action="store_true", help="replace output files that exist")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    """Estimate, write the files asked for, and print the report."""
    is_feeder = options.network.suffix.lower() == ".dss"
    _check_options(options, is_feeder)
    _check_outputs(options)
    net: Any = (sepy.read_feeder if is_feeder else sepy.read_network)(options.network)
    if options.method == "track":
        track.run(options, net)
    else:
        scan.run(options, net)
    return 0


def _check_options(options: argparse.Namespace, is_feeder: bool) -> None:
    """Refuse an option that would have no effect."""
    if options.method != "track":
        for name in _FOR_A_SERIES:
            if getattr(options, name):
                raise sepy.InputError(f"--{name} is for a series: add --method track.")
        about_times = (options.dayfirst, options.timezone, options.interval)
        if not options.tags and about_times != (None, None, None):
            raise sepy.InputError("The options for times are for a series: add --method track.")
    if options.forecast_accuracy is not None:
        require_positive("--forecast-accuracy", options.forecast_accuracy)
    if is_feeder and (options.correct_topology or options.validate_parameters):
        raise sepy.InputError(
            "A feeder's topology and parameters are those of its script. They can be checked only "
            "in a balanced network."
        )


def _check_outputs(options: argparse.Namespace) -> None:
    """Refuse, before any work, to write over an input or over a file that was not offered."""
    if options.figure and options.figure.suffix.lower() not in _FIGURES:
        raise sepy.InputError(f"End the name of {options.figure} in {' or '.join(_FIGURES)}.")
    taken = list(filter(None, (options.network, options.measurements, options.tags)))
    for path in filter(None, (options.output, options.residuals, options.events, options.figure)):
        if any(_same_file(path, other) for other in taken):
            raise sepy.InputError(f"{path} is named twice. Choose another output file.")
        if path.suffix.lower() in (".xlsx", ".xls"):
            raise sepy.InputError(f"{path} would hold CSV, not a workbook. End its name in .csv.")
        if path.is_dir():
            raise sepy.InputError(f"{path} is a folder. Name a file in it.")
        if not path.parent.is_dir():
            raise sepy.InputError(f"{path} cannot be written: there is no folder {path.parent}.")
        if path.exists() and not options.overwrite:
            raise sepy.InputError(f"{path} exists. Choose another name, or add --overwrite.")
        taken.append(path)


def _same_file(one: Path, other: Path) -> bool:
    """See through links, and through the letter case that macOS and Windows ignore."""
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # a shell leaves the ~ in --output=~/state.csv
