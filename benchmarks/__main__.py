"""Run the benchmarks: ``python -m benchmarks [NAME ...]``. Each gets a process and one thread."""

import argparse
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

_HELPERS = {"common", "power_grid_model_peer"}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main() -> int:
    """Run the benchmarks named, or all, and return the number that failed."""
    here = Path(__file__).parent
    known = sorted({path.stem for path in here.glob("[a-z]*.py")} - _HELPERS)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(known)}")

    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, {versions}"
    )
    failed = 0
    for name in names:
        print(f"\n## {name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        failed += subprocess.call(command, cwd=here.parent, env=os.environ | _ONE_THREAD) != 0
    return failed


if __name__ == "__main__":
    raise SystemExit(main())
