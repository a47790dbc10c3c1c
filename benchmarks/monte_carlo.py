"""The cost of one Monte Carlo run, beside one estimate by pandapower."""

import logging
import warnings
from importlib.util import find_spec

import sepy
from benchmarks.common import print_table
from benchmarks.speed import ms, race

RUNS = 1000


def main() -> None:
    """Time both on IEEE 118 with the full plan, and check that their estimates agree."""
    if not find_spec("pandapower"):
        print("\npandapower is not installed, so the comparison with it is left out.")
        return
    import pandapower as pp
    from pandapower.estimation import estimate
    from pandapower.networks import case118

    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    grid = case118()
    net, _ = sepy.from_pandapower(grid)
    truth, plan = sepy.solve_power_flow(net), sepy.full_plan(net)
    scan, where = sepy.simulate(net, plan, truth, seed=1), plan.locate(net)
    for kind, bus, k, z, sigma in zip(
        plan.kinds, plan.buses, where.branch, scan.values, scan.sigmas, strict=True
    ):
        scale, lines = 1 if kind == "V" else net.base_mva, len(grid.line)
        if k < 0:
            place = ("bus", z * scale * (1 if kind == "V" else -1), sigma * scale, bus)
        elif k < lines:
            place = ("line", z * scale, sigma * scale, k, "from")  # type: ignore[assignment]
        else:
            place = ("trafo", z * scale, sigma * scale, k - lines, "hv")  # type: ignore[assignment]
        pp.create_measurement(grid, kind.lower(), *place)

    ours, theirs = race(
        lambda: lambda: sepy.monte_carlo(net, plan, truth, RUNS, seed=1, progress=False),
        lambda: lambda: estimate(grid, init="flat", tolerance=1e-6, zero_injection=None),
        repeats=7,
    )
    gap = abs(grid.res_bus_est.vm_pu[net.bus_ids] - sepy.estimate_wls(net, scan).vm).max()
    if not gap < 1e-5:
        raise SystemExit(f"The two estimates differ by {gap:.2g} pu.")
    row = (ms(ours / RUNS), ms(theirs), f"1/{theirs / ours * RUNS:.0f}")
    print_table(
        "IEEE 118", ("One run of sepy (ms)", "One pandapower estimate (ms)", "Ratio"), [row]
    )


if __name__ == "__main__":
    main()
