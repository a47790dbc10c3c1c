"""Fill the caches, so that no notebook and no test has to wait for them.

These are Numba's machine code, Python's bytecode and Matplotlib's list of fonts. While it builds
that list, Matplotlib can print a notice, which nbval would take for a changed output.

The tests run this first, and each start of JupyterLab runs it in the background. It compiles only
what the cache lacks, so a run that was cut short is completed by the next. `sepy course` runs this
file from the installed package, where it can import nothing else of course/.
"""

import argparse
import os
import signal
import sys
import threading
from importlib import import_module

import psutil

import sepy
from sepy import _compiled


def call_the_loops() -> None:
    """Run small problems that between them reach every compiled loop, the commonest first."""
    net = sepy.cases.ieee14()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    for solver in ("normal", "givens"):
        estimate = sepy.estimate_wls(net, scan, solver=solver)
        estimate.normalized_residuals.max()
    # Numba compiles a loop again for a read-only array, such as a stored state.
    sepy.measurement_model(net, scan.plan).linearise(estimate.history.states[-1])
    sepy.estimate_batch(net, scan.plan, [scan.values] * 2)
    sepy.find_critical_measurements(net, scan)
    sepy.analyze_observability(net, scan.without("P(7)", "P(8)", "P(7-8)"))
    feeder = sepy.cases.ieee13()
    voltmeter = sepy.Scan(feeder.plan(["V(650.1)"]), [1.0])
    sepy.estimate_wls(feeder, feeder.add_forecasts(voltmeter))


def cold_loops() -> list[str]:
    """The compiled loops that this process has not used."""
    cold = (loop for loop in _compiled.LOOPS if not loop.signatures)
    return sorted(f"{loop.__module__}.{loop.__name__}" for loop in cold)


def stay_behind(pid: int) -> None:
    """Give way to the student's own work, and end when that process does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # after Ctrl+C, JupyterLab may yet carry on
    psutil.Process().nice(psutil.IDLE_PRIORITY_CLASS if sys.platform == "win32" else 19)
    leader = psutil.Process(pid)

    def follow() -> None:
        leader.wait()
        os._exit(0)  # Numba renames each file into place, so none is left half written

    threading.Thread(target=follow, daemon=True).start()


def main() -> None:
    """Import what the notebooks import, and compile the library's loops."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--behind", type=int, metavar="PID", help="run while this process does")
    options = parser.parse_args()
    if options.behind is not None:
        stay_behind(options.behind)

    for name in ("matplotlib.pyplot", "pandas", "ipywidgets", "ipykernel.kernelapp"):
        import_module(name)
    if not _compiled.is_cached():
        return  # no other process would gain by it
    os.environ["SEPY_QUIET"] = "1"
    _compiled.allowance = 0
    call_the_loops()
    for name in cold_loops():
        print(f"Nothing in course/tools/warm_up.py reaches {name}, so the tests will compile it.")


if __name__ == "__main__":
    main()
