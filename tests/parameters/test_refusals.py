"""A refusal to estimate a branch names its true cause, and recommends only what works."""

import re

import pytest

import sepy

NET = sepy.cases.ieee14()
TRUTH = sepy.solve_power_flow(NET)
FULL = sepy.simulate(NET, sepy.full_plan(NET, both_ends=True), TRUTH, noise=False)
METHODS = ("estimate_irrelevant_branch", "estimate_weakly_relevant_branch", "estimate_augmented")


def refusal(method, scan, branch, **options):
    try:
        getattr(sepy, method)(NET, scan, branch, **options)
    except (sepy.UnobservableError, sepy.ConvergenceError) as error:
        return str(error)
    return None


@pytest.mark.parametrize(
    ("branch", "missing"),
    [
        ("7-8", ()),
        ("9-10", ()),
        ("12-13", ()),
        ("7-8", ("V(8)", "Q(8)", "Q(8-7)")),
        ("2-3", ("P(2-3)", "Q(2-3)", "P(3-2)", "Q(3-2)")),
    ],
)
def test_another_method_is_recommended_just_where_one_works(branch, missing):
    scan = FULL.without(*missing)
    refusals = {method: refusal(method, scan, branch) for method in METHODS}
    working = {method for method, message in refusals.items() if message is None}
    assert len(working) < 3
    for message in filter(None, refusals.values()):
        recommended = set(re.findall(r"Try (\w+)\.", message))
        assert recommended <= working
        assert bool(recommended) == bool(working)
        if working:
            assert "The measurements cannot" not in message


def test_a_method_that_is_too_imprecise_takes_the_blame():
    message = refusal("estimate_weakly_relevant_branch", FULL, "9-10")
    assert message.startswith("The weakly-relevant-branch method cannot determine r(9-10), x(9-10)")


def test_fewer_unknowns_are_recommended_where_that_works():
    assert "one branch at a time" in refusal("estimate_augmented", FULL, ["9-10", "10-11", "6-11"])
    assert "one branch at a time" not in refusal("estimate_augmented", FULL, ["9-10", "12-13"])
