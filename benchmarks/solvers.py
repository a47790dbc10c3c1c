"""Time and agreement of the Givens, constrained and decoupled estimators."""

from collections.abc import Callable
from functools import partial

import numpy as np

import sepy
from benchmarks.common import matpower_case, median_seconds, print_table

METHODS: dict[str, Callable[..., sepy.Estimate]] = {
    "Normal equations": sepy.estimate_wls,
    "Givens": partial(sepy.estimate_wls, solver="givens"),
    "Constrained, normal": partial(sepy.estimate_wls, zero_injections=True),
    "Constrained, Givens": partial(sepy.estimate_wls, zero_injections=True, solver="givens"),
    "Decoupled": sepy.estimate_decoupled,
    "Decoupled, exact": partial(sepy.estimate_decoupled, exact=True),
}


def main() -> None:
    """Print the time of one estimate, and how far it ends from the normal equations' optimum."""
    nets = [sepy.cases.ieee14(), sepy.cases.ieee118()]
    nets += [matpower_case(name) for name in ("case1354pegase", "case9241pegase")]
    times, gaps = ([[name] for name in METHODS] for _ in range(2))
    for net in nets:
        scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
        for k, (name, method) in enumerate(METHODS.items()):
            job = partial(method, net, scan)
            seconds = median_seconds(job, 3 if net.n_bus > 1000 else 21)
            times[k].append(f"{1000 * seconds:.1f} ({job().iterations})")
            best = sepy.estimate_wls(net, scan, tol=1e-10, zero_injections="Constrained" in name)
            gap = np.abs(job(tol=1e-10).history.states[-1] - best.history.states[-1]).max()
            gaps[k].append(f"{gap:.0e}")
    header = ["Method", *(f"{net.n_bus} buses" for net in nets)]
    print_table("Milliseconds for one estimate (iterations)", header, times)
    differing = [row for row in gaps if "normal" not in row[0].lower()]
    print_table("Largest difference from the normal equations, tol=1e-10", header, differing)


if __name__ == "__main__":
    main()
