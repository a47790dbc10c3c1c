"""Read a feeder from an OpenDSS script, by letting OpenDSS build it and taking its admittances."""

import contextlib
import os
from functools import cache
from pathlib import Path
from typing import Any

from sepy._arguments import require_type
from sepy.errors import InputError
from sepy.feeders import Feeder
from sepy.feeders.snapshot import feeder_from
from sepy.io.dss_circuit import take_snapshot
from sepy.io.dss_script import Script
from sepy.io.text import PathLike, reading


def read_feeder(path: PathLike) -> Feeder:
    """Read a three-phase feeder from an OpenDSS script and the files that it redirects to.

    This needs the extra ``opendss``. Only commands that describe a circuit are run, so a script
    cannot start a program, load a library or write a file; ``show``, ``export`` and the like are
    passed over. Taps, switches and the loads' powers are those of OpenDSS's own solution, which
    the feeder is checked to reproduce.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Feeder

    Raises
    ------
    InputError
        Naming the file, the line and the cause.

    Warns
    -----
    SepyWarning
        Naming the nodes that are left out because the source does not supply them, and those whose
        voltage is far from their base or has no ground to be measured from.
    """
    require_type("path", path, str, os.PathLike)
    with reading(str(path)) as notes:
        dss = _engine()
        script = Script(_names, notes)
        for place, command in script.commands(Path(os.path.expanduser(path))):
            _run(dss, command, place)
        if not dss.Basic.NumCircuits():
            raise InputError("It defines no circuit.")
        _run(dss, "solve tolerance=1e-9 maxiterations=500", "")
        if not dss.Solution.Converged():
            raise InputError("OpenDSS's power flow does not converge, so the taps are unknown.")
        return feeder_from(take_snapshot(dss), notes)


def _engine() -> Any:
    """Start an OpenDSS of our own, so that the user's circuit stays as it is."""
    try:
        import opendssdirect
    except ImportError:
        raise InputError(
            "Reading an OpenDSS script needs OpenDSSDirect.py: pip install OpenDSSDirect.py"
        ) from None
    with contextlib.chdir(os.getcwd()):  # a new engine moves to the folder of the first import
        return opendssdirect.NewContext()


def _run(dss: Any, command: str, place: str) -> None:
    try:
        dss.Text.Command(command)
    except dss.DSSException as error:
        raise InputError(f"{place}OpenDSS says: {' '.join(str(error).split())}") from None


@cache
def _names(of: str) -> list[str]:
    """List OpenDSS's commands, its options, or the properties of a class, in its own order."""
    dss = _engine()
    if of == "commands":
        names = [dss.Executive.Command(k + 1) for k in range(dss.Executive.NumCommands())]
    elif of == "options":
        names = [dss.Executive.Option(k + 1) for k in range(dss.Executive.NumOptions())]
    else:
        dss.Text.Command("new circuit.blank")
        with contextlib.suppress(dss.DSSException):  # a control complains that it controls nothing
            dss.Text.Command(f"new {of}.blank")
        dss.Circuit.SetActiveClass(of)
        dss.ActiveClass.First()
        names = dss.Element.AllPropertyNames()
    return [name.lower() for name in names]
