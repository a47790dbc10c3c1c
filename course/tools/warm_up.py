"""Fill the caches once, before parallel test workers would each do the same work.

These are Numba's machine code, Python's bytecode and Matplotlib's list of fonts. While it builds
that list, Matplotlib can print a notice, which nbval would take for a changed output.
"""

import pkgutil
from importlib import import_module

from numba.extending import is_jitted

import sepy


def call_the_loops() -> None:
    """Run small problems that between them reach every compiled loop."""
    net = sepy.cases.ieee14()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    for solver in ("normal", "givens"):
        sepy.estimate_wls(net, scan, solver=solver).normalized_residuals.max()
    sepy.find_critical_meters(net, scan)
    sepy.analyze_observability(net, scan.without("P(7)", "P(8)", "P(7-8)"))


def cold_loops() -> list[str]:
    """The compiled loops that this process has not used, directly or inside another."""
    names = [module.name for module in pkgutil.walk_packages(sepy.__path__, "sepy.")]
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    cold = {thing for module in modules for thing in vars(module).values() if is_jitted(thing)}
    used = [loop for loop in cold if loop.signatures]
    while used:  # a loop that is read from the cache brings along those that it calls
        loop = used.pop()
        cold.discard(loop)
        called = map(loop.py_func.__globals__.get, loop.py_func.__code__.co_names)
        used += [thing for thing in called if is_jitted(thing) and thing in cold]
    return sorted(f"{loop.__module__}.{loop.__name__}" for loop in cold)


def main() -> None:
    """Import what the notebooks import, and compile the library's loops."""
    for name in ("matplotlib.pyplot", "pandas", "ipywidgets", "ipykernel.kernelapp"):
        import_module(name)
    call_the_loops()
    for name in cold_loops():
        print(f"Nothing in course/tools/warm_up.py reaches {name}, so the tests will compile it.")


if __name__ == "__main__":
    main()
