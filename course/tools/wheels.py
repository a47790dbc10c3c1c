"""Check that the course and each extra install from wheels, on every system and every Python.

pip resolves each case against the package index and installs nothing. The exit status is 1 if the
course itself lacks a wheel, other than in the gaps that docs/install.md describes.
"""

import argparse
import re
import subprocess
import sys
import textwrap
import tomllib

from course.run import PYTHONS
from course.tools.pip_as import PYPROJECT, SYSTEMS

KNOWN_GAPS = {("macOS-x86_64", "3.14"), ("macOS-x86_64", "3.15")}  # Numba has left Intel Macs
CORE = "the course"


def obstacle(system: str, version: str, extras: list[str]) -> str | None:
    """Why pip cannot install these extras from wheels, or None if it can."""
    command = [sys.executable, "-m", "course.tools.pip_as", f"--system={system}", version, *extras]
    done = subprocess.run(command, cwd=PYPROJECT.parent, capture_output=True, text=True)
    return reason(done.stderr) if done.returncode else None


def reason(complaints: str) -> str:
    """Pick the line in which pip names what is missing: its last, but for general advice."""
    errors = re.findall(r"^(?:ERROR|error): (?!ResolutionImpossible)(.*)", complaints, re.MULTILINE)
    return textwrap.shorten(errors[-1], 120) if errors else complaints.strip()


def obstacles(system: str, version: str) -> dict[str, str]:
    """What cannot be installed on one system and Python, and why."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    extras = list(project["optional-dependencies"])
    together = obstacle(system, version, extras)
    if together is None:
        return {}
    core = obstacle(system, version, [])
    if core is not None:
        return {CORE: core}
    reasons = {extra: obstacle(system, version, [extra]) for extra in extras}
    failed = {extra: why for extra, why in reasons.items() if why is not None}
    return failed or {"the extras together": together}


def main(arguments: list[str] | None = None) -> int:
    """Print a line for each system and Python, and one for each thing that fails there."""
    parser = argparse.ArgumentParser(prog="python course/run.py wheels", description=__doc__)
    parser.add_argument("--system", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--python", nargs="+", default=PYTHONS, metavar="3.N")
    options = parser.parse_args(arguments)

    status = 0
    for system in options.system:
        for version in options.python:
            failed = obstacles(system, version)
            verdict = f"all but {', '.join(failed)}" if failed else "everything"
            print(f"{system}, Python {version}: {'nothing' if CORE in failed else verdict}")
            for name, why in failed.items():
                print(f"    {name}: {why}")
            sys.stdout.flush()
            if CORE in failed and (system, version) not in KNOWN_GAPS:
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
