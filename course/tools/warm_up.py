"""Fill the caches once, before parallel test workers would each do the same work.

These are Numba's machine code, Python's bytecode and Matplotlib's list of fonts. While it builds
that list, Matplotlib can print a notice, which nbval would take for a changed output.
"""

from importlib import import_module

import sepy


def main() -> None:
    """Import what the notebooks import, and call the compiled loops that most of them need."""
    for name in ("matplotlib.pyplot", "pandas", "ipywidgets", "ipykernel.kernelapp"):
        import_module(name)
    net = sepy.cases.ieee14()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    sepy.estimate_wls(net, scan).normalized_residuals.max()


if __name__ == "__main__":
    main()
