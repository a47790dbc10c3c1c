"""The worked examples of London Jr.'s slides, with their intermediate matrices."""

from fractions import Fraction

import pytest
import sympy

import sepy
from sepy.metering import Plan

SIX, IEEE14 = sepy.cases.six_bus(), sepy.cases.ieee14()
CASE_1 = Plan.from_labels(["P(1)", "P(4)", "P(1-2)", "P(3-4)", "P(4-5)"])
CASE_2 = CASE_1.without("P(3-4)")
AVAILABLE = ["P(3)", "P(6)", "P(3-4)"]
ISLANDS = ((1, 2, 3), (4, 5), (6,))


def rows(text):
    return [[Fraction(entry) for entry in row.split()] for row in text.split(";")]


def entries(step, name):
    return step.matrix(name).to_numpy().tolist()


def meters(places):
    return Plan.from_labels(f"P({place})" for place in places.split())


TOP = "5 -3 -2 0 0 0; -3 2 1 0 0 0;"
G_1 = rows(TOP + "-2 1 3 -4 1 1; 0 0 -4 11 -4 -3; 0 0 1 -4 2 1; 0 0 1 -3 1 1")
G_2 = rows(TOP + "-2 1 2 -3 1 1; 0 0 -3 10 -4 -3; 0 0 1 -4 2 1; 0 0 1 -3 1 1")
G_ISLANDS = rows(TOP + "-2 1 1 0 0 0; 0 0 0 1 -1 0; 0 0 0 -1 1 0; 0 0 0 0 0 0")
G_WITH_6 = rows(TOP + "-2 1 2 -3 1 1; 0 0 -3 11 -4 -4; 0 0 1 -4 2 1; 0 0 1 -4 1 2")
U_TOP = "1 -3/5 -2/5 0 0 0; 0 1 -1 0 0 0;"
U_END = "0 0 0 0 1 -1; 0 0 0 0 0 0"


@pytest.mark.parametrize("method", ["monticelli_wu", "bretas"])
def test_the_observable_case(method):
    result = sepy.analyze_observability(SIX, CASE_1, method=method, fractions=True)
    (step,) = result.steps
    assert result.observable
    assert step.zero_pivots == (6,)
    assert entries(step, "G") == G_1
    assert entries(step, "U") == rows(U_TOP + "0 0 1 -2 1/2 1/2; 0 0 0 1 -2/3 -1/3;" + U_END)


def test_monticelli_and_wu_find_the_islands():
    result = sepy.analyze_observability(SIX, CASE_2, fractions=True)
    first, second = result.steps
    assert (entries(first, "G"), entries(second, "G")) == (G_2, G_ISLANDS)
    assert (first.zero_pivots, second.zero_pivots) == ((5, 6), (3, 5, 6))
    assert (first.angles, second.angles) == ((-1, -1, -1, 0, 0, 1), (0, 0, 0, 1, 1, 2))
    assert first.unobservable_branches == ("3-4", "4-6")
    assert (result.observable, result.irrelevant, result.islands) == (False, ("P(4)",), ISLANDS)


def test_monticelli_and_wu_restore_with_the_injection_at_3():
    result = sepy.restore_observability(
        SIX, CASE_2, AVAILABLE, method="monticelli_wu", fractions=True
    )
    assert (result.added, result.observable) == (("P(3)",), True)
    # The slide has +6 at (3, 4) and (4, 3), and +4 at (4, 5); its rows then do not sum to zero.
    assert entries(result.steps[1], "G") == rows(
        "6 -2 -5 1 0 0; -2 3 -2 1 0 0; -5 -2 11 -6 1 1; 1 1 -6 11 -4 -3;0 0 1 -4 2 1; 0 0 1 -3 1 1"
    )
    U = result.steps[1].matrix("U").astype(float)
    printed = [-0.3333, -0.8333, -1.5714, 0.5714, -0.8947, -0.1052]
    ours = [U.loc[place] for place in [(1, 2), (1, 3), (2, 3), (2, 4), (4, 5), (4, 6)]]
    assert ours == pytest.approx(printed, abs=1e-4)


@pytest.mark.parametrize("confirm", [True, False])
def test_bretas_finds_the_islands(confirm):
    result = sepy.analyze_observability(
        SIX, CASE_2, method="bretas", fractions=True, confirm=confirm
    )
    first, second = result.steps
    assert first.paths == ((1, 2), (2, 3), (3, 4), (4, 5))
    assert (first.groups, first.discarded) == (((1, 2, 3, 4, 5), (6,)), ("P(4)",))
    assert entries(first, "U")[:4] == rows(U_TOP + "0 0 1 -3 1 1; 0 0 0 1 -1 0")
    assert (entries(second, "G"), result.islands) == (G_ISLANDS, ISLANDS)


def test_bretas_restores_with_the_injection_at_6():
    result = sepy.restore_observability(SIX, CASE_2, AVAILABLE, method="bretas", fractions=True)
    assert result.added == ("P(6)",)
    assert entries(result.steps[1], "G") == G_WITH_6
    assert entries(result.steps[1], "U") == rows(U_TOP + "0 0 1 -3 1 1; 0 0 0 1 -1/2 -1/2;" + U_END)


def test_london_alberto_and_bretas_fill_the_zero_pivot():
    plan = meters("1-2 1-3 2-3 4-5 4-6 1 5 6")
    result = sepy.restore_observability(SIX, plan, ["P(3)"], fractions=True)
    search, end = result.steps
    assert (search.zero_pivots, search.added, end.zero_pivots) == ((3,), ("P(3)",), (6,))
    assert search.matrix("H^T")["P(3)"].tolist() == [-1, -1, 3, -1, 0, 0]
    assert search.matrix("H_delta^T")["P(3)"].tolist() == [-1, -2, 1, -1, 0, 0]
    assert list(end.matrix("H_delta^T"))[:5] == ["P(1-2)", "P(1-3)", "P(3)", "P(4-5)", "P(4-6)"]
    assert result.observable


@pytest.mark.parametrize(
    ("confirm", "discarded"),
    [(False, [("P(9)", "P(14)"), ("P(6)",), ()]), (True, [("P(6)", "P(9)", "P(14)"), ()])],
)
def test_benedito_on_ieee14(confirm, discarded):
    plan = meters("1-2 2-3 2-4 2-5 4-7 7-8 7-9 6-12 12-13 6 9 14")
    result = sepy.analyze_observability(
        IEEE14, plan, method="benedito", fractions=True, confirm=confirm
    )
    assert result.islands == ((1, 2, 3, 4, 5, 7, 8, 9), (6, 12, 13), (10,), (11,), (14,))
    assert [step.discarded for step in result.steps] == discarded
    for step in result.steps:
        L, U, H = (step.matrix(name) for name in "LUH")
        assert sympy.Matrix(L) * sympy.Matrix(U) == sympy.Matrix(H.loc[L.index])


def test_the_printed_rule_fails_on_the_counter_example():
    plan = meters("4-5 6-13 7-8 2 3 11 12")
    printed, cured = (
        sepy.analyze_observability(IEEE14, plan, method="bretas", fractions=True, confirm=c).islands
        for c in (False, True)
    )
    assert (6, 10, 11) in printed
    assert (6, 12, 13) not in printed
    assert (6, 12, 13) in cured
    assert (10,) in cured
