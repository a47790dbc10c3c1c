"""What ``sepy estimate`` does alike for one scan and for a series."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import sepy

if TYPE_CHECKING:
    import pandas as pd


def read_series(options: argparse.Namespace, net: Any) -> dict[Any, sepy.Scan]:
    """Read the table of measurements with the command's options."""
    return sepy.read_series(
        options.measurements,
        net,
        tags=options.tags,
        dayfirst=options.dayfirst,
        timezone=options.timezone,
        interval=options.interval,
        sheet=options.sheet,
    )


def validate_parameters(net: sepy.Network, scans: Sequence[sepy.Scan], held: bool) -> None:
    """Print what these scans say of the branches' parameters."""
    if not scans:
        print("Parameters: not checked, since no scan is observable by itself")
        return
    try:
        found = sepy.validate_parameters(net, scans, zero_injections=held)
    except (sepy.UnobservableError, sepy.ConvergenceError) as error:
        print(f"Parameters: not checked. {error}")
        return
    print(found.summary())


def print_table(table: "pd.DataFrame") -> None:
    """Print a table of states after an empty line, to four decimals."""
    text = table.to_string(
        index=False, na_rep="-", float_format=lambda value: f"{round(value, 4) + 0.0:.4f}"
    )
    print(f"\n{text}")
