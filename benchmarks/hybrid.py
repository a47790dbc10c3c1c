"""How often the hybrid estimator finds one gross error in each of its two scans."""

import warnings
from collections.abc import Iterator

import numpy as np

import sepy
from benchmarks.common import print_table
from sepy.studies import thinned_plan, varied_state

SCANS = 500
# Freitas (2020), Table 6.10: V meters, injection pairs, flow pairs and PMUs.
THESIS = {"ieee57": (29, 34, 58, 18), "ieee118": (67, 72, 120, 35)}


def rates(plans: str, thesis_accuracy: bool = True) -> Iterator[tuple[object, ...]]:
    """Put errors of 20 to 40 sigmas where the PMUs observe, at varied load."""
    for name, (voltages, injections, flows, count) in THESIS.items():
        net, rng = getattr(sepy.cases, name)(), np.random.default_rng(0)
        scada, sites = sepy.full_plan(net), sepy.place_pmus(net, survive_loss=plans == "redundant")
        if plans == "thesis":
            scada = thinned_plan(
                net, voltages=voltages, injections=injections, flows=flows, seed=rng
            )
            sites = tuple(rng.choice(net.bus_ids, count, replace=False))
        accuracies = {"V": 0.003, "P": 0.02, "Q": 0.02}
        if thesis_accuracy:
            scada = scada.with_sigmas(accuracies, proportional=True)
        pmus = sepy.pmu_plan(net, sites, proportional=thesis_accuracy)
        seen = np.isin(net.bus_ids, [*pmus.buses, *pmus.to_buses])
        start, buses = sepy.measurement_model(net, scada).row_pattern
        covered = np.logical_and.reduceat(seen[buses], start[:-1])

        totals = np.zeros(5)
        for k in range(SCANS):
            if k % 10 == 0:
                truth = varied_state(net, seed=rng)
            (a, (bad_a,)), (b, (bad_b,)) = (
                sepy.add_gross_errors(
                    sepy.simulate(net, plan, truth, seed=rng),
                    1,
                    sigmas=(20, 40),
                    among=among,
                    seed=rng,
                )
                for plan, among in ((scada, covered), (pmus, None))
            )
            log = sepy.estimate_hybrid(net, a, b).details
            found = bad_a in log.rejected_scada, bad_b in log.rejected_phasors
            wrong = len(log.rejected_scada) + len(log.rejected_phasors) - sum(found)
            alone = bad_a in log.rounds[0].accused and bad_b in log.rounds[0].rejected_phasors
            totals += [*found, all(found), alone, wrong]
        *shares, wrong = totals / SCANS
        yield name, len(scada), len(sites), *(f"{share:.1%}" for share in shares), f"{wrong:.3f}"


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", sepy.SepyWarning)  # critical sets are counted, as misses
    header = (
        "Grid",
        "SCADA meters",
        "PMUs",
        "SCADA error found",
        "Phasor error found",
        "Both",
        "Both, before the hearing",
        "Good meters rejected per scan",
    )
    print_table("Default sigmas, PMUs that see every bus twice", header, rates("redundant", False))
    print_table("Default sigmas, the fewest PMUs", header, rates("fewest", False))
    print_table("The thesis's sigmas, PMUs that see every bus twice", header, rates("redundant"))
    print_table("The thesis's sigmas, random plans of its counts", header, rates("thesis"))


if __name__ == "__main__":
    main()
