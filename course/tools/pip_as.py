"""Ask pip whether the course has wheels for another Python, or for another system.

``--python-version`` and ``--platform`` choose among wheels, but pip still reads a condition such as
``pywinpty; os_name == "nt"`` for the interpreter that runs it, and has no option for that. So pip
runs inside this process, which gives it the other system's answers.

run.py calls this when an install has failed, so it needs only pip and the standard library.
"""

import argparse
import runpy
import sys
import tomllib
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

PYPROJECT = Path(__file__).resolve().parents[2] / "pyproject.toml"


class System(NamedTuple):
    """The platform tags of the wheels that a system takes, and the values of its markers."""

    tags: list[str]
    os_name: str
    sys_platform: str
    platform_system: str
    platform_machine: str


# pip works out the older versions of macOS by itself, but not those of glibc.
_GLIBC = [f"manylinux_2_{minor}_x86_64" for minor in range(35, 4, -1)] + ["manylinux2014_x86_64"]
SYSTEMS = {
    "Windows": System(["win_amd64"], "nt", "win32", "Windows", "AMD64"),
    "macOS-arm64": System(["macosx_14_0_arm64"], "posix", "darwin", "Darwin", "arm64"),
    "macOS-x86_64": System(["macosx_14_0_x86_64"], "posix", "darwin", "Darwin", "x86_64"),
    "Linux": System(_GLIBC, "posix", "linux", "Linux", "x86_64"),
}


def requirements(extras: list[str]) -> list[str]:
    """The course's dependencies, and those of these extras."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    names = list(project["dependencies"])
    for extra in extras:
        names += project["optional-dependencies"][extra]
    return names


def pretend(version: str, system: System | None) -> None:
    """Make this process's pip evaluate markers for that Python, and on that system if any."""
    markers = import_module("pip._vendor.packaging.markers")
    values = dict(markers.default_environment())
    values["python_version"] = version
    values["python_full_version"] = values["implementation_version"] = f"{version}.0"
    if system:
        values |= {name: value for name, value in system._asdict().items() if name != "tags"}
    vars(markers)["default_environment"] = values.copy

    # This reaches into pip, so make sure that a later pip still listens.
    probe = f"python_version == '{version}' and sys_platform == '{values['sys_platform']}'"
    if not markers.Marker(probe).evaluate():
        raise RuntimeError("This pip no longer reads its markers from default_environment().")


def main() -> None:
    """Resolve, install nothing, and exit with pip's status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("version", help="of Python, such as 3.15")
    parser.add_argument("extras", nargs="*")
    parser.add_argument("--system", choices=SYSTEMS, help="default: this one")
    options = parser.parse_args()
    system = SYSTEMS.get(options.system)

    pretend(options.version, system)
    sys.argv = ["pip", "install", "--dry-run", "--ignore-installed", "--only-binary=:all:"]
    sys.argv += ["--quiet", "--disable-pip-version-check", "--retries=1"]
    sys.argv += [f"--python-version={options.version}"]
    if system:
        sys.argv += [f"--platform={tag}" for tag in system.tags]
    sys.argv += requirements(options.extras)
    runpy.run_module("pip", run_name="__main__")


if __name__ == "__main__":
    main()
